"""The params of MLlib's KMeans, so that a program written for it runs as it is."""

from __future__ import annotations

from typing import Any

from pyspark.ml.param import Params, TypeConverters

from spark_coreset.spark.ml.accessors import param

_UNUSED = "accepted for KMeans's sake, and has no effect: "

KMEANS_DEFAULTS = {
    "distanceMeasure": "euclidean",
    "initMode": "k-means||",
    "initSteps": 2,
    "solver": "auto",
    "maxBlockSizeInMB": 0.0,
    "intermediateStorageLevel": "MEMORY_AND_DISK",
}


def _to_measure(value: Any) -> str:
    if not isinstance(value, str) or value.lower() not in ("euclidean", "cosine"):
        raise TypeError('Pass "euclidean" or "cosine", or use metric for another distance')
    return value.lower()


class KMeansParams(Params):
    """Spark's own mixins for these are not in every version, and come with other defaults."""

    distanceMeasure = param(
        "distanceMeasure", _to_measure, "euclidean or cosine: KMeans's way to choose the metric."
    )
    initMode = param(
        "initMode", TypeConverters.toString, _UNUSED + "centres start by a greedy k-means++."
    )
    initSteps = param("initSteps", TypeConverters.toInt, _UNUSED + "the start takes no pass.")
    solver = param("solver", TypeConverters.toString, _UNUSED + "rows always come in blocks.")
    maxBlockSizeInMB = param(
        "maxBlockSizeInMB", TypeConverters.toFloat, _UNUSED + "Spark's Arrow settings size blocks."
    )
    intermediateStorageLevel = param(
        "intermediateStorageLevel", TypeConverters.toString, _UNUSED + "nothing is cached."
    )
