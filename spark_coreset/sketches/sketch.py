"""The sketch as a value: it takes inserts and deletes, adds, subtracts, compares and is stored."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from spark_coreset.clustering.accuracy import warn_if_inexact
from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.noise import SamplingNoise
from spark_coreset.clustering.origin import Origin, weight_errors
from spark_coreset.display.html import facts_table
from spark_coreset.errors import CoresetError
from spark_coreset.methods.base import Listing, Method, Summary
from spark_coreset.sketches.contents import Contents, PlainRows
from spark_coreset.sketches.format import container
from spark_coreset.sketches.spec import SketchSpec, checked_spec, rules_of, space_of, weight_of
from spark_coreset.support.atomic import as_path, atomic_write
from spark_coreset.support.interrupts import deferred_interrupts
from spark_coreset.tables.counts import check_net_count, exact_sum
from spark_coreset.tables.read import HeldTable
from spark_coreset.tables.reading import Features, Reading

if TYPE_CHECKING:
    from spark_coreset.clustering.change.comparison import Comparison
    from spark_coreset.clustering.solution import Solution


class Sketch:
    """A linear summary of a table, from which a coreset can be drawn at any time.

    It depends only on its spec and the table's net rows: not on their order, on how they were
    split, or on rows that came and went. Sketches of one spec add, subtract and compare with the
    usual operators. Use a sketch from one thread at a time.

    Args:
        spec: Its settings. A new sketch holds no rows.

    Raises:
        CoresetError: If `spec` is not a `SketchSpec`.
    """

    def __init__(self, spec: SketchSpec) -> None:
        self._contents = Contents(checked_spec(spec))
        self._half_changed = False

    @property
    def spec(self) -> SketchSpec:
        """The settings that it was made with."""
        return self._contents.spec

    @property
    def count(self) -> Any:
        """The exact net number of rows, by their weights. It is an int if `weight_unit` is 1."""
        return weight_of(self.spec, units_of(self))

    def insert(
        self, points: Any, *, features: Features = None, handle_invalid: str = "error"
    ) -> None:
        """Adds a table's rows.

        Args:
            points: Any table that `update` takes.
            features: The columns to use. By default the spec's, or else all the others.
            handle_invalid: "error", or "skip" to leave out invalid rows and warn of their number.

        Raises:
            CoresetError: As `update` does.
        """
        self.update(points, 1, features=features, handle_invalid=handle_invalid)

    def delete(
        self, points: Any, *, features: Features = None, handle_invalid: str = "error"
    ) -> None:
        """Takes rows away. They must have the very values that were inserted.

        Args:
            points: Any table that `update` takes.
            features: The columns to use. By default the spec's, or else all the others.
            handle_invalid: "error", or "skip" to leave out invalid rows and warn of their number.

        Raises:
            CoresetError: As `update` does.
        """
        self.update(points, -1, features=features, handle_invalid=handle_invalid)

    def update(
        self,
        points: Any,
        counts: ArrayLike | None = None,
        *,
        features: Features = None,
        op: str | None = None,
        weight: str | None = None,
        handle_invalid: str = "error",
    ) -> None:
        """Inserts and deletes rows, each with a weight.

        Args:
            points: An array (masked or sparse too), a pandas frame, one or more labelled rows, or
                anything with Arrow's stream protocol, which is read in bounded memory.
            counts: One weight for each row, or one for all. A negative one deletes. Fractions
                need a spec with a `weight_unit`.
            op: A column that says insert or delete.
            weight: A column to use in place of `counts`.
            features: The columns to use. By default the spec's, or else all the others.
            handle_invalid: "error", or "skip" to leave out invalid rows and warn of their number.

        Raises:
            CoresetError: If a column is missing, a row or a weight is invalid, or the table is a
                change feed with deletes and `op` is not given. The sketch is then as it was.
        """
        reading = Reading.of(features, op, weight, handle_invalid)
        add_table(self, HeldTable(points, rules_of(self.spec), reading, counts=counts), loudly=True)

    def coreset(self, size: int | None = None, *, strict: bool = False) -> Coreset:
        """Weighted points whose cost tracks the table's, for any centres up to the spec's k.

        Args:
            size: At most this many points.
            strict: Makes deletes of rows that were never inserted an error, not a warning.

        Returns:
            The coreset. That of a small table is the table itself.

        Raises:
            CoresetError: If more rows were deleted than inserted.

        Warns:
            CoresetWarning: Of stray deletes, or if the coreset's `error_budget` is above epsilon.
        """
        if self.count < 0:
            raise CoresetError(
                f"The net count is negative ({self.count:,} rows): more rows were deleted than "
                "inserted. Add the sketch of the inserts, or check for a batch applied twice."
            )
        self._settled()
        coreset = coreset_of(self.spec, self._contents.summary(), strict=strict)
        coreset = coreset if size is None else coreset.reduce(size)
        warn_if_inexact(coreset)
        return coreset

    def compare(self, before: Sketch, solution: Solution) -> Comparison:
        """Says how the table has changed, from two sketches alone.

        Args:
            before: An earlier sketch of the table, of the same spec.
            solution: The clusters by which to tell it, as a rule those solved from `before`.

        Returns:
            Each cluster's change, what the solution now pays over a fresh one, and new groups.

        Raises:
            CoresetError: If the specs differ or use one of the paper's methods, or the solution is
                for other columns or distances.
        """
        from spark_coreset.clustering.change.comparing import compared

        if not isinstance(before, Sketch):
            raise CoresetError(f"before is {before!r:.60}. Pass an earlier Sketch of the table.")
        if self.spec.method != "stratified":
            raise CoresetError(
                f"The {self.spec.method!r} method has no variance estimate, so its sketches cannot "
                "be compared. Build them with method='stratified'."
            )
        try:
            self.spec.require_same(before.spec)
        except CoresetError as error:
            raise CoresetError(
                f"{error} A store can be compared only since it was last given a new spec."
            ) from None
        rows, counts, chances, is_whole = listing_of(self - before)
        changed = rows, counts.astype(float) * self.spec.weight_unit, chances
        is_exact = is_whole and self.spec.dtype.startswith("float")
        return compared(before.coreset(), self.coreset(), changed, solution, is_exact=is_exact)

    def copy(self) -> Sketch:
        """An equal sketch that shares no state with this one."""
        copy = Sketch(self.spec)
        copy._contents.add(self._whole())
        return copy

    def to_bytes(self) -> bytes:
        """The stored form. Equal sketches give equal bytes."""
        return b"".join(self._encoded())

    @classmethod
    def from_bytes(cls, data: bytes | bytearray | memoryview) -> Sketch:
        """Reads the stored form.

        Args:
            data: What `to_bytes` gave, in this release or an earlier one.

        Returns:
            The sketch.

        Raises:
            CoresetError: If the bytes are damaged, are no sketch, or come from a newer release.
        """
        if not isinstance(data, bytes | bytearray | memoryview):
            raise CoresetError(f"data is {data!r:.60}. Pass the bytes that Sketch.to_bytes gave.")
        return cls._of(container.decode(io.BytesIO(data), "The data"))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes `to_bytes` to a file, whole or not at all.

        Args:
            path: A local or mounted path.
            overwrite: Whether to replace a file that is there.

        Raises:
            CoresetError: If the file exists or cannot be written.
        """
        with atomic_write(path, overwrite=overwrite) as file:
            file.writelines(self._encoded())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Sketch:
        """Reads a file that `save` or a command wrote.

        Args:
            path: A local or mounted path.

        Returns:
            The sketch.

        Raises:
            CoresetError: If the file cannot be read, or for `from_bytes`'s reasons.
        """
        try:
            with as_path(path).open("rb") as file:
                return cls._of(container.decode(file, os.fspath(path)))
        except OSError as error:
            raise CoresetError(
                f"Cannot read {os.fspath(path)}: {error.strerror or error}. Pass the path of a "
                "sketch file."
            ) from None

    def __add__(self, other: Sketch) -> Sketch:
        return self.copy()._add(other, 1)

    def __radd__(self, other: int) -> Sketch:
        """Lets `sum` start from its usual 0."""
        return self.copy() if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: Sketch) -> Sketch:
        return self.copy()._add(other, -1)

    def __neg__(self) -> Sketch:
        return Sketch(self.spec)._add(self, -1)

    def __iadd__(self, other: Sketch) -> Sketch:
        return self._add(other, 1)

    def __isub__(self, other: Sketch) -> Sketch:
        return self._add(other, -1)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sketch):
            return NotImplemented
        if (self.spec, units_of(self)) != (other.spec, units_of(other)):
            return False
        self._settled(), other._settled()
        pairs = zip_longest(self._contents.canonical_pieces(), other._contents.canonical_pieces())
        return all(mine == theirs for mine, theirs in pairs)

    def __copy__(self) -> Sketch:
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return Sketch.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"Sketch(count={weight_of(self.spec, self._contents.count)}, spec={self.spec!r})"

    def _repr_html_(self) -> str:
        rows = weight_of(self.spec, self._contents.count)
        return facts_table("Sketch", {"rows": rows, **self.spec._facts()})

    @classmethod
    def _of(cls, contents: Contents) -> Sketch:
        sketch = cls(contents.spec)
        sketch._contents = contents
        return sketch

    def _add(self, other: Sketch, sign: int) -> Sketch:
        if not isinstance(other, Sketch):
            return NotImplemented
        self.spec.require_same(other.spec)
        check_net_count(units_of(self) + sign * units_of(other))
        if self.spec.columns is None:
            self._contents.spec = other.spec  # so that a + b equals b + a, labels and all
        term = (other.copy() if other is self else other)._whole()
        self._change(lambda direction: self._contents.add(term, direction * sign))
        return self

    def _settled(self) -> PlainRows | Method:
        with self._guarded():
            return self._contents.settled()

    def _encoded(self) -> list[bytes]:
        self._settled()
        return container.encode(self._contents)

    def _change(self, apply: Callable[[int], None]) -> None:
        """Calls `apply(1)`. Linearity is the undo log: if interrupted, it calls `apply(-1)`."""
        with self._guarded() as interrupts:
            apply(1)
            if interrupts:
                apply(-1)

    @contextmanager
    def _guarded(self) -> Iterator[list[Any]]:
        self._whole()
        with deferred_interrupts() as interrupts:
            try:
                yield interrupts
            except BaseException as error:
                # Our own refusals come between changes. Anything else may come within one.
                self._half_changed = not isinstance(error, CoresetError)
                raise

    def _whole(self) -> Contents:
        if self._half_changed:
            raise CoresetError(
                "An earlier change to this sketch failed part way, such as for lack of memory, so "
                "it would give wrong results. Load its last saved copy, or build it again."
            )
        return self._contents


def coreset_of(spec: SketchSpec, summary: Summary, *, strict: bool = False) -> Coreset:
    """A query's result in the user's weight. It reports any stray deletes."""
    unit, noise = spec.weight_unit, summary.noise
    if strays := summary.strays:
        example = space_of(spec).cells(strays.example[None])[0]
        strays._replace(example=example, estimate=strays.estimate * unit).report(strict=strict)
    if isinstance(noise, SamplingNoise):
        noise = noise.scaled(unit)
    space_of(spec).warn_of_drift(summary.points, summary.weights)
    coreset = Coreset(
        summary.points,
        summary.weights * unit,
        k=spec.k,
        columns=spec.columns,
        seed=spec.seed,
        space=spec.space,
        scale=spec.scale,
        prepare=spec.prepare,
        noise=noise,
        _blur=summary.blur,
    )
    errors = weight_errors(summary.weights, summary.counts, unit)
    coverage = summary.coverage and summary.coverage.in_units_of(unit)
    coreset._origin = Origin(spec.epsilon, spec.dtype, coverage, errors)
    return coreset


def add_table(sketch: Sketch, table: HeldTable, *, loudly: bool = False) -> None:
    """Adds all of a table, or none of it if any part is refused."""
    if not table.is_held:
        # It is never all in memory, so it waits in a sketch of its own until it is all checked.
        waiting = Contents(sketch.spec)
        for block in table:
            waiting.add_rows(block.rows, block.counts)
        table.tally.report(loudly=loudly)
        sketch += Sketch._of(waiting)
        return
    blocks = list(table)
    check_net_count(units_of(sketch) + sum(exact_sum(block.counts) for block in blocks))
    table.tally.report(loudly=loudly)

    def add(sign: int) -> None:
        for block in blocks:
            sketch._contents.add_rows(block.rows, sign * block.counts)

    sketch._change(add)


def units_of(sketch: Sketch) -> int:
    """The net count in weight units, which is always whole."""
    return sketch._whole().count


def listing_of(sketch: Sketch) -> Listing:
    """The net rows that can be read back, with their counts in weight units."""
    sketch._settled()
    return sketch._contents.listing()


def settled_form(sketch: Sketch) -> PlainRows | Method:
    """The net rows while they are few, and otherwise the method's tables. Only for table."""
    return sketch._settled()


def relabelled(sketch: Sketch, spec: SketchSpec) -> Sketch:
    """`sketch` under a spec that `require_same` accepts, which may differ in its labels."""
    if sketch.spec != spec:
        spec.require_same(sketch.spec)
        sketch = sketch.copy()
        sketch._contents.spec = spec
    return sketch
