"""The centres that a coreset was solved for."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from operator import add
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spark_coreset.clustering import solution_file
from spark_coreset.clustering.limits import Limits, how_roughly
from spark_coreset.clustering.names import default_names, renamed
from spark_coreset.clustering.passes.exemplars import exemplars_frame
from spark_coreset.clustering.passes.refinement import Sums, Trial, refined
from spark_coreset.clustering.passes.repricing import repriced
from spark_coreset.clustering.pricing import apply_prices
from spark_coreset.clustering.request import Request
from spark_coreset.display.html import centers_table, facts_table
from spark_coreset.errors import CoresetError, warn
from spark_coreset.spaces.arguments import space_in
from spark_coreset.spaces.preparation import Preparation
from spark_coreset.spaces.space import Space
from spark_coreset.sql.clusters import Clusters
from spark_coreset.support.arguments import as_count
from spark_coreset.support.arrays import Floats, Ints, Rows
from spark_coreset.support.atomic import as_path, atomic_write
from spark_coreset.tables.checker import Checked, RowRules, with_float32
from spark_coreset.tables.names import Names, column_names
from spark_coreset.tables.read import HeldTable
from spark_coreset.tables.reading import Reading
from spark_coreset.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

#: Up to this many values in the centres, every partition's sums go straight to the driver.
_FEW_VALUES = 2**11
_BY_CLUSTER = ("centers", "sizes", "sites", "prices", "limits")
_NOT_COMPARED = ("centers", "iterations", "names", "_request", "_reading")


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """What `Coreset.solve` found. It holds all that is needed to label rows.

    Attributes:
        centers: One row a cluster, in the table's own units.
        cost: The centres' cost on the coreset, which estimates their cost on the table. Outliers
            pay nothing. After `refine` it is exact.
        sizes: The weight in each cluster, outliers aside. It too is an estimate until `refine`.
        metric: The metric's name, or its p if it has none.
        columns: The columns' names, if they have any.
        space: "euclidean", "cosine" or "haversine".
        scale: What each column is divided by before distances are taken, if anything.
        outlier_radius: With `outliers`, the distance beyond which a row is in no cluster.
        sites: With `candidates`, each centre's position among them: `candidates.iloc[sites]`.
            It is −1 for a fixed centre that is not among them.
        medoids: Whether every centre is a row of the table.
        iterations: How many steps the solver's last descent took.
        fixed: How many of the first centres were fixed.
        prices: With limits, what a row pays at each centre beyond its distance. It goes where it
            pays least. A full centre's price is above 0, and one at its least is below.
        limits: With limits, each cluster's `least` and `most` weight, and its size's `errors`.
        names: A string a cluster: "c0", "c1" and so on, unless a store or `rename` gave others.
            They play no part in `==`.
        prepare: How raw columns count, if they were prepared. `centers` then has a column for each
            level of a category, with its share, and `to_pandas` shows them in the table's terms.
    """

    centers: Floats
    cost: float
    sizes: Floats
    metric: str | float = "euclidean"
    columns: tuple[str, ...] | None = None
    space: str = "euclidean"
    scale: tuple[float, ...] | None = None
    outlier_radius: float | None = None
    sites: Ints | None = None
    medoids: bool = False
    iterations: int = 0
    names: tuple[str, ...] = ()
    prepare: Preparation | None = None
    fixed: int = 0
    prices: Floats | None = None
    limits: Limits | None = None
    # The recipe behind it. A solution of an earlier release has neither part.
    _request: Request | None = None
    _reading: Reading | None = None

    def __post_init__(self) -> None:
        if len(self.names) != len(self.centers):
            object.__setattr__(self, "names", default_names(len(self.centers)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # earlier releases pickled no names

    def predict(self, points: Any, *, handle_invalid: str = "error") -> Ints:
        """Labels rows with their clusters.

        Args:
            points: An array, or any table that Python holds. Columns are matched by name.
            handle_invalid: "skip" labels a row with a null or NaN −1, where "error" refuses it.
                A solution that a command made with --missing always skips, as that command did.

        Returns:
            The number of each row's nearest centre, any `prices` counted, or −1 if all centres
            are beyond `outlier_radius`.

        Raises:
            CoresetError: If a column is missing, or a row is invalid.
        """
        return self._labelled(points, handle_invalid, with_distances=False).labels.astype(np.int64)

    def distances(self, points: Any, *, handle_invalid: str = "error") -> Floats:
        """Measures how far rows are from their clusters.

        Args:
            points: An array, or any table that Python holds. Columns are matched by name.
            handle_invalid: "skip" gives NaN for a row with a null or NaN, where "error" refuses it.

        Returns:
            Each row's distance to its centre, with no price, or an outlier's to the nearest: in
            kilometres on the globe, 1 − cos under cosine, and in units of any scale.

        Raises:
            CoresetError: If a column is missing, or a row is invalid.
        """
        return self._labelled(points, handle_invalid).distances

    def exemplars(self, table: Any, n: int = 1, *, handle_invalid: str = "error") -> pd.DataFrame:
        """Finds the rows that show each cluster best, in one pass.

        Args:
            table: The table as it stands now, with any other columns, such as ids and names.
            n: How many rows to take from each cluster.
            handle_invalid: "skip" leaves out rows with a null or NaN, where "error" refuses them.

        Returns:
            The n whole rows nearest each centre, with `prediction` and `distance` added, ordered
            by those two. Ties go by the rows' values. An array's rows are indexed by position.

        Raises:
            CoresetError: If a column is missing, a row is invalid, or the table marks deletes.
        """
        names = column_names(self.columns, self.centers.shape[1])
        reading = Reading.of(weight="", handle_invalid=handle_invalid).or_else(self._reading)

        def label(part: Any) -> Labels:
            return labelled_blocks(self, self._held(part, reading, counted=True))

        return exemplars_frame(table, as_count(n, "n"), label, names)

    def refine(
        self,
        table: Any,
        steps: int = 1,
        *,
        op: str | None = None,
        weight: str | None = None,
        handle_invalid: str = "error",
    ) -> Solution:
        """Moves the centres by exact passes over the whole table, and corrects any prices.

        Fixed centres, medoids and chosen sites stay where they are. The cost never rises, except
        to meet limits, which takes about three steps.

        Args:
            table: An array, or a table that Python holds and can read `steps` + 1 times.
            steps: How many times to move the centres. With 0 they are only measured.
            op: A column that marks each row as an insert or a delete.
            weight: A column of weights. Both default to those of the store, model or command
                that made the solution, and "" names none.
            handle_invalid: "skip" leaves out rows with a null or NaN, where "error" refuses them.

        Returns:
            A new solution, with the same cluster numbers and exact `sizes` and `cost`.

        Raises:
            CoresetError: If the table is empty, lacks a column or changes between passes, or if a
                row is invalid.
        """
        reading = Reading.of(None, op, weight, handle_invalid).or_else(self._reading)
        held = self._held(table, reading, counted=True)
        solution = refined_on(self, held, steps)
        held.tally.report()
        return solution

    def rename(self, names: Mapping[str, str]) -> Solution:
        """Gives clusters other names. To make them last from run to run, rename them in a store.

        Args:
            names: The new name for each old one, such as `{"c2": "Families"}`.

        Returns:
            The same solution, with those names.

        Raises:
            CoresetError: If no cluster has an old name, or two would have the same new one.
        """
        found = renamed({name: name for name in self.names}, names, self.names)
        return replace(self, names=tuple(found.values()))

    def to_pandas(self) -> pd.DataFrame:
        """One row a cluster, in order: its centre's columns, `size`, and any chosen `site`.

        Limits add `price`, `least`, `most` and `size_error`.
        """
        sites = {} if self.sites is None else {"site": self.sites}
        sites |= limit_columns(self)
        return space_for(self).frame(self.centers, self.columns, size=self.sizes, **sites)

    def to_sql(
        self,
        table: str,
        dialect: str = "spark",
        *,
        columns: str | Sequence[str] | None = None,
        distance: bool = False,
        names: bool = False,
    ) -> str:
        """Writes one query that labels a table's rows as `predict` does, with no Python.

        Args:
            table: A table's or a view's name, such as "sales.customers".
            dialect: "spark", "duckdb", "postgres", "snowflake", "bigquery" or "trino".
            columns: The table's names for the features, if they are not the solution's.
            distance: Whether to add `distance`, as `distances` measures it.
            names: Whether to add `name`, which is null for an outlier.

        Returns:
            A SELECT of the table's columns and `prediction`. An invalid row gets nulls.

        Raises:
            CoresetError: If the columns have no names, or the solution is too large for SQL.
        """
        from spark_coreset.sql.query import labelling_query, places_of  # it loads pyarrow.compute

        reading = reading_of(self)
        places = places_of(self.columns or reading.columns, columns, rules_for(self).dim or 0)
        added = {"with_distance": distance, "with_names": names}
        marks = with_float32(reading.marks)
        return labelling_query(clusters_of(self), table, dialect, places, marks, **added)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes the solution as JSON with a checksum, whole or not at all.

        Args:
            path: A local or mounted file.
            overwrite: Whether to replace a file that is there.

        Raises:
            CoresetError: If the file exists, or cannot be written.
        """
        with atomic_write(path, overwrite=overwrite) as file:
            file.write(solution_to_bytes(self))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Solution:
        """Reads what `save` wrote.

        Args:
            path: A local or mounted file.

        Returns:
            A solution equal to the one that was saved.

        Raises:
            CoresetError: If the file is missing, damaged, of another kind or of a newer format.
        """
        try:
            with as_path(path).open("rb") as file:
                start = file.read(1)  # so that a large file of another kind is not read whole
                data = start + file.read() if start == b"{" else start
        except OSError as error:
            raise CoresetError(
                f"Cannot read {os.fspath(path)}: {error.strerror or error}. Pass the path of a "
                "file that Solution.save wrote."
            ) from None
        return solution_from_bytes(data, os.fspath(path))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Solution):
            return NotImplemented
        names = [field.name for field in fields(self) if field.name not in _NOT_COMPARED]
        return np.array_equal(self.centers, other.centers, equal_nan=True) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in names
        )

    def __repr__(self) -> str:
        k, dim = shown_centers(self).shape
        return f"Solution(k={k}, dim={dim}, cost={self.cost:.6g}, metric={self.metric!r})"

    def _repr_html_(self) -> str:
        facts = {"clusters": len(self.centers), "cost": self.cost, "metric": self.metric}
        if self.outlier_radius is not None:
            facts["outliers lie beyond"] = self.outlier_radius
        if self.limits is not None:
            facts["limits"] = how_roughly(self.limits, self.sizes) or "The sizes are exact."
        names, cells = column_names(self.columns, self.centers.shape[1]), shown_centers(self)
        centers = centers_table(cells, self.sizes, names, max_rows=20, max_columns=8)
        return facts_table("Solution", facts) + centers

    def _labelled(self, table: Any, handle_invalid: str, **options: bool) -> Labels:
        reading = labelling(Reading.of(handle_invalid=handle_invalid), self)
        return labelled_blocks(self, self._held(table, reading, counted=False), **options)

    def _held(self, table: Any, reading: Reading, *, counted: bool) -> HeldTable:
        held = HeldTable(table, rules_for(self, counted=counted), reading)
        known = None if self.columns else reading_of(self).columns
        order = Names(held.roles.features).order_of(known) if held.names and known else None
        if order and order != sorted(order):
            warn(
                f"The rows were clustered with their columns in the order {known}, and this table "
                f"has {held.roles.features}. The spec names no columns, so they are matched by "
                "position. Reorder them."
            )
        return held


class Labels(NamedTuple):
    """For each row of a table. One that is left out has the label −1, NaN and the sign 0."""

    labels: np.ndarray
    distances: Floats
    signs: Ints


def reading_of(solution: Solution) -> Reading:
    return solution._reading or Reading()


def labelling(reading: Reading, solution: Solution) -> Reading:
    """How to read rows that are only to be labelled, and so have no op and no weight."""
    return replace(reading, op="", weight="").or_else(solution._reading)


def request_of(solution: Solution, given: Collection[str] = ()) -> Request:
    """What was asked. For an earlier release's solution, it is only what the answer proves."""
    if solution._request is not None:
        return solution._request
    lost = {"outliers": solution.outlier_radius, "candidates": solution.sites}
    for name in (name for name in lost if lost[name] is not None and name not in given):
        warn(
            f"The last solution was made with {name}, by a release that did not save that option, "
            f"so it is not repeated. Solve again, and give {name}."
        )
    return Request(len(solution.centers), solution.metric, medoids=solution.medoids)


def space_for(solution: Solution) -> Space:
    return space_in(solution)


def clusters_of(solution: Solution) -> Clusters:
    space, radius = space_for(solution), solution.outlier_radius
    metric = space.metric(solution.metric)
    return Clusters(space, metric, solution.centers, radius, solution.prices, solution.names)


def shown_centers(solution: Solution) -> np.ndarray:
    """For people to read: a column for each of the table's."""
    return space_for(solution).cells(solution.centers, brief=True)


def rules_for(solution: Solution, *, counted: bool = False) -> RowRules:
    """What a solution asks of rows. They are `counted` where deletes and weights matter."""
    return rules_in(space_for(solution), solution.centers.shape[1], solution.columns, counted)


def rules_in(
    space: Space, dim: int | None, columns: tuple[str, ...] | None, counted: bool = True
) -> RowRules:
    """No sketch is built from such rows, so their weights need no unit."""
    if space.prepare:
        columns = space.prepare.names
        return RowRules(
            len(columns), columns, "float64", counted, None, None, None, decoder=space.decoder()
        )
    return RowRules(
        dim, columns, "float64", counted, space.check, space.directionless, None, space.is_places
    )


def labelled(solution: Solution, rows: Rows) -> tuple[Floats, Ints]:
    """Each checked row's distance and cluster, which is −1 for an outlier. All engines use it."""
    space, centers = space_for(solution), solution.centers
    distances, labels = space.nearest(rows, centers, solution.metric)
    if solution.outlier_radius is not None:
        labels[distances > solution.outlier_radius] = -1
    metric = space.metric(solution.metric)
    apply_prices(rows, centers, space, metric, solution.prices, distances, labels)
    return distances, labels


def labelled_blocks(
    solution: Solution, blocks: Iterable[Checked], *, with_distances: bool = True
) -> Labels:
    """`labelled` for all of a table's rows. Distances are a good part of the time that it takes."""
    parts = [Labels(np.empty(0, np.int32), np.empty(0), np.empty(0, np.int64))]
    for block in blocks:
        kept, length = block.kept, len(block.kept)
        part = Labels(np.full(length, -1, np.int32), np.full(length, np.nan), kept.astype(np.int64))
        part.signs[kept] = np.sign(block.counts)
        if with_distances or solution.outlier_radius is not None or solution.prices is not None:
            part.distances[kept], part.labels[kept] = labelled(solution, block.rows)
        else:
            space = space_for(solution)
            part.labels[kept] = space.owners(block.rows, solution.centers, solution.metric)
        parts.append(part)
    return Labels(*map(np.concatenate, zip(*parts, strict=True)))


def reordered(solution: Solution, order: Ints) -> Solution:
    """`solution` with its cluster `order[i]` numbered i."""
    each = {name: getattr(solution, name) for name in _BY_CLUSTER}
    moved = {name: values[order] for name, values in each.items() if values is not None}
    is_named = solution.names != default_names(len(order))  # or else names go by number
    names = tuple(solution.names[number] for number in order) if is_named else ()
    return replace(solution, names=names, **moved)


def is_constrained(solution: Solution) -> bool:
    """Whether it has fixed centres or prices, which a release before format 3 would ignore."""
    return bool(solution.fixed) or solution.prices is not None


def limit_columns(solution: Solution) -> dict[str, Any]:
    """What limits add to a table of the clusters."""
    if (limits := solution.limits) is None:
        return {}
    bounds = {"least": limits.least, "most": limits.most}
    return {"price": solution.prices, **bounds, "size_error": limits.errors}


def refined_on(solution: Solution, table: Table, steps: int) -> Solution:
    """`Solution.refine`, wherever the table lies."""
    steps = as_count(steps, "steps", least=0)
    table.reading.warn_if_unlike(solution._reading)
    is_tied = solution.medoids or solution.sites is not None
    one_pass = partial(_summed, solution, table)
    if solution.limits is not None:
        mean_distance = solution.cost / (solution.sizes.sum() or 1)
        found = repriced(one_pass, _trial(solution), steps, solution.limits, is_tied, mean_distance)
        centers, sizes, cost, prices, limits = found
        solution = replace(solution, prices=prices, limits=limits)
    else:
        centers, sizes, cost = refined(one_pass, _trial(solution), 0 if is_tied else steps)
    centers = np.where(np.isnan(centers), solution.centers, centers)  # columns of weight 0 stay
    return replace(solution, centers=centers, sizes=sizes, cost=cost)


def cost_on(solution: Solution, table: Table) -> float:
    """The sum of each row's signed weight times its distance. Outliers pay nothing."""
    return math.fsum(_summed(solution, table, replace(_trial(solution), moving=False)).costs)


def _trial(solution: Solution) -> Trial:
    trial = Trial(solution.centers, space_for(solution), solution.metric, solution.outlier_radius)
    return replace(trial, fixed=solution.fixed, prices=solution.prices)


def _summed(solution: Solution, table: Table, trial: Trial) -> Sums:
    sums = table.fold(
        rules_for(solution, counted=True),
        lambda blocks: trial.sums((block.rows, block.counts) for block in blocks),
        add,
        is_small=not trial.least_lead and (not trial.moving or trial.centers.size <= _FEW_VALUES),
    )
    if (net := table.tally.added - table.tally.removed) < 0:
        raise CoresetError(
            f"The net count is negative ({net:,.15g} rows): more rows were deleted than inserted. "
            "Pass the whole table, and not a batch of its changes."
        )
    return sums


def solution_to_dict(solution: Solution) -> dict[str, Any]:
    """Plain values, for a record that has a checksum of its own."""
    return solution_file.stored({f.name: getattr(solution, f.name) for f in fields(solution)})


def solution_from_dict(values: Mapping[str, Any], name: str) -> Solution:
    return Solution(**solution_file.restored(values, name))


def solution_to_bytes(solution: Solution) -> bytes:
    return solution_file.sealed(solution_to_dict(solution))


def solution_from_bytes(data: bytes, name: str) -> Solution:
    return solution_from_dict(solution_file.unsealed(data, name), name)
