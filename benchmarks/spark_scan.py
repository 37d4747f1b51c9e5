"""Sets a fit and a `transform` against what Spark alone takes for the same table, on `local[2]`.

    python -m benchmarks.spark_scan [--rows N] [--turns N] [--table DIR] [--earlier CHECKOUT]

Every job runs once in each turn, next to its yardstick, after a turn that is not counted.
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

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.ml.clustering import KMeans as SparkKMeans
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from sklearn.cluster import KMeans

from benchmarks.common import bare_pass, in_turns, local_spark, print_ratios, write_table
from spark_coreset import KMedian, Sketch, SketchSpec, propose_grid, sketch_files

K, SAMPLE_ROWS = 50, 15_000
SCAN, BARE = "The JVM sums every column", "A `mapInArrow` counts one array column"
FILES, FILES_THIN = "`sketch_files` and solve", "The same, with a grid and `min_rows`"
FIT, EARLIER_FIT = "`KMedian.fit`", "The earlier `KMedian.fit`"
TRANSFORM, MLLIB = "`transform`, then a count by cluster", "The same with MLlib's model"
SAMPLE = "`sample`, then scikit-learn"
READING, INSERTING = "The executors only read the files", "They read and insert, and send nothing"
ANSWERING, HANDOVER = "The query and the solve", "A UDF that takes the features and returns zeros"
PAIRS = [
    (FILES, SCAN),
    (FILES_THIN, SCAN),
    (FIT, BARE),
    (TRANSFORM, MLLIB),
    (FIT, EARLIER_FIT),
    (FILES, SAMPLE),
    (FILES_THIN, SAMPLE),
    (FIT, SAMPLE),
    *((step, SCAN) for step in (READING, INSERTING, ANSWERING)),
    (HANDOVER, MLLIB),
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
            for batch in pq.ParquetFile(file).iter_batches(2**16, use_threads=False):
                if sketch is not None:
                    sketch.insert(batch)

    spark.sparkContext.parallelize(sorted(table.glob("*.parquet")), 2).foreachPartition(task)


def zeros(*columns: pa.Array) -> pa.Array:
    return pa.array(np.zeros(len(columns[0]), np.int32))


def jobs_for(spark: SparkSession, table: Path) -> Jobs:
    df = spark.read.parquet(str(table))
    columns, rows = df.columns, df.count()
    few = pd.read_parquet(min(table.glob("*.parquet")))[:SAMPLE_ROWS]
    plain = SketchSpec(dim=len(columns), k=K)
    thin = SketchSpec(dim=len(columns), k=K, min_rows=rows // 10, **propose_grid(few))

    estimator = KMedian(k=K, inputCols=columns)
    assembler = VectorAssembler(inputCols=columns, outputCol="features")
    ours = estimator.fit(spark.createDataFrame(few))
    theirs = SparkKMeans(k=K, maxIter=2).fit(assembler.transform(spark.createDataFrame(few)))
    whole, nothing = sketch_files(spark, table, plain), F.arrow_udf(zeros, "int")(*columns)
    return {
        SAMPLE: lambda: KMeans(K, random_state=0).fit(df.sample(SAMPLE_ROWS / rows, 0).toPandas()),
        FILES: lambda: sketch_files(spark, table, plain).coreset().solve(K),
        SCAN: lambda: df.agg(*map(F.sum, columns)).collect(),
        FILES_THIN: lambda: sketch_files(spark, table, thin).coreset().solve(K),
        READING: lambda: on_executors(spark, table, None),
        INSERTING: lambda: on_executors(spark, table, plain),
        ANSWERING: lambda: whole.coreset().solve(K),
        TRANSFORM: lambda: ours.transform(df).groupBy("prediction").count().collect(),
        MLLIB: lambda: (
            theirs.transform(assembler.transform(df)).groupBy("prediction").count().collect()
        ),
        HANDOVER: lambda: df.select(nothing.alias("label")).groupBy("label").count().collect(),
        BARE: lambda: bare_pass(df.select(F.array(*columns).alias("row"))),
        FIT: lambda: estimator.fit(df),
    }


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


def main(rows: int, turns: int, table: Path | None, earlier: Path | None) -> None:
    with ExitStack() as stack:
        table = (table or Path(stack.enter_context(tempfile.TemporaryDirectory()))).resolve()
        if not any(table.glob("*.parquet")):
            write_table(table, rows)
        jobs = jobs_for(local_spark(), table)
        if earlier:
            jobs[EARLIER_FIT] = stack.enter_context(earlier_fit(earlier.resolve(), table))
        print_ratios(in_turns(jobs, turns), [pair for pair in PAIRS if pair[1] in jobs], "Seconds")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--turns", type=int, default=5)
    parser.add_argument("--table", type=Path, help="keep the table here, and use it again")
    parser.add_argument("--earlier", type=Path, help="also time the fit of this checkout")
    main(**vars(parser.parse_args()))
