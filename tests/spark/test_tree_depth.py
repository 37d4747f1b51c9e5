"""The tree is deep enough that its last level fits the driver."""

import math

import pytest

rdd_tree = pytest.importorskip("spark_coreset.spark.aggregate.rdd_tree")


def last_level(partitions, depth):
    """The values that reach the driver, by the rule that `treeAggregate` follows."""
    scale = max(math.ceil(partitions ** (1 / depth)), 2)
    while partitions > scale + partitions / scale:
        partitions /= scale
    return int(partitions)


@pytest.mark.parametrize("size", [2**20, 50 * 2**20, rdd_tree.LARGEST_SKETCH_BYTES])
def test_the_last_level_stays_under_half_the_default_result_size(size):
    for partitions in [*range(1, 300), 1000, 10_000, 200_000]:
        assert last_level(partitions, rdd_tree.tree_depth(partitions, size)) * size < 2**29
