"""Sets a fit against what Spark alone takes for the same table, on `local[2]`.

    python -m benchmarks.spark_scan [--default] [--rows N] [--turns N] [--table DIR]

It times a compact sketch, and the steps that limit it. `--default` times the default spec in its
place, beside a sample. Every job runs once in each turn, next to its yardstick, after a turn that
is not counted.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pyarrow.parquet as pq
from pyspark import Broadcast
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from sklearn.cluster import KMeans

from benchmarks.common import bare_pass, in_turns, local_spark, print_ratios, write_table
from spark_coreset import KMedian, Sketch, SketchSpec, propose_spec, sketch_dataframe, sketch_files

K, SAMPLE_ROWS = 50, 15_000
SCAN, BARE = "The JVM sums every column", "A `mapInArrow` counts one array column"
FILES, FRAME = "`sketch_files`, query and solve", "`sketch_dataframe`, query and solve"
MEASURING = "`propose_spec` measures the compact spec"
MEASURED = {name: f"{name}, with measuring its spec" for name in (FILES, FRAME)}
FIT, EARLIER_FIT = "`KMedian.fit`", "The earlier `KMedian.fit`"
SAMPLE = "`sample`, then scikit-learn"
READING, INSERTING = "The executors only read the files", "They read and insert, and send nothing"
SENDING, ANSWERING = "They only send a sketch each, to be summed", "The query and the solve"
PAIRS = [
    (FRAME, BARE),
    (MEASURED[FRAME], BARE),
    (FILES, SCAN),
    (MEASURED[FILES], SCAN),
    (FIT, BARE),
    (FIT, EARLIER_FIT),
    (FILES, SAMPLE),
    (FIT, SAMPLE),
    (MEASURING, BARE),
    *((step, SCAN) for step in (READING, INSERTING, SENDING, ANSWERING)),
]
_FIT_ON_REQUEST = """
import sys
from benchmarks.common import local_spark
from spark_coreset import KMedian
df = local_spark().read.parquet(sys.argv[1])
print(flush=True)
for _ in sys.stdin:
    KMedian(k=int(sys.argv[2]), inputCols=df.columns).fit(df)
    print(flush=True)
"""

Jobs = dict[str, Callable[[], object]]


def on_executors(spark: SparkSession, table: Path, spec: SketchSpec | None) -> None:
    """The first steps of `sketch_files`, alone. With no spec it only reads."""

    def task(files: Iterator[Path]) -> None:
        sketch = spec and Sketch(spec)
        for file in files:
            for batch in pq.ParquetFile(file).iter_batches(2**15, use_threads=False):
                if sketch is not None:
                    sketch.insert(batch)

    spark.sparkContext.parallelize(sorted(table.glob("*.parquet")), 2).foreachPartition(task)


def sent_and_summed(spark: SparkSession, stored: Broadcast[bytes]) -> Sketch:
    first, second = spark.sparkContext.range(2, numSlices=2).map(lambda _: stored.value).collect()
    total = Sketch.from_bytes(first)
    total += Sketch.from_bytes(second)
    return total


def jobs_for(spark: SparkSession, table: Path, *, is_compact: bool) -> Jobs:
    df = spark.read.parquet(str(table))
    spec = compact_spec(df) if is_compact else SketchSpec(dim=len(df.columns), k=K)
    whole, share = sketch_files(spark, table, spec), SAMPLE_ROWS / df.count()
    stored = spark.sparkContext.broadcast(whole.to_bytes())
    jobs: Jobs = {
        FILES: lambda: sketch_files(spark, table, spec).coreset().solve(K),
        SCAN: lambda: df.agg(*map(F.sum, df.columns)).collect(),
        READING: lambda: on_executors(spark, table, None),
        INSERTING: lambda: on_executors(spark, table, spec),
        SENDING: lambda: sent_and_summed(spark, stored),
        ANSWERING: lambda: whole.coreset().solve(K),
        BARE: lambda: bare_pass(df.select(F.array(*df.columns).alias("row"))),
    }
    if is_compact:
        jobs[FRAME] = lambda: sketch_dataframe(df, spec).coreset().solve(K)
        jobs[MEASURING] = lambda: compact_spec(df)
    else:
        jobs[FIT] = lambda: KMedian(k=K, inputCols=df.columns).fit(df)
        jobs[SAMPLE] = lambda: KMeans(K, random_state=0).fit(df.sample(share, 0).toPandas())
    return jobs


def compact_spec(df: DataFrame) -> SketchSpec:
    return propose_spec(df, K, compact=True)


@contextmanager
def earlier_fit(checkout: Path, table: Path) -> Iterator[Callable[[], object]]:
    """Fits with another version of the project, in a session of its own that idles meanwhile."""
    command = [sys.executable, "-c", _FIT_ON_REQUEST, str(table), str(K)]
    variables = {**os.environ, "PYTHONPATH": str(checkout)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(command, cwd=checkout, env=variables, **pipes) as other:

        def fit() -> None:
            other.stdin.write(b"\n")
            if not other.stdout.readline():
                raise RuntimeError(f"The fit in {checkout} failed.")

        other.stdout.readline()
        yield fit


def main(rows: int, turns: int, table: Path | None, earlier: Path | None, default: bool) -> None:
    with ExitStack() as stack:
        table = (table or Path(stack.enter_context(tempfile.TemporaryDirectory()))).resolve()
        if not any(table.glob("*.parquet")):
            write_table(table, rows)
        jobs = jobs_for(local_spark(), table, is_compact=not (default or earlier))
        if earlier:
            jobs[EARLIER_FIT] = stack.enter_context(earlier_fit(earlier.resolve(), table))
        times = in_turns(jobs, turns)
    if MEASURING in times:
        times |= {both: times[name] + times[MEASURING] for name, both in MEASURED.items()}
    print_ratios(times, [pair for pair in PAIRS if set(pair) <= set(times)], "Seconds")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--default", action="store_true", help="time the default spec")
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--table", type=Path, help="keep the table here, and use it again")
    parser.add_argument("--earlier", type=Path, help="--default, and the fit of this checkout")
    main(**vars(parser.parse_args()))
