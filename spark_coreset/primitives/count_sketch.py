"""Count-sketch (Charikar, Chen and Farach-Colton): estimates the count of any item it is shown."""

from __future__ import annotations

from typing import Any

import numpy as np

from spark_coreset.primitives.hashing import Seed, bucket, salts, sign_bit
from spark_coreset.primitives.state import Counters
from spark_coreset.support.arrays import Floats, Ints, Words
from spark_coreset.support.compiled import inlined, kernel

_BLOCK = 512
_SIGMAS_PER_MEDIAN = 1.4826  # a normal's standard deviation over its median absolute value


class CountSketch:
    """`banks` independent sketches, each `depth` rows of `width` signed counters.

    Items are well-mixed 64-bit hashes.
    """

    def __init__(self, depth: int, width: int, seed: Seed, *, banks: int = 1) -> None:
        self.counters = Counters(banks, depth, width)
        self._multipliers = salts(seed, "count-sketch", depth) | np.uint64(1)

    def add(self, items: Words, counts: Ints, shared: int = 0) -> None:
        """Adds `counts[i]` of `items[b, i]` to each bank b. The first `shared` have one item."""
        counters = self.counters.values
        if shared:
            firsts, total = np.ascontiguousarray(items[:shared, :1]), counts.sum(keepdims=True)
            _add_items(counters[:shared], self._multipliers, firsts, total)
        _add_items(counters[shared:], self._multipliers, items[shared:], counts)

    def remainder(self, bank: int = 0) -> Remainder:
        return Remainder(self.counters.values[bank].copy(), self._multipliers)


class Remainder:
    """A copy of one bank, from which a query takes away the items that it has explained."""

    def __init__(self, counters: Ints, multipliers: Words) -> None:
        self._counters, self._multipliers = counters, multipliers

    def subtract(self, items: Words, counts: Ints) -> None:
        _add_items_numpy(self._counters[None], self._multipliers, items[None], -counts)

    def estimate(self, items: Words) -> Floats:
        return np.median(self._readings(items), axis=0)

    def disagreement(self, items: Words) -> Floats:
        """How far each item's counters typically lie from their median, which shows collisions."""
        readings = self._readings(items)
        return np.median(np.abs(readings - np.median(readings, axis=0)), axis=0)

    def noise(self) -> float:
        """The standard error of one counter. A few large items do not raise it."""
        return _SIGMAS_PER_MEDIAN * float(np.median(np.abs(self._counters)))

    def _readings(self, items: Words) -> Ints:
        columns, signs = locate(items, self._multipliers[:, None], self._counters.shape[1])
        return signs * np.take_along_axis(self._counters, columns.astype(np.intp), axis=1)


@inlined
def locate(item: Any, multiplier: Any, width: int) -> tuple[Any, Any]:
    """An item's counter in one row, and its sign there."""
    spread = item * multiplier
    return bucket(spread, width), np.int64(1) - np.int64(sign_bit(spread)) * np.int64(2)


def _add_items_numpy(counters: Ints, multipliers: Words, items: Words, counts: Ints) -> None:
    for bank, bank_items in zip(counters, items, strict=True):
        for row, multiplier in zip(bank, multipliers, strict=True):
            columns, signs = locate(bank_items, multiplier, len(row))
            np.add.at(row, columns.astype(np.intp), signs * counts)


@kernel(_add_items_numpy)
def _add_items(counters: Ints, multipliers: Words, items: Words, counts: Ints) -> None:
    """A block's counters are found first, in a loop that vectorises, and only then added to."""
    columns, changes = np.empty(_BLOCK, np.uint64), np.empty(_BLOCK, np.uint64)
    for bank in range(len(counters)):
        for row in range(len(multipliers)):
            multiplier = multipliers[row]
            for start in range(0, len(counts), _BLOCK):
                size = min(_BLOCK, len(counts) - start)
                for index in range(size):
                    item = np.uint64(start + index)
                    columns[index], sign = locate(items[bank, item], multiplier, counters.shape[2])
                    changes[index] = counts[item] if sign > 0 else -counts[item]
                for index in range(size):
                    counters[bank, row, columns[index]] += np.int64(changes[index])
