"""Gives a store's clusters the names that its journal holds, and records each solve there.

An entry is written before its solution is saved, and the solution finds it by a digest. So
whichever solution survives a kill, a race or a rollback has its own names.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count, islice, takewhile
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from spark_coreset.clustering.change.events import ClusterEvent, Extent, Succession
from spark_coreset.clustering.change.following import extent_in, followed
from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.names import default_name, lent_names, renamed
from spark_coreset.clustering.solution import Solution
from spark_coreset.display.html import short_text
from spark_coreset.errors import CoresetError, warn
from spark_coreset.store import centers
from spark_coreset.store.centers import Solved
from spark_coreset.store.journal import Entry, Journal, Solve
from spark_coreset.store.manifest import Manifest
from spark_coreset.store.writer import Writer
from spark_coreset.support.sealed import digest

if TYPE_CHECKING:
    import pandas as pd

#: By how many versions a slow run's entry is taken to come after those of quicker ones, at most.
_MOST_LATE = 16


class Named(NamedTuple):
    solution: Solution
    events: tuple[ClusterEvent, ...]
    relabelled: float
    #: Each number that passed to an unrelated cluster, with the name that it stood for.
    unrelated: dict[int, str]

    def warn_of_numbers(self) -> None:
        now = self.solution.names
        passed = [f"{n} was {old} and is now {now[n]}" for n, old in self.unrelated.items()]
        if passed:
            warn(
                f"A number has passed to an unrelated cluster: {short_text(passed)}. To follow "
                "clusters from run to run, use their names (`predict --names` or `sql --names`)."
            )


class Naming:
    """The names as of one version, for one operation."""

    def __init__(self, writer: Writer, manifest: Manifest) -> None:
        self._writer, self._manifest = writer, manifest
        self._journal = Journal(writer.log, manifest.contents.spec.k)

    def names(self, solved: Solved) -> tuple[str, ...]:
        """Those of a saved solution. It writes nothing."""
        solve, state = self._solve_of(solved), self._journal.state()
        return tuple(map(state.name, solve.clusters if solve else self._by_number(solved, state)))

    def lend(self, solution: Solution, coreset: Coreset, known: Solved | None) -> Solution:
        """Names a solution that the store will not keep, after the known clusters that it has."""
        if known is None or (solve := self._solve_of(known)) is None:
            return solution
        continues = _followed(solve, known, solution, coreset).continues
        names = [*map(self._journal.state().name, solve.clusters)]
        return replace(solution, names=lent_names(names, continues))

    def record(
        self, solution: Solution, coreset: Coreset, earlier: Solved | None, last: Solved | None
    ) -> Named:
        """Names a new solution after the `earlier` one that it is compared with. Clusters that
        are new beside that may be known from the `last` solve of this same version."""
        old = self._adopted(earlier) if earlier else None
        found = _followed(old, earlier, solution, coreset) if old and earlier else None
        heirs = _heirs(old, found) if old and found else [None] * len(solution.centers)
        if last and not all(heirs) and (not earlier or _digest(last) != _digest(earlier)):
            again = self._adopted(last)
            more = _heirs(again, _followed(again, last, solution, coreset))
            taken = old.clusters if old else ()
            heirs = [a or (None if b in taken else b) for a, b in zip(heirs, more, strict=True)]
        extent = extent_in(coreset, solution)

        def solve(unused: Iterator[str]) -> Solve:
            clusters = tuple(first or next(unused) for first in heirs)
            events = tuple(_events(found, old.clusters, clusters)) if old and found else ()
            return self._solve(Solved(solution.centers, solution), clusters, extent, events)

        new, state = self._appended(solve), self._journal.state()
        solution = replace(solution, names=tuple(map(state.name, new.clusters)))
        if not (old and found):
            return Named(solution, (), 0.0, {})
        unrelated = {n: state.name(old.clusters[n]) for n in found.unrelated.tolist()}
        return Named(solution, _as_named(new.events, state), found.relabelled, unrelated)

    def record_refined(self, solved: Solved, solution: Solution) -> None:
        """The same clusters, with exact sizes."""
        old, refined = self._adopted(solved), Solved(solution.centers, solution)
        extent = Extent(solution.sizes, np.array(old.reaches))
        self._appended(lambda _: self._solve(refined, old.clusters, extent, old.events))

    def last_clusters(self) -> Sequence[str]:
        """The first names of the last solution's clusters, if there is one."""
        solved = centers.latest(self._writer.log, self._manifest)
        return self._adopted(solved).clusters if solved else ()

    def record_respecified(self, clusters: Sequence[str]) -> None:
        """Gives the `last_clusters` of the version before to those that a new spec took over."""
        new = centers.inherited(self._writer.log, self._manifest)
        if new and new.solution and len(clusters) == len(new.centers):
            extent = extent_in(self._writer.load(self._manifest.contents).coreset(), new.solution)
            self._appended(lambda _: self._solve(new, clusters, extent))

    def rename(self, changes: Mapping[str, str], solved: Solved | None) -> None:
        if solved is None:
            raise CoresetError(
                f"The store at {self._writer.log.folder.location} has not been solved, so it has "
                "no clusters to rename. Run `update` or `recluster` first."
            )
        living = self._adopted(solved).clusters

        def change(state: Entry) -> Entry | None:
            names = {first: state.name(first) for first in map(default_name, range(state.issued))}
            names = renamed(names, changes, [*map(state.name, living)])
            names = {first: name for first, name in names.items() if name != first}
            return None if names == state.renamed else replace(state, renamed=names)

        self._journal.append(change)

    def trend(self, most: int | None = None) -> pd.DataFrame:
        """The last `most` solves, oldest first. The index counts them."""
        import pandas as pd

        state = self._journal.state()
        solves = [*islice(self._journal.solves(), most)][::-1]
        solves.sort(key=lambda timed: timed[1].version)
        lines = [
            (number, time, solve.version, state.name(first), size)
            for number, (time, solve) in enumerate(solves)
            for first, size in zip(solve.clusters, solve.sizes, strict=True)
        ]
        frame = pd.DataFrame(lines, columns=["solve", "time", "version", "name", "size"])
        frame = frame.astype({"version": np.int64, "size": np.float64}).set_index("solve")
        return frame.assign(time=pd.to_datetime(frame["time"], utc=True))

    def events_after(self, version: int) -> tuple[ClusterEvent, ...]:
        """What the last solve of each later version found, oldest first."""
        recent = takewhile(lambda solve: solve.version > version - _MOST_LATE, self._solves())
        last = {solve.version: solve for solve in reversed(list(recent))}
        events = [event for n in sorted(last) if n > version for event in last[n].events]
        return _as_named(events, self._journal.state())

    def _solves(self) -> Iterator[Solve]:
        """Newest first, up to this version."""
        return (s for _, s in self._journal.solves() if s.version <= self._manifest.number)

    def _solve_of(self, solved: Solved) -> Solve | None:
        wanted = _digest(solved)
        return next((solve for solve in self._solves() if solve.digest.startswith(wanted)), None)

    def _by_number(self, solved: Solved, state: Entry) -> list[str]:
        """For a solution of an older release, which kept numbers and knew no names."""
        solves = [solve for _, solve in self._journal.solves()]
        nearest = next(self._solves(), solves[-1] if solves else None)
        unused = map(default_name, count(state.issued))
        names = [*(nearest.clusters if nearest else ()), *islice(unused, len(solved.centers))]
        return names[: len(solved.centers)]

    def _adopted(self, solved: Solved) -> Solve:
        """A solution's entry. One that an older release saved gets its entry now."""
        if entered := self._solve_of(solved):
            return entered
        origin = self._origin(solved)
        if any(not s.is_adopted and s.version <= origin.number for s in self._solves()):
            warn(
                f"The store at {self._writer.log.folder.location} has no record of its last solve, "
                "as when an older release made it, so those clusters were named by their numbers. "
                "Check the names."
            )
        coreset = self._writer.load(origin.contents).coreset()
        solution = solved.solution or centers.measured(solved.centers, coreset)
        extent = Extent(solution.sizes, extent_in(coreset, solution).reaches)

        def solve(unused: Iterator[str]) -> Solve:
            state = self._journal.state()
            known = set(map(default_name, range(state.issued)))
            clusters = [n if n in known else next(unused) for n in self._by_number(solved, state)]
            found = self._solve(solved, clusters, extent)
            return replace(found, version=origin.number, is_adopted=True)

        return self._appended(solve, origin.time)

    def _origin(self, solved: Solved) -> Manifest:
        """The version that was solved, or else the oldest with rows that is still retained."""
        log, wanted = self._writer.log, _digest(solved)
        with log.plain_errors():
            versions = [past for past in log.lineage(self._manifest) if past.contents.rows]
            for past in versions:
                if (saved := centers.saved(log, past, quietly=True)) and _digest(saved) == wanted:
                    return past
        return versions[-1] if versions else self._manifest

    def _solve(
        self,
        solved: Solved,
        clusters: Sequence[str],
        extent: Extent,
        events: tuple[ClusterEvent, ...] = (),
    ) -> Solve:
        sizes, reaches = (tuple(map(float, values)) for values in extent)
        return Solve(
            self._manifest.number, _digest(solved), tuple(clusters), sizes, reaches, events
        )

    def _appended(self, make: Callable[[Iterator[str]], Solve], time: str | None = None) -> Solve:
        """`make` draws the names that it needs from those never used. A run that is repeated
        finds its entry, and adds none."""
        made = []

        def change(state: Entry) -> Entry | None:
            serials = count(state.issued)
            made.append(solve := make(map(default_name, serials)))
            newest = next((s for s in self._solves() if s.version <= solve.version), None)
            if newest and (newest.version, newest.digest) == (solve.version, solve.digest):
                made.append(newest)
                return None
            return replace(state, time=time or state.time, issued=next(serials), solve=solve)

        self._journal.append(change)
        return made[-1]


def _digest(solved: Solved) -> str:
    """That of bare centres, as format 1 may have left them, is the start of their solution's."""
    parts = [solved.centers, *([solved.solution.sizes] if solved.solution else [])]
    return "".join(digest(part.astype("<f8").tobytes())[:16] for part in parts)


def _followed(solve: Solve, solved: Solved, new: Solution, coreset: Coreset) -> Succession:
    old = solved.solution or centers.measured(solved.centers, coreset)
    return followed(coreset, old, Extent(np.array(solve.sizes), np.array(solve.reaches)), new)


def _heirs(old: Solve, found: Succession) -> list[str | None]:
    return [old.clusters[number] if number >= 0 else None for number in found.continues]


def _events(found: Succession, old: Sequence[str], new: Sequence[str]) -> Iterator[ClusterEvent]:
    for kind, before, after in found.transitions:
        yield ClusterEvent(kind, tuple(old[n] for n in before), tuple(new[n] for n in after))


def _as_named(events: Sequence[ClusterEvent], state: Entry) -> tuple[ClusterEvent, ...]:
    return tuple(
        ClusterEvent(e.kind, tuple(map(state.name, e.before)), tuple(map(state.name, e.after)))
        for e in events
    )
