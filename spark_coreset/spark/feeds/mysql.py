"""What Debezium's events get wrong only where MySQL is the source."""

from __future__ import annotations

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, FloatType

from spark_coreset.spark.feeds.images import Image
from spark_coreset.spark.feeds.raw_values import connect_columns

_SHORT_FLOATS = (
    "The Debezium feed has a snapshot of a MySQL FLOAT column, which sends six digits of each "
    "value. The log sends them all, so no later delete would match. Make the column a DOUBLE and "
    "take a new snapshot, or merge the feed into a Delta table and follow that."
)


def without_failovers(events: DataFrame, copies: list[str]) -> DataFrame:
    """Drops what a second server's log sends again. The `copies` of a change share those columns.

    Only a transaction's GTID is the same in both logs. It never spans two files, and it may make
    the same change twice, so each change counts as often as it does in any one file.
    """
    order = "is_new", "stamp"
    turn = F.row_number().over(Window.partitionBy(*copies, "source.file").orderBy(*order))
    is_first = F.row_number().over(Window.partitionBy(*copies, "turn").orderBy(*order)) == 1
    events = events.withColumn("turn", turn).withColumn("is_first", is_first)
    return events.where("is_first OR source.gtid IS NULL OR fault IS NOT NULL")


def short_floats(after: Image) -> tuple[Column, str]:
    """Whether a snapshot's FLOAT features reach six digits and never go beyond, and the reason."""
    is_read = F.expr("is_new AND op = 'r' AND source.connector IN ('mysql', 'mariadb')")
    values = F.when(is_read, _single_precision(after))
    return F.max(_needs(values, 6)) & ~F.max(_needs(values, 7)), _SHORT_FLOATS


def _single_precision(image: Image) -> Column:
    """The values of those features that the caller's schema, or the event's own, calls floats."""
    declared = F.filter(connect_columns(), lambda one: one["type"] == "float")
    names = F.transform(declared, lambda one: F.lower(one["field"]))
    features = [
        F.struct(
            F.lit(name.lower()).alias("name"),
            F.lit(isinstance(image.types.get(name), FloatType)).alias("is_float"),
            (F.lit(0.0) if isinstance(image.types.get(name), ArrayType) else value).alias("value"),
        )
        for name, value in image.numbers.items()
    ]
    chosen = F.filter(
        F.array(*features), lambda one: one["is_float"] | F.array_contains(names, one["name"])
    )
    return F.transform(chosen, lambda one: one["value"].cast("float"))


def _needs(values: Column, digits: int) -> Column:
    """Whether any of the values has at least this many significant digits."""
    fewer = f"%.{digits - 2}e"
    present = F.filter(values, lambda value: value.isNotNull())
    found = F.exists(present, lambda value: F.format_string(fewer, value).cast("float") != value)
    return found.eqNullSafe(True)
