"""Writes a made-up table of a shop's customers: python examples/customers.py customers.csv

It is as raw as a real one, with ids, notes, categories, dates, gaps and long tails. Four kinds of
customer are planted in it.
"""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd

_SHARES = (0.36, 0.29, 0.2, 0.15)
#: Each column's levels, and each kind of customer's usual one.
_CATEGORIES = {
    "housing": (["Renter", "Homeowner", "With parents"], [0, 1, 2, 1]),
    "channel": (["App", "Shop", "Web", "Phone"], [2, 1, 0, 3]),
    "newsletter": ([True, False], [0, 0, 1, 1]),
}
#: Each amount's median for each kind of customer.
_AMOUNTS = {
    "income": (38_000, 85_000, 12_000, 30_000),
    "spend": (240, 2_100, 45, 110),
    "orders": (9, 30, 3, 3),
}
_AGES, _YEARS_KNOWN = (34, 47, 23, 69), (3, 6, 1, 8)


def customers(
    rows: int, seed: int = 0, *, noise: float = 0.25, gaps: float = 0.08, tail: float = 0.55
) -> tuple[pd.DataFrame, np.ndarray]:
    """The table, and each row's kind.

    A share `noise` of the levels is drawn at random, and a share `gaps` of some columns is missing.
    `tail` is the standard deviation of an amount's logarithm within a kind.
    """
    rng = np.random.default_rng(seed)
    kinds = rng.choice(len(_SHARES), rows, p=_SHARES)
    days = np.abs(rng.normal(np.take(_YEARS_KNOWN, kinds), 1.5)) * 365
    table = pd.DataFrame(
        {
            "customer_id": 100_000 + np.arange(rows),
            "email": [f"customer{number}@example.com" for number in range(rows)],
            "age": rng.normal(np.take(_AGES, kinds), 7).clip(18, 95).round(),
            "joined": np.datetime64("2026-01-01") - days.astype("timedelta64[D]"),
        }
    )
    for name, medians in _AMOUNTS.items():
        amounts = np.take(medians, kinds) * rng.lognormal(0, tail, rows)
        table[name] = amounts.round(2 if name == "spend" else 0)
    for name, (levels, usual) in _CATEGORIES.items():
        drawn = rng.integers(len(levels), size=rows)
        table[name] = np.take(
            levels, np.where(rng.random(rows) < noise, drawn, np.take(usual, kinds))
        )
    table["region"] = rng.choice(["North", "South", "East", "West"], rows)
    for name in ("age", "income", "housing"):
        chance = np.where(kinds == 2, 2 * gaps, gaps) if name == "income" else gaps
        table[name] = table[name].where(rng.random(rows) >= chance)
    return table, kinds


if __name__ == "__main__":
    customers(20_000)[0].to_csv(sys.argv[1], index=False)
