"""Times `transform` against MLlib's, and against its own UDF wherever it stays inside the JVM.

    python -m benchmarks.transform [--rows N] [--turns N] [--table DIR] [PART ...]

`mllib` has 16 columns, and k = 10 and 50. `largest` has the largest models that stay inside, with
what could slow them: outliers and distances, a later filter, and a wide or a tiny table. Each job
ends in a count by cluster.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from pyspark.ml.clustering import KMeans
from pyspark.ml.feature import VectorAssembler
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from benchmarks.common import in_turns, local_spark, mixture, print_ratios, write_table
from spark_coreset import KMedianModel, Solution
from spark_coreset.spark import jvm_labels

Job = Callable[[], object]
Pairs = Iterator[tuple[str, Job, str, Job]]


def solution_of(k: int, dim: int = 16) -> Solution:
    names = tuple(f"x{at}" for at in range(dim))
    return Solution(mixture(k, seed=99)[:, :dim], 1.0, np.ones(k), columns=names)


def counted(df: DataFrame) -> object:
    return df.groupBy("prediction").count().collect()


def against_mllib(df: DataFrame) -> Pairs:
    vectors = VectorAssembler(inputCols=df.columns, outputCol="features").transform(df)
    for k in (10, 50):
        ours = KMedianModel.fromSolution(solution_of(k))
        theirs = KMeans(k=k, maxIter=1, initMode="random", seed=0).fit(vectors.limit(1000))
        yield (
            f"16 columns, k = {k}",
            lambda ours=ours: counted(ours.transform(df)),
            f"MLlib, k = {k}",
            lambda theirs=theirs: counted(theirs.transform(vectors)),
        )


def against_the_udf(df: DataFrame) -> Pairs:
    most = jvm_labels.MOST_TERMS
    plain, narrow = solution_of(most // 16), solution_of(jvm_labels.MOST_CENTERS, 2)
    full = replace(plain, scale=(2.0,) * 16, outlier_radius=25.0)

    def widened(by: int) -> DataFrame:
        return df.select("*", *((F.col(f"x{at % 16}") + at).alias(f"y{at}") for at in range(by)))

    def written(labelled: DataFrame) -> None:
        labelled.write.format("noop").mode("overwrite").save()

    def filtered(labelled: DataFrame) -> object:
        return counted(labelled.where("prediction <> 3"))

    tiny = df.sparkSession.createDataFrame(df.limit(1000).toPandas())
    cases = {
        "16 columns": (plain, df, counted),
        "2 columns": (narrow, df, counted),
        "With a scale, outliers and distances": (full, df, written),
        "The same, then a filter on the label": (full, df, filtered),
        "2 columns, then a filter": (narrow, df, filtered),
        "The widest table": (plain, widened(jvm_labels.MOST_COLUMNS - 16), written),
        "1,000 rows": (plain, tiny, counted),
        "1,000 rows, then a filter": (plain, tiny, filtered),
    }
    for name, (solution, table, action) in cases.items():
        model = KMedianModel.fromSolution(solution).setDistanceCol(
            "distance" if solution is full else ""
        )

        def job(model=model, table=table, action=action) -> object:
            return action(model.transform(table))

        yield name, job, f"The UDF: {name}", patch.object(jvm_labels, "MOST_TERMS", 0)(job)


PARTS = {"mllib": against_mllib, "largest": against_the_udf}


def main(rows: int, turns: int, table: Path | None, parts: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        table = table or Path(scratch)
        if not any(table.glob("*.parquet")):
            write_table(table, rows)
        df = local_spark().read.parquet(str(table.resolve()))
        times, pairs = {}, []
        for part in parts or PARTS:
            for name, ours, other, theirs in PARTS[part](df):
                times |= in_turns({name: ours, other: theirs}, turns)
                pairs.append((name, other))
        print_ratios(times, pairs, "Seconds")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--table", type=Path, help="keep the table here, and use it again")
    parser.add_argument("parts", nargs="*", metavar="PART", help=" or ".join(PARTS))
    main(**vars(parser.parse_args()))
