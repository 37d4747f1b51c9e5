"""Format 3, which holds a preparation."""

import json
import struct

import numpy as np
import pytest

from spark_coreset import CoresetError, Sketch, SketchSpec, Solution
from spark_coreset.support.compiled import KERNELS_VARIABLE
from tests.golden import make_prepared as golden
from tests.sketches.test_format import opened, sealed


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
@pytest.mark.parametrize("name", golden.CASES)
def test_golden_bytes_are_still_written_and_take_deletes(monkeypatch, name, kernels):
    monkeypatch.setenv(KERNELS_VARIABLE, kernels)
    data, table = golden.golden_path(name).read_bytes(), golden.golden_table(golden.CASES[name])
    assert golden.golden_sketch(name).to_bytes() == data
    assert struct.unpack_from("<I", data, 8) == (3,)
    sketch = Sketch.from_bytes(data)
    assert sketch.coreset().weights.sum() == pytest.approx(len(table))
    sketch.delete(table)
    assert sketch == Sketch(golden.SPEC)


def test_the_golden_solution_labels_as_it_did():
    solution, table = Solution.load(golden.SOLUTION), golden.golden_table(40)
    assert json.loads(golden.SOLUTION.read_bytes())["formatVersion"] == 3
    labels = solution.predict(table)
    assert np.bincount(labels[labels >= 0]).tolist() == solution.sizes.tolist()
    assert solution.distances(table)[labels >= 0].sum() == pytest.approx(solution.cost)


def test_a_stored_code_that_is_no_level_is_damage():
    spec, pieces, count = opened(golden.golden_path("prepared-plain").read_bytes())
    fewer = spec.replace(b',"7","NA"]', b"]")
    with pytest.raises(CoresetError, match="damaged"):
        Sketch.from_bytes(sealed(fewer, pieces, count, version=3))


@pytest.mark.parametrize(
    "change", [{"kind": "rank"}, {"spread": 0}, {"levels": ["a", "a"]}, {"median": "1"}, {"new": 1}]
)
def test_a_preparation_is_checked(change):
    with pytest.raises(CoresetError):
        SketchSpec(1, 2, prepare=[{"name": "x", "kind": "number", **change}])
