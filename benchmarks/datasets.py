"""The public and generated tables on which accuracy is measured.

python -m benchmarks.datasets DIR

turns the downloads in DIR into NAME.parquet files, which every benchmark's `--data DIR` reads.
docs/how-it-works/accuracy.md says where each download is.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import mixture

#: Each public table's download, and the shape of its numeric columns.
PUBLIC = {
    "aloi": ("*_ALOI.npz", (49_534, 27)),
    "covertype": ("*_cover.npz", (286_048, 10)),
    "donors": ("*_donors.npz", (619_326, 10)),
    "kddcup99": ("kddcup.data_10_percent.gz", (494_021, 38)),
    "letter": ("letter-recognition.data", (20_000, 16)),
    "shuttle": ("*_shuttle.npz", (49_097, 9)),
    "skin": ("*_skin.npz", (245_057, 3)),
}


def rare() -> np.ndarray:
    """400,000 rows in ten clusters, and ten clusters of 40 rows that are 500 times as far out."""
    rng = np.random.default_rng(0)
    common = rng.uniform(-10, 10, (10, 16))[rng.integers(10, size=400_000)]
    means = np.vstack([common, rng.normal(0, 3000, (10, 16)).repeat(40, axis=0)])
    return rng.normal(means)


GENERATED: dict[str, Callable[[], np.ndarray]] = {
    "mixture": lambda: mixture(400_000),
    "rare": rare,
    "zeros": lambda: np.vstack([mixture(100_000), np.zeros((100_000, 16))]),
    "heavy-tails": lambda: np.random.default_rng(0).standard_t(1.5, (200_000, 8)),
    "offset": lambda: mixture(200_000, dim=2) + 1e8,
    "wide": lambda: mixture(50_000, dim=256),
}


def load(name: str, data: Path | None) -> np.ndarray:
    if name in GENERATED:
        return GENERATED[name]()
    return np.ascontiguousarray(pd.read_parquet(Path(data or "", f"{name}.parquet")), np.float64)


def _numeric_columns(download: Path) -> pd.DataFrame:
    if download.suffix == ".npz":
        return pd.DataFrame(np.load(download)["X"])
    return pd.read_csv(download, header=None).select_dtypes("number")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DIR")
    data = parser.parse_args().data
    for name, (pattern, shape) in PUBLIC.items():
        if (download := next(data.glob(pattern), None)) is None:
            print(f"{name}: there is no {pattern} in {data}")
        elif (table := _numeric_columns(download)).shape != shape:
            print(f"{name}: {download.name} has the shape {table.shape}, not {shape}")
        else:
            table.add_prefix("x").to_parquet(data / f"{name}.parquet")
            print(f"{name}: written")


if __name__ == "__main__":
    main()
