"""The limits that a solution's clusters were given, and how well its sizes keep to them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spark_coreset.clustering.solvers.limited.bounds import Bounds
from spark_coreset.errors import BreachWarning, warn
from spark_coreset.spaces.space import Space
from spark_coreset.support.arrays import Floats, Ints, Rows

#: An estimated size may be this far out of its limit, beyond its error, without a warning.
TOLERANCE = 0.005
_CELLS_SHOWN = 10


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits on each cluster's size, as `Solution.limits` gives them.

    Attributes:
        total: The table's weight, of which the shares are taken.
        min_share: The least share that a cluster may hold, or 0.
        max_share: The most, or 1.
        capacities: Each cluster's capacity, or infinity.
        errors: Each size's standard error from sampling. It is 0 after `refine` and for a coreset
            that is the whole table, and NaN where it is not known.
    """

    total: float
    min_share: float
    max_share: float
    capacities: Floats
    errors: Floats

    @property
    def least(self) -> Floats:
        """The least weight that each cluster may hold."""
        return np.full(len(self.capacities), self.min_share * self.total)

    @property
    def most(self) -> Floats:
        """The most weight that each cluster may hold, or infinity."""
        share = self.max_share if self.max_share < 1 else np.inf
        return np.minimum(self.capacities, share * self.total)

    def __getitem__(self, clusters: Ints) -> Limits:
        return replace(self, capacities=self.capacities[clusters], errors=self.errors[clusters])

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Limits):
            return NotImplemented
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)


def bounds_of(limits: Limits) -> Bounds:
    return Bounds(limits.least, limits.most)


def limit_texts(limits: Limits) -> list[str]:
    """Each cluster's limits, such as "at most 5,000"."""
    texts = []
    for least, most in zip(limits.least, limits.most, strict=True):
        if most < np.inf:
            texts.append(
                f"{amount(least)} to {amount(most)}" if least else f"at most {amount(most)}"
            )
        else:
            texts.append(f"at least {amount(least)}" if least else "none")
    return texts


def how_roughly(limits: Limits, sizes: Floats) -> str | None:
    """A sentence on how far the table's sizes may be from these. None if they are exact."""
    if not limits.errors.any():
        return None
    if np.isnan(limits.errors).any():
        return "The sizes are estimates of unknown error, so on the table the limits hold roughly."
    highs, lows = sizes + 2 * limits.errors, np.maximum(sizes - 2 * limits.errors, 0)
    worst = max(bounds_of(limits).worst(loads) for loads in (highs, lows))
    if not worst:
        return "The sizes are estimates, and two standard errors or more inside their limits."
    return (
        f"The sizes are estimates. At two standard errors, a cluster of the table may be up to "
        f"{worst:.1%} outside its limit."
    )


def warn_of_breach(
    limits: Limits,
    sizes: Floats,
    tolerance: float,
    rows: Rows,
    weights: Floats,
    labels: Ints,
    space: Space,
    cure: str,
) -> None:
    """The `rows` are distinct ones of the table. If a heavy one is the cause, it is named."""
    bounds = bounds_of(limits)
    broken = np.where(sizes > bounds.most, bounds.most, bounds.least)
    breaches = bounds.breaches(sizes)
    flagged = np.flatnonzero(breaches > tolerance * broken + np.nan_to_num(limits.errors))
    if not len(flagged):
        return
    cluster = int(flagged[(breaches[flagged] / broken[flagged]).argmax()])
    side = "above" if sizes[cluster] > broken[cluster] else "below"
    others = f", and {len(flagged) - 1} more miss theirs" if len(flagged) > 1 else ""
    said = (
        f"Cluster {cluster} holds {amount(sizes[cluster])}, {side} its limit of "
        f"{amount(broken[cluster])}{others}."
    )
    # A cluster is left short by a crowd in another.
    weights = weights * (labels == cluster if side == "above" else labels >= 0)
    if (weight := weights.max(initial=0)) >= max(breaches[cluster], TOLERANCE * broken[cluster]):
        place = _place(rows[weights.argmax()], space)
        said += f" The rows at {place} weigh {amount(weight)}, and no price can part equal rows."
    if weight > bounds.most.max():
        cure = f"Raise the limit to {amount(weight)}, or add a column that tells those rows apart."
    warn(f"{said} {cure}", BreachWarning)


def _place(row: Rows, space: Space) -> str:
    cells = [
        cell if isinstance(cell, str) else f"{cell:.7g}"
        for cell in space.cells(row[None], brief=True)[0]
    ]
    return f"({', '.join(cells if len(cells) <= _CELLS_SHOWN else [*cells[:_CELLS_SHOWN], '...'])})"


def amount(weight: float) -> str:
    return f"{weight:,.4g}" if weight < 1000 else f"{weight:,.0f}"
