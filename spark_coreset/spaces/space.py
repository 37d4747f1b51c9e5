"""Where rows live: which of them are valid, and in what units distances are taken."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_coreset.errors import CoresetError
from spark_coreset.support.arrays import Flags, Rows

SPACES = ("euclidean", "cosine", "haversine")


@dataclass(frozen=True)
class Space:
    """One of `SPACES`, in which distances are taken on row ÷ `scale`."""

    name: str = "euclidean"
    scale: tuple[float, ...] | None = None

    def pointless(self, rows: Rows) -> Flags | None:
        """The rows that have no place here, and so are invalid like a null. None if all have."""
        return ~rows.any(axis=1) if self.name == "cosine" else None

    def check(self, rows: Rows) -> None:
        """Refuses finite rows that show a mistake, which skipping them would only hide."""
        if self.name != "haversine":
            return
        latitude, longitude = np.abs(rows).max(axis=0, initial=0)
        if latitude > 90:
            raise CoresetError(
                f"A latitude is {rows[np.abs(rows[:, 0]).argmax(), 0]:g}, outside -90 to 90. Are "
                "the columns swapped? Name latitude first and longitude second, both in degrees."
            )
        if longitude > 360:
            raise CoresetError(
                f"A longitude is {rows[np.abs(rows[:, 1]).argmax(), 1]:g}, outside -360 to 360. "
                "Give it in degrees. If it marks a missing value, drop those rows."
            )
