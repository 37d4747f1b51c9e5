"""Reads a streaming query's checkpoint."""

from __future__ import annotations

import json
import re

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession

from spark_coreset.errors import CoresetError


def query_id_of(spark: SparkSession, checkpoint: str) -> str:
    """The id that Spark gave the query when it made the checkpoint.

    Spark reads the file, since it can reach any checkpoint and Connect tells the sink nothing else.
    """
    literal = re.sub(r"([*?\[\]{}\\])", r"\\\1", checkpoint.rstrip("/"))
    try:
        return str(json.loads(spark.read.text(f"{literal}/metadata").collect()[0][0])["id"])
    except (AnalysisException, LookupError, ValueError):
        raise CoresetError(
            f"There is no streaming checkpoint at {checkpoint}. Give the sink the same path as "
            "the query's checkpointLocation option."
        ) from None
