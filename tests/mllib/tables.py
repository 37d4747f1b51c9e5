"""Small tables whose right answers can be seen by eye."""

import numpy as np

#: Three crosses. Each one's median is its middle, and its other rows lie at a distance of 1.
MIDDLES = [(0.0, 0.0), (100.0, 0.0), (0.0, 100.0)]
ARMS = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)]
COPIES = [3, 2, 1]
ROWS = [
    (x + dx, y + dy)
    for (x, y), copies in zip(MIDDLES, COPIES, strict=True)
    for dx, dy in ARMS * copies
]
COST = 24.0
CLUSTERS = [0] * 15 + [1] * 10 + [2] * 5
#: Enough distinct rows around the same middles to fill a sketch's tables.
CROWD = [
    (x + (column - 15.5) / 8, y + (line - 15.5) / 8)
    for x, y in MIDDLES
    for column in range(32)
    for line in range(32)
]


def table(spark, rows, schema="x double, y double", partitions=1):
    return spark.createDataFrame(rows, schema).repartition(partitions)


def changes(spark, inserted=(), deleted=()):
    rows = [(*row, "insert") for row in inserted] + [(*row, "delete") for row in deleted]
    return table(spark, rows, "x double, y double, op string")


def blobs(rows, seed=0):
    """Too many distinct rows for a sketch to hold plainly."""
    random = np.random.default_rng(seed)
    return random.normal(size=(rows, 2)) + np.array(MIDDLES)[random.integers(3, size=rows)]


def assert_centers(model, expected):
    np.testing.assert_allclose(model.clusterCenters(), expected, atol=1e-3)
