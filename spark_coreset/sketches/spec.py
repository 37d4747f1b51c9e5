"""Everything that two sketches must share in order to add."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Any

import numpy as np

from spark_coreset.display.html import facts_table
from spark_coreset.errors import CoresetError
from spark_coreset.methods import METHODS
from spark_coreset.methods.layout import Bound, Layout
from spark_coreset.spaces.codes import float_type
from spark_coreset.spaces.space import SPACES, Space
from spark_coreset.support import limits
from spark_coreset.support.arguments import as_count
from spark_coreset.support.arrays import Flags, Rows
from spark_coreset.support.memory import available_memory
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.names import collapse_labels
from spark_coreset.tables.read import all_rows
from spark_coreset.tables.sources import labels_of

_DTYPES = ("float64", "float32", "int8", "int4")
#: Format 1 has no place for these, so they are stored only where they differ from their defaults.
_FORMAT_2_FIELDS = ("space", "scale", "weight_unit", "min_rows")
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
            only a smaller one needs are left out. Below it, the coreset shrinks, with a warning.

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

    def __post_init__(self) -> None:
        # Each field takes one canonical form, so that equal specs are stored as equal bytes.
        dim = as_count(self.dim, "dim", limits.MAX_COLUMNS)
        columns = _columns(self.columns, dim)
        canonical = {
            "dim": dim,
            "k": as_count(self.k, "k", limits.MAX_K),
            "seed": as_count(self.seed, "seed", 2**64 - 1, least=-(2**63)),
            "epsilon": _real("epsilon", self.epsilon, 1e-4, 0.5),
            "method": _choice("method", self.method, METHODS),
            "bounds": _bounds(self.bounds, dim, columns),
            "resolution": _optional(_positive, "resolution", self.resolution),
            "columns": columns,
            "dtype": _choice("dtype", _dtype_name(self.dtype), _DTYPES),
            "space": _choice("space", self.space, SPACES),
            "scale": _scale(self.scale, dim, columns),
            "weight_unit": _weight_unit(self.weight_unit),
            "min_rows": _min_rows(self.min_rows),
        }
        for name, value in canonical.items():
            object.__setattr__(self, name, value)
        self._check_space()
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
        return {
            field.name: value
            for field in fields(self)
            if (value := getattr(self, field.name)) != field.default
            or field.name not in _FORMAT_2_FIELDS
        }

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
            listed = (f"{name} differs ({_brief(a)} and {_brief(b)})" for name, a, b in found)
            raise CoresetError(
                f"Cannot combine these sketches: {'; '.join(listed)}. Build both from the same "
                "SketchSpec."
            )

    def _check_space(self) -> None:
        if self.space != "haversine":
            return
        if self.dim != 2:
            raise CoresetError(
                f"A place has two columns, latitude and then longitude, but dim is {self.dim}. "
                "Name those two as the features."
            )
        if self.scale is not None or self.dtype.startswith("int"):
            raise CoresetError(
                "Places are measured in kilometres from their exact degrees, so they take no scale "
                "and no int8 or int4 code. Leave that out."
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
        return {name: _brief(value) for name, value in self.to_dict().items() if value is not None}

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
    return Space(spec.space, None if spec.scale is None else tuple(spec.scale))


def format_of(spec: SketchSpec) -> int:
    """The oldest format that can hold this spec, which is the one that it is written in."""
    is_released = spec.dtype.startswith("float") and not spec.to_dict().keys() & _FORMAT_2_FIELDS
    return 1 if is_released else 2


def weight_of(spec: SketchSpec, count: int) -> float:
    """The weight that `count` of the spec's weight units stand for. Whole if the unit is 1."""
    return count if spec.weight_unit == 1 else float(count * Decimal(repr(spec.weight_unit)))


def rules_of(spec: SketchSpec) -> RowRules:
    layout, dtype = layout_of(spec), float_type(spec.dtype)

    def refuse(rows: Rows) -> None:
        layout.space.check(rows)
        METHODS[spec.method].check_rows(layout, rows)

    def pointless(rows: Rows) -> Flags | None:
        with np.errstate(over="ignore"):  # a tiny row is zero once it is stored in float32
            return layout.space.pointless(rows.astype(dtype) if dtype == "float32" else rows)

    is_cosine = spec.space == "cosine"
    return RowRules(
        spec.dim,
        spec.columns,
        dtype,
        True,
        refuse,
        pointless if is_cosine else None,
        spec.weight_unit,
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
        for name, mine in vars(first).items()
        if mine != (theirs := getattr(second, name)) and not (name == "columns" and only_labels)
    ]


def _real(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low <= value <= high:  # type: ignore[operator]
        raise CoresetError(
            f"{name} is {_brief(value)}. It must be a number from {low:g} to {high:g}."
        )
    return float(value) + 0.0


def _optional(check: Callable[[str, Any], Any], name: str, value: Any) -> Any:
    return None if value is None else check(name, value)


def _positive(name: str, value: Any) -> float:
    return _real(name, value, 1 / limits.MAX_MAGNITUDE, limits.MAX_MAGNITUDE)


def _weight_unit(value: Any) -> float:
    unit = _positive("weight_unit", value)
    return 1 if unit == 1 else unit


def _min_rows(value: Any) -> int | None:
    return None if value is None else as_count(value, "min_rows", limits.MAX_COUNT)


def _scale(value: Any, dim: int, columns: Sequence[str] | None) -> tuple[float, ...] | None:
    if value is None:
        return None
    try:
        scale = _one_a_column(value, dim, columns)
    except (TypeError, ValueError, OverflowError):
        measure = (
            f"propose_scale(table, {value!r:.20})" if isinstance(value, str) else "propose_scale"
        )
        raise CoresetError(
            f"scale is {_brief(value)}. Pass one positive number for each of the {dim} columns, "
            f"or measure them with {measure}."
        ) from None
    return tuple(_positive("Each number of scale", each) for each in scale.tolist())


def _choice(name: str, value: Any, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise CoresetError(f"{name} is {_brief(value)}. Choose from: {', '.join(choices)}.")
    return str(value)


def _dtype_name(value: Any) -> Any:
    return np.dtype(value).name if isinstance(value, type | np.dtype) else value


def _bounds(value: Any, dim: int, columns: Sequence[str] | None) -> tuple[Bound, Bound] | None:
    if value is None:
        return None
    try:
        low, high = (_one_a_column(side, dim, columns) for side in value)
    except (TypeError, ValueError, OverflowError):
        raise CoresetError(
            f"bounds is {_brief(value)}. Pass (low, high), each one number or {dim} numbers, "
            "which may be labelled by column."
        ) from None
    if not (np.abs([low, high]) <= limits.MAX_MAGNITUDE).all() or (low > high).any():
        raise CoresetError(f"bounds is {_brief(value)}. Pass finite numbers, with low below high.")
    _positive("The width of bounds", float((high - low).max()) / 2)

    def compact(side: np.ndarray) -> Bound:
        return float(side[0]) if (side == side[0]).all() else tuple(side.tolist())

    return compact(low), compact(high)


def _one_a_column(value: Any, dim: int, columns: Sequence[str] | None) -> np.ndarray:
    """A labelled row, such as `frame.min()`, is matched by name as any other is."""
    if labels_of(value, columns):
        value = all_rows(value, RowRules(dim, columns), "The row")[0]
    return np.broadcast_to(np.asarray(value, np.float64), dim) + 0.0


def _columns(value: Any, dim: int) -> tuple[str, ...] | None:
    if value is None:
        return None
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else ()
    if len(names) != dim or not all(isinstance(name, str) for name in names):
        raise CoresetError(f"columns is {_brief(value)}. Pass a list of dim={dim} names.")
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise CoresetError(f"columns names {name!r} {uses} times. Give each column its own name.")
    # JSON may take twelve bytes for a character.
    if sum(map(len, names)) > limits.MAX_SPEC_BYTES // 16:
        raise CoresetError("The column names exceed a million characters. Shorten them.")
    return tuple(map(str, names))


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 120 else f"{text[:80]} … {text[-30:]}"
