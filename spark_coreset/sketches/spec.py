"""Everything that two sketches must share in order to add."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Any

import numpy as np

from spark_coreset.display.html import facts_table
from spark_coreset.errors import CoresetError
from spark_coreset.methods import METHODS
from spark_coreset.methods.layout import Bound, Layout
from spark_coreset.spaces.arguments import checked_space, space_in
from spark_coreset.spaces.codes import BITS, float_type
from spark_coreset.spaces.preparation import Preparation
from spark_coreset.spaces.space import Space
from spark_coreset.support import limits
from spark_coreset.support.arguments import as_choice, as_count, is_real, short_repr
from spark_coreset.support.arrays import Flags, Rows
from spark_coreset.support.memory import available_memory
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.features import require_narrow
from spark_coreset.tables.names import collapse_labels
from spark_coreset.tables.read import one_a_column

_DTYPES = ("float64", "float32", *BITS)
#: The format that brought each later field. It is stored only where it differs from its default.
_FORMATS = {"space": 2, "scale": 2, "weight_unit": 2, "min_rows": 2, "prepare": 3}
_SIZING_ROWS = 10**8
_MODEST_ROWS = 10**6  # a machine too small for even this many is refused outright


@dataclass(frozen=True, repr=False)
class SketchSpec:
    """Describes a sketch. Equal specs make sketches that add.

    Args:
        dim: The number of columns.
        k: The largest number of clusters that will be asked for.
        seed: The source of all randomness.
        epsilon: The relative cost error to aim for. It sizes the tables.
        method: "stratified", or the paper's "signed" or "positive".
        bounds: `(low, high)`, each a number or one number a column, in the table's own units. The
            paper's methods need them. The default method only gets smaller and faster, and still
            counts rows outside.
        resolution: The smallest distance that matters, in the table's own units.
        columns: The columns' names. Frames are then matched by name, and outputs are labelled.
        dtype: How rows are stored: "float64", "float32", or as a code of a few bits a column with
            "int8" or "int4". A code's coreset has points near the rows, and not the rows.
        space: "euclidean"; "cosine", where a row pays 1 − cos to its centre; or "haversine", where
            rows are latitude and longitude in degrees, and pay kilometres.
        scale: One positive number a column. Distances are taken on row ÷ scale. `propose_scale`
            measures one.
        weight_unit: Weights are rounded to multiples of this, so that fractions cancel exactly.
            With the default of 1, a fraction is refused.
        min_rows: The table is expected to keep at least this many distinct rows, so the parts that
            only a smaller one needs are left out. Below it, the coreset shrinks, and may warn.
        prepare: How raw columns count in distances, as `propose_spec` measured it.

    Raises:
        CoresetError: If a field is out of range, fields contradict each other, or the sketch would
            not fit in memory.
    """

    dim: int
    k: int
    seed: int = 0
    epsilon: float = 0.03
    method: str = "stratified"
    bounds: tuple[Bound, Bound] | None = None
    resolution: float | None = None
    columns: Sequence[str] | None = None
    dtype: str = "float64"
    space: str = "euclidean"
    scale: Sequence[float] | None = None
    weight_unit: float = 1
    min_rows: int | None = None
    prepare: Preparation | None = None

    def __post_init__(self) -> None:
        # Each field takes one canonical form, so that equal specs are stored as equal bytes.
        dim = as_count(self.dim, "dim")
        require_narrow(dim)
        columns = _columns(self.columns, dim)
        space = checked_space(self.space, self.scale, dim, columns, self.prepare)
        canonical = {
            "dim": dim,
            "k": as_count(self.k, "k", limits.MAX_K),
            "seed": as_count(self.seed, "seed", 2**64 - 1, least=-(2**63)),
            "epsilon": _real("epsilon", self.epsilon, 1e-4, 0.5),
            "method": as_choice(self.method, "method", METHODS),
            "bounds": _bounds(self.bounds, dim, columns),
            "resolution": None
            if self.resolution is None
            else _positive("resolution", self.resolution),
            "columns": space.prepare.names if space.prepare else columns,
            "dtype": as_choice(_dtype_name(self.dtype), "dtype", _DTYPES),
            "space": space.name,
            "scale": space.scale,
            "weight_unit": _weight_unit(self.weight_unit),
            "min_rows": _min_rows(self.min_rows),
            "prepare": space.prepare,
        }
        for name, value in canonical.items():
            object.__setattr__(self, name, value)
        if space.is_places and self.dtype in BITS:
            raise CoresetError(
                "Places are measured from their exact degrees, so they take no int8 or int4 code. "
                "Leave dtype out."
            )
        if self.prepare:
            self._check_prepared()
        METHODS[self.method].check_layout(layout_of(self))
        self._check_size()

    def estimated_bytes(self, rows: int = _SIZING_ROWS) -> int:
        """Roughly the memory that a sketch of this many distinct rows takes.

        Args:
            rows: The number of distinct rows.

        Returns:
            A number of bytes.
        """
        return METHODS[self.method].estimated_bytes(layout_of(self), abs(rows))

    def to_dict(self) -> dict[str, Any]:
        """The fields, ready for JSON."""
        values = {
            field.name: value
            for field in fields(self)
            if (value := getattr(self, field.name)) != field.default or field.name not in _FORMATS
        }
        return values | ({"prepare": self.prepare.to_list()} if self.prepare else {})

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> SketchSpec:
        """Makes a spec from its fields.

        Args:
            values: What `to_dict` gave.

        Returns:
            The spec.

        Raises:
            CoresetError: If a field is unknown, missing or invalid.
        """
        try:
            return cls(**values)
        except TypeError as error:
            raise CoresetError(f"These are not the fields of a SketchSpec: {error}.") from None

    def require_same(self, other: SketchSpec) -> None:
        """Checks that sketches of the two specs would add.

        Args:
            other: Another spec.

        Raises:
            CoresetError: If they would not. It names each field that differs.
        """
        found = [] if self == other else differences(self, other)
        if found:
            listed = (
                f"{name} differs ({short_repr(a)} and {short_repr(b)})" for name, a, b in found
            )
            raise CoresetError(
                f"Cannot combine these sketches: {'; '.join(listed)}. Build both from the same "
                "SketchSpec."
            )

    def _check_prepared(self) -> None:
        reasons = {
            "method": "the paper's methods round every value to a grid, which would mix up levels",
            "dtype": "levels and times must be kept exactly",
            "bounds": "it measures a grid of its own",
        }
        for name, reason in reasons.items():
            if (value := getattr(self, name)) != getattr(SketchSpec, name):
                raise CoresetError(
                    f"prepare does not go with {name}={short_repr(value)}: {reason}. Leave {name} "
                    "out, or turn the columns into numbers yourself and use scale."
                )

    def _check_size(self) -> None:
        size, limit = self.estimated_bytes(), float(limits.MAX_SKETCH_BYTES)
        if size <= limit:
            size, limit = self.estimated_bytes(_MODEST_ROWS), available_memory()
        if size > limit:
            raise CoresetError(
                f"A sketch with dim={self.dim}, k={self.k} and epsilon={self.epsilon:g} would take "
                f"about {size / 2**30:,.1f} GB of memory, and the limit here is "
                f"{limit / 2**30:.1f} GB. Raise epsilon, lower k, use fewer columns, give "
                'min_rows, or set dtype to "float32", "int8" or "int4".'
            )

    def _facts(self) -> dict[str, str]:
        values = {name: getattr(self, name) for name in self.to_dict()}
        return {name: short_repr(value) for name, value in values.items() if value is not None}

    def __repr__(self) -> str:
        defaults = {field.name: repr(field.default) for field in fields(self)}
        shown = (f"{name}={text}" for name, text in self._facts().items() if text != defaults[name])
        return f"SketchSpec({', '.join(shown)})"

    def _repr_html_(self) -> str:
        return facts_table("SketchSpec", self._facts())


def layout_of(spec: SketchSpec) -> Layout:
    given = {name: getattr(spec, name) for name in Layout._fields}
    return Layout(**{**given, "space": space_of(spec)})


def space_of(spec: SketchSpec) -> Space:
    return space_in(spec)


def format_of(spec: SketchSpec) -> int:
    """The oldest format that can hold this spec, which is the one that it is written in."""
    return max(2 if spec.dtype in BITS else 1, *(_FORMATS.get(name, 1) for name in spec.to_dict()))


def weight_of(spec: SketchSpec, count: int) -> float:
    """The weight that `count` of the spec's weight units stand for. Whole if the unit is 1."""
    return count if spec.weight_unit == 1 else float(count * Decimal(repr(spec.weight_unit)))


def rules_of(spec: SketchSpec) -> RowRules:
    layout, dtype = layout_of(spec), float_type(spec.dtype)

    def refuse(rows: Rows) -> None:
        layout.space.check(rows)
        METHODS[spec.method].check_rows(layout, rows)

    def directionless(rows: Rows) -> Flags | None:
        with np.errstate(over="ignore"):  # a tiny row is zero once it is stored in float32
            return layout.space.directionless(rows.astype(dtype) if dtype == "float32" else rows)

    return RowRules(
        spec.dim,
        spec.columns,
        dtype,
        True,
        refuse,
        directionless if layout.space.is_directions else None,
        spec.weight_unit,
        layout.space.is_places,
        layout.space.decoder(stored=True),
    )


def checked_spec(spec: Any) -> SketchSpec:
    if not isinstance(spec, SketchSpec):
        raise CoresetError(f"spec is {spec!r:.60}. Pass a SketchSpec(dim=..., k=...).")
    return spec


def differences(first: SketchSpec, second: SketchSpec) -> list[tuple[str, Any, Any]]:
    """The fields, with both values, that keep two sketches from adding."""
    # The commands label a list column's items, such as `vector[0]`, and `KMedian` does not.
    labels = tuple(first.columns or second.columns or ())
    only_labels = not (first.columns and second.columns) and collapse_labels(labels) != labels
    return [
        (name, mine, theirs)
        for name in (field.name for field in fields(first))
        if (mine := getattr(first, name)) != (theirs := getattr(second, name))
        and not (name == "columns" and only_labels)
    ]


def _real(name: str, value: Any, low: float, high: float) -> float:
    if not is_real(value) or not low <= value <= high:
        raise CoresetError(
            f"{name} is {short_repr(value)}. It must be a number from {low:g} to {high:g}."
        )
    return float(value) + 0.0


def _positive(name: str, value: Any) -> float:
    return _real(name, value, 1 / limits.MAX_MAGNITUDE, limits.MAX_MAGNITUDE)


def _weight_unit(value: Any) -> float:
    unit = _positive("weight_unit", value)
    return 1 if unit == 1 else unit


def _min_rows(value: Any) -> int | None:
    return None if value is None else as_count(value, "min_rows", limits.MAX_COUNT)


def _dtype_name(value: Any) -> Any:
    return np.dtype(value).name if isinstance(value, type | np.dtype) else value


def _bounds(value: Any, dim: int, columns: Sequence[str] | None) -> tuple[Bound, Bound] | None:
    if value is None:
        return None
    try:
        low, high = (one_a_column(side, dim, columns) for side in value)
    except (TypeError, ValueError, OverflowError):
        raise CoresetError(
            f"bounds is {short_repr(value)}. Pass (low, high), each one number or {dim} numbers, "
            "which may be labelled by column."
        ) from None
    if not (np.abs([low, high]) <= limits.MAX_MAGNITUDE).all() or (low > high).any():
        raise CoresetError(
            f"bounds is {short_repr(value)}. Pass finite numbers, with low below high."
        )
    _positive("The width of bounds", float((high - low).max()) / 2)

    def compact(side: np.ndarray) -> Bound:
        return float(side[0]) if (side == side[0]).all() else tuple(side.tolist())

    return compact(low), compact(high)


def _columns(value: Any, dim: int) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else ()
    if len(names) != dim or not all(isinstance(name, str) for name in names):
        raise CoresetError(f"columns is {short_repr(value)}. Pass a list of dim={dim} names.")
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise CoresetError(f"columns names {name!r} {uses} times. Give each column its own name.")
    # JSON may take twelve bytes for a character.
    if sum(map(len, names)) > limits.MAX_SPEC_BYTES // 16:
        raise CoresetError("The column names exceed a million characters. Shorten them.")
    return tuple(map(str, names))
