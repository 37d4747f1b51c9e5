import numpy as np
import pytest

from spark_coreset import CoresetError
from spark_coreset.paper import SparseCells, SparseCellsSingle
from spark_coreset.primitives.cell_slots import SLOTS_PER_CELL, CellSlots, chance_hidden
from spark_coreset.primitives.hashing import KeyHash, mix
from spark_coreset.primitives.peeling import Items, alone, occupied
from spark_coreset.primitives.sparse_cells import Shape

CELL = 10**6
ALPHA, BETA = 12, 5


def cell_of(keys):
    return keys[:, 0] // CELL


def points_in(cells, each):
    return (np.array(cells)[:, None] * CELL + np.arange(each)).ravel()


SPARSE, CROWDED = points_in(range(10), BETA), points_in([10, 11], 3000)


def filled(kind, seed=0, **options):
    sparse_cells = kind(ALPHA, BETA, cell_of, seed=seed, **options)
    sparse_cells.update(np.append(SPARSE, CROWDED))
    return sparse_cells


def test_single_returns_nine_in_ten_sparse_points_and_only_real_ones():
    """The true share is about 96%. Falling to 90% of 1,000 has chance below 1 in a million."""
    shares = []
    for seed in range(20):
        keys, counts = filled(SparseCellsSingle, seed).query()
        assert np.isin(keys, np.append(SPARSE, CROWDED)).all()
        assert (counts == 1).all()
        shares.append(np.isin(SPARSE, keys).mean())
    assert 0.9 <= np.mean(shares) < 1


def test_single_fails_on_too_many_cells_until_they_are_deleted(kernels):
    single, extra = filled(SparseCellsSingle), points_in(range(20, 4000), 1)
    before, _ = single.query()
    single.update(extra)
    assert single.query() is None
    single.update(extra, -1)
    assert np.array_equal(single.query()[0], before)


def test_returns_every_sparse_point_and_names_the_crowded_cells():
    """At the promised 2% of failures, more than 4 in 20 has a chance below 1 in 10,000."""
    answers = [filled(SparseCells, seed).query() for seed in range(20)]
    assert sum(answer is None for answer in answers) <= 4
    for keys, counts, crowded in filter(None, answers):
        assert sorted(keys[:, 0]) == SPARSE.tolist()
        assert (counts == 1).all()
        assert crowded.tolist() == [10, 11]


def test_a_crowded_cell_is_read_once_deletes_thin_it(kernels):
    sparse_cells = filled(SparseCells)
    sparse_cells.update(CROWDED[2:], -1)
    keys, _, crowded = sparse_cells.query()
    assert sorted(keys[:, 0]) == [*SPARSE, *CROWDED[:2]]
    assert not len(crowded)


def test_points_of_several_words_carry_their_counts(kernels):
    sparse_cells = SparseCells(ALPHA, BETA, cell_of, words=2)
    assert not len(sparse_cells.query().keys)
    sparse_cells.update([[1, 7], [1, 8], [CELL, 9]], [1000, 2, -3])
    keys, counts, _ = sparse_cells.query()
    found = sorted(np.column_stack([keys.astype(int), counts]).tolist())
    assert found == [[1, 7, 1000], [1, 8, 2], [CELL, 9, -3]]


def test_fails_on_too_many_cells():
    sparse_cells = filled(SparseCells)
    sparse_cells.update(points_in(range(20, 200), 1))
    assert sparse_cells.query() is None


def test_a_small_shape_fails_rather_than_drop_a_sparse_point():
    answers = [filled(SparseCells, seed, shape=Shape(3, 8, 70)).query() for seed in range(30)]
    assert 0 < sum(answer is None for answer in answers) < 30
    assert all(sorted(answer.keys[:, 0]) == SPARSE.tolist() for answer in filter(None, answers))


@pytest.mark.parametrize("kind", [SparseCells, SparseCellsSingle])
def test_bad_input_is_refused(kind):
    with pytest.raises(CoresetError, match="beta is 0"):
        kind(ALPHA, 0, cell_of)
    with pytest.raises(CoresetError, match="Lower alpha or beta"):
        kind(10**6, 10**6, cell_of)
    with pytest.raises(CoresetError, match="integers"):
        kind(ALPHA, BETA, lambda keys: keys / 3).update([1])
    with pytest.raises(CoresetError, match="one for each"):
        kind(ALPHA, BETA, lambda keys: keys[:1]).update([1, 2])


def test_the_default_methods_slots_confine_a_crowded_cell(kernels):
    keys = np.append(points_in(range(1, 21), 1), points_in([0], 2000)).astype(np.uint64)[:, None]
    key_hash = KeyHash(1, 0)
    items = Items(keys, key_hash(keys), np.ones(len(keys), np.int64))
    ids = cell_of(keys)
    cells = mix(np.stack([0 * ids + 1, ids + 2, ids + 100]))  # one coarse cell holds every row
    table = CellSlots(banks=1, tables=3, size=4096, words=1)
    own = table.positions(cells, items.hashes)
    table.update(np.zeros(len(keys), np.uint8), cells, items.hashes, items.entries(), range(3))

    taken, (found, lone) = occupied(table.bank(0)), alone(table.bank(0), key_hash)
    assert np.count_nonzero(taken) <= 2 * 20 + 3 * SLOTS_PER_CELL
    assert sorted(found.keys[:, 0]) == keys[:20, 0].tolist()
    hidden = chance_hidden(taken, table.choices(cells), own, lone[own])
    assert (hidden[20:] == 1).all()
    assert hidden[:20].mean() < 0.05
