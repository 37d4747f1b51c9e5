"""Writes the golden models and pipelines: `python -m tests.golden.make_model`.

Those of a released format are never written again. Every later version must open them.
"""

from pathlib import Path

from pyspark.ml import Pipeline
from pyspark.ml.feature import VectorAssembler

from benchmarks.common import local_spark
from spark_coreset import KMedian
from tests.mllib.tables import CROWD, ROWS, changes, table


def save_once(instance, name):
    folder = Path(__file__).with_name(name)
    if folder.exists():
        return
    instance.save(str(folder))
    for path in [*folder.rglob(".*.crc"), *folder.rglob("_SUCCESS")]:
        path.unlink()
    for path in list(folder.rglob("part-*")):
        path.rename(path.with_name(f"part-00000{path.suffix}"))


def main():
    spark = local_spark()
    estimator = KMedian(k=3, maxK=4, inputCols=["x", "y"], opCol="op", seed=7, epsilon=0.2)
    save_once(estimator.fit(changes(spark, ROWS + CROWD)), "model-1")
    assembler = VectorAssembler(inputCols=["x", "y"], outputCol="features")
    pipeline = Pipeline(stages=[assembler, KMedian(k=3, seed=7, distanceCol="distance")])
    save_once(pipeline, "pipeline-1")
    save_once(pipeline.fit(table(spark, ROWS)), "pipeline-model-1")
    estimator.setParams(scale="standard", weightUnit=0.25, outliers=0.01, medoids=True, maxIter=9)
    save_once(estimator.fit(changes(spark, ROWS + CROWD)), "model-2")
    spark.stop()


if __name__ == "__main__":
    main()
