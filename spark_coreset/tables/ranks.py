"""Ranks rows by a hash of their values, so that the first few are a sample in any order of reading.

The hash is Spark's `xxhash64` of an array of doubles. The JVM can therefore drop most of a table
before Python sees it, and the sample is still the one that any other engine would take.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from spark_coreset.support.arrays import Floats, Rows, Words
from spark_coreset.support.compiled import inlined, kernel

_SEED = np.uint64(42)
_P1, _P2, _P3, _P4 = np.array(
    [0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 0x85EBCA77C2B2AE63], np.uint64
)
_START = np.uint64(0x27D4EB2F165667C5 + 8)  # the fifth prime, plus the bytes in a word
_BLOCK = 64  # rows that are hashed side by side, since each row's steps wait for one another


def ranks_of(rows: Rows) -> Words:
    return _ranks(np.ascontiguousarray(rows, np.float64))


@inlined
def _rotated(words: Any, bits: int) -> Any:
    return (words << np.uint64(bits)) | (words >> np.uint64(64 - bits))


@inlined
def _xxh64(word: Any, seed: Any) -> Any:
    state = _rotated((seed + _START) ^ (_rotated(word * _P2, 31) * _P1), 27) * _P1 + _P4
    state = (state ^ (state >> np.uint64(33))) * _P2
    state = (state ^ (state >> np.uint64(29))) * _P3
    return state ^ (state >> np.uint64(32))


def _ranks_numpy(rows: Floats) -> Words:
    ranks = np.full(len(rows), _SEED)
    for column in rows.T:
        ranks = _xxh64((column + 0.0).view(np.uint64), ranks)  # -0.0 and 0.0 are one value
    return ranks


@kernel(_ranks_numpy)
def _ranks(rows: Floats) -> Words:
    ranks = np.full(len(rows), _SEED)
    for start in range(0, len(rows), _BLOCK):
        for column in range(rows.shape[1]):
            for row in range(start, min(start + _BLOCK, len(rows))):
                word = np.float64(rows[row, column] + 0.0).view(np.uint64)
                ranks[row] = _xxh64(word, ranks[row])
    return ranks
