"""Finds and checks a DataFrame's columns, before any job runs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pyspark.sql import Column, DataFrame, types
from pyspark.sql import functions as F

from spark_coreset.errors import CoresetError
from spark_coreset.sketches.spec import SketchSpec, checked_spec, space_of
from spark_coreset.sql.steps import backticked
from spark_coreset.tables.features import wrong_width
from spark_coreset.tables.names import Names
from spark_coreset.tables.reading import Reading
from spark_coreset.tables.roles import ColumnRoles, choose_roles
from spark_coreset.tables.sources import is_spark_frame

_NUMBERS = (types.NumericType, types.BooleanType)
PACKABLE = (types.IntegralType, types.FloatType, types.DoubleType, types.BooleanType)


def quoted(name: str) -> Column:
    """The column of exactly this name, whatever dots or backticks it holds."""
    return F.col(backticked(name))


def as_doubles(name: str, kind: types.DataType) -> Column:
    """A number as a double, and a list or a vector as an array of them."""
    if is_vector(kind):
        from pyspark.ml.functions import vector_to_array  # slow to import

        return F.when(quoted(name).isNotNull(), vector_to_array(quoted(name)))  # it refuses a null
    return quoted(name).cast("array<double>" if isinstance(kind, types.ArrayType) else "double")


def leaves_of(df: DataFrame) -> list[tuple[types.StructField, Column]]:
    """Its columns, where a struct stands for its members, named `outer.inner`."""

    def leaves(name: str, kind: types.DataType, column: Column) -> Iterator[Any]:
        if not isinstance(kind, types.StructType):
            yield types.StructField(name, kind), column
            return
        for member in kind:
            yield from leaves(
                f"{name}.{member.name}", member.dataType, column.getField(member.name)
            )

    return [leaf for f in df.schema for leaf in leaves(f.name, f.dataType, quoted(f.name))]


def names_of(df: DataFrame) -> Names:
    if not is_spark_frame(df):
        raise CoresetError(
            f"A Spark DataFrame is needed, not a {type(df).__name__}. For arrays and pandas "
            "frames, use the estimator spark_coreset.sklearn.KMedian, or Sketch(spec).insert(...)."
        )
    return Names(df.schema.names)


def resolve(df: DataFrame, name: str) -> str:
    """The DataFrame's own spelling of a name."""
    names = names_of(df)
    return names.labels[names.position(name)]


def column_roles(df: DataFrame, reading: Reading, **options: Any) -> ColumnRoles:
    """`choose_roles`, which takes the `options`, with a check of the columns' types."""
    names = names_of(df)
    roles, positions = choose_roles(names, reading, **options)
    needs = (
        [_RAW if roles.is_raw else _FEATURE] * len(roles.features)
        + [_OP] * bool(roles.op)
        + [_WEIGHT]
    )
    fields = df.schema.fields
    for field, (is_allowed, rule) in zip((fields[at] for at in positions), needs, strict=False):
        names.position(field.name)  # Spark can select only a column whose name is its own
        if not (is_allowed(field.dataType) or (roles.unnamed_op and field.name == roles.op)):
            kind = field.dataType.simpleString()
            raise CoresetError(f"Column {field.name!r} has type {kind}, but {rule}.")
    return roles


def spec_roles(df: DataFrame, spec: SketchSpec, *arguments: Any, **options: Any) -> ColumnRoles:
    """`column_roles` for the `arguments` of `Reading.of`, matched to the spec."""
    options |= {"known": checked_spec(spec).columns, "is_places": space_of(spec).is_places}
    roles = column_roles(df, Reading.of(*arguments), is_raw=bool(spec.prepare), **options)
    require_width(df, roles, spec.dim)
    return roles


def require_width(df: DataFrame, roles: ColumnRoles, dim: int) -> None:
    if (width := known_width(df, roles)) not in (None, dim):
        raise wrong_width(roles.features, width, dim)


def select_roles(df: DataFrame, roles: ColumnRoles) -> DataFrame:
    """Only the columns in use, in the order that a `SketchBuilder` takes them."""
    # `mapInArrow` itself trips over dots in names.
    return df.select([quoted(name).alias(f"c{index}") for index, name in enumerate(roles.names)])


def pack_features(selected: DataFrame, roles: ColumnRoles) -> tuple[DataFrame, ColumnRoles]:
    """Joins numeric columns into one array, which the JVM hands over a third faster."""
    fields = selected.schema.fields[: len(roles.features)]
    kinds = {type(field.dataType) for field in fields}
    # Not decimals: how the JVM rounds one to a double depends on its version.
    if len(fields) < 2 or roles.is_raw or not all(issubclass(kind, PACKABLE) for kind in kinds):
        return selected, roles
    common = "float" if kinds == {types.FloatType} else "double"
    values = ", ".join(f"cast({field.name} as {common})" for field in fields)
    others = selected.columns[len(fields) :]
    return selected.selectExpr(f"array({values}) as packed", *others), replace(roles, packed=True)


def known_width(df: DataFrame, roles: ColumnRoles) -> int | None:
    """The values in a row's features, if the schema tells."""
    if roles.is_raw:
        return len(roles.features)
    fields = {field.name: field for field in df.schema}
    widths = [
        1 if _is_number(field.dataType) else field.metadata.get("ml_attr", {}).get("num_attrs")
        for field in map(fields.__getitem__, roles.features)
    ]
    return sum(widths) if all(widths) else None


def is_scalar(kind: types.DataType) -> bool:
    """Whether a feature of this type is one number, and not an array or a vector."""
    return isinstance(kind, types.AtomicType)


def is_vector(kind: types.DataType) -> bool:
    # By name, because `pyspark.ml` and `pyspark.mllib` each have one, and both are slow to import.
    return type(kind).__name__ == "VectorUDT"


def _is_text(kind: types.DataType) -> bool:
    return isinstance(kind, types.StringType | types.VarcharType | types.CharType)


def _is_number(kind: types.DataType) -> bool:
    return isinstance(kind, _NUMBERS)


def _is_feature(kind: types.DataType) -> bool:
    if isinstance(kind, types.ArrayType):
        return _is_number(kind.elementType)
    return _is_number(kind) or is_vector(kind)


_FEATURE = (
    _is_feature,
    "a feature is numeric, an array of numbers or a vector. Cast it, leave it out, or for text "
    "and times use prepare",
)
_RAW = (lambda kind: True), ""  # preparing it checks it
_OP = _is_text, "an operation is text. Pass signed counts as the weight"
_WEIGHT = _is_number, "a weight is a number. Cast it"
