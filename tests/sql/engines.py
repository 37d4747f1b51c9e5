"""Each engine loads an Arrow table, and runs queries on it."""

import io
import json

import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import csv

from spark_coreset.sql.dialects import DIALECTS


class DuckDB:
    dialect = "duckdb"

    def __init__(self):
        self.connection = pytest.importorskip("duckdb").connect(config={"threads": 1})
        self.connection.execute("SET TimeZone = 'America/St_Johns'")

    def load(self, table, name="t"):
        self.connection.register(name, table)

    def run(self, query):
        return self.connection.execute(query).df()


class Translated(DuckDB):
    """An engine that is not at hand. sqlglot reads its dialect, and DuckDB runs what it meant."""

    #: What sqlglot leaves as it is, as the engine's manual defines it.
    MACROS = (
        "is_varchar(x) AS variant_typeof(x) = 'VARCHAR'",
        "as_double(x) AS if(variant_typeof(x) ~ 'VARCHAR|BOOL.*', NULL, try_cast(x AS DOUBLE))",
    )

    def __init__(self, dialect):
        super().__init__()
        self.dialect, self._sqlglot = dialect, pytest.importorskip("sqlglot")
        for macro in self.MACROS:
            self.connection.execute(f"CREATE MACRO {macro}")

    def load(self, table, name="t"):
        """BigQuery has no float32."""
        kinds = [pa.float64() if kind == pa.float32() else kind for kind in table.schema.types]
        super().load(table.cast(pa.schema(zip(table.column_names, kinds, strict=True))), name)

    def run(self, query):
        strict = {"unsupported_level": self._sqlglot.ErrorLevel.RAISE}
        [query] = self._sqlglot.transpile(query, self.dialect, "duckdb", **strict)
        return super().run(query)


class PostgreSQL:
    dialect = "postgres"
    TYPES = {  # noqa: RUF012
        "double": "float8",
        "float": "float4",
        "int64": "int8",
        "bool": "bool",
        "string": "text",
        "large_string": "text",
        "date32[day]": "date",
        "timestamp[us]": "timestamp",
        "timestamp[us, tz=UTC]": "timestamptz",
        "duration[us]": "interval",
        "list<item: double>": "float8[]",
        "decimal128(9, 2)": "numeric",
    }

    def __init__(self, server):
        self.server = server

    def load(self, table, name="t"):
        quote, text = DIALECTS["postgres"].name, io.BytesIO()
        fields = ", ".join(f"{quote(f.name)} {self.TYPES[str(f.type)]}" for f in table.schema)
        csv.write_csv(pa.table([*map(_copyable, table.columns)], table.column_names), text)
        self.server.sql(
            f"SET client_min_messages = error; DROP TABLE IF EXISTS {quote(name)};"
            f"CREATE TABLE {quote(name)} ({fields});"
            f"COPY {quote(name)} FROM STDIN CSV HEADER;\n{text.getvalue().decode()}\\.\n"
        )

    def run(self, query):
        settings = "SET TimeZone = 'America/St_Johns'; SET DateStyle = 'German';"
        rows = self.server.sql(f"{settings} SELECT json_agg(found) FROM ({query}) AS found")
        return pd.DataFrame(json.loads(rows))


def _copyable(column):
    if pa.types.is_duration(column.type):
        return pa.array(
            [None if v is None else f"{v.total_seconds()} s" for v in column.to_pylist()]
        )
    if not pa.types.is_list(column.type):
        return column
    lists = (row and json.dumps(row)[1:-1] for row in column.to_pylist())
    return pa.array([None if items is None else f"{{{items or ''}}}" for items in lists])


class Spark:
    dialect = "spark"

    def __init__(self, spark, folder):
        self.spark, self._folder, self._loaded = spark, folder, 0

    def frame(self, table):
        import pyarrow.parquet as pq

        self._loaded += 1
        pq.write_table(table, path := self._folder / f"{self._loaded}.parquet")
        return self.spark.read.parquet(str(path))

    def load(self, table, name="t"):
        self.frame(table).createOrReplaceTempView(DIALECTS["spark"].name(name))

    def run(self, query):
        found = self.spark.sql(query)
        return pd.DataFrame(found.collect(), columns=found.columns)
