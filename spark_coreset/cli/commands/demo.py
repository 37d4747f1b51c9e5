"""The `demo` command: cluster a table, delete a cluster, and find no trace of it in the sketch."""

from __future__ import annotations

import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spark_coreset.cli.arguments.flags import Engine, Overwrite
from spark_coreset.cli.console import note, print_line, progress_bar
from spark_coreset.cli.inputs.session import redirected, spark_session, why_no_spark
from spark_coreset.cli.output.paths import check_writable
from spark_coreset.support.atomic import atomic_write
from spark_coreset.support.sealed import digest

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from spark_coreset.sketches.sketch import Sketch

#: Stored in the picture, so that the demo can tell its own file from one of the user's.
_SIGNATURE = "spark-coreset demo"
_SPARK_SETTINGS = {"spark.sql.execution.arrow.pyspark.enabled": "true"}


def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="Where to save the PNG picture.")
    ] = Path("demo-output/demo.png"),
    engine: Annotated[
        Engine, typer.Option(case_sensitive=False, help="auto uses Spark if it can run here.")
    ] = Engine.auto,
    overwrite: Overwrite = False,
) -> None:
    """Cluster a generated table, delete a whole cluster, and draw both results."""
    overwrite = overwrite or _is_demo_picture(output)
    check_writable(output, overwrite=overwrite)

    from spark_coreset.cli.commands.demo_table import PARTITIONS, SPEC, generate, sketch_changes
    from spark_coreset.clustering.matching import renumbered
    from spark_coreset.display.plots import comparison_figure

    rows, doomed = generate()
    with ExitStack() as stack:
        spark = _spark_for(engine, stack)
        print_line(f"Engine: {'local' if spark is None else f'Spark {spark.version}'}")
        with progress_bar("Sketching"):
            table = sketch_changes(spark, rows, "insert")
            deletes = sketch_changes(spark, rows[doomed][::-1], "delete")
            fresh = sketch_changes(spark, rows[~doomed], "insert")
    changed = table + deletes
    if changed.to_bytes() != fresh.to_bytes():
        raise RuntimeError("The deletes did not cancel their inserts. Please report this bug.")

    before, after = table.coreset(), changed.coreset()
    first = before.solve()
    second, _ = renumbered(after.solve(), first.centers)
    picture = comparison_figure(
        {
            f"{table.count:,} rows": (before.points, before.weights, first.centers),
            f"After {-deletes.count:,} deletes": (after.points, after.weights, second.centers),
        }
    )
    with atomic_write(output, overwrite=overwrite) as file:
        file.write(picture.png(dpi=90, software=_SIGNATURE))

    for line in (
        f"1. Sketched {table.count:,} rows in {PARTITIONS} partitions.",
        f"   {SPEC.k} centres from a coreset of {len(before):,} points: cost {first.cost:,.0f}",
        f"2. Deleted a whole cluster, {-deletes.count:,} rows, from {PARTITIONS} other partitions.",
        f"   {SPEC.k} centres from a coreset of {len(after):,} points: cost {second.cost:,.0f}",
        f"3. Sketched only the {fresh.count:,} rows that remain, to compare.",
        f"   inserts + deletes:    {_fingerprint(changed)}",
        f"   never saw those rows: {_fingerprint(fresh)}",
        "   The two sketches are equal, byte for byte.",
        f"Picture: {output}",
    ):
        print_line(line)


def _spark_for(engine: Engine, stack: ExitStack) -> SparkSession | None:
    """A session that ends with `stack`, or None for the local engine."""
    if engine is Engine.local:
        return None
    obstacle = why_no_spark() if engine is Engine.auto else None
    if obstacle is None:
        with tempfile.TemporaryFile("w+", errors="replace") as log:  # shown only if the start fails
            try:
                with redirected(2, to=log.fileno()):
                    return stack.enter_context(spark_session(_SPARK_SETTINGS))
            except RuntimeError as error:  # such as from a Java too old for this Spark
                log.seek(0)
                sys.stderr.write(log.read())
                if engine is Engine.spark:
                    raise
                obstacle = f"Spark did not start ({str(error).rstrip('.')})"
    note(f"Using the local engine, because {obstacle}.")
    return None


def _is_demo_picture(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return f"Software\0{_SIGNATURE}".encode() in file.read(1024)
    except OSError:
        return False


def _fingerprint(sketch: Sketch) -> str:
    data = sketch.to_bytes()
    return f"{len(data):,} bytes, SHA-256 {digest(data)[:16]}"
