"""A seeded rotation of whole numbers, which spreads a row's length evenly over its columns.

It is a Walsh-Hadamard transform with random signs. Every stage pairs the first half of the columns
with the second, and interleaves their sums and differences, so any even width will do. There is no
rounding, and so no CPU gives another result.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from spark_coreset.primitives.hashing import Seed, salts
from spark_coreset.support.compiled import kernel

Whole = NDArray[np.int32]

#: Values up to this cannot overflow, at up to 2**14 columns.
LARGEST = 2**15


class Rotation:
    """Turns rows of `width` columns in place. Each way, it also stretches them by `growth`."""

    def __init__(self, width: int, seed: Seed) -> None:
        # Enough for every column to reach every other twice. An even number makes `growth` whole.
        stages = 2 * ((width - 1).bit_length() // 2 + 1)
        self.growth = 2 ** (stages // 2)
        flips = salts(seed, "rotation", stages * width // 2) >> np.uint64(63)
        self._signs = np.where(flips, -1, 1).astype(np.int32).reshape(stages, -1)

    def turn(self, rows: Whole) -> None:
        _turn(rows, self._signs)

    def turn_back(self, rows: Whole) -> None:
        _turn_back(rows, self._signs)


def _turn_numpy(rows: Whole, signs: Whole) -> None:
    half = signs.shape[1]
    for stage in signs:
        first, second = rows[:, :half] * stage, rows[:, half:]
        rows[:, 0::2], rows[:, 1::2] = first + second, first - second


@kernel(_turn_numpy)
def _turn(rows: Whole, signs: Whole) -> None:
    half, spare = signs.shape[1], np.empty(rows.shape[1], np.int32)
    for row in range(len(rows)):
        source, target = rows[row], spare
        for stage in range(len(signs)):
            # Each pair is written as one word, since two interleaved stores do not vectorise.
            second_half, stage_signs, pairs = source[half:], signs[stage], target.view(np.int64)
            for pair in range(half):
                first, second = source[pair] * stage_signs[pair], second_half[pair]
                pairs[pair] = ((first + second) & 0xFFFFFFFF) | ((first - second) << 32)
            source, target = target, source


def _turn_back_numpy(rows: Whole, signs: Whole) -> None:
    half = signs.shape[1]
    for stage in signs[::-1]:
        sums, differences = rows[:, 0::2], rows[:, 1::2]
        rows[:, :half], rows[:, half:] = (sums + differences) * stage, sums - differences


@kernel(_turn_back_numpy)
def _turn_back(rows: Whole, signs: Whole) -> None:
    half, spare = signs.shape[1], np.empty(rows.shape[1], np.int32)
    for row in range(len(rows)):
        source, target = rows[row], spare
        for stage in range(len(signs) - 1, -1, -1):
            second_half, stage_signs = target[half:], signs[stage]
            for pair in range(half):
                total, difference = source[2 * pair], source[2 * pair + 1]
                target[pair] = (total + difference) * stage_signs[pair]
                second_half[pair] = total - difference
            source, target = target, source
