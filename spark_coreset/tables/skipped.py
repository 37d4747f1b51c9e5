"""Which invalid rows were left out, so that a skipped delete can be held against its insert."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spark_coreset.primitives.hashing import KeyHash
from spark_coreset.support.arrays import Ints, Rows, Words

MOST_LISTED = 10_000


class SkippedRows(NamedTuple):
    """The net count of each row, by a hash of the values that it does have.

    A row is unlisted if its values are not known, or if there are too many.
    """

    hashes: Words = np.empty(0, np.uint64)
    counts: Ints = np.empty(0, np.int64)
    has_unlisted_inserts: bool = False
    has_unlisted_deletes: bool = False

    @staticmethod
    def of(rows: Rows, counts: Ints, dtype: str) -> SkippedRows:
        if not rows.shape[1]:
            has_inserts, has_deletes = bool((counts > 0).any()), bool((counts < 0).any())
            return SkippedRows(has_unlisted_inserts=has_inserts, has_unlisted_deletes=has_deletes)
        with np.errstate(over="ignore"):
            values = rows.astype(dtype).astype(np.float64) + 0.0  # -0 is 0
        is_there = np.isfinite(values)
        words = np.ascontiguousarray(np.where(is_there, values, np.inf)).view(np.uint64)
        hashes = KeyHash(rows.shape[1], "skipped")(words)
        hashes[~is_there.any(axis=1)] = 0  # of any width, which a null list does not show
        return SkippedRows(hashes, counts.astype(np.int64))

    @staticmethod
    def of_record(listed: Mapping[str, int], *, has_unlisted: bool) -> SkippedRows:
        hashes = np.array([int(text, 16) for text in listed], np.uint64)
        return SkippedRows(hashes, np.array(list(listed.values()), np.int64), has_unlisted)

    def plus(self, other: SkippedRows) -> SkippedRows:
        hashes, owners = np.unique(np.r_[self.hashes, other.hashes], return_inverse=True)
        counts = np.zeros(len(hashes), np.int64)
        np.add.at(counts, owners, np.r_[self.counts, other.counts])
        hashes, counts = hashes[counts != 0], counts[counts != 0]
        cut = counts[MOST_LISTED:]
        return SkippedRows(
            hashes[:MOST_LISTED],
            counts[:MOST_LISTED],
            # Once a delete is cut, the insert that it would have cancelled cannot be told either.
            self.has_unlisted_inserts or other.has_unlisted_inserts or len(cut) > 0,
            self.has_unlisted_deletes or other.has_unlisted_deletes or bool((cut < 0).any()),
        )

    @property
    def has_unmatched_deletes(self) -> bool:
        return self.has_unlisted_deletes or bool((self.counts < 0).any())

    def standing(self) -> dict[str, int]:
        """The inserts that no delete has cancelled, as `of_record` takes them."""
        pairs = zip(self.hashes.tolist(), self.counts.tolist(), strict=True)
        return {f"{key:016x}": count for key, count in pairs if count > 0}
