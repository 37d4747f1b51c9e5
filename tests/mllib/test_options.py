"""Spaces, scales, weights and the solver's options reach a model as they reach a sketch."""

import numpy as np
import pandas as pd
import pytest

from spark_coreset import CoresetError, KMedian, Sketch, SketchSpec, propose_scale
from tests.mllib.tables import MIDDLES, ROWS, assert_centers, table

XY = ["x", "y"]
WEIGHTED = "x double, y double, w double"


def sketch_of(rows, counts=1, **fields):
    sketch = Sketch(SketchSpec(dim=np.shape(rows)[1], **fields))
    sketch.update(rows, counts)
    return sketch


def test_a_measured_scale_and_a_chosen_unit_are_frozen_and_deletes_cancel(spark, caplog):
    rows = [(x * 1000, y, 0.3) for x, y in ROWS]
    frame = pd.DataFrame(rows, columns=[*XY, "w"])
    estimator = KMedian(k=3, inputCols=XY, weightCol="w", scale="standard", minRows=5)

    model = estimator.fit(table(spark, rows, WEIGHTED))

    scale = propose_scale(frame, "standard", weight="w")
    assert (model.getScale(), estimator.getScale()) == (list(scale), "standard")
    assert f"multiples of {model.getWeightUnit():g}" in caplog.text
    assert model.summary.clusterSizes == pytest.approx([4.5, 3, 1.5])
    assert model.summary.numRows == 9
    updated = model.update(table(spark, [(x, y, -w) for x, y, w in rows[:5]], WEIGHTED))
    fields = {"k": 3, "columns": XY, "min_rows": 5, "weight_unit": model.getWeightUnit()}
    assert updated.sketch == sketch_of(frame[XY][5:], 0.3, scale=scale, **fields)


def test_fractions_may_first_come_in_an_update(spark, model):
    updated = model.update(table(spark, [(0.0, 0.0, 0.5)], WEIGHTED), weightCol="w")
    assert updated.summary.clusterSizes == pytest.approx([15.5, 10, 5])
    assert (model.getWeightUnit(), updated.getWeightUnit()) == (None, 1e-5)


def test_places_meet_across_the_date_line(spark):
    places = table(spark, [(1.0, 179.0), (-1.0, 179.0), (1.0, -179.0), (-1.0, -179.0)])
    model = KMedian(k=1, inputCols=XY, metric="haversine", distanceCol="km").fit(places)
    np.testing.assert_allclose(np.abs(model.clusterCenters()), [(0, 180)], atol=1e-3)
    assert [row.km for row in model.transform(places).collect()] == pytest.approx([157.2] * 4, 1e-3)


def test_wide_cosine_rows_get_a_code_and_a_zero_row_no_label(spark):
    random = np.random.default_rng(0)
    rows = (np.eye(64)[[0, 0, 0, 1, 1]] + random.normal(0, 0.01, (5, 64))).astype(np.float32)
    rows *= np.float32([[1], [10], [100], [1], [100]])
    df = table(spark, [(row,) for row in [*rows.tolist(), [0.0] * 64]], "features array<float>")

    model = KMedian(k=2, metric="cosine", handleInvalid="skip").fit(df)

    assert model.sketch == sketch_of(rows, k=2, space="cosine", dtype="int8")
    assert (model.getDtype(), model.summary.skippedRows) == ("int8", 1)
    labels = {tuple(row.features): row.prediction for row in model.transform(df).collect()}
    assert [labels[tuple(row)] for row in [*rows.tolist(), [0] * 64]] == [0, 0, 0, 1, 1, None]


def test_a_sketch_brings_its_own_space_scale_and_unit():
    sketch = sketch_of(ROWS[15:], 0.5, k=2, space="cosine", scale=[1, 2], weight_unit=0.5)
    model = KMedian().fitSketch(sketch)
    assert model.solution == sketch.coreset().solve()
    assert (model.getMetric(), model.getScale(), model.getWeightUnit()) == ("cosine", [1, 2], 0.5)
    assert model.solve(1).solution.metric == "cosine"
    with pytest.raises(CoresetError, match="space='cosine'"):
        KMedian(distanceMeasure="cosine").fitSketch(sketch_of(ROWS, k=2))


def test_sites_come_from_any_small_table_and_match_by_name(spark, model):
    sites = [("far", 50.0, 50.0), *(("near", y + 0.5, x) for x, y in MIDDLES)]
    frame = pd.DataFrame(sites, columns=["name", "y", "x"]).assign(people=7)
    df = spark.createDataFrame(sites, "name string, y double, x double")
    for candidates in (frame, df, frame.to_dict("records"), frame[XY].to_numpy()):
        chosen = model.solve(candidates=candidates)
        assert chosen.solution.sites.tolist() == [1, 2, 3]
        assert_centers(chosen, [(x, y + 0.5) for x, y in MIDDLES])
    assert chosen.solve(candidates=None).solution.sites is None


def test_medoids_k_and_descriptions_come_from_the_kept_sketch(model):
    assert tuple(model.solve(1, medoids=True).clusterCenters()[0]) in ROWS
    assert model.solve(2).solve("auto").getK() == 3
    assert KMedian(k="auto").fitSketch(model.sketch).summary.clusterSizes == [15, 10, 5]
    assert model.describe()["size"].tolist() == [15, 10, 5]
    with pytest.raises(CoresetError, match="cannot change scale"):
        model.solve(scale=2)


def test_an_outlier_takes_no_centre_pays_nothing_and_is_labelled(spark):
    rows = [*ROWS, (9e4, 9e4)]
    model = KMedian(k=3, outliers=0.04).fitSketch(sketch_of(rows, k=3, columns=XY))
    assert_centers(model, MIDDLES)
    df = table(spark, [(100.0, 0.5), rows[-1]])
    assert sorted(row.prediction for row in model.transform(df).collect()) == [-1, 1]
    assert model.evaluate(df) == pytest.approx(0.5, 1e-2)
    assert (model.summary.numRows, sum(model.summary.clusterSizes)) == (31, 30)
