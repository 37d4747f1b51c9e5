"""Runs a Databricks source notebook against a local Spark Connect server.

python -m tests.deployment.notebook_host NOTEBOOK WIDGET=VALUE...

It prints a JSON list of what the cells showed. Like serverless compute, it has no cache.
"""

import ast
import io
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from types import SimpleNamespace

from matplotlib.figure import Figure
from pyspark.sql import SparkSession
from pyspark.sql.connect.dataframe import DataFrame

from tests.conftest import SPARK_SETTINGS, _move_connect_to_a_free_port


def rendered(value):
    if isinstance(value, DataFrame):
        return [[str(cell) for cell in row] for row in value.collect()]
    if isinstance(value, Figure):
        value.savefig(io.BytesIO(), format="png")
        return "figure"
    return value._repr_html_()


def run_cell(source, names):
    """Runs a cell, and returns the value of its last line if that is an expression."""
    cell = ast.parse(source)
    last = cell.body.pop() if cell.body and isinstance(cell.body[-1], ast.Expr) else None
    exec(compile(cell, "<cell>", "exec"), names)
    return last and eval(compile(ast.Expression(last.value), "<cell>", "eval"), names)


def main(notebook, *settings):
    builder = SparkSession.builder.remote("local[2]")
    for key, value in (SPARK_SETTINGS | _move_connect_to_a_free_port()).items():
        builder = builder.config(key, value)
    DataFrame.cache = DataFrame.persist = DataFrame.localCheckpoint = None
    widgets, shown = dict(setting.split("=", 1) for setting in settings), []
    names = {
        "spark": builder.getOrCreate(),
        "dbutils": SimpleNamespace(
            widgets=SimpleNamespace(text=widgets.setdefault, get=widgets.get)
        ),
        "display": lambda value: shown.append(rendered(value)),
    }
    for source in Path(notebook).read_text().split("# COMMAND ----------"):
        with redirect_stdout(io.StringIO()) as printed:
            value = run_cell(source, names)
        shown += printed.getvalue().splitlines()
        if value is not None:
            shown.append(rendered(value))
    names["spark"].stop()
    print(json.dumps(shown))


if __name__ == "__main__":
    main(*sys.argv[1:])
