"""Fractional weights become whole counts of the spec's unit, so they cancel exactly."""

import logging

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_coreset import CoresetError, CoresetWarning, Sketch
from spark_coreset.sketches.units import in_finer_unit
from spark_coreset.tables.weights import with_weight_unit
from tests.tables import blobs, sketch_of, small_spec, true_cost

POINTS = blobs(6000)
WEIGHTS = np.random.default_rng(0).lognormal(size=6000)
SPEC = small_spec(weight_unit=1e-4)


@given(
    st.lists(st.floats(0.5, 1e6), min_size=1, max_size=20), st.sampled_from([1e-3, 2**-10, 0.003])
)
def test_a_delete_cancels_its_insert(weights, unit):
    sketch = sketch_of(small_spec(weight_unit=unit), POINTS[: len(weights)], weights)
    deletes = pd.DataFrame(POINTS[: len(weights)]).assign(w=weights, op="delete")
    sketch.update(deletes[::-1], op="op", weight="w")
    assert sketch.to_bytes() == Sketch(sketch.spec).to_bytes()


def test_results_are_in_the_users_weight():
    sketch = sketch_of(SPEC, POINTS, WEIGHTS)
    coreset, center = sketch.coreset(), POINTS[:1]
    assert sketch.count == pytest.approx(WEIGHTS.sum(), rel=1e-5)
    assert coreset.weights.sum() == pytest.approx(sketch.count)
    cost = np.linalg.norm(POINTS - center, axis=1) @ WEIGHTS
    low, high = coreset.cost_interval(center, 1 - 1e-6)  # so one false alarm in a million
    assert 0.8 * cost < low < cost < high < 1.2 * cost


def test_a_row_with_no_weight_counts_once():
    sketch = sketch_of(SPEC, POINTS[:100])
    assert sketch.count == 100
    assert sketch.coreset().cost(POINTS[:1]) == pytest.approx(true_cost(POINTS[:100], POINTS[:1]))


def test_a_coarse_unit_is_warned_of():
    with pytest.warns(CoresetWarning, match=r"moved 2\d\.\d% of the weight.*smaller weight_unit"):
        sketch_of(small_spec(weight_unit=0.5), POINTS[:4], 0.4)


@pytest.mark.parametrize("parts", [1, 7])
def test_far_rows_whose_weights_round_to_nothing_are_warned_of(parts):
    frame = pd.DataFrame(POINTS[:700], columns=[*"xyz"]).assign(
        w=np.r_[np.ones(690), np.full(10, 1e-7)]
    )
    Sketch(SPEC).update(frame, weight="w")  # among the others, they are no loss
    frame.iloc[690:, 0] += 1e9
    batches = pa.Table.from_pandas(frame).to_reader(700 // parts)
    with pytest.warns(CoresetWarning, match="light rows that lie far.*smaller weight_unit"):
        Sketch(SPEC).update(batches, weight="w")


def test_fractions_with_no_unit_are_refused_with_one_that_works():
    sketch = Sketch(small_spec())
    with pytest.raises(CoresetError, match=r"not a whole number.*weight_unit, such as 1e-05"):
        sketch.update(POINTS[:3], [0.25, 0.5, 3])
    assert sketch.count == 0


@pytest.mark.parametrize("size", [1e-12, 1e-3, 1, 1e7])
def test_a_chosen_unit_moves_little_weight_and_is_announced(size, caplog):
    weights = WEIGHTS[:500] * size
    with caplog.at_level(logging.INFO, "spark_coreset"):
        sketch = with_weight_unit(
            lambda unit: sketch_of(small_spec(weight_unit=unit), POINTS[:500], weights)
        )
    assert sketch.count == pytest.approx(weights.sum(), rel=1e-5)
    assert f"multiples of {sketch.spec.weight_unit:g}" in caplog.text


def test_whole_weights_keep_the_released_spec():
    sketch = with_weight_unit(lambda unit: sketch_of(small_spec(weight_unit=unit), POINTS[:2], 2.0))
    assert sketch.spec == small_spec()


@pytest.mark.parametrize("rows", [50, 6000])
def test_a_sketch_moves_to_a_finer_unit_exactly(rows):
    moved = in_finer_unit(sketch_of(small_spec(), POINTS[:rows], 3), SPEC.weight_unit)
    assert moved.to_bytes() == sketch_of(SPEC, POINTS[:rows], 3).to_bytes()


def test_a_zero_row_is_invalid_under_cosine_even_if_it_only_rounds_to_zero():
    sketch = Sketch(small_spec(space="cosine", dtype="float32"))
    with pytest.raises(CoresetError, match=r"no direction, in 2 rows, first in row 1"):
        sketch.insert([[1, 0, 0], [0, 0, 0], [1e-60, 0, 0]])
