"""What `compare` returns, in words and as a page."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

from spark_coreset.clustering.change.events import ClusterEvent
from spark_coreset.display.change import Scene, amount_text, change_table
from spark_coreset.display.html import text_table
from spark_coreset.support.atomic import atomic_write

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How a table changed, seen through one solution's clusters. Sizes are weights.

    Attributes:
        clusters: One row a cluster: its `name`, its size `before` and `after`, what was `added`
            and `removed`, and the net `change`. Each has an error at 95%, such as `change_error`.
            `shifted` has the largest `shifts` in words. An updated row counts as removed and
            added. Any outliers are row −1.
        shifts: One row for each column whose mean in a cluster moved by more than churn explains:
            `cluster`, `name`, `column`, the mean `before` and `after`, and the `error` of their
            difference at 95%.
        excess_cost: What the solution now pays over a fresh one, as a share: 0.05 is 5%.
        new_groups: One row for each group of inserted rows that lies apart from the old table,
            from the largest down: the columns of its centre, and `size`.
        examples: The three rows nearest each new group's centre, and its number as `group`.
        exact: Whether every changed row was read, so that `added`, `removed`, `change` and the
            groups' sizes are counts. `before`, `after` and `excess_cost` rest on the coresets.
        versions: For a store, the two versions that were compared.
        events: For a store, what its solves between those versions found.
    """

    clusters: pd.DataFrame
    shifts: pd.DataFrame
    excess_cost: float
    new_groups: pd.DataFrame
    examples: pd.DataFrame
    exact: bool
    _scene: Scene
    versions: tuple[int, int] | None = None
    events: tuple[ClusterEvent, ...] = ()

    def report(
        self, path: str | os.PathLike[str], *, title: str = "What changed", overwrite: bool = False
    ) -> None:
        """Writes one HTML page, with pictures of the change. It holds real rows.

        Args:
            path: A local or mounted file.
            title: The page's heading.
            overwrite: Whether to replace a file that is there.

        Raises:
            CoresetError: If the file exists, or cannot be written.
        """
        from spark_coreset.display.change_page import change_page

        frames = self.clusters, self.shifts, self.new_groups, self.examples
        events = list(map(str, self.events))
        page = change_page(title, self._facts(), self._certainty(), events, self._scene, *frames)
        with atomic_write(path, overwrite=overwrite) as file:
            file.write(page.encode(errors="replace"))

    def __str__(self) -> str:
        sums = self.clusters[["before", "after", "added", "removed"]].sum()
        before, after, added, removed = map(amount_text, sums)
        span = "Version {} to {}: from".format(*self.versions) if self.versions else "From"
        return (
            f"{span} {before} to {after}, with {added} added and {removed} removed.\n"
            f"{self._certainty()}\nThe old centres pay {self.excess_cost:.1%} more than fresh ones."
        )

    def __repr__(self) -> str:
        return f"<Comparison: {' '.join(str(self).splitlines())}>"

    def _repr_html_(self) -> str:
        return f"<p>{self}</p>{text_table(change_table(self.clusters), words=('name', 'shifted'))}"

    def _certainty(self) -> str:
        if self.exact:
            return "Every changed row was read, so what came and went is exact."
        return "What came and went is estimated, and each ± holds the truth 95 times in 100."

    def _facts(self) -> dict[str, object]:
        sums = self.clusters[["before", "after", "added", "removed"]].sum()
        return {
            **({"Versions": "{} to {}".format(*self.versions)} if self.versions else {}),
            **{str(name).title(): amount_text(value) for name, value in sums.items()},
            "Excess cost of the old centres": f"{self.excess_cost:.1%}",
            "New groups": len(self.new_groups),
        }
