"""The pipelines that a release saved still open, fit and take deletes."""

from pathlib import Path

import pytest

from tests.mllib.tables import CLUSTERS, MIDDLES, ROWS, assert_centers, changes, table

GOLDEN = Path(__file__).parents[1] / "golden"


@pytest.fixture
def ml(spark):
    import pyspark.ml

    if int(pyspark.__version__.split(".")[0]) < 4:
        pytest.skip("Spark 4 wrote these, and MLlib's own stages do not load in an older one")
    return pyspark.ml


@pytest.mark.classic
def test_the_golden_pipeline_fits(spark, ml):
    fitted = ml.Pipeline.load(str(GOLDEN / "pipeline-1")).fit(table(spark, ROWS))
    assert_centers(fitted.stages[1], MIDDLES)


@pytest.mark.classic
def test_the_golden_pipeline_model_labels_and_takes_deletes(spark, ml):
    fitted = ml.PipelineModel.load(str(GOLDEN / "pipeline-model-1"))
    labelled = fitted.transform(table(spark, ROWS)).select("x", "y", "prediction").collect()
    assert sorted(map(tuple, labelled)) == sorted(
        (*r, c) for r, c in zip(ROWS, CLUSTERS, strict=True)
    )

    assembler, model = fitted.stages
    fewer = model.update(assembler.transform(changes(spark, deleted=ROWS[:5])), opCol="op")
    assert (
        fewer.sketch
        == model.copy()
        .update(assembler.transform(changes(spark, ROWS[5:], ROWS)), opCol="op")
        .sketch
    )
    assert fewer.summary.numRows == 25
