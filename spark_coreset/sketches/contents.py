"""What a sketch holds: plain rows while they are few, and its method's tables beyond that.

Which of the two holds a row is an accident of history. Everything that can be observed goes through
`settled`, whose answer depends only on the spec and the net rows.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.methods import METHODS
from spark_coreset.methods.base import Listing, Method, Stored, Summary
from spark_coreset.methods.storage import Storage
from spark_coreset.sketches import pieces
from spark_coreset.sketches.batch import Batch, PlainRows
from spark_coreset.sketches.pieces import MalformedError, Piece
from spark_coreset.sketches.spec import SketchSpec, layout_of
from spark_coreset.support import limits
from spark_coreset.support.arrays import Ints, Rows
from spark_coreset.tables.counts import exact_sum

_BATCH_BYTES = 2**23  # an update's fixed costs vanish in a batch of this size
_MOST_BATCH_ROWS = 32_600  # one block of the default method, and one part of its tallies
_MOST_HELD_BYTES = 2**26


class Contents:
    """Trusts its callers: rows are finite, and the specs of two contents are equal."""

    def __init__(self, spec: SketchSpec) -> None:
        self.spec, self.count = spec, 0
        self._method = METHODS[spec.method]
        self._tables: Method | None = None
        self._held: list[PlainRows] = []  # never changed in place, so copies may share them
        self._held_rows = 0
        self._batch: Batch | None = None  # where new rows wait once there are tables
        self._needs_tables = False  # known since they last changed, as finding out is slow

        self._layout = layout_of(spec)
        self._storage = storage = Storage.of(self._layout)
        row_bytes = storage.columns * storage.dtype.itemsize
        self._plain_limit = self._method.plain_rows(self._layout)
        self._batch_rows = min(_BATCH_BYTES // row_bytes, _MOST_BATCH_ROWS)
        # Up to about here, rows are smaller than their tables would be.
        self._hold_limit = min(8 * max(self._plain_limit, 512), _MOST_HELD_BYTES // row_bytes)

    def add_rows(self, rows: Rows, counts: Ints) -> None:
        start = 0
        while start < len(rows):
            part = slice(start, start + (self._batch.room if self._batch else self._batch_rows))
            if self._tables is None:
                self._hold(PlainRows(self._storage.stored(rows[part]), np.array(counts[part])))
            else:
                self._batch = self._batch or Batch(self._storage, self._batch_rows)
                self._batch.append(rows[part], counts[part])
                if not self._batch.room:
                    self._built().update(*self._batch.emptied())
            start = part.stop
        self.count += exact_sum(counts)

    def add(self, other: Contents, sign: int = 1) -> None:
        """Adds or subtracts contents other than itself."""
        if other._tables is not None:
            for mine, theirs in zip(self._built().arrays, other._tables.arrays, strict=True):
                for first, stop in pieces.line_ranges(theirs):
                    numbers, values = theirs.read(first, stop)
                    if len(numbers):
                        mine.add_lines(numbers, values, subtract=sign < 0)
        for rows, counts in other._held:
            self._hold(PlainRows(rows, sign * counts))
        if other._batch:  # copied, since a few of its rows would keep all its memory
            rows, counts = other._batch.filled
            self._hold(PlainRows(rows.copy(), sign * counts))
        self.count += sign * other.count

    def add_pieces(self, stream: Iterable[Piece], count: int) -> None:
        """Adds the pieces of a sketch of `count` net rows. It does not trust them."""
        before, all_plain, storage = self.count, True, self._storage
        for piece in stream:
            if piece.is_plain:
                self._add_stored(*pieces.decode_rows(piece, storage.columns, storage.dtype))
            else:
                array, numbers, values = pieces.decode_lines(piece, self._built().arrays)
                array.add_lines(numbers, values)
                all_plain = False
        if all_plain and self.count != before + count:
            raise MalformedError("its rows do not add up to its count")
        self.count = before + count

    def pieces(self) -> Iterator[Piece]:
        """The contents as they stand, which is the cheapest way to send them."""
        if self._tables is not None:
            self._flush()
            yield from pieces.encode_arrays(self._tables.arrays)
        for rows, counts in self._batches(self._held):
            yield from pieces.encode_rows(rows, counts)

    def canonical_pieces(self) -> Iterator[Piece]:
        form = self.settled()
        if isinstance(form, PlainRows):
            return pieces.encode_rows(*form)
        return pieces.encode_arrays(form.arrays)

    def settled(self) -> PlainRows | Method:
        """The net rows in order, if they are few enough, and otherwise the tables."""
        if self._tables is None:
            no_rows = np.empty((0, self._storage.columns), self._storage.dtype)
            empty = PlainRows(no_rows, np.empty(0, np.int64))
            net = _net_rows(_joined([empty, *self._held]))
            self._held, self._held_rows = [net], len(net.rows)
            if len(net.rows) <= self._plain_limit:
                return _countable(net)
        elif self._needs_tables and not (self._held or self._batch):
            return self._tables
        tables = self._flush()
        recovered = tables.recover()
        if recovered is not None and len(recovered[0]) <= self._plain_limit:
            net = _net_rows(PlainRows(*recovered))
            self._tables, self._held, self._held_rows = None, [net], len(net.rows)
            return _countable(net)
        self._needs_tables = True
        return tables

    def summary(self) -> Summary:
        """Weighted points in the user's units. The weights are in the spec's weight units."""
        form = self.settled()
        if not isinstance(form, PlainRows):
            return form.query(self.count)
        present, strays = form.counts > 0, self._storage.strays(*form)
        weights = form.counts[present].astype(np.float64)
        return self._storage.summary(form.rows[present], weights, None, strays)

    def listing(self) -> Listing:
        """The net rows that can be read, such as those in which two tables differ."""
        form = self.settled()
        if not isinstance(form, PlainRows):
            return form.listing()
        return self._storage.listing(*form, np.ones(len(form.rows)), whole=True)

    def _add_stored(self, rows: Stored, counts: Ints) -> None:
        if not self._storage.accepts(rows):
            raise MalformedError("a row is not finite, or has no place in the sketch's space")
        if self._storage.code:
            self._hold(PlainRows(rows.astype(np.uint64), counts))
            self.count += exact_sum(counts)
        else:
            self._layout.space.check(rows)
            self._method.check_rows(self._layout, rows)
            self.add_rows(rows, counts)

    def _hold(self, part: PlainRows) -> None:
        self._held.append(part)
        self._held_rows += len(part.rows)
        if self._held_rows >= (self._batch_rows if self._tables else self._hold_limit):
            self._flush()

    def _flush(self) -> Method:
        tables = self._built()
        waiting = [self._batch.filled, *self._held] if self._batch else self._held
        self._held, self._held_rows, self._batch = [], 0, None
        for rows, counts in self._batches(waiting):
            tables.update(rows, counts)
        return tables

    def _built(self) -> Method:
        """The tables, for a caller that may change them."""
        self._needs_tables = False
        if self._tables is None:
            self._tables = self._method(self._layout)
        return self._tables

    def _batches(self, parts: list[PlainRows]) -> Iterator[PlainRows]:
        batch, size = [], 0
        for part in parts:
            batch.append(part)
            size += len(part.rows)
            if size >= self._batch_rows:
                yield _joined(batch)
                batch, size = [], 0
        if size:
            yield _joined(batch)


def _joined(parts: list[PlainRows]) -> PlainRows:
    if len(parts) == 1:
        return parts[0]
    return PlainRows(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def _net_rows(plain: PlainRows) -> PlainRows:
    """Each distinct row once, unless it cancelled, in the order of its big-endian bytes."""
    rows, counts = plain
    if not len(rows):
        return plain
    spelled = rows.astype(rows.dtype.newbyteorder(">")).view(f"S{rows[0].nbytes}").ravel()
    order = np.argsort(spelled, kind="stable")
    spelled = spelled[order]
    starts = np.flatnonzero(np.append(True, spelled[1:] != spelled[:-1]))
    net = np.add.reduceat(counts[order], starts)
    return PlainRows(rows[order[starts[net != 0]]], net[net != 0])


def _countable(plain: PlainRows) -> PlainRows:
    """Stray deletes can keep the net count small while one row's count grows."""
    if np.abs(plain.counts.astype(np.float64)).max(initial=0) > limits.MAX_COUNT:
        raise CoresetError(
            f"One row has a net count above the limit of {limits.MAX_COUNT:,}. Use smaller weights."
        )
    return plain
