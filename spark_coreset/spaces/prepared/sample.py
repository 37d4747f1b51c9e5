"""A sample of a raw table's rows that depends on neither their order nor their types.

It keeps the distinct rows whose values have the least hashes, each with its net weight. So it is
the whole of a small table, and takes bounded memory however many levels a column has.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spark_coreset.primitives.hashing import mix
from spark_coreset.spaces.digits import FRACTION_DIGITS, digits_of
from spark_coreset.support.arrays import Flags, Floats, Ints, Words
from spark_coreset.tables import values
from spark_coreset.tables.buffers import present
from spark_coreset.tables.checker import Decoder, RowRules

#: What a cell holds. An UNREADABLE one is a list, a record or bytes.
GAP, NUMBER, TIME, TEXT, UNREADABLE = range(5)
_MOST_ROWS, _FEWEST_ROWS, _MOST_CELLS = 2**14, 2**10, 2**20
#: A number that is written like this needs no spelling beside its value.
_USUAL_SPELLING = r"^-?(0|[1-9]\d{0,14})(\.(0+|\d*[1-9]))?$"


@dataclass(frozen=True)
class Cells:
    """Matrices with an entry for each cell. `texts` has None where the amount says all."""

    kinds: np.ndarray
    amounts: Floats
    texts: np.ndarray

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, rows: Any) -> Cells:
        return Cells(self.kinds[rows], self.amounts[rows], self.texts[rows])


class _Kept(NamedTuple):
    ranks: Words  # a hash of the row's values
    spellings: Words  # and one of its texts, since "7" and "007" may turn out to be two levels
    digits: Ints
    cells: Cells


class RowSample:
    """Samples of a table's parts add up to its own. `rows` counts its inserts."""

    def __init__(self) -> None:
        self.kept: _Kept | None = None
        self.rows = 0

    def add(self, cells: Cells, counts: np.ndarray) -> None:
        if not len(cells):
            return
        self.rows += int((counts > 0).sum())
        spellings = _hashes(cells.texts)
        bits = np.where(cells.kinds == TEXT, spellings, cells.amounts.view(np.uint64))
        ranks = _row_hashes(mix(bits) + cells.kinds.astype(np.uint64))
        digits = digits_of(counts)
        digits = np.pad(digits, [(0, 0), (0, 1 + FRACTION_DIGITS - digits.shape[1])])
        self._keep(_Kept(ranks, _row_hashes(spellings), digits, cells))

    def absorb(self, other: RowSample) -> RowSample:
        self.rows += other.rows
        if other.kept is not None:
            self._keep(other.kept)
        return self

    def _keep(self, more: _Kept) -> None:
        parts = [more] if self.kept is None else [self.kept, more]
        ranks, spellings, digits = (np.concatenate([p[at] for p in parts]) for at in range(3))
        cells = Cells(
            *map(np.concatenate, zip(*(vars(p.cells).values() for p in parts), strict=True))
        )
        room = min(max(_MOST_CELLS // cells.kinds.shape[1], _FEWEST_ROWS), _MOST_ROWS)
        order = np.flatnonzero(ranks <= np.unique(ranks)[:room][-1])
        order = order[np.lexsort((spellings[order], ranks[order]))]
        ranks, spellings = ranks[order], spellings[order]
        is_new = np.append(True, (ranks[1:] != ranks[:-1]) | (spellings[1:] != spellings[:-1]))
        # A row whose weight has come to 0 stays, or the order of the rows would tell.
        net = np.add.reduceat(digits[order], np.flatnonzero(is_new))
        self.kept = _Kept(ranks[is_new], spellings[is_new], net, cells[order[is_new]])


def _cells(arrays: Sequence[pa.Array], marks: Sequence[float]) -> tuple[Cells, dict[str, Flags]]:
    kinds, amounts, texts = map(
        np.column_stack, zip(*(_column(values.plain(array)) for array in arrays), strict=True)
    )
    is_gap = (kinds == NUMBER) & (np.isinf(amounts) | np.isin(amounts, marks))
    kinds[is_gap], amounts[is_gap], texts[is_gap] = GAP, 0, None
    return Cells(kinds, amounts, texts), {}


#: The rules of a pass whose blocks a `RowSample` takes.
SAMPLING = RowRules(weight_unit=None, decoder=Decoder(_cells))


def _column(array: pa.Array) -> tuple[np.ndarray, Floats, np.ndarray]:
    texts = np.full(len(array), None, object)
    if not values.is_readable(array.type):
        return np.full(len(array), UNREADABLE, np.int8), np.zeros(len(array)), texts
    if pa.types.is_dictionary(array.type) or values.is_text(array.type):
        array, positions = values.distinct(array)
        texts = np.full(len(array), None, object)
    else:
        positions = np.arange(len(array))
    numbers, times = values.numbers_of(array), values.times_of(array)
    kinds = np.select([~np.isnan(times), ~np.isnan(numbers)], [TIME, NUMBER], GAP).astype(np.int8)
    amounts = np.select([kinds == TIME, kinds == NUMBER], [times, numbers], 0) + 0.0
    is_worded = values.is_text(array.type) or pa.types.is_boolean(array.type)
    if is_worded or (
        not pa.types.is_floating(array.type) and np.abs(amounts).max(initial=0) >= 1e15
    ):
        spelled = values.texts_of(array)
        kinds[present(spelled) & (kinds == GAP)] = TEXT
        needed = present(spelled) & (kinds != TIME) & ~values.matching(spelled, _USUAL_SPELLING)
        texts[needed] = values.flagged(spelled, needed).to_pylist()
    return kinds[positions], amounts[positions], texts[positions]


def _hashes(texts: np.ndarray) -> Words:
    hashes, spelled = np.zeros(texts.shape, np.uint64), np.not_equal(texts, np.array(None))
    words = texts[spelled].tolist()
    known = {word: blake2b(word.encode(), digest_size=8).digest() for word in set(words)}
    hashes[spelled] = np.frombuffer(b"".join(map(known.__getitem__, words)), "<u8")
    return hashes


def _row_hashes(words: Words) -> Words:
    return mix(words + mix(np.arange(1, words.shape[1] + 1, dtype=np.uint64))).sum(axis=1)
