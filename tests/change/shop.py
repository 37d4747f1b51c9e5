"""Four months of a made-up shop, as the files that the guide reads."""

import numpy as np
import pandas as pd

#: Each segment's spend and visits, and its customers.
SEGMENTS = {(40, 2): 400, (120, 9): 300, (300, 5): 200, (60, 18): 120, (260, 16): 80}
_rng = np.random.default_rng(0)


def _customers(place, count):
    return pd.DataFrame(
        _rng.normal(place, [9, 0.5], (count, 2)).round(2), columns=["spend", "visits"]
    )


def write_months():
    """In March the fourth segment leaves and a stranger comes, the Families spend more, and a few
    wholesalers sign up."""
    segments = {place: _customers(place, count) for place, count in SEGMENTS.items()}
    pd.concat(segments.values()).to_csv("january.csv", index=False)
    for month in ("february", "march", "april"):
        old = pd.concat(segments.values())
        if month == "march":
            del segments[60, 18]
            segments[315, 5] = segments.pop((300, 5)).add([15, 0])
            segments[460, 12] = _customers((460, 12), 150)
            segments[390, 17] = _customers((390, 17), 12)
        for place, rows in segments.items():
            segments[place] = pd.concat(
                [rows[len(rows) // 20 :], _customers(place, len(rows) // 15)]
            )
        new = pd.concat(segments.values())
        both = old.merge(new, how="outer", indicator="op").query("op != 'both'")
        both["op"] = both["op"].astype(str).map({"left_only": "delete", "right_only": "insert"})
        both.to_csv(f"{month}.csv", index=False)
    new.to_csv("customers.csv", index=False)
