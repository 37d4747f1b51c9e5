"""Carries the last solution, and with it the clusters' numbers, from version to version.

A version's centres are solved from its sketch and from the centres that it inherited at its
commit. Both are immutable, so a run that is repeated, or that died before it saved its centres,
gets the same answer again. The next commit inherits the saved centres, or else the same old ones.

From format 2, a file of centres is a whole solution. Format 1 has only their coordinates, so the
solution goes in a file beside it, which counts only while the two agree. In format 2 that file is
empty. In both, it shows that centres were saved, should they go missing.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spark_coreset.clustering.change.following import present_means, repeated
from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.matching import renumbered
from spark_coreset.clustering.solution import (
    Solution,
    request_of,
    solution_from_bytes,
    solution_to_bytes,
)
from spark_coreset.errors import CoresetError, warn
from spark_coreset.sketches.spec import SketchSpec, format_of, space_of
from spark_coreset.spaces.space import PLAIN
from spark_coreset.store.log import Draft, VersionLog
from spark_coreset.store.manifest import BESIDE, Blob, Holdings, Manifest
from spark_coreset.store.records import DamageError, seal, unseal
from spark_coreset.support.arrays import Floats

_BYTES_A_NUMBER = 32  # more than JSON takes for a float64 and its separator
_MOST_REQUEST_BYTES = 2**30  # a request holds its candidates


class Solved(NamedTuple):
    centers: Floats
    solution: Solution | None  # None where a release that kept only the centres solved it


def save_solution(log: VersionLog, manifest: Manifest, solution: Solution) -> None:
    files = _encoded(Solved(solution.centers, solution), manifest.contents.spec)
    # A later version's clean-up may take a file as it is written. It is then of no use anyway.
    files.setdefault(BESIDE, b"")
    with log.plain_errors(), suppress(FileNotFoundError):
        for suffix, data in files.items():
            log.folder.write(f"data/{manifest.centers_name}{suffix}", data)


def inherited(log: VersionLog, manifest: Manifest) -> Solved | None:
    blob = manifest.contents.earlier_centers
    return _decoded(log, log.load(blob), f"data/{blob.name}", manifest) if blob else None


def latest(log: VersionLog, manifest: Manifest) -> Solved | None:
    return saved(log, manifest) or inherited(log, manifest)


def carry_centers(log: VersionLog, manifest: Manifest, draft: Draft) -> Blob | None:
    """What a successor of `manifest` inherits."""
    own, contents = saved(log, manifest), manifest.contents
    return put_centers(draft, own, contents.spec) if own else contents.earlier_centers


def put_centers(draft: Draft, solved: Solved, spec: SketchSpec) -> Blob:
    files = _encoded(solved, spec)
    return {suffix: draft.put(f"earlier{suffix}", data) for suffix, data in files.items()}[""]


def named(solution: Solution, contents: Holdings) -> Solution:
    """With the store's reading. Where the spec names no columns, it gets those that the batches
    had, but not in format 1, whose solutions were released as matching frames by position."""
    is_named = solution.columns or format_of(contents.spec) == 1
    columns = solution.columns if is_named else contents.labels()
    return replace(solution, columns=columns, _reading=contents.table_reading)


def with_fixed(options: dict[str, Any], last: Solved | None) -> dict[str, Any]:
    """With the last run's fixed centres, unless `options` have their own."""
    count = last.solution.fixed if last and last.solution else 0
    if last is None or not count or options.get("fixed") is not None:
        return options
    return options | {"fixed": last.centers[:count]}


def warn_of_freeing(solved: Solved | None) -> None:
    """For a solution that the next version cannot inherit."""
    if solved and solved.solution and solved.solution.fixed:
        warn(
            f"The store's {solved.solution.fixed} fixed centre(s) went with its last solution. "
            "Give them again to the next solve."
        )


def measured(centers: Floats, coreset: Coreset) -> Solution:
    """The solution that bare centres stand for."""
    distances, owners = PLAIN.nearest(coreset.points, centers)
    sizes = np.bincount(owners, coreset.weights, len(centers)).astype(np.float64)
    return Solution(centers, float(distances @ coreset.weights), sizes, columns=coreset.columns)


def solved_afresh(solved: Solved, coreset: Coreset) -> Solution:
    """The answer to the same request that owes nothing to deleted rows, where centres may lie."""
    old = solved.solution or measured(solved.centers, coreset)
    if old.sites is not None and old._request is None:  # given sites, whose rivals are unknown
        return old
    request = request_of(old)
    request = request.after(present_means(coreset, old) if request.slack else None)
    new = repeated(coreset._solved, request, "the store's centres")
    return renumbered(replace(new, columns=old.columns), old.centers)[0]


def saved(log: VersionLog, manifest: Manifest, *, quietly: bool = False) -> Solved | None:
    """What was solved for this very version. Damage is no matter to one who will replace it."""
    name = f"data/{manifest.centers_name}"
    try:
        # Asked first, because it is written last.
        was_saved = _exists(log, name + BESIDE)
        try:
            return _decoded(log, _read(log, name, manifest), name, manifest)
        except FileNotFoundError:
            if was_saved and log.is_retained(manifest):
                raise DamageError(f"{name} is missing") from None
            return None
    except DamageError as damage:
        if not quietly:
            _warn_of(damage, log, "cluster numbers follow the centres before those")
        return None


def _exists(log: VersionLog, name: str) -> bool:
    try:
        log.folder.read(name, 0)
    except FileNotFoundError:
        return False
    except DamageError:  # it is longer than nothing
        pass
    return True


def _encoded(solved: Solved, spec: SketchSpec) -> dict[str, bytes]:
    """The files, by what each adds to the name."""
    files = {"": seal(solved.centers.tolist())} if format_of(spec) == 1 else {}
    if solved.solution:
        files[BESIDE if files else ""] = solution_to_bytes(solved.solution)
    return files


def _decoded(log: VersionLog, data: bytes, name: str, manifest: Manifest) -> Solved:
    spec = manifest.contents.spec
    if format_of(spec) > 1:
        solution = _solution(data, name)
        solved = Solved(solution.centers, solution)
    else:
        centers = _coordinates(data, name)
        solved = Solved(centers, _solution_beside(log, name, manifest, centers))
    is_sound = spec.prepare or np.isfinite(solved.centers).all()
    if solved.centers.shape[1:] != (space_of(spec).row_columns(spec.dim),) or not is_sound:
        raise DamageError(f"{name} does not hold centres for this store")
    return solved


def _coordinates(data: bytes, name: str) -> Floats:
    rows = unseal(data, list, name)
    try:
        return np.array(rows, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise DamageError(f"{name} does not hold centres for this store") from None


def _solution_beside(
    log: VersionLog, name: str, manifest: Manifest, centers: Floats
) -> Solution | None:
    try:
        solution = _solution(_read(log, name + BESIDE, manifest), name + BESIDE)
    except FileNotFoundError:
        return None
    except DamageError as damage:
        _warn_of(damage, log, "the last centres count as Euclidean, with no outliers")
        return None
    return solution if np.array_equal(solution.centers, centers) else None


def _solution(data: bytes, name: str) -> Solution:
    try:
        return solution_from_bytes(data, name)
    except CoresetError:
        raise DamageError(f"{name} does not hold a sound solution") from None


def _read(log: VersionLog, name: str, manifest: Manifest) -> bytes:
    spec = manifest.contents.spec
    return log.folder.read(name, spec.k * (spec.dim + 2) * _BYTES_A_NUMBER + _MOST_REQUEST_BYTES)


def _warn_of(damage: DamageError, log: VersionLog, consequence: str) -> None:
    """Centres can be solved again, so their loss must not stop a batch."""
    warn(
        f"In the store at {log.folder.location}, {damage}, so {consequence}. Solve again to "
        "silence this."
    )
