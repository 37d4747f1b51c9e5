import copy
import pickle

import numpy as np
import pytest

from spark_coreset import CoresetError
from spark_coreset.paper import HeavyHitters
from spark_coreset.primitives.count_sketch import CountSketch
from spark_coreset.primitives.hashing import KeyHash
from spark_coreset.support.compiled import KERNELS_VARIABLE


def random_keys(count, words=1, seed=0):
    return np.random.default_rng(seed).integers(0, 2**63, (count, words), dtype=np.uint64)


def named(hitters):
    keys, counts, _ = hitters.query()
    return dict(zip(map(tuple, keys.tolist()), counts.tolist(), strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_names_keys_that_are_heavy_in_l2_but_not_in_l1(seed):
    """Each heavy key is 0.4% of the stream, and 256 buckets could not show that in ℓ1.

    Its bucket's noise is 14 against a count of 200, and a count's standard error is below 7, so a
    false alarm has chance below 1 in 10,000.
    """
    heavy, light = random_keys(8, 2, seed), random_keys(50_000, 2, seed + 10)
    hitters = HeavyHitters(256, words=2, seed=seed)
    hitters.update(light)
    hitters.update(heavy, 200)
    found = named(hitters)
    assert set(found) == set(map(tuple, heavy.tolist()))
    assert all(abs(count - 200) <= 30 for count in found.values())
    assert hitters.query().noise == pytest.approx(np.sqrt(50_000 / 1024), rel=0.2)


def test_few_keys_come_back_exactly_and_largest_first(kernels):
    keys, counts = random_keys(6, 3), [2**40, -5000, 300, -20, 2, 1]
    hitters = HeavyHitters(64, words=3)
    hitters.update(keys, counts)
    result = hitters.query()
    assert np.array_equal(result.keys, keys)
    assert (result.counts.tolist(), result.noise) == (counts, 0)


def test_a_deleted_key_is_gone(kernels):
    hitters = HeavyHitters(16)
    hitters.update([7, 8], [10**6, 3])
    hitters.update([7], -(10**6))
    assert named(hitters) == {(8,): 3}


def test_names_nothing_when_no_key_stands_out(kernels):
    hitters = HeavyHitters(16)
    assert named(hitters) == {}
    hitters.update(random_keys(20_000))
    assert named(hitters) == {}


def test_both_kernels_give_the_same_counters(monkeypatch):
    keys = random_keys(700, 2).repeat(4, axis=0)  # over 255 keys a bucket, to overflow the tallies
    counts = np.random.default_rng(1).choice([1, 1, 1, -1, 9, -4], len(keys))
    states = []
    for name in ("numpy", "numba"):
        monkeypatch.setenv(KERNELS_VARIABLE, name)
        hitters = HeavyHitters(4, words=2)
        hitters.update(keys, counts)
        states.append([array.read(0, array.lines)[1].tobytes() for array in hitters.arrays])
    assert states[0] == states[1]


@pytest.mark.parametrize("sizes", [{"buckets": 0}, {"buckets": 4, "counters": 0.5}])
def test_a_bad_size_is_refused(sizes):
    with pytest.raises(CoresetError, match="whole number"):
        HeavyHitters(**sizes)


def test_count_sketch_is_unbiased_with_error_set_by_the_l2_norm(kernels):
    """The limits are over five standard errors: a false alarm has chance below 1 in 10,000."""
    items, counts = KeyHash(1, 0)(random_keys(20_000)), np.full(20_000, 3)
    sketch = CountSketch(5, 2000, seed=0)
    sketch.add(items[None], counts)
    remainder = sketch.remainder()
    errors = remainder.estimate(items) - counts
    assert abs(errors.mean()) < 0.5
    assert errors.std() < np.sqrt((counts**2).sum() / 2000)

    remainder.subtract(items, counts)
    assert not remainder.estimate(items).any()
    assert sketch.remainder().noise() > 0  # the remainder was a copy


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_goes_on_counting(twin_of, kernels):
    hitters = HeavyHitters(64)
    hitters.update([1, 2], [1, 30])
    for each in (twin_of(hitters), hitters):
        each.update([3, 4], [1, 50])
        assert named(each) == {(1,): 1, (2,): 30, (3,): 1, (4,): 50}
