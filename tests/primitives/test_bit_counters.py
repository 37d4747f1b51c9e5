"""The tallies are only a short cut: the counters must be those of the plain rule."""

import pickle

import numpy as np
import pytest

from spark_coreset.primitives.bit_counters import BitCounters
from spark_coreset.primitives.count_sketch import locate
from spark_coreset.primitives.hashing import KeyHash, salts
from spark_coreset.support.compiled import KERNELS_VARIABLE

MULTIPLIERS = salts(0, "test", 2) | np.uint64(1)
BUCKETS = 3


def by_the_rule(keys, hashes, counts):
    octets = np.column_stack([keys, hashes]).view(np.uint8)
    spelling = np.stack([np.where(octets >> bit & 1, 1, -1) for bit in range(8)], axis=1)
    counters = np.zeros((2, BUCKETS, *spelling.shape[1:]), np.int64)
    for buckets, multiplier in zip(counters, MULTIPLIERS, strict=True):
        targets, signs = locate(hashes, multiplier, BUCKETS)
        np.add.at(buckets, targets.astype(int), spelling * (signs * counts)[:, None, None])
    return counters


@pytest.mark.parametrize("words", [1, 4, 7])
@pytest.mark.parametrize("choices", [[1], [1, -1], [1, -1, 0, 7, -(2**40)], [12345]])
def test_counters_follow_the_rule_across_batches_and_reads(kernels, words, choices):
    rng = np.random.default_rng(words)
    keys = rng.integers(0, 2**64, (400, words), np.uint64)
    hashes, counts = KeyHash(words, 0)(keys), rng.choice(choices, len(keys))
    counters = BitCounters(MULTIPLIERS, BUCKETS, words)
    for part in np.split(np.arange(400), [0, 7, 150, 300]):
        counters.add(keys[part], hashes[part], counts[part])
        if len(part) == 143:
            counters.read(0, 1)
    counters.settle()
    assert np.array_equal(counters.values, by_the_rule(keys, hashes, counts))


def test_one_key_may_come_more_often_than_a_tally_counts(kernels):
    key = np.array([[2**64 - 2**32]], np.uint64)
    hashes, counters = KeyHash(1, 0)(key), BitCounters(MULTIPLIERS, BUCKETS, 1)
    for times in (2**15 - 1, 70_000):
        counters.add(key.repeat(times, axis=0), hashes.repeat(times), np.ones(times, np.int64))
    counters.settle()
    assert np.array_equal(counters.values, by_the_rule(key, hashes, np.array([2**15 + 69_999])))


def test_the_twin_and_the_compiled_loop_share_tallies(monkeypatch):
    """A process changes from one to the other part way through a table."""
    rng = np.random.default_rng(0)
    keys, counts = rng.integers(0, 2**64, (900, 5), np.uint64), rng.choice([1, -1], 900)
    hashes, counters = KeyHash(5, 0)(keys), BitCounters(MULTIPLIERS, BUCKETS, 5)
    for part, kernels in zip(np.split(np.arange(900), 3), ["numpy", "numba", "numpy"], strict=True):
        monkeypatch.setenv(KERNELS_VARIABLE, kernels)
        counters.add(keys[part], hashes[part], counts[part])
    copy = pickle.loads(pickle.dumps(counters))
    assert np.array_equal(copy.values, by_the_rule(keys, hashes, counts))
