import pickle

import numpy as np
import pytest

from spark_coreset import CoresetError
from spark_coreset.paper import KSet


def contents(kset, bank=0):
    keys, counts = kset.query(bank=bank)
    return dict(zip(map(tuple, keys.tolist()), counts.tolist(), strict=True))


def test_returns_every_key_with_its_count(kernels):
    rng = np.random.default_rng(0)
    keys = rng.integers(0, 2**64 - 59, (200, 3), dtype=np.uint64)
    counts = rng.choice([1, 2, -1, -7, 2**32, 2**53], 200)
    kset = KSet(KSet.size_for(200), words=3)
    kset.update(keys, counts)
    assert contents(kset) == dict(zip(map(tuple, keys.tolist()), counts.tolist(), strict=True))


def test_fails_when_full_and_recovers_once_keys_are_deleted(kernels):
    kset = KSet(KSet.size_for(20))
    assert contents(kset) == {}
    kset.update(np.arange(5000))
    assert kset.query() is None
    kset.update(np.arange(3, 5000), -1)
    assert contents(kset) == contents(kset) == {(0,): 1, (1,): 1, (2,): 1}


def test_keys_whose_sum_spells_another_key_are_not_taken_for_it():
    kset = KSet(1)
    kset.update([2, 4])
    assert kset.query() is None
    kset.update([2], -2)  # the counts now cancel
    assert kset.query() is None


def test_an_answer_is_whole_or_absent_at_any_load():
    outcomes = set()
    for load in range(40, 140, 2):
        kset = KSet(30, seed=load)
        kset.update(np.arange(load))
        outcomes.add(failed := kset.query() is None)
        assert failed or contents(kset) == {(key,): 1 for key in range(load)}
    assert outcomes == {True, False}


@pytest.mark.parametrize("capacity", [5, 50, 500])
def test_size_for_holds_its_capacity(capacity):
    """At the promised 1% of failures, more than 7 in 150 has a chance below 1 in 5,000."""
    failures = 0
    for seed in range(150):
        kset = KSet(KSet.size_for(capacity), seed=seed)
        kset.update(np.arange(capacity))
        failures += kset.query() is None
    assert failures <= 7


def test_banks_are_independent():
    kset = KSet(8, banks=3)
    kset.update(np.arange(1000), bank=0)
    kset.update([5, 6], [2, 3], bank=[1, 2])
    assert kset.query() is None
    assert (contents(kset, 1), contents(kset, 2)) == ({(5,): 2}, {(6,): 3})


@pytest.mark.parametrize(
    ("update", "message"),
    [
        ({"keys": [-1]}, "integers from 0"),
        ({"keys": [1.5]}, "integers from 0"),
        ({"keys": np.array([2**64 - 1], np.uint64)}, "integers from 0"),
        ({"keys": [[1, 2]]}, "one line of 1 words"),
        ({"keys": [1], "counts": 0.5}, "signed integers"),
        ({"keys": [1], "counts": [1, 2]}, "one for each key"),
        ({"keys": [1], "bank": 1}, "from 0 to 0"),
    ],
)
def test_a_bad_update_is_refused_and_changes_nothing(update, message):
    kset = KSet(8)
    with pytest.raises(CoresetError, match=message):
        kset.update(**update)
    assert contents(kset) == {}


def test_a_bad_size_or_bank_is_refused():
    with pytest.raises(CoresetError, match="size is 0"):
        KSet(0)
    with pytest.raises(CoresetError, match="bank"):
        KSet(8).query(bank=1)


def test_a_large_one_still_grows_once_unpickled():
    kset = KSet(2**15, words=30)
    kset.update(np.arange(6000 * 30).reshape(-1, 30))
    twin = pickle.loads(pickle.dumps(kset))
    twin.update(np.arange(1, 1 + 6000 * 30).reshape(-1, 30))
    assert len(twin.query()[0]) == 12_000
