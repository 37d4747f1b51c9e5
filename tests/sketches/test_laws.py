"""The laws that make a sketch a linear value. Every method and layout must pass them all."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_coreset import Sketch
from spark_coreset.methods import METHODS
from spark_coreset.support.compiled import KERNELS_VARIABLE
from tests import tables
from tests.tables import blobs, small_spec

POOL = blobs(6000)

LAYOUTS = {
    **{method: {"method": method} for method in METHODS},
    "scale": {"scale": (1e-3, 7, 1e5), "weight_unit": 0.5},
    "cosine": {"space": "cosine"},
    "haversine": {"space": "haversine", "dim": 2},
    "int8": {"dtype": "int8", "bounds": (1, 64)},
    "cosine-int4": {"space": "cosine", "dtype": "int4"},
    "min_rows": {"min_rows": 2500},
}


def sketch_of(spec, points, counts=1):
    return tables.sketch_of(spec, points[:, : spec.dim], counts)


@st.composite
def updates(draw):
    """Signed counts of rows from one pool, so that two draws overlap.

    The sizes lie on both sides of where plain rows give way to tables.
    """
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    size = draw(st.sampled_from([1500, 40, 5000, 0, 1]))
    largest = draw(st.sampled_from([1, 3, 2**36]))
    return POOL[rng.integers(len(POOL), size=size)], rng.integers(-largest, largest + 1, size)


@pytest.fixture(scope="module", params=LAYOUTS)
def spec(request):
    return small_spec(**LAYOUTS[request.param], epsilon=0.3, seed=11)


@given(updates(), updates(), updates())
def test_sketches_form_a_commutative_group(spec, first, second, third):
    a, b, c = (sketch_of(spec, *update) for update in (first, second, third))
    zero = Sketch(spec)
    assert ((a + b) + c).to_bytes() == (c + (b + a)).to_bytes()
    assert a + zero == a
    assert (a + b - b).to_bytes() == a.to_bytes()
    assert (a + -a).to_bytes() == zero.to_bytes()


@given(updates(), updates())
def test_the_sum_is_the_sketch_of_both_streams_in_any_order(spec, first, second):
    points, counts = (np.concatenate(field) for field in zip(first, second, strict=True))
    order = np.random.default_rng(0).permutation(len(points))
    whole = sketch_of(spec, points[order], counts[order])
    assert whole.to_bytes() == sum([sketch_of(spec, *first), sketch_of(spec, *second)]).to_bytes()
    assert whole.count == sum(counts.tolist())


@given(updates())
def test_a_stored_sketch_is_equal_and_still_takes_deletes(spec, update):
    points, counts = update
    sketch = sketch_of(spec, points, counts)
    loaded = Sketch.from_bytes(sketch.to_bytes())
    assert loaded == sketch
    loaded.update(points[:, : spec.dim], -counts)
    assert loaded.to_bytes() == Sketch(spec).to_bytes()


@pytest.mark.filterwarnings("ignore:.*(fewer than min_rows|too coarse)")
@pytest.mark.parametrize("kept", [1, 300, 512, 513, 3000])
def test_rows_that_came_and_went_leave_no_trace(spec, kept):
    sketch = sketch_of(spec, POOL)
    sketch.delete(POOL[kept:, : spec.dim][::-1])
    fresh = sketch_of(spec, POOL[:kept])
    assert sketch.to_bytes() == fresh.to_bytes()
    np.testing.assert_array_equal(sketch.coreset().points, fresh.coreset().points)
    np.testing.assert_array_equal(sketch.coreset().weights, fresh.coreset().weights)


def test_a_sketch_that_was_read_while_large_still_becomes_plain(spec):
    deleted, subtracted, fresh = (
        sketch_of(spec, POOL),
        sketch_of(spec, POOL),
        sketch_of(spec, POOL[:9]),
    )
    assert deleted == subtracted
    deleted.delete(POOL[9:, : spec.dim])
    subtracted -= sketch_of(spec, POOL[9:])
    assert deleted.to_bytes() == subtracted.to_bytes() == fresh.to_bytes()


def test_a_count_is_that_many_inserts(spec):
    assert sketch_of(spec, POOL, 3) == sketch_of(spec, np.tile(POOL, (3, 1)))


def test_different_tables_give_different_sketches(spec):
    other = POOL.copy()
    is_code = spec.dtype.startswith("int")  # a code keeps only a row's first digits
    other[17, 1] = other[17, 1] + 0.01 if is_code else np.nextafter(other[17, 1], 0)
    assert sketch_of(spec, POOL) != sketch_of(spec, other)


@pytest.mark.filterwarnings("ignore:.*too coarse")
def test_reading_and_copying_leave_a_sketch_alone(spec):
    sketch = sketch_of(spec, POOL)
    before = sketch.to_bytes()
    sketch.coreset()
    for duplicate in (sketch.copy(), copy.deepcopy(sketch), pickle.loads(pickle.dumps(sketch))):
        duplicate += duplicate
        assert duplicate == sketch_of(spec, POOL, 2)
    assert sketch.to_bytes() == before


@pytest.mark.parametrize(("dim", "dtype"), [(1, "float64"), (3, "float32"), (21, "float64")])
@pytest.mark.parametrize("method", METHODS)
def test_the_numpy_twin_gives_the_same_bytes(monkeypatch, method, dim, dtype):
    pytest.importorskip("numba")
    spec, points = small_spec(method, dim=dim, dtype=dtype, epsilon=0.3), blobs(5000, dim)
    points[::3] = points[0]
    if method == "stratified":
        points[1:9] *= np.logspace(-30, 30, 8)[:, None]
    counts = np.random.default_rng(0).choice([1, 1, 1, -1, 2, -(2**35)], len(points))
    results = []
    for kernels in ("numpy", "numba"):
        monkeypatch.setenv(KERNELS_VARIABLE, kernels)
        sketch = sketch_of(spec, points, counts)
        sketch.insert(points[10:])  # without the far rows, so that coarse levels are shared
        results.append(sketch.to_bytes())
    assert results[0] == results[1]


@pytest.mark.parametrize(
    "fields",
    [
        {"dim": 21, "scale": np.logspace(-100, 100, 21), "min_rows": 2500},
        {"dim": 2, "space": "haversine", "dtype": "float32"},
        {"dim": 21, "space": "cosine", "scale": np.arange(1, 22)},
        {"dim": 3, "space": "cosine", "dtype": "int8"},
        {"dim": 100, "space": "cosine", "dtype": "int4", "min_rows": 2500},
        {"dim": 21, "dtype": "int8", "bounds": (1, 64)},
        {"dim": 1, "dtype": "int4"},
        {"method": "signed", "scale": (1, 2, 3)},
    ],
    ids=lambda fields: "-".join(fields),
)
def test_the_numpy_twin_gives_the_same_bytes_in_format_2(monkeypatch, fields):
    pytest.importorskip("numba")
    spec = small_spec(**fields, epsilon=0.3)
    points = blobs(1500, spec.dim)
    if spec.space == "haversine":
        points[:4] = [[90, 0], [-90, 360], [0, 180], [0, -180]]
    elif spec.method == "stratified":
        points[:8] *= np.logspace(-315, 98, 8)[:, None]
    counts = np.random.default_rng(0).choice([1, 1, -1, 10**5], len(points))
    results = []
    for kernels in ("numpy", "numba"):
        monkeypatch.setenv(KERNELS_VARIABLE, kernels)
        results.append(sketch_of(spec, points, counts).to_bytes())
    assert results[0] == results[1]
