"""The line of JSON that describes a saved estimator or model, and proves it whole."""

from __future__ import annotations

import hashlib
import json
from typing import Any

from spark_coreset.errors import CoresetError

FORMAT_VERSION = 1


def to_line(fields: dict[str, Any], slot: int, data: bytes) -> str:
    fields = {
        **fields,
        "formatVersion": FORMAT_VERSION,
        "dataSlot": slot,
        "dataBytes": len(data),
        "dataChecksum": _digest(data),
    }
    return _sealed(fields)


def from_line(line: str, path: str, expected_class: str | None = None) -> dict[str, Any]:
    """The fields, once they are known to be whole, readable and of the expected class."""
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError):
        raise damaged(path, "its metadata is not whole JSON") from None
    if not isinstance(fields, dict) or not isinstance(fields.get("class"), str):
        raise damaged(path, "its metadata names no class")
    if expected_class not in (None, fields["class"]):
        raise CoresetError(
            f"{path} holds a {fields['class']!r:.120}, not a {expected_class!r}. Load it with its "
            "own class."
        )
    version = fields.get("formatVersion")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise CoresetError(
            f"{path} has model format {version}, and this spark-coreset reads up to format "
            f"{FORMAT_VERSION}. Upgrade spark-coreset. If no newer one wrote it, it is damaged."
        )
    fields.pop("checksum", None)
    if line != _sealed(fields):
        raise damaged(path, "its metadata fails its checksum")
    return fields


def check_data(fields: dict[str, Any], data: bytes, path: str) -> None:
    if len(data) != fields["dataBytes"]:
        raise damaged(path, f"it has {len(data):,} bytes of data, not {fields['dataBytes']:,}")
    if _digest(data) != fields["dataChecksum"]:
        raise damaged(path, "its data fails its checksum")


def _sealed(fields: dict[str, Any]) -> str:
    return _compact({**fields, "checksum": _digest(_compact(fields).encode())})


def _compact(fields: dict[str, Any]) -> str:
    return json.dumps(fields, sort_keys=True, separators=(",", ":"))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def damaged(path: str, problem: str) -> CoresetError:
    return CoresetError(f"{path} is damaged: {problem}. Restore it from a copy, or fit it again.")
