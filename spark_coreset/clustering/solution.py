"""The centres that a coreset was solved for."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from spark_coreset.clustering import solution_file
from spark_coreset.clustering.passes.exemplars import exemplars_frame
from spark_coreset.clustering.passes.refinement import Sums, Trial, refined
from spark_coreset.display.html import centers_table, facts_table
from spark_coreset.errors import CoresetError
from spark_coreset.spaces.space import Space
from spark_coreset.support.arguments import as_count
from spark_coreset.support.arrays import Floats, Ints, Rows
from spark_coreset.support.atomic import as_path, atomic_write
from spark_coreset.tables.checker import RowRules
from spark_coreset.tables.frames import pandas_frame
from spark_coreset.tables.names import column_names
from spark_coreset.tables.read import Reading

if TYPE_CHECKING:
    import pandas as pd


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
        medoids: Whether every centre is a row of the table.
        iterations: How many steps the solver's last descent took.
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

    def predict(self, points: Any, *, handle_invalid: str = "error") -> Ints:
        """Labels rows with their clusters.

        Args:
            points: An array, or any table that Python holds. Columns are matched by name.
            handle_invalid: "skip" labels a row with a null or NaN −1, where "error" refuses it.

        Returns:
            The number of each row's nearest centre, or −1 beyond `outlier_radius`.

        Raises:
            CoresetError: If a column is missing, or a row is invalid.
        """
        return self._read(points, handle_invalid)[1]

    def distances(self, points: Any, *, handle_invalid: str = "error") -> Floats:
        """Measures how far rows are from their clusters.

        Args:
            points: An array, or any table that Python holds. Columns are matched by name.
            handle_invalid: "skip" gives NaN for a row with a null or NaN, where "error" refuses it.

        Returns:
            Each row's distance to its nearest centre, outlier or not: in kilometres on the globe,
            1 − cos under cosine, and in units of the scale if there is one.

        Raises:
            CoresetError: If a column is missing, or a row is invalid.
        """
        return self._read(points, handle_invalid)[0]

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
        return exemplars_frame(
            table, as_count(n, "n"), lambda part: self._read(part, handle_invalid, True), names
        )

    def refine(
        self,
        table: Any,
        steps: int = 1,
        *,
        op: str | None = None,
        weight: str | None = None,
        handle_invalid: str = "error",
    ) -> Solution:
        """Moves the centres by exact passes over the whole table. The cost never rises.

        Medoids and chosen sites stay where they are, and only get their exact sizes and cost.

        Args:
            table: An array, or a table that Python holds and can read `steps` + 1 times.
            steps: How many times to move the centres. With 0 they are only measured.
            op: A column that marks each row as an insert or a delete.
            weight: A column of weights.
            handle_invalid: "skip" leaves out rows with a null or NaN, where "error" refuses them.

        Returns:
            A new solution, with the same cluster numbers and exact `sizes` and `cost`.

        Raises:
            CoresetError: If the table is empty, lacks a column or changes between passes, or if a
                row is invalid.
        """

        rules, passes = rules_for(self, counted=True), []

        def one_pass(trial: Trial) -> Sums:
            passes.append(
                Reading(table, rules, op=op, weight=weight, handle_invalid=handle_invalid)
            )
            return trial.sums((block.rows, block.counts) for block in passes[-1])

        solution = refined_solution(self, one_pass, steps)
        passes[0].tally.report()
        return solution

    def to_pandas(self) -> pd.DataFrame:
        """One row a cluster, in order: its centre's columns, `size`, and any chosen `site`."""
        sites = {} if self.sites is None else {"site": self.sites}
        return pandas_frame(self.centers, self.columns, size=self.sizes, **sites)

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
        names = [field.name for field in fields(self) if field.name != "iterations"]
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def __repr__(self) -> str:
        k, dim = self.centers.shape
        return f"Solution(k={k}, dim={dim}, cost={self.cost:.6g}, metric={self.metric!r})"

    def _repr_html_(self) -> str:
        facts = {"clusters": len(self.centers), "cost": self.cost, "metric": self.metric}
        if self.outlier_radius is not None:
            facts["outliers lie beyond"] = self.outlier_radius
        names = column_names(self.columns, self.centers.shape[1])
        centers = centers_table(self.centers, self.sizes, names, max_rows=20, max_columns=8)
        return facts_table("Solution", facts) + centers

    def _read(self, table: Any, handle_invalid: str, counted: bool = False) -> tuple[Floats, Ints]:
        """`labelled` for all of a table's rows, with NaN and −1 for those that are skipped."""
        distances, labels = [np.empty(0)], [np.empty(0, np.int64)]
        rules = rules_for(self, counted=counted)
        for block in Reading(table, rules, handle_invalid=handle_invalid):
            distances.append(np.full(len(block.kept), np.nan))
            labels.append(np.full(len(block.kept), -1))
            distances[-1][block.kept], labels[-1][block.kept] = labelled(self, block.rows)
        return np.concatenate(distances), np.concatenate(labels)


def space_for(solution: Solution) -> Space:
    return Space(solution.space, solution.scale)


def rules_for(solution: Solution, *, counted: bool = False) -> RowRules:
    """What a solution asks of rows. They are `counted` where deletes and weights matter."""
    return rules_in(space_for(solution), solution.centers.shape[1], solution.columns, counted)


def rules_in(
    space: Space, dim: int | None, columns: tuple[str, ...] | None, counted: bool = True
) -> RowRules:
    """No sketch is built from such rows, so their weights need no unit."""
    return RowRules(dim, columns, "float64", counted, space.check, space.directionless, None)


def labelled(solution: Solution, rows: Rows) -> tuple[Floats, Ints]:
    """Each checked row's distance and cluster, which is −1 for an outlier. All engines use it."""
    distances, labels = space_for(solution).nearest(rows, solution.centers, solution.metric)
    if solution.outlier_radius is not None:
        labels[distances > solution.outlier_radius] = -1
    return distances, labels


def reordered(solution: Solution, order: Ints) -> Solution:
    """`solution` with its cluster `order[i]` numbered i."""
    centers, sizes = solution.centers[order], solution.sizes[order]
    sites = None if solution.sites is None else solution.sites[order]
    return replace(solution, centers=centers, sizes=sizes, sites=sites)


def refined_solution(solution: Solution, one_pass: Callable[[Trial], Sums], steps: int) -> Solution:
    """`Solution.refine` on any engine. `one_pass` adds up the table in the user's weight."""
    steps = as_count(steps, "steps", least=0)
    start = Trial(solution.centers, space_for(solution), solution.metric, solution.outlier_radius)
    is_tied = solution.medoids or solution.sites is not None
    centers, sizes, cost = refined(one_pass, start, 0 if is_tied else steps)
    return replace(solution, centers=centers.copy(), sizes=sizes, cost=cost)


def solution_to_dict(solution: Solution) -> dict[str, Any]:
    """Plain values, for a record that has a checksum of its own."""
    return solution_file.stored(vars(solution))


def solution_from_dict(values: Mapping[str, Any], name: str) -> Solution:
    return Solution(**solution_file.restored(values, name))


def solution_to_bytes(solution: Solution) -> bytes:
    return solution_file.sealed(solution_to_dict(solution))


def solution_from_bytes(data: bytes, name: str) -> Solution:
    return solution_from_dict(solution_file.unsealed(data, name), name)
