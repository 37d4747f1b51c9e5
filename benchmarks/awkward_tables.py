"""Seeded tables that mix magnitudes, offsets, tails, repeats, weights, spaces and dtypes.

Each trait is drawn apart from the others, so about half of the tables have several awkward ones.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from spark_coreset import SketchSpec, propose_grid

Random = np.random.Generator


class Table(NamedTuple):
    rows: np.ndarray
    weights: np.ndarray
    spec: SketchSpec
    traits: dict[str, Any]


def drawn(seed: int) -> Table:
    rng = np.random.default_rng([seed, 22])
    space = _one_of(rng, {"euclidean": 65, "cosine": 23, "haversine": 12})
    dims = {"euclidean": [1, 2, 3, 4, 8, 16, 40], "cosine": [3, 16, 64, 256], "haversine": [2]}
    dim, k = int(rng.choice(dims[space])), int(rng.choice([3, 5, 10, 20]))
    most = min(150_000, 2_000_000 // dim)
    count = int(_between(rng, 300, 3000) if rng.random() < 0.08 else _between(rng, most / 10, most))
    traits = {
        "space": space,
        "shape": (count, dim, k),
        "tails": _one_of(rng, {"normal": 55, "uniform": 10, "t3": 15, "t1.5": 10, "lognormal": 10}),
        "far": bool(rng.random() < 0.3),
        "repeats": _one_of(rng, {"none": 70, "rounded": 10, "zipf": 7, "one row": 7, "few": 6}),
        "weights": _one_of(rng, {"none": 60, "lognormal": 20, "fractions": 10, "two": 10}),
        "dtype": _dtype(rng, space, dim),
        "grid": _one_of(rng, {"default": 80, "proposed": 8, "coarse": 12}),
    }
    rows = _repeated(rng, _clusters(rng, count, dim, k, traits), traits["repeats"])
    rows, width = _placed(rng, rows, traits)
    weights = _weights(rng, count, traits["weights"])
    fields: dict[str, Any] = {"weight_unit": 1e-4 if traits["weights"] == "fractions" else 1}
    if space == "euclidean" and traits["grid"] != "default":
        fields |= propose_grid(rows)
        if traits["grid"] == "coarse":
            fields["resolution"] = 2 * width * np.sqrt(dim)
    if rng.random() < 0.08:
        traits["min_rows"] = fields["min_rows"] = int(count * rng.choice([0.5, 0.5, 20]))
    return Table(
        rows,
        weights,
        SketchSpec(dim, k, seed, space=space, dtype=traits["dtype"], **fields),
        traits,
    )


def _one_of(rng: Random, shares: dict[str, int]) -> str:
    return str(rng.choice(list(shares), p=np.array([*shares.values()]) / sum(shares.values())))


def _between(rng: Random, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _dtype(rng: Random, space: str, dim: int) -> str:
    codes = 0 if space == "haversine" else 35 if dim >= 64 else 6
    return _one_of(
        rng, {"float64": 55 if dim < 64 else 10, "float32": 25, "int8": codes, "int4": codes}
    )


def _clusters(rng: Random, count: int, dim: int, k: int, traits: dict[str, Any]) -> np.ndarray:
    """Clusters of width 1 and uneven size, and perhaps a few small ones far away."""
    clusters, shape = int(rng.integers(1, 2 * k)), (count, dim)
    spread = _between(rng, 0.5, 10) if traits["space"] == "cosine" else _between(rng, 1, 100)
    owners = rng.choice(clusters, count, p=rng.dirichlet(np.full(clusters, 2.0)))
    noise = {
        "normal": lambda: rng.normal(size=shape),
        "uniform": lambda: rng.uniform(-2, 2, shape),
        "t3": lambda: rng.standard_t(3, shape),
        "t1.5": lambda: rng.standard_t(1.5, shape),
        "lognormal": lambda: rng.lognormal(0, 1.5, shape),
    }[traits["tails"]]()
    rows = rng.normal(0, spread, (clusters, dim))[owners] + noise
    for group in range(int(rng.integers(1, 4)) if traits["far"] else 0):
        some = slice(60 * group, 60 * group + int(rng.integers(5, 60)))
        rows[some] = noise[some] + rng.normal(0, spread * _between(rng, 10, 10_000), dim)
    return rows


def _repeated(rng: Random, rows: np.ndarray, kind: str) -> np.ndarray:
    count = len(rows)
    if kind == "rounded":
        return np.round(rows * 4) / 4 + 0.125
    if kind == "zipf":
        shares = 1 / np.arange(1, count + 1) ** rng.uniform(0.6, 1.2)
        return rows[rng.choice(count, count, p=rng.permutation(shares) / shares.sum())]
    if kind in ("one row", "few"):
        copies = rng.random(count) < rng.uniform(0.3, 0.9)
        rows[copies] = rows[-1 - rng.integers(1 if kind == "one row" else 6, size=copies.sum())]
    return rows


def _placed(rng: Random, rows: np.ndarray, traits: dict[str, Any]) -> tuple[np.ndarray, float]:
    """The rows at some magnitude and offset, and how wide that makes a cluster."""
    if traits["space"] == "haversine":
        width = _between(rng, 1e-4, 1)
        latitudes, longitudes = (rows * width + rng.uniform([-60, -180], [60, 180])).T
        folded = np.degrees(np.arcsin(np.sin(np.radians(latitudes))))
        return np.column_stack([folded, (longitudes + 180) % 360 - 180]), width
    width = _between(rng, 1e-12, 1e15) if rng.random() < 0.15 else _between(rng, 1e-3, 1e6)
    largest = 1e9 if traits["space"] == "euclidean" else 100
    offset = _between(rng, 1, largest) if rng.random() < 0.25 else 0
    traits["width"], traits["offset"] = width, offset
    return (rows + offset * rng.normal(size=rows.shape[1])) * width, width


def _weights(rng: Random, count: int, kind: str) -> np.ndarray:
    if kind == "lognormal":
        return np.ceil(rng.lognormal(2, rng.uniform(0.3, 3), count))
    if kind == "fractions":
        return rng.lognormal(0, rng.uniform(0.3, 1.5), count)
    if kind == "two":
        heavy = rng.random(count) < _between(rng, 1e-4, 0.2)
        return np.where(heavy, round(_between(rng, 10, 10_000)), 1.0)
    return np.ones(count)
