"""k-median as a scikit-learn estimator. It needs neither Spark nor Java."""

from importlib.util import find_spec

if find_spec("sklearn") is None:
    raise ModuleNotFoundError(
        "spark_coreset.sklearn needs scikit-learn, which is not installed. Install spark-coreset "
        "with its `sklearn` extra (spark-coreset[sklearn]), or run: pip install scikit-learn",
        name="sklearn",
    )

from spark_coreset.sklearn.estimator import KMedian

__all__ = ["KMedian"]
