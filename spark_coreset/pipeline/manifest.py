"""What one version of a store records, and how that is written down.

A manifest is one header line and a JSON body. docs/store.md describes the fields.

    spark-coreset-store <format> <SHA-256 of the body, in hex>\\n
    {"number": 3, ...}
"""

from __future__ import annotations

import hashlib
import json
import re
from dataclasses import asdict, dataclass, field
from typing import Any

from spark_coreset.errors import CoresetError
from spark_coreset.spec import SketchSpec

STORE_FORMAT = 1
MAX_MANIFEST_BYTES = 64 << 20
#: Every file under data/ starts with the version it was written for, and its writer's token.
DATA_NAME = re.compile(r"([0-9]{10})-[0-9a-f]{16}\.[0-9a-z.]+")

_MAGIC = b"spark-coreset-store"
_HEADER = re.compile(_MAGIC + rb" ([1-9][0-9]{0,8}) ([^\n]*)\n")


class DamageError(Exception):
    """A file is not what was written. The log adds the store's name and the cure."""


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


@dataclass(frozen=True)
class Blob:
    """An immutable file under data/. Versions share those that they have in common."""

    name: str
    size: int
    sha256: str

    def __post_init__(self) -> None:
        if not DATA_NAME.fullmatch(self.name) or self.size < 0:
            raise ValueError(f"{self.name!r} is not a data file")


@dataclass(frozen=True)
class Position:
    """How far a stream or a Delta table has been read."""

    identity: str  # the query's or the table's id
    offset: int  # the last micro-batch or table version applied
    fingerprint: str  # that micro-batch's digest, or the types of the table's features


@dataclass(frozen=True)
class Contents:
    """All that a rollback restores."""

    spec: SketchSpec
    features: tuple[str, ...] | None
    rows: int
    sketch: Blob
    ledger: Blob | None = None
    streams: dict[str, Position] = field(default_factory=dict)
    table: Position | None = None
    window: int | None = None
    window_batches: tuple[Blob, ...] = ()
    earlier_centers: Blob | None = None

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
    contents: Contents

    @property
    def centers_name(self) -> str:
        """Where the centres solved for this version go. They come after its commit, if at all."""
        return f"{self.number:010d}-{self.lineage[0]}.centers"

    def to_bytes(self) -> bytes:
        fields = asdict(self)
        fields["contents"]["spec"] = self.contents.spec.to_dict()
        return seal(fields)

    @staticmethod
    def from_bytes(data: bytes) -> Manifest:
        fields = unseal(data)
        try:
            fields["lineage"] = tuple(fields["lineage"])
            fields["event"] = Event(**fields["event"])
            fields["contents"] = _parse_contents(**fields["contents"])
            manifest = Manifest(**fields)
            if not (1 <= manifest.oldest <= manifest.number and manifest.keep >= 1):
                raise ValueError("its version numbers disagree")
            if not DATA_NAME.fullmatch(manifest.centers_name):
                raise ValueError("its token is malformed")
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise DamageError(f"is not a valid manifest ({error})") from None
        return manifest


def _parse_contents(**fields: Any) -> Contents:
    return Contents(
        spec=SketchSpec.from_dict(fields["spec"]),
        features=fields["features"] and tuple(fields["features"]),
        rows=int(fields["rows"]),
        sketch=Blob(**fields["sketch"]),
        ledger=fields["ledger"] and Blob(**fields["ledger"]),
        streams={name: Position(**position) for name, position in fields["streams"].items()},
        table=fields["table"] and Position(**fields["table"]),
        window=fields["window"] and int(fields["window"]),
        window_batches=tuple(Blob(**blob) for blob in fields["window_batches"]),
        earlier_centers=fields["earlier_centers"] and Blob(**fields["earlier_centers"]),
    )


def seal(value: Any) -> bytes:
    """JSON behind a header that names the format and holds the checksum."""
    body = json.dumps(value, sort_keys=True).encode() + b"\n"
    return b"%s %d %s\n%s" % (_MAGIC, STORE_FORMAT, digest(body).encode(), body)


def unseal(data: bytes) -> Any:
    header = _HEADER.match(data)
    if header is None:
        raise DamageError("does not start with a store's header")
    if int(header[1]) > STORE_FORMAT:
        raise CoresetError(
            f"This store has format {int(header[1])}, and this release reads up to "
            f"{STORE_FORMAT}. Upgrade spark-coreset."
        )
    body = data[header.end() :]
    if digest(body).encode() != header[2]:
        raise DamageError("fails its checksum")
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise DamageError("is not JSON") from None
