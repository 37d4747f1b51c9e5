"""Finds and checks a DataFrame's columns, before any job runs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from pyspark.sql import Column, DataFrame, types
from pyspark.sql import functions as F

from spark_coreset.errors import CoresetError
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.tables.features import wrong_width
from spark_coreset.tables.roles import ColumnRoles

_NUMBERS = (types.NumericType, types.BooleanType)
_PACKABLE = (types.IntegralType, types.FloatType, types.DoubleType, types.BooleanType)
_MOST_LISTED = 40


def quoted(name: str) -> Column:
    """The column of exactly this name, whatever dots or backticks it holds."""
    return F.col("`" + name.replace("`", "``") + "`")


def resolve(df: DataFrame, name: str) -> str:
    """The DataFrame's own spelling of a name. Like Spark, it ignores letter case."""
    return _Schema(df).field(name).name


def column_roles(
    df: DataFrame,
    features: str | Sequence[str] | None,
    op: str | None,
    weight: str | None,
    handle_invalid: str = "error",
) -> ColumnRoles:
    """Checks the columns' names and types. With no `features`, they are all the other columns."""
    if handle_invalid not in ("error", "skip"):
        raise CoresetError(f'handle_invalid is {handle_invalid!r}. Pass "error" or "skip".')
    schema = _Schema(df)
    if op is not None:
        op = schema.typed(op, _is_text, "an operation is text. Pass signed counts as the weight")
    if weight is not None:
        weight = schema.typed(weight, _is_number, "a weight is a whole number. Cast it")
    if features is None:
        features = [name for name in schema.names if name not in (op, weight)]
    rule = "a feature is numeric, an array of numbers or a vector. Cast it, or leave it out"
    given = [features] if isinstance(features, str) else features
    names = tuple(schema.typed(name, _is_feature, rule) for name in given)
    if not names:
        raise CoresetError(f"No feature column is named. The columns are {schema.listed()}.")
    repeated, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise CoresetError(f"The features name {repeated!r} {uses} times. Name each column once.")
    return ColumnRoles(names, op, weight, handle_invalid == "skip")


def spec_roles(
    df: DataFrame,
    spec: SketchSpec,
    features: str | Sequence[str] | None,
    op: str | None,
    weight: str | None,
    handle_invalid: str = "error",
) -> ColumnRoles:
    """`column_roles`, with the features matched by name to the spec's columns if it has any."""
    if not isinstance(spec, SketchSpec):
        raise CoresetError(f"spec is {spec!r:.60}. Pass a SketchSpec(dim=..., k=...).")
    roles = column_roles(
        df, spec.columns if features is None else features, op, weight, handle_invalid
    )
    schema = _Schema(df)
    if not all(_is_number(schema.field(name).dataType) for name in roles.features):
        return roles
    if len(roles.features) != spec.dim:
        raise wrong_width(roles.features, len(roles.features), spec.dim)
    wanted = [schema.matches(name) for name in spec.columns or ()]
    shared = [fields[0].name for fields in wanted if fields and fields[0].name in roles.features]
    if not shared:
        return roles
    if sorted(shared) != sorted(roles.features):
        raise CoresetError(
            f"The features are {list(roles.features)}, but the spec's columns are "
            f"{list(spec.columns or ())}. Rename the columns to match."
        )
    return replace(roles, features=tuple(shared))


def select_roles(df: DataFrame, roles: ColumnRoles) -> DataFrame:
    """Only the columns in use, in the order that a `SketchBuilder` takes them."""
    # `mapInArrow` itself trips over dots in names.
    return df.select([quoted(name).alias(f"c{index}") for index, name in enumerate(roles.names)])


def pack_features(selected: DataFrame, roles: ColumnRoles) -> tuple[DataFrame, ColumnRoles]:
    """Joins numeric columns into one array, which the JVM hands over a third faster."""
    fields = selected.schema.fields[: len(roles.features)]
    kinds = {type(field.dataType) for field in fields}
    # Not decimals: how the JVM rounds one to a double depends on its version.
    if len(fields) < 2 or not all(issubclass(kind, _PACKABLE) for kind in kinds):
        return selected, roles
    common = "float" if kinds == {types.FloatType} else "double"
    values = ", ".join(f"cast({field.name} as {common})" for field in fields)
    others = selected.columns[len(fields) :]
    return selected.selectExpr(f"array({values}) as packed", *others), replace(roles, packed=True)


def known_width(selected: DataFrame, features: int) -> int | None:
    """The values in a row's first `features` columns, if the schema tells."""
    widths = [
        1 if _is_number(field.dataType) else field.metadata.get("ml_attr", {}).get("num_attrs")
        for field in selected.schema.fields[:features]
    ]
    return sum(widths) if all(widths) else None


class _Schema:
    """Asks for the schema once: under Spark Connect that is a call to the server."""

    def __init__(self, df: DataFrame) -> None:
        if not hasattr(type(df), "sparkSession"):
            raise CoresetError(
                f"A Spark DataFrame is needed, not a {type(df).__name__}. For arrays and pandas "
                "frames, use Sketch(spec).insert(...)."
            )
        fields = df.schema.fields
        self.names = [field.name for field in fields]
        self._by_folded_name: dict[str, list[types.StructField]] = {}
        for field in fields:
            self._by_folded_name.setdefault(field.name.lower(), []).append(field)

    def matches(self, name: str) -> list[types.StructField]:
        if not isinstance(name, str):
            raise CoresetError(f"{name!r:.60} is not a column name. Pass names as strings.")
        alike = self._by_folded_name.get(name.lower(), [])
        if not alike and len(name) > 2 and name[0] == name[-1] == "`":
            return self.matches(name[1:-1].replace("``", "`"))
        return [field for field in alike if field.name == name] or alike

    def field(self, name: str) -> types.StructField:
        matches = self.matches(name)
        if not matches:
            raise CoresetError(f"There is no column {name!r}. The columns are {self.listed()}.")
        if len(matches) > 1:
            raise CoresetError(f"{len(matches)} columns are named {name!r}. Rename or drop one.")
        return matches[0]

    def typed(self, name: str, allowed: Callable[[types.DataType], bool], rule: str) -> str:
        field = self.field(name)
        if not allowed(field.dataType):
            kind = field.dataType.simpleString()
            raise CoresetError(f"Column {field.name!r} has type {kind}, but {rule}.")
        return field.name

    def listed(self) -> str:
        more = len(self.names) - _MOST_LISTED
        return f"{self.names[:_MOST_LISTED]}" + (f" and {more:,} more" if more > 0 else "")


def _is_text(kind: types.DataType) -> bool:
    return isinstance(kind, types.StringType | types.VarcharType | types.CharType)


def _is_number(kind: types.DataType) -> bool:
    return isinstance(kind, _NUMBERS)


def _is_feature(kind: types.DataType) -> bool:
    if isinstance(kind, types.ArrayType):
        return _is_number(kind.elementType)
    # By name, because `pyspark.ml` and `pyspark.mllib` each have one, and both are slow to import.
    return _is_number(kind) or type(kind).__name__ == "VectorUDT"
