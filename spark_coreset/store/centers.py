"""Carries cluster numbers from version to version.

A version's centres are solved from its sketch and from the centres that it inherited at its
commit. Both are immutable, so a run that is repeated, or that died before it saved its centres,
gets the same answer again. The next commit inherits the saved centres, or else the same old ones.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from spark_coreset.errors import warn
from spark_coreset.store.log import Draft, VersionLog
from spark_coreset.store.manifest import Blob, Manifest
from spark_coreset.store.records import DamageError, seal, unseal
from spark_coreset.support.arrays import Floats

#: More than JSON takes for a float64 and its separator, and for the header.
_BYTES_A_NUMBER, _HEADER_BYTES = 32, 256


def save_centers(log: VersionLog, manifest: Manifest, centers: Floats) -> None:
    # A later version's clean-up may take the file as it is written. It is then of no use anyway.
    with log.plain_errors(), suppress(FileNotFoundError):
        log.folder.write(f"data/{manifest.centers_name}", seal(centers.tolist()))


def inherited_centers(log: VersionLog, manifest: Manifest) -> Floats | None:
    blob = manifest.contents.earlier_centers
    return _parsed(log.load(blob), f"data/{blob.name}", manifest) if blob else None


def latest_centers(log: VersionLog, manifest: Manifest) -> Floats | None:
    saved = _saved_centers(log, manifest)
    return inherited_centers(log, manifest) if saved is None else saved


def carry_centers(log: VersionLog, manifest: Manifest, draft: Draft) -> Blob | None:
    """What a successor of `manifest` inherits."""
    saved = _saved_centers(log, manifest)
    return manifest.contents.earlier_centers if saved is None else put_centers(draft, saved)


def put_centers(draft: Draft, centers: Floats) -> Blob:
    return draft.put("earlier", seal(centers.tolist()))


def _saved_centers(log: VersionLog, manifest: Manifest) -> Floats | None:
    name, spec = f"data/{manifest.centers_name}", manifest.contents.spec
    try:
        data = log.folder.read(name, spec.k * spec.dim * _BYTES_A_NUMBER + _HEADER_BYTES)
        return _parsed(data, name, manifest)
    except FileNotFoundError:
        return None
    except DamageError as damage:
        # They only carry numbering, so their loss must not stop a batch.
        warn(
            f"In the store at {log.folder.location}, {damage}, so cluster numbers follow the "
            "centres before those. Delete that file, or solve again, to silence this."
        )
        return None


def _parsed(data: bytes, name: str, manifest: Manifest) -> Floats:
    rows = unseal(data, tuple[tuple[float, ...], ...], name)
    if {len(row) for row in rows} != {manifest.contents.spec.dim}:
        raise DamageError(f"{name} does not hold centres for this store")
    return np.array(rows, dtype=np.float64)
