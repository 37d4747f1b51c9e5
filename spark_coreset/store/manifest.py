"""What one version of a store records. docs/reference/store.md describes the fields."""

from __future__ import annotations

import re
from dataclasses import asdict, dataclass, field, replace

from spark_coreset.sketches.spec import SketchSpec, format_of
from spark_coreset.store.annex import Annex, annex_name
from spark_coreset.store.records import seal
from spark_coreset.support import limits
from spark_coreset.tables.names import list_labels
from spark_coreset.tables.reading import Reading

#: Room for the longest spec, its columns again as features, and the longest window.
MAX_MANIFEST_BYTES = 2 * limits.MAX_SPEC_BYTES + 2**22
_MAX_BLOB_BYTES = 2 * limits.MAX_SKETCH_BYTES
#: Every file under data/ starts with the version it was written for, and its writer's token.
DATA_NAME = re.compile(r"([0-9]{10})-[0-9a-f]{16}\.[0-9a-z.]+")
#: Added to the name of a file of centres, for the file that lives and goes with it.
BESIDE = ".solution"


@dataclass(frozen=True)
class Blob:
    """An immutable file under data/. Versions share those that they have in common."""

    name: str
    size: int
    sha256: str

    def __post_init__(self) -> None:
        if not DATA_NAME.fullmatch(self.name) or not 0 <= self.size <= _MAX_BLOB_BYTES:
            raise ValueError(f"{self.name!r} of size {self.size} is not a data file")


@dataclass(frozen=True)
class Position:
    """How far a stream or a Delta table has been read."""

    identity: str  # the query's or the table's id
    offset: int  # the last micro-batch or table version applied
    fingerprint: str  # that micro-batch's digest, or the types of the table's features


@dataclass(frozen=True)
class Holdings:
    """All that a rollback restores."""

    spec: SketchSpec
    features: tuple[str, ...] | None
    rows: int  # in weight units, as are the counts of an `Event`
    sketch: Blob
    ledger: Blob | None = None
    streams: dict[str, Position] = field(default_factory=dict)
    table: Position | None = None
    window: int | None = None
    window_batches: tuple[Blob, ...] = ()
    earlier_centers: Blob | None = None
    annex: Annex = field(default=Annex(), compare=False, metadata={"stored": False})

    def __post_init__(self) -> None:
        if len(self.window_batches) > (self.window or 0) or self.window == 0:
            raise ValueError("its window does not hold its batches")

    @property
    def reading(self) -> Reading:
        """How the batches so far were read."""
        return replace(self.annex.reading, columns=self.features)

    @property
    def table_reading(self) -> Reading:
        """How the table itself is read. A column of mere signs belongs only to its changes."""
        has_expired = self.window and self.annex.unweighted >= self.window
        is_weighted = self.annex.is_weighted and not has_expired
        return self.reading if is_weighted else replace(self.reading, weight=None)

    def labels(self) -> tuple[str, ...] | None:
        """A name for each of a row's values, if the spec or the batches tell."""
        features, dim = self.features or (), self.spec.dim
        if self.spec.columns or len(features) == dim:
            return tuple(self.spec.columns or features)
        return list_labels(features[0], dim) if len(features) == 1 else None

    def blobs(self) -> list[Blob]:
        every = [self.sketch, self.ledger, self.earlier_centers, *self.window_batches]
        return [blob for blob in every if blob]


@dataclass(frozen=True)
class Event:
    """What made a version."""

    action: str
    batch_id: str | None = None
    added: int = 0
    removed: int = 0
    skipped: int = 0


@dataclass(frozen=True)
class Manifest:
    number: int
    lineage: tuple[str, ...]  # this commit's random token, then its parent's, and so on
    oldest: int  # versions before it are gone, even while their files are still there
    keep: int
    time: str
    event: Event
    contents: Holdings
    #: Its header gives this format or its spec's, if that is newer. No later version goes back.
    least_format: int = field(default=1, compare=False, metadata={"stored": False})

    def __post_init__(self) -> None:
        if not (1 <= self.oldest <= self.number and self.keep >= 1):
            raise ValueError("its version numbers disagree")
        if not self.lineage or not DATA_NAME.fullmatch(self.centers_name):
            raise ValueError("it has no token")

    @property
    def centers_name(self) -> str:
        """Where the centres solved for this version go. They come after its commit, if at all."""
        return f"{self.number:010d}-{self.lineage[0]}.centers"

    @property
    def annex_name(self) -> str:
        return annex_name(self.number, self.lineage[0])

    def to_bytes(self) -> bytes:
        fields = asdict(self)
        del fields["contents"]["annex"], fields["least_format"]
        fields["contents"]["spec"] = self.contents.spec.to_dict()
        return seal(fields, max(format_of(self.contents.spec), self.least_format))
