"""Generated points, and the slow, obvious way to cost them."""

import numpy as np

from spark_coreset import Coreset

METRICS = ["euclidean", "manhattan", "sqeuclidean", 1.5, 2.7, 3, np.inf]


def blobs(rows, dim, clusters, *, spread=20.0, seed=0):
    """Unit Gaussians of equal size, and their means."""
    rng = np.random.default_rng(seed)
    means = rng.normal(0, spread, (clusters, dim))
    return means[np.arange(rows) % clusters] + rng.standard_normal((rows, dim)), means


def exact(points, **options):
    return Coreset(points, np.ones(len(points)), **options)


def plain_distances(points, centers, metric="euclidean"):
    """One row a point, one column a centre."""
    p = {"euclidean": 2, "sqeuclidean": 2, "manhattan": 1}.get(metric, metric)
    lengths = np.linalg.norm(points[:, None] - np.asarray(centers)[None], p, axis=2)
    return lengths**2 if metric == "sqeuclidean" else lengths


def plain_cost(points, centers, metric="euclidean", weights=1):
    return float((weights * plain_distances(points, centers, metric).min(axis=1)).sum())


def kilometres(places, centers):
    """By the haversine formula: one row a place, one column a centre."""
    (lat, lon), (to_lat, to_lon) = np.radians(places).T[:, :, None], np.radians(centers).T
    across = np.cos(lat) * np.cos(to_lat) * np.sin((to_lon - lon) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(np.sin((to_lat - lat) / 2) ** 2 + across))
