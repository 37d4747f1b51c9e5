"""The error budget as a value, and the warning that names its largest source and the cure."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace

from spark_coreset.clustering.origin import Coverage, Origin
from spark_coreset.spaces.space import Space

_CAUSES = {
    "sampling": "sampling, since a few rows or weights carry much of the cost",
    "fit": "the solver's fit to a sample with few points a centre",
    "rounding": "rounding: dtype={dtype!r} is too coarse for these rows",
    "weight_unit": "the rounding of light rows' weights",
    "grid": "the grid, whose cells do not suit the rows' scale and may hide small, far clusters",
    "reduction": "the reduction to fewer points",
}
_OR_MEASURE = " (or let compact measure the table as it is now: --rebuild --compact for a store)"
_LOWER_MIN_ROWS = f"lower min_rows or leave it out, and sketch again{_OR_MEASURE}"
_SAMPLED = "sampling", "fit"
#: A cure aims at this share of the error that was asked for, since the estimate is rough.
_AIM = 0.6
_LARGEST_CUT = 10  # of epsilon, which makes a sketch up to a hundred times as large
#: A table is far below `min_rows` with under this share of them.
_FAR_BELOW = 1 / 8
#: A sample is thin with under this many points times 1/epsilon², and under this share of the rows.
_THIN, _NEARLY_WHOLE = 2, 0.9


@dataclass(frozen=True)
class ErrorBudget:
    """How far a coreset's costs may be from the table's, by source, as shares of the cost.

    Each is an estimate from the coreset itself, at about two standard errors. It is no bound.

    Args:
        sampling: From the luck of which rows were kept.
        fit: From centres that fit the sample better than they fit the table.
        rounding: From storing rows as float32 or as codes.
        weight_unit: From rounding weights.
        grid: From small, far clusters that the sketch's grid could have missed. It is infinite if
            they could lie at any distance.
        reduction: From `Coreset.reduce`.
    """

    sampling: float = 0.0
    fit: float = 0.0
    rounding: float = 0.0
    weight_unit: float = 0.0
    grid: float = 0.0
    reduction: float = 0.0

    @property
    def total(self) -> float:
        """All the sources together: the root of the sum of their squares."""
        return math.hypot(*asdict(self).values())

    @property
    def largest(self) -> str | None:
        """The name of the largest source, or None if the coreset is exact."""
        sources = asdict(self)
        return max(sources, key=sources.__getitem__) if self.total else None

    def to_dict(self) -> dict[str, float | str | None]:
        """The total, the largest source's name and each source."""
        return {"total": self.total, "largest": self.largest, **asdict(self)}

    def __str__(self) -> str:
        if self.largest is None:
            return "none"
        return f"{_percent(self.total)}, most of it from {self.largest.replace('_', ' ')}"


def warning(budget: ErrorBudget, origin: Origin, space: Space) -> str | None:
    """What to tell the user, if the budget is above epsilon."""
    if budget.largest is None or budget.total <= origin.epsilon:
        return None
    cause = _CAUSES[budget.largest].format(dtype=origin.dtype)
    coverage, cures, left = origin.coverage, [], budget
    while (source := left.largest) and left.total > origin.epsilon:
        cures.append(_cure(source, budget, origin, space))
        left = replace(left, **{source: 0.0})
    if coverage and coverage.unmet_min_rows and budget.largest in (*_SAMPLED, "grid"):
        cause = f"a small sample: {_shortfall(coverage)}"
    return (
        f"Costs may be off by {_percent(budget.total)}, which is above "
        f"epsilon={origin.epsilon:g}. The largest source is {cause}. To mend it, "
        f"{', and also '.join(dict.fromkeys(cures))}."
    )


def thin_warning(points: int, origin: Origin) -> str | None:
    """What to tell the user, if `min_rows` has left too few points to trust their own budget."""
    coverage = origin.coverage
    if not coverage or coverage.distinct_rows >= _FAR_BELOW * (coverage.unmet_min_rows or 0):
        return None
    if points >= min(_THIN / origin.epsilon**2, _NEARLY_WHOLE * coverage.distinct_rows):
        return None
    return (
        f"Costs may be off by more than epsilon={origin.epsilon:g}. The sample has only {points:,} "
        f"points, too few to tell its own error, since {_shortfall(coverage)}. To mend it, "
        f"{_LOWER_MIN_ROWS}."
    )


def _shortfall(coverage: Coverage) -> str:
    return (
        f"the table has about {coverage.distinct_rows:,.0f} distinct rows, "
        f"fewer than min_rows={coverage.unmet_min_rows:,}"
    )


def _cure(source: str, budget: ErrorBudget, origin: Origin, space: Space) -> str:
    coverage = origin.coverage
    if source == "reduction":
        return "ask for a larger size"
    if source == "weight_unit":
        return "sketch again with a smaller weight_unit"
    if source == "rounding":
        return _finer_dtype(origin.dtype, space)
    if coverage and coverage.unmet_min_rows:
        return _LOWER_MIN_ROWS
    if source == "grid" and space.is_flat and not space.prepare:
        grid = "the `resolution` and `bounds` that propose_grid gives"
        return f"sketch again with {grid}{_OR_MEASURE}"
    if source == "grid" and coverage:
        finer = coverage.resolution * max(origin.epsilon / budget.grid / 8, 1e-6)
        return f"sketch again with resolution={finer:.1g}"
    cure = f"sketch again with epsilon={_finer_epsilon(budget, origin):g}"
    if budget.largest == "fit":
        return f"{cure}, or refine the solution, which makes its cost exact"
    return cure


def _finer_dtype(dtype: str, space: Space) -> str:
    """A code hides how fine the rows are, so the sure cure comes first, then smaller ones."""
    if dtype == "float32":
        return "sketch again with dtype='float64'"
    smaller = ["'int8'"] if dtype == "int4" else []
    if space.is_flat:
        smaller += ["'float32'", "`bounds` for rows far from zero"]
    others = f" (less room, which may do: {', or '.join(smaller)})" if smaller else ""
    return f"sketch again with dtype={'float64' if space.is_flat else 'float32'!r}{others}"


def _finer_epsilon(budget: ErrorBudget, origin: Origin) -> float:
    """Errors fall in step with epsilon, until the sample is the whole table."""
    asked = origin.epsilon
    cut = min(math.hypot(budget.sampling, budget.fit) / (_AIM * asked), _LARGEST_CUT)
    whole = math.sqrt(2.5 / origin.coverage.distinct_rows) if origin.coverage else 0
    return float(f"{min(max(asked / cut, whole), asked * _AIM):.2g}")


def _percent(share: float) -> str:
    if share >= 1:
        return "100% or more"
    return f"about {share:.1%}" if share >= 0.0005 else "under 0.1%"
