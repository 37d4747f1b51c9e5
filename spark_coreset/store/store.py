"""The store, and what it does with its clusters: solve, number, name and compare them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from spark_coreset.clustering.change.following import note_if_restless
from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.matching import renumbered
from spark_coreset.clustering.request import COMMON_OPTIONS, Request
from spark_coreset.clustering.solution import Solution, is_constrained, refined_on
from spark_coreset.errors import CoresetError, warn
from spark_coreset.store import centers
from spark_coreset.store.batch import opened
from spark_coreset.store.centers import Solved
from spark_coreset.store.kept import KeptSketch
from spark_coreset.store.log import Draft
from spark_coreset.store.manifest import Event, Holdings, Manifest
from spark_coreset.store.naming import Naming
from spark_coreset.store.results import Clustering, Update
from spark_coreset.support.keywords import with_keywords
from spark_coreset.tables.reading import Reading

if TYPE_CHECKING:
    import pandas as pd

    from spark_coreset.clustering.change.comparison import Comparison

_CONSTRAINED_FORMAT = 3
_UPGRADE = "upgrade"


class SketchStore(KeptSketch):
    """A folder of immutable versions of one sketch. The first batch creates it.

    It remembers how its rows are read: their features, their op and weight columns, and any values
    that a command was told mark a missing one. Later calls use these unless they name others, and
    warn if that makes rows count differently. "" names no column.

    Args:
        path: A folder, or a URL that fsspec can open.
        spec: Needed to start a store from rows. If the store exists, it must agree.
        keep: How many versions to retain. The store remembers it; at first it is 10.
        window: Hold only the last so many batches. Fixed when the store is made.
        strict: Refuse a batch that is seen to delete rows that were never inserted.
        storage_options: Passed to fsspec, and never stored.

    Raises:
        CoresetError: If an argument is not of its kind, or a URL's package is missing.
    """

    @with_keywords(COMMON_OPTIONS)
    def recluster(
        self,
        k: int | str | None = None,
        metric: str | float | None = None,
        *,
        max_k: int | None = None,
        **options: Any,
    ) -> Clustering:
        """Solves the newest version, starting from the last centres and keeping their numbers.

        The solution is saved with what was asked: for `solution` to return, for `purge` to repeat,
        and for the next version to start from. `fixed` centres stay in later runs too, until others
        are given, or `fixed=[]` frees them. The first solve with those or with limits commits a
        version in format 3, so that an older release refuses the store, and cannot ignore them.

        Args:
            k: The number of clusters, or "auto" to choose it. By default it is the spec's.
            metric: As for `Coreset.solve`. By default it is the distance of the spec's space.
            max_k: The most clusters that "auto" tries. By default it is the spec's k.

        Returns:
            The solution with its names, what changed, and what it was solved from.

        Raises:
            CoresetError: If the store is empty or damaged, or `Coreset.solve` refuses.

        Warns:
            CoresetWarning: If a number passes to an unrelated cluster.
        """
        head, sketch, inherited, last = self._read(
            None,
            lambda head: (
                head,
                self._writer.load(head.contents),
                centers.inherited(self._log, head),
                centers.saved(self._log, head, quietly=True),
            ),
        )
        earlier = inherited.centers if inherited else None
        request = Request(k, metric, max_k, **centers.with_fixed(options, last or inherited))
        coreset = sketch.coreset(strict=self._writer.strict)
        solution = coreset._solved(replace(request, initial_centers=earlier))
        if is_constrained(solution) and head.least_format < _CONSTRAINED_FORMAT:
            solved, head = head, self._upgraded()
            if head.contents != solved.contents:  # another writer has been quicker
                return self.recluster(k, metric, max_k=max_k, **options)
        solution, moved = renumbered(centers.named(solution, head.contents), earlier)
        named = Naming(self._writer, head).record(solution, coreset, inherited, last)
        solution = named.solution
        centers.save_solution(self._log, head, solution)
        named.warn_of_numbers()
        if earlier is not None:
            note_if_restless(coreset, earlier, solution, request, named.relabelled)
        changes = named.relabelled, list(named.events)
        return Clustering(head.number, sketch, coreset, solution, moved, *changes)

    def refine(self, table: Any, steps: int = 1, *, handle_invalid: str = "error") -> Solution:
        """Moves the last centres by exact passes over the whole table, and saves them.

        Args:
            table: The table that the store holds: a Spark DataFrame, or as for `Solution.refine`.
            steps: How many times to move the centres. With 0 they are only measured.
            handle_invalid: "error", or "skip" to leave out rows with a missing value.

        Returns:
            What `solution` gives from now on: the same clusters, with exact sizes and cost.

        Raises:
            CoresetError: As `Solution.refine` does, or if the table's size is not nearly the
                store's. The store is then unchanged.
        """
        head = self._read(None, lambda head: head)
        reading, contents = Reading.of(handle_invalid=handle_invalid), head.contents
        rows = opened(table, reading, contents.spec, contents.reading)
        old = self.solution(head.number)
        solution = refined_on(old, rows, steps)
        rows.tally.report()
        self._require_whole(rows, head.number)
        solved = self._read(head.number, lambda found: centers.latest(self._log, found))
        Naming(self._writer, head).record_refined(solved or Solved(old.centers, old), solution)
        centers.save_solution(self._log, head, solution)
        has_moved = solution.centers.tobytes() != old.centers.tobytes()
        if has_moved and old._request and old._request.slack:
            warn(
                "Refining has moved the centres that slack held, so more rows are relabelled than "
                "the solve said. For exact sizes with steady clusters, refine by 0 steps."
            )
        return solution

    def solution(self, version: int | None = None) -> Solution:
        """The solution that `recluster` last gave, with its clusters' present names.

        It writes nothing. If the store was never solved, it solves with the defaults.

        Args:
            version: Give the solution as it stood at this version. By default it is the newest.

        Returns:
            The solution, which labels rows as the last run did, even if batches have come since.

        Raises:
            CoresetError: If there is no such version, or it is damaged, or empty and unsolved.
        """
        found, solved = self._read(version, lambda found: (found, centers.latest(self._log, found)))
        solution = solved.solution if solved else None
        if solution is None:
            coreset = self.sketch(version).coreset(strict=self._writer.strict)
            solution = centers.measured(solved.centers, coreset) if solved else coreset.solve()
        if solved:
            solution = replace(solution, names=Naming(self._writer, found).names(solved))
        elif version is not None:  # a later version may have been solved
            solution = self._lend_names(solution, coreset)
        return centers.named(solution, found.contents)

    def rename(self, names: Mapping[str, str]) -> None:
        """Gives clusters new names, in every version, past and to come.

        Args:
            names: The new name for each present one, such as `{"c2": "Families"}`. A cluster also
                answers to its first name for good, so a call can be repeated.

        Raises:
            CoresetError: If the store was never solved, no cluster has an old name, or another has
                or had a new one. No name then changes.
        """
        head, solved = self._read(None, lambda head: (head, centers.latest(self._log, head)))
        Naming(self._writer, head).rename(names, solved)

    def trend(self) -> pd.DataFrame:
        """The clusters' sizes at every solve, however long ago and whether or not rolled back.

        Returns:
            One row for each cluster of each solve, oldest first: the solve's `time` in UTC, the
            `version` that it solved, and the cluster's present `name` and its `size` then.
        """
        return self._trend().reset_index(drop=True)

    def compare(self, since: int | None = None) -> Comparison:
        """Says how the table has changed since a retained version. It reads no table.

        Args:
            since: A number from `history`. By default it is the version before the newest, not
                counting one that only upgraded the format.

        Returns:
            What `Sketch.compare` finds for the solution as it stood at that version, and the
            events since.

        Raises:
            CoresetError: If there is no such version, or as `Sketch.compare` does.
        """
        head = self._read(None, lambda head: head)
        if since is None and head.oldest == head.number:
            raise CoresetError(
                f"The store at {self._log.folder.location} retains only version {head.number}, so "
                "there is nothing to compare it with. Apply a batch, with `keep` of at least 2."
            )
        if since is None:
            since = max(head.number - (2 if head.event.action == _UPGRADE else 1), head.oldest)
        before, after = self.sketch(since), self.sketch(head.number)
        found = after.compare(before, self.solution(since if before.count else head.number))
        events = Naming(self._writer, head).events_after(since)
        return replace(found, versions=(int(since), head.number), events=events)

    def renumber(self, solution: Solution, version: int | None = None) -> Solution:
        """Numbers any solution's clusters as `recluster` numbered them. It writes nothing.

        Args:
            solution: A solution of this store's coreset.
            version: The version whose numbers to take, by default the newest.

        Returns:
            The same centres, in the store's order. Clusters that the store knows have its names.

        Raises:
            CoresetError: If the centres have another width, or there is no such version.
        """
        solved = self._read(version, lambda manifest: centers.latest(self._log, manifest))
        known = solved.centers if solved else None
        if known is not None and known.shape[1] != solution.centers.shape[1]:
            raise CoresetError(
                f"These centres have {solution.centers.shape[1]} columns and the store has "
                f"{known.shape[1]}. Give a solution of this store's coreset."
            )
        solution = renumbered(solution, known)[0]
        if solved is None or not (sketch := self.sketch(version)).count:
            return solution
        return self._lend_names(solution, sketch.coreset(), version)

    def purge(self) -> Update:
        """Deletes every older version, and with them the rows that have since been deleted.

        Centres may lie on such rows, so it repeats the last request to `recluster` from scratch.
        Limits that the table has outgrown are left out, with a warning.
        """

        def change(head: Manifest | None, draft: Draft) -> tuple[Event, Holdings]:
            head = self._version(head, None)
            sketch = self._writer.load(head.contents)
            solved, fresh = centers.latest(self._log, head), None
            if solved and sketch.count:
                coreset = sketch.coreset()
                solution = centers.solved_afresh(solved, coreset)
                Naming(self._writer, head).record(solution, coreset, solved, None)
                solved = Solved(solution.centers, solution)
                fresh = centers.put_centers(draft, solved, sketch.spec)
            else:
                centers.warn_of_freeing(solved)
            return Event("purge"), replace(head.contents, earlier_centers=fresh)

        manifest, _ = self._log.commit(change, purge=True)
        return Update.of(manifest, applied=True)

    def _upgraded(self) -> Manifest:
        """Commits the same contents in a newer format."""

        def change(head: Manifest | None, draft: Draft) -> tuple[Event, Holdings] | None:
            head, draft.least_format = self._version(head, None), _CONSTRAINED_FORMAT
            is_done = head.least_format >= _CONSTRAINED_FORMAT
            return None if is_done else (Event(_UPGRADE), head.contents)

        return self._log.commit(change)[0]

    def _trend(self, most: int | None = None) -> pd.DataFrame:
        return Naming(self._writer, self._read(None, lambda head: head)).trend(most)

    def _lend_names(
        self, solution: Solution, coreset: Coreset, version: int | None = None
    ) -> Solution:
        found, known = self._read(version, lambda found: (found, centers.latest(self._log, found)))
        return Naming(self._writer, found).lend(solution, coreset, known)

    def _last_solution(self) -> Solution | None:
        """Unlike `solution`, it never solves."""
        solved = self._read(None, lambda head: centers.latest(self._log, head))
        return solved.solution if solved else None
