"""Labels rows with Spark's own expressions, for the models with which that beats a UDF."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_coreset.clustering.solution import Solution, clusters_of
from spark_coreset.errors import CoresetError
from spark_coreset.spaces.space import Space
from spark_coreset.spark.columns import as_doubles, is_scalar
from spark_coreset.sql.dialects import Spark
from spark_coreset.sql.labels import Labelling
from spark_coreset.sql.reading import Row, among
from spark_coreset.sql.steps import PREFIX, Steps, case, double, joined
from spark_coreset.support.limits import MAX_MAGNITUDE
from spark_coreset.tables.checker import with_float32
from spark_coreset.tables.roles import ColumnRoles

#: The JVM pays for each centre and column, and NumPy hardly does. See benchmarks/transform.py.
MOST_CENTERS, MOST_TERMS = 16, 256
#: The code that carries a wider table's columns would itself overfill the stage's method.
MOST_COLUMNS = 32
_LIST = f"{PREFIX}list"
#: SQL of more characters makes more Java than a call does.
_LONG = 100
#: Java's %g keeps the zeros that Python's drops.
_AS_PYTHON_SHOWS = (
    "REGEXP_REPLACE(FORMAT_STRING('%g', {}), '(?:([.][0-9]*[1-9])|[.])0*(e|$)', '$1$2')"
)
#: Labels the features' arrays as the UDF does, or refuses them.
Label = Callable[[Sequence[pa.Array]], pa.Array]


class _WholeStage(Spark):
    """Stays in the whole stage, which is twice as fast as leaving it."""

    def scores(self, scores: Sequence[str]) -> Sequence[str]:
        return scores

    def apart(self, sql: str) -> str:
        """Spark gives what stands twice a Java method of its own, so the stage's stays short."""
        return f"LEAST({sql}, {sql})" if len(sql) > _LONG else sql


_SPARK = _WholeStage()


def is_faster(df: DataFrame, roles: ColumnRoles, solution: Solution) -> bool:
    """Prepared columns are left to Python, which reads more spellings than SQL does."""
    (k, dim), clusters, schema = solution.centers.shape, clusters_of(solution), df.schema
    return (
        not solution.prepare
        # A continuous trigger allows no generator, and any other plans each batch anew.
        and not df.isStreaming
        and len(roles.features) <= dim
        and clusters.metric.p in (1, 2)
        and k <= MOST_CENTERS
        and k * dim <= MOST_TERMS
        and len(schema) - len(roles.features) + dim <= MOST_COLUMNS
        # Only rows could tell the widths of two lists, or that a tiny scale overflows.
        and sum(not is_scalar(schema[name].dataType) for name in roles.features) <= 1
        and min(solution.scale or [1]) > 1e-40
        and not any(name.lower().startswith(PREFIX) for name in schema.names)
        and not any("${" in name for name in roles.features)  # which Spark's parser would expand
    )


def labelled_in_jvm(
    df: DataFrame, roles: ColumnRoles, solution: Solution, label: Label, with_distance: bool
) -> tuple[DataFrame, Column, Column]:
    """`df` with more columns after its own, and each row's label and distance."""
    clusters, dim, steps = clusters_of(solution), solution.centers.shape[1], Steps()
    schema = df.schema
    kinds = [schema[name].dataType for name in roles.features]
    widths: dict[str, int | None] = {}
    for name, kind in zip(roles.features, kinds, strict=True):
        if is_scalar(kind):
            widths[f"CAST({_SPARK.name(name)} AS DOUBLE)"] = None
        else:
            df = df.select("*", as_doubles(name, kind).alias(_LIST))
            widths[_LIST] = dim - len(kinds) + 1

    values: list[str] = []
    marks = with_float32(roles.missing)
    for name, width in widths.items():
        for sql in [_SPARK.item.format(name, at) for at in range(width)] if width else [name]:
            if marks:
                sql = case([(f"NOT {among(sql, map(double, marks))}", sql)])
            values.append(steps.let(f"value_{len(values)}", f"COALESCE({sql}, DOUBLE('NaN'))"))
    row = Row(values, _Checks(steps, values, widths, label).verdict(clusters.space))

    labelling = Labelling(_SPARK, steps, clusters, row, only_labels=not with_distance)
    results = {"label": labelling.prediction}
    results["distance"] = labelling.distance() if with_distance else "NULL"
    for layer in steps.layers:
        df = df.selectExpr("*", *(f"{_SPARK.apart(sql)} AS {name}" for name, sql in layer.items()))
    found = _SPARK.sealed({name: labelling.if_valid(sql) for name, sql in results.items()})
    added = F.col(f"{PREFIX}added")
    return df.selectExpr("*", f"{found} AS {PREFIX}added"), added["label"], added["distance"]


class _Checks:
    """Python is shown an example of each fault, so the JVM skips or refuses it in the same words.

    The `values` have NaN for a null. A list's width is a number, and any other column's is None.
    """

    def __init__(
        self, steps: Steps, values: list[str], widths: dict[str, int | None], label: Label
    ) -> None:
        self._steps, self._values, self._widths, self._label = steps, values, widths, label

    def verdict(self, space: Space) -> str:
        """Whether a row is valid, unless it fails the job. The faults are in Python's order."""
        dim = len(self._values)
        limits = {at: most for at, most in enumerate(space.largest(dim)) if most < MAX_MAGNITUDE}
        total = joined("+", [f"ABS({value})" for value in self._values])
        is_usual = [f"{total} BETWEEN {1e-100 if space.is_directions else 0} AND {MAX_MAGNITUDE}"]
        is_usual += (f"ABS({self._values[at]}) <= {most}" for at, most in limits.items())
        # Only an unusual row is looked at closely, and as an array, which takes little code.
        odd = case([(f"NOT {joined('AND', is_usual)}", f"ARRAY({', '.join(self._values)})")])
        odd = self._steps.let("odd", odd)
        most, least = f"ARRAY_MAX({odd})", f"ARRAY_MIN({odd})"
        worst = self._steps.let("worst", case([(f"{most} >= -{least}", most)], least))
        position = f"ARRAY_POSITION({odd}, {worst}) - 1"

        faults = [*self._wrong_lengths(), (f"{odd} IS NULL", "TRUE")]
        for bound, example in (sys.float_info.max, math.nan), (MAX_MAGNITUDE, math.e * 1e100):
            messages = [self._message(self._row(at, example)) for at in range(dim)]
            shown = (
                None if math.isnan(example) else (f"{example:g}", _AS_PYTHON_SHOWS.format(worst))
            )
            faults.append((f"ABS({worst}) > {bound}", _outcome(messages, position, shown)))
        if space.is_directions:
            faults.append((f"{worst} = 0", _outcome([self._message(self._row(0, 0.0, 0.0))])))
        for at, bound in limits.items():
            value, example = self._values[at], math.e * bound
            shown = f"{example:g}", _AS_PYTHON_SHOWS.format(value)
            outcome = _outcome([self._message(self._row(at, example))], shown=shown)
            faults.append((f"ABS({value}) > {bound}", outcome))
        return case(faults, "TRUE")

    def _wrong_lengths(self) -> list[tuple[str, str]]:
        faults, dim = [], len(self._values)
        for at, (name, width) in enumerate(self._widths.items()):
            if width:
                length, empty, longer = f"ARRAY_SIZE({name})", self._row(), self._row()
                empty[at], longer[at] = [], [*longer[at], math.pi]
                shown = (
                    f"of length {dim + 1},",
                    f"'of length ' || ({length} + {dim - width}) || ','",
                )
                faults.append((f"{length} = 0", _outcome([self._message(empty)])))
                faults.append(
                    (f"{length} <> {width}", _outcome([self._message(longer)], "0", shown))
                )
        return faults

    def _row(
        self, at: int = 0, value: float = math.pi, usual: float = math.pi
    ) -> list[list[float]]:
        """Each feature's values. One of the row's is `value`."""
        values = (value if n == at else usual for n in range(len(self._values)))
        return [[next(values) for _ in range(width or 1)] for width in self._widths.values()]

    def _message(self, row: list[list[float]]) -> str | None:
        kind, pairs = pa.list_(pa.float64()), zip(row, self._widths.values(), strict=True)
        try:
            self._label(
                [pa.array([some], kind) if width else pa.array(some) for some, width in pairs]
            )
        except CoresetError as error:
            return f"{CoresetError.__module__}.CoresetError: {error}"
        return None


def _outcome(
    messages: Sequence[str | None], position: str = "0", shown: tuple[str, str] | None = None
) -> str:
    """`shown` is what the messages say of the example, and the SQL that says it of any row."""
    if not all(messages):
        return "FALSE"
    listed = ", ".join(_SPARK.text(str(message)) for message in messages)
    message = f"GET(ARRAY({listed}), INT({position}))"
    if shown:
        message = f"REPLACE({message}, {_SPARK.text(shown[0])}, {shown[1]})"
    return f"RAISE_ERROR({message})"
