"""Opens whatever a public call was given as a table: one that Python holds, or a DataFrame."""

from __future__ import annotations

from typing import Any

from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.read import HeldTable
from spark_coreset.tables.reading import Reading
from spark_coreset.tables.sources import is_spark_frame
from spark_coreset.tables.table import Table


def open_table(table: Any, rules: RowRules, reading: Reading, what: str = "The table") -> Table:
    if isinstance(table, Table):
        return table
    if not is_spark_frame(table):
        return HeldTable(table, rules, reading, what=what)
    from spark_coreset.spark.table import FrameTable

    return FrameTable(table, rules, reading)
