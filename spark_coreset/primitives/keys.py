"""Checks the updates that are given to a primitive used alone."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from spark_coreset.errors import CoresetError
from spark_coreset.primitives.residues import PRIME
from spark_coreset.support.arrays import Ints, Words


def checked_keys(keys: ArrayLike, counts: ArrayLike, words: int) -> tuple[Words, Ints]:
    """Keys as lines of `words` words, and one signed count for each."""
    lines, amounts = np.asarray(keys), np.asarray(counts)
    if lines.ndim == 1 and words == 1:
        lines = lines[:, None]
    if lines.ndim != 2 or lines.shape[1] != words:
        raise CoresetError(f"Keys have shape {lines.shape}. Pass one line of {words} words a key.")
    if lines.size and (lines.dtype.kind not in "iu" or lines.min() < 0 or lines.max() >= PRIME):
        raise CoresetError("A key's words must be integers from 0 to 2**64 - 60.")
    if amounts.shape not in ((), (len(lines),)) or (amounts.size and amounts.dtype.kind != "i"):
        raise CoresetError("Counts must be signed integers: one for each key, or one for all.")
    return (
        np.ascontiguousarray(lines, np.uint64),
        np.broadcast_to(amounts, len(lines)).astype(np.int64),
    )


def checked_bank(bank: ArrayLike, banks: int) -> np.ndarray:
    numbers = np.asarray(bank)
    if numbers.dtype.kind not in "iu" or ((numbers < 0) | (numbers >= banks)).any():
        raise CoresetError(f"bank must be a whole number from 0 to {banks - 1}.")
    return numbers
