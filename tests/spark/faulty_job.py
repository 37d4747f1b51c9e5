"""A job whose tasks fail half way or straggle. It saves a sketch from each kind of tree."""

import time

from pyspark import TaskContext
from pyspark.sql import SparkSession

from spark_coreset import SketchSpec, sketch_dataframe
from spark_coreset.spark.aggregate import dataframe as aggregate

ROWS = 160_000
SPEC = SketchSpec(dim=2, k=3, epsilon=0.1)


def unreliable(batches):
    task = TaskContext.get()
    for number, batch in enumerate(batches):
        if number == 1 and task.attemptNumber() == 0:
            if task.partitionId() in (1, 2):
                raise OSError("a disk failed")
            if task.partitionId() == 7:
                time.sleep(60)
        yield batch


if __name__ == "__main__":
    spark = SparkSession.builder.getOrCreate()
    df = spark.range(0, ROWS, 1, 8).selectExpr("id % 1009 as x", "id / 8 as y")
    df = df.mapInArrow(unreliable, df.schema)
    sketch_dataframe(df, SPEC).save("rdd.sketch")
    aggregate.LARGEST_SKETCH_BYTES = 0
    sketch_dataframe(df, SPEC).save("frames.sketch")
    spark.stop()
