"""The residues, hashes and arrays that every other primitive is made of."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spark_coreset.primitives import residues
from spark_coreset.primitives.hashing import KeyHash, bucket, mix, trailing_zeros
from spark_coreset.primitives.state import Counters, Slots

PRIME = int(residues.PRIME)
EDGES = [0, 1, 2, 58, 59, 60, 2**32 - 1, 2**32, 2**63, PRIME - 2, PRIME - 1]


def words(values):
    return np.array(values, np.uint64)


@given(st.lists(st.integers(0, PRIME - 1), max_size=10))
def test_residues_agree_with_python_integers(extra):
    pairs = [(a, b) for a in EDGES + extra for b in EDGES + extra]
    left, right = words(pairs).T
    assert residues.add(left, right).tolist() == [(a + b) % PRIME for a, b in pairs]
    assert residues.multiply(left, right).tolist() == [a * b % PRIME for a, b in pairs]
    assert residues.negate(left).tolist() == [-a % PRIME for a, _ in pairs]


def test_scaling_by_a_count_can_be_undone(kernels):
    counts = np.array([1, -1, 2, -(2**53), 2**53, 12345])
    factors, lines = residues.from_counts(counts), np.tile(words(EDGES), (len(counts), 1))
    residues.scale(lines, factors)
    assert lines.tolist() == [[count * word % PRIME for word in EDGES] for count in counts.tolist()]
    residues.scale(lines, residues.invert(factors))
    assert (lines == words(EDGES)).all()
    assert np.array_equal(residues.to_counts(factors), counts)


@pytest.mark.parametrize("values", [[], [1], [PRIME - 1], EDGES[1:] * 2])
def test_inverses_agree_with_python_integers(values):
    assert residues.invert(words(values)).tolist() == [pow(value, -1, PRIME) for value in values]


def test_the_key_hash_depends_on_seed_and_word_order(kernels):
    keys = words([[1, 2], [2, 1], [0, 3], [3, 0], [0, 0]])
    hashes = np.append(KeyHash(2, 0)(keys), KeyHash(2, 1)(keys))
    assert len(set(hashes.tolist())) == 10
    assert hashes.max() < 2**63


def test_consecutive_keys_fill_strata_and_buckets_evenly():
    """Each of the 24 limits is five standard errors: a false alarm has chance 1 in 70,000."""
    hashes = KeyHash(1, 0)(np.arange(2**16, dtype=np.uint64)[:, None])
    strata = np.bincount(trailing_zeros(hashes, 7))
    buckets = np.bincount(bucket(mix(hashes), 16).astype(int))
    expected = 2.0 ** np.array([15, 14, 13, 12, 11, 10, 9, 9, *[12] * 16])
    assert (np.abs(np.append(strata, buckets) - expected) < 5 * np.sqrt(expected)).all()


@pytest.mark.parametrize(("make", "modulus"), [(Counters, 2**64), (Slots, PRIME)])
def test_arrays_add_by_their_rule_and_cancel_without_trace(kernels, make, modulus):
    array, numbers = make(10, 64), np.array([2, 7])
    values = np.full((2, 64), PRIME - 1, np.uint64)
    array.add_lines(numbers, values)
    array.add_lines(numbers[:1], values[:1])
    used, lines = array.read(0, 10)
    assert used.tolist() == [2, 7]
    assert lines[:, 0].tolist() == [2 * (PRIME - 1) % modulus, PRIME - 1]
    array.add_lines(used, lines, subtract=True)
    assert not len(array.read(0, 10)[0])
