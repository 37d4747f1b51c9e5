"""Writes the golden model of the current format: `python -m tests.golden.make_model`.

A released format's golden model is never written again. Every later version must open it.
"""

import shutil
from pathlib import Path

from benchmarks.common import local_spark
from spark_coreset import KMedian
from spark_coreset.spark.metadata import FORMAT_VERSION
from tests.mllib.tables import CROWD, ROWS, changes


def main():
    folder = Path(__file__).with_name(f"model-{FORMAT_VERSION}")
    shutil.rmtree(folder, ignore_errors=True)
    spark = local_spark()
    estimator = KMedian(k=3, maxK=4, inputCols=["x", "y"], opCol="op", seed=7, epsilon=0.2)
    estimator.fit(changes(spark, ROWS + CROWD)).save(folder)
    spark.stop()
    for path in [*folder.rglob(".*.crc"), *folder.rglob("_SUCCESS")]:
        path.unlink()
    for path in list(folder.rglob("part-*")):
        path.rename(path.with_name(f"part-00000{path.suffix}"))


if __name__ == "__main__":
    main()
