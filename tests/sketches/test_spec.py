"""A spec is a frozen value with one stored form, and it refuses what cannot work."""

import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from spark_coreset import CoresetError, Sketch, SketchSpec, propose_grid
from spark_coreset.support import limits
from tests.tables import blobs, true_cost


def test_ways_to_spell_a_spec_give_the_same_bytes():
    plain = SketchSpec(dim=2, k=3, bounds=(0.0, 1.0), columns=("a", "b"), dtype="float32")
    fields = {"bounds": [[-0.0, 0], np.ones(2)], "columns": pd.Index(["a", "b"])}
    other = SketchSpec(dim=np.int64(2), k=3, dtype=np.float32, **fields)
    assert {plain} == {other}
    assert Sketch(plain).to_bytes() == Sketch(other).to_bytes()
    with pytest.raises(dataclasses.FrozenInstanceError):
        plain.k = 4


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"dim": 0}, "dim is 0"),
        ({"k": 2.5}, "whole number"),
        ({"epsilon": float("nan")}, "epsilon is nan"),
        ({"method": "fast"}, "stratified, signed, positive"),
        ({"dtype": "int16"}, "float64, float32"),
        ({"bounds": (1, 0)}, "low below high"),
        ({"bounds": ([0, 0, 0], 1)}, "one number or 2 numbers"),
        ({"resolution": 0}, "resolution is 0"),
        ({"columns": "ab"}, "list of dim=2 names"),
        ({"columns": ["a", "a"]}, "'a' 2 times"),
        ({"dim": limits.MAX_COLUMNS + 1}, "limit of 16,384"),
        ({"k": limits.MAX_K + 1}, "limit of 10,000"),
        ({"epsilon": 0.0005}, r"about [\d.]+ GB.*Raise epsilon"),
    ],
)
def test_a_bad_field_is_named(fields, cause):
    with pytest.raises(CoresetError, match=cause):
        SketchSpec(**{"dim": 2, "k": 3, **fields})


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
def test_a_spec_beyond_the_process_memory_cap_is_refused():
    program = (
        "import resource; from spark_coreset import SketchSpec\n"
        "resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))\n"
        "SketchSpec(dim=16, k=50); print('fits'); SketchSpec(dim=1536, k=50)"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout == "fits\n"
    assert "CoresetError" in run.stderr
    assert "the limit here is 1.0 GB" in run.stderr


def test_reprs_are_short_and_names_stay_text():
    assert repr(SketchSpec(dim=2, k=3, seed=7)) == "SketchSpec(dim=2, k=3, seed=7)"
    sketch = Sketch(SketchSpec(dim=500, k=3, columns=[f"<b>{i}" for i in range(500)]))
    assert len(repr(sketch)) < 200
    assert "&lt;b&gt;0" in sketch._repr_html_()
    assert "<b>0" not in sketch._repr_html_()


def test_a_proposed_grid_covers_the_rows_and_follows_their_scale():
    points = blobs(5000)
    grid, scaled = propose_grid(points), propose_grid(points * 2.0**-40)
    low, high = grid["bounds"]
    assert (low < points).all()
    assert (points < high).all()
    assert 0.01 < grid["resolution"] < 1
    assert 0.5 <= scaled["resolution"] * 2.0**40 / grid["resolution"] <= 2
    frame = pd.DataFrame(points[::-1], columns=["a", "b", "c"]).assign(name="text")
    assert propose_grid(frame, frame.columns[:3]) == grid
    with pytest.raises(CoresetError, match="no column names"):
        propose_grid(points, ["a"])


def test_a_proposed_grid_is_fine_enough_to_round_wide_rows_to():
    points = np.random.default_rng(0).standard_normal((700, 64))
    step = propose_grid(points)["resolution"]
    rounded = np.rint(points / step) * step
    assert true_cost(rounded, points[:3]) == pytest.approx(true_cost(points, points[:3]), rel=0.02)


def test_labelled_bounds_are_matched_by_name():
    frame = pd.DataFrame({"b": [10, 20], "a": [1, 2]})
    spec = SketchSpec(dim=2, k=1, columns=["a", "b"], bounds=(frame.min(), frame.max()))
    assert spec.bounds == ((1, 10), (2, 20))


def test_a_grid_can_be_proposed_for_one_row_but_not_for_none():
    spec = SketchSpec(dim=2, k=1, method="positive", **propose_grid([[0, 5], [np.nan, 1]]))
    assert spec.bounds == ((-1.25, 3.75), (1.25, 6.25))
    with pytest.raises(CoresetError, match="no valid row"):
        propose_grid(np.empty((0, 2)))


def test_the_core_does_not_import_pyspark():
    program = (
        "import sys; from spark_coreset import Sketch, SketchSpec, SketchStore, propose_grid\n"
        "sketch = Sketch(SketchSpec(dim=1, k=1)); sketch.insert([1]); sketch.coreset().solve(1)\n"
        "sys.exit('pyspark' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
