"""What is asked of the solver: one value, which checks itself and is saved with its solution.

To add an option, add a field to `Request`. `Coreset.solve`, both estimators, groups, stores and the
commands all take their arguments, params, flags and help from `OPTIONS`. The commands load this
module for `--help`, so it imports no NumPy.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from spark_coreset.errors import CoresetError
from spark_coreset.support.arguments import as_count, is_real

if TYPE_CHECKING:
    from spark_coreset.spaces.space import Space
    from spark_coreset.support.arrays import Floats

AUTO = "auto"
_LARGEST_SHARE = 0.5
#: The kind of an option that holds rows with the table's columns.
TABLE = "table"


class Option(NamedTuple):
    """A field of `Request` that every front end spells alike, but for its own letter case."""

    name: str
    default: Any
    kind: Any  # bool, int, float or TABLE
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
        return replace(self, **changes)

    def check(self, space: Space, dtype: str = "float64", method: str = "stratified") -> None:
        """Refuses what a sketch of this kind cannot answer. The tables must be arrays by now."""
        space.metric(self.metric)
        if self.candidates is not None and not isinstance(self.k, str | None):
            sites: Floats = space.embed(self.candidates) + 0.0
            if (count := len({site.tobytes() for site in sites})) < self.k:
                raise CoresetError(
                    f"There are only {count:,} different candidates, fewer than k={self.k}. Lower "
                    "k, or pass more sites."
                )
        is_coded = not dtype.startswith("float")
        if self.medoids and (is_coded or method != "stratified"):
            cause = f"dtype={dtype!r}" if is_coded else f"method={method!r}"
            cure = "dtype='float32'" if is_coded else "method='stratified'"
            raise CoresetError(
                f"Medoids are rows of the table, but with {cause} the coreset's points are only "
                "near them. Solve without medoids and ask for exemplars, which are the nearest "
                f"true rows, or sketch with {cure}."
            )


OPTIONS = tuple(Option(f.name, f.default, **f.metadata) for f in fields(Request) if f.metadata)
#: The options of groups, stores and commands.
COMMON_OPTIONS = tuple(option for option in OPTIONS if not option.is_descent)
OPTION_KINDS = {option.name: option.kind for option in OPTIONS}


def is_auto(k: object) -> bool:
    return isinstance(k, str) and k == AUTO
