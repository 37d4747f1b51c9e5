"""Every batch id that a store has applied, kept after its version is gone.

The ledger is a plain array of 40-byte entries, so a thousand batches add 40 kB to a commit that
already writes a whole sketch.

    0   16  SHA-256 of the id's UTF-8 bytes, cut short
    16  16  SHA-256 of the batch's sketch, cut short
    32   8  the version that applied it, little-endian
"""

from __future__ import annotations

import hashlib
import struct

from spark_coreset.errors import CoresetError
from spark_coreset.store.records import DamageError

_ENTRY = struct.Struct("<16s16sQ")


def entry(batch_id: str, content_digest: str, version: int) -> bytes:
    return _ENTRY.pack(_key(batch_id), bytes.fromhex(content_digest)[:16], version)


def has_id(ledger: bytes, batch_id: str) -> bool:
    return _find(ledger, batch_id) is not None


def is_applied(ledger: bytes, batch_id: str, content_digest: str) -> bool:
    """Whether this very batch is in the ledger. Another one under its id is an error."""
    found = _find(ledger, batch_id)
    if found is None:
        return False
    _, content, version = found
    if not content_digest.startswith(content.hex()):
        raise CoresetError(
            f"Batch {batch_id!r} was already applied, in version {version}, with different "
            "content. Give new rows a new batch id. To replace the batch, first roll back to "
            "the version before it."
        )
    return True


def _find(ledger: bytes, batch_id: str) -> tuple[bytes, bytes, int] | None:
    offset = ledger.find(_key(batch_id))
    if len(ledger) % _ENTRY.size or (offset > 0 and offset % _ENTRY.size):
        raise DamageError("its ledger of batches is malformed")
    return None if offset < 0 else _ENTRY.unpack_from(ledger, offset)


def _key(batch_id: str) -> bytes:
    return hashlib.sha256(batch_id.encode("utf-8", "surrogatepass")).digest()[:16]
