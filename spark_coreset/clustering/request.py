"""What is asked of the solver: one value, which checks itself and is saved with its solution.

To add an option, add a field to `Request`. `Coreset.solve`, both estimators, groups, stores and the
commands all take their arguments, params, flags and help from `OPTIONS`. The commands load this
module for `--help`, so it imports no NumPy.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from spark_coreset.clustering.room import checked_capacity, checked_share, shortfall
from spark_coreset.errors import CoresetError
from spark_coreset.support.arguments import as_count, is_real

if TYPE_CHECKING:
    from spark_coreset.spaces.space import Space
    from spark_coreset.support.arrays import Floats

AUTO = "auto"
_LARGEST_SHARE = 0.5
#: The kind of an option that holds rows with the table's columns.
TABLE = "table"
#: The kind of an option that is a number, one for each fixed centre and candidate, or their column.
AMOUNTS = "amounts"


class Option(NamedTuple):
    """A field of `Request` that every front end spells alike, but for its own letter case."""

    name: str
    default: Any
    kind: Any  # bool, int, float, TABLE or AMOUNTS
    help: str
    #: Whether it steers one descent, which only `Coreset.solve` and the estimators let users do.
    is_descent: bool = False


def _option(default: Any, kind: Any, help: str, **more: Any) -> Any:
    return field(default=default, metadata={"kind": kind, "help": help, **more})


@dataclass(frozen=True, eq=False)
class Request:
    """Making one checks each value alone. `check` holds them against the rows' space and type."""

    k: int | str | None = None
    metric: str | float | None = None
    #: The most clusters that "auto" tries.
    max_k: int | None = None
    medoids: bool = _option(False, bool, "Makes every centre a row of the table, bit for bit.")
    candidates: Any = _option(
        None,
        TABLE,
        "Sites, one a row, among which the centres are chosen. They may have other columns, such "
        "as names.",
    )
    outliers: float = _option(
        0.0,
        float,
        "The share of the weight, farthest from the centres, that pays nothing and gets the label "
        "-1, such as 0.01.",
    )
    slack: float | None = _option(
        None,
        float,
        "Moves earlier centres no more than it takes to be within this share of the best cost "
        "found, such as 0.02, so that few rows change cluster. With no earlier centres it does "
        "nothing.",
    )
    fixed: Any = _option(
        None,
        TABLE,
        "Centres that stay exactly where they are, one a row. They come first, and count towards "
        "k. A store keeps them for its later runs.",
    )
    max_share: float | None = _option(
        None, float, "The largest share of the table's weight that a cluster may hold, such as 0.2."
    )
    min_share: float | None = _option(
        None, float, "The least share of the table's weight that a cluster must hold, such as 0.05."
    )
    capacity: Any = _option(
        None,
        AMOUNTS,
        "The most weight that a cluster may hold: one number, or one for each fixed centre and "
        "then each candidate, or the name of their column that has those.",
    )
    initial_centers: Any = _option(
        None,
        TABLE,
        "Centres to start from, such as last night's. Those that stay keep their numbers. If there "
        "are at most k, and they could be the answer, the result costs no more than they do.",
        is_descent=True,
    )
    max_iter: int | None = _option(
        None,
        int,
        "The most steps in any one descent of freely placed centres. A step reads the coreset, not "
        "the table. By default the solver decides.",
        is_descent=True,
    )
    tol: float | None = _option(
        None,
        float,
        "Ends the last descent once no centre moves farther than this, in kilometres on the globe. "
        "By default it ends when the cost stops falling.",
        is_descent=True,
    )

    def __post_init__(self) -> None:
        if self.k is not None and not is_auto(self.k):
            as_count(self.k, "k")
        if self.max_iter is not None:
            as_count(self.max_iter, "max_iter", least=0)
        if self.tol is not None and not (is_real(self.tol) and self.tol >= 0):
            raise CoresetError(f"tol is {self.tol!r}. Pass a number of at least 0.")
        if type(self.medoids).__name__ not in ("bool", "bool_"):  # NumPy's has had both names
            raise CoresetError(f"medoids is {self.medoids!r:.60}. Pass True or False.")
        share = 0.0 if self.outliers is None else self.outliers
        if not (is_real(share) and 0 <= share < _LARGEST_SHARE):
            raise CoresetError(
                f"outliers is {share!r:.60}. Pass a share of the weight from 0 to below "
                f"{_LARGEST_SHARE}, such as 0.01 for 1%."
            )
        object.__setattr__(self, "outliers", float(share))
        if self.slack is not None and not (is_real(self.slack) and 0 <= self.slack < 1):
            raise CoresetError(
                f"slack is {self.slack!r:.60}. Pass a share of the cost from 0 to below 1, such as "
                "0.02 for 2%."
            )
        if self.medoids and self.candidates is not None:
            raise CoresetError(
                "Both medoids and candidates are given. Centres are either rows of the table or "
                "given sites, so pass only one of them."
            )
        if isinstance(self.fixed, list | tuple) and not self.fixed:
            object.__setattr__(self, "fixed", None)
        for name in ("max_share", "min_share"):
            object.__setattr__(self, name, checked_share(getattr(self, name), name))
        tables = {"fixed": self.fixed, "candidates": self.candidates}
        object.__setattr__(self, "capacity", checked_capacity(self.capacity, tables))
        if not isinstance(self.k, str | None):
            _refuse(shortfall(self.k, self.min_share, self.max_share, self.outliers))

    @property
    def has_limits(self) -> bool:
        return any(limit is not None for limit in (self.max_share, self.min_share, self.capacity))

    @property
    def options(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        values = {option: getattr(self, option.name) for option in OPTIONS}
        return {
            option.name: value
            for option, value in values.items()
            if value is not None and (option.kind is TABLE or value != option.default)
        }

    def after(self, centers: Floats | None) -> Request:
        """For an estimator that had these centres. It solves afresh, unless it has slack."""
        return (
            replace(self, initial_centers=centers) if self.slack and centers is not None else self
        )

    def with_tables(self, convert: Callable[[Any, str], Any]) -> Request:
        """With `convert(table, name)` in place of each option that is a table."""
        tables = [name for name in self.options if OPTION_KINDS[name] is TABLE]
        return replace(self, **{name: convert(getattr(self, name), name) for name in tables})

    def overridden(self, **changes: Any) -> Request:
        """With these fields changed. One way to place the centres takes the other's place."""
        if changes.get("medoids") or changes.get("candidates") is not None:
            changes = {"medoids": False, "candidates": None, **changes}
        is_outdated = isinstance(self.capacity, tuple) and "capacity" not in changes
        if is_outdated and changes.keys() & {"fixed", "candidates"}:
            raise CoresetError(
                "The last capacities were those of the last fixed centres and candidates. Give "
                "capacity again with the new ones, or inf for none."
            )
        return replace(self, **changes)

    def check(self, space: Space, dtype: str = "float64", method: str = "stratified") -> None:
        """Refuses what a sketch of this kind cannot answer. The tables must be arrays by now."""
        space.metric(self.metric)
        self._check_fixed_and_capacity(space)
        if not isinstance(self.k, str | None):
            _refuse(self.obstacle(self.k, space))
        is_coded = not dtype.startswith("float")
        if self.medoids and (is_coded or method != "stratified"):
            cause = f"dtype={dtype!r}" if is_coded else f"method={method!r}"
            cure = "dtype='float32'" if is_coded else "method='stratified'"
            raise CoresetError(
                f"Medoids are rows of the table, but with {cause} the coreset's points are only "
                "near them. Solve without medoids and ask for exemplars, which are the nearest "
                f"true rows, or sketch with {cure}."
            )

    def obstacle(self, k: int, space: Space, total: float | None = None) -> str | None:
        """Why k centres cannot do what is asked, if so, for a table of the weight `total`."""
        fixed = _keys(self.fixed, space)
        if k < len(fixed):
            return (
                f"There are {len(fixed):,} fixed centres, more than k={k}, which counts them. "
                f"Raise k to {len(fixed)} plus the number of new centres."
            )
        capacities = self.capacities(k)
        if self.candidates is not None:
            sites = _keys(self.candidates, space)
            listed = self.capacities(len(fixed) + len(sites))[len(fixed) :]
            # Of sites at one place, the roomiest comes last, and is kept.
            rooms = {key: room for room, key in sorted(zip(listed, sites, strict=True))}
            offered = sorted((rooms[key] for key in rooms.keys() - set(fixed)), reverse=True)
            if len(fixed) + len(offered) < k:
                besides = f" besides the {len(fixed):,} fixed centres" if fixed else ""
                return (
                    f"There are only {len(offered):,} different candidates{besides}, fewer than "
                    f"k={k}{' needs' if fixed else ''}. Lower k, or pass more sites."
                )
            capacities[len(fixed) :] = offered[: k - len(fixed)]
        return shortfall(k, self.min_share, self.max_share, self.outliers, capacities, total)

    def capacities(self, count: int) -> list[float]:
        """The first `count`: of the fixed centres, then of the candidates or other centres."""
        if not isinstance(self.capacity, tuple):
            return [self.capacity or math.inf] * count
        is_for_fixed = self.fixed is not None and len(self.capacity) == len(self.fixed)
        rest = math.inf if is_for_fixed else self.capacity[-1]
        return [*self.capacity, *[rest] * count][:count]

    def _check_fixed_and_capacity(self, space: Space) -> None:
        fixed = _keys(self.fixed, space)
        if len(set(fixed)) < len(fixed):
            raise CoresetError(
                "Two of the fixed centres are at one place, where no row could choose between "
                "them. Pass each place once, with their capacities added up."
            )
        if not isinstance(self.capacity, tuple):
            return
        count, rest = len(self.capacity), self.capacity[len(fixed) :]
        if self.candidates is not None:
            if count != len(fixed) + len(self.candidates):
                raise CoresetError(
                    f"There are {count:,} capacities, for {len(fixed):,} fixed centres and "
                    f"{len(self.candidates):,} candidates. Pass one for each, the fixed first. A "
                    "store keeps no capacity, so to read a column of them, give `fixed` again."
                )
        elif count != len(fixed) and (count != self.k or len(set(rest)) > 1):
            raise CoresetError(
                f"There are {count:,} capacities, for {len(fixed):,} fixed centres and no "
                "candidates. Pass one number, or one for each fixed centre. If the new centres "
                "have a capacity too, add the same one for each, up to k."
            )


def _keys(rows: Floats | None, space: Space) -> list[bytes]:
    """They are equal for rows at one place."""
    return [] if rows is None else [vector.tobytes() for vector in space.embed(rows) + 0.0]


def _refuse(obstacle: str | None) -> None:
    if obstacle:
        raise CoresetError(obstacle)


OPTIONS = tuple(Option(f.name, f.default, **f.metadata) for f in fields(Request) if f.metadata)
#: The options of groups, stores and commands.
COMMON_OPTIONS = tuple(option for option in OPTIONS if not option.is_descent)
OPTION_KINDS = {option.name: option.kind for option in OPTIONS}


def is_auto(k: object) -> bool:
    return isinstance(k, str) and k == AUTO
