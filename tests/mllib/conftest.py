import pytest

from spark_coreset import Sketch, SketchSpec
from tests.mllib.tables import ROWS, table


@pytest.fixture
def model(spark):
    """The model of `ROWS`, made without a Spark job."""
    from spark_coreset import KMedian

    sketch = Sketch(SketchSpec(dim=2, k=4, columns=["x", "y"]))
    sketch.insert(ROWS)
    return KMedian(k=3).fitSketch(sketch)


@pytest.fixture(scope="session")
def crosses(spark):
    return table(spark, ROWS)
