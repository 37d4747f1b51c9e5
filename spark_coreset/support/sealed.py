"""JSON that proves itself whole, and the checks that every stored format shares."""

from __future__ import annotations

import hashlib
import json
from typing import Any

from spark_coreset.errors import CoresetError


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def seal_line(fields: dict[str, Any]) -> str:
    """One line of JSON, with a `checksum`. The fields include `class` and `formatVersion`."""
    return _compact({**fields, "checksum": digest(_compact(fields).encode())})


def unseal_line(line: str, path: str, newest: int, kind: str | None = None) -> dict[str, Any]:
    """The fields, once they are known to be whole, readable and of the class `kind`."""
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError):
        raise damaged(path, "its metadata is not whole JSON") from None
    if not isinstance(fields, dict) or not isinstance(fields.get("class"), str):
        raise damaged(path, "its metadata names no class")
    if kind not in (None, fields["class"]):
        raise CoresetError(
            f"{path} holds a {fields['class']!r:.120}, not a {kind!r}. Load it with its own class."
        )
    refuse_newer(path, fields.get("formatVersion"), newest)
    fields.pop("checksum", None)
    if line != seal_line(fields):
        raise damaged(path, "its metadata fails its checksum")
    return fields


def refuse_newer(name: str, version: object, newest: int) -> None:
    if isinstance(version, int) and version > newest:
        raise CoresetError(
            f"{name} has format {version}, and this spark-coreset reads up to format {newest}. "
            "Upgrade spark-coreset. If no newer one wrote it, it is damaged."
        )


def damaged(path: str, problem: str) -> CoresetError:
    return CoresetError(f"{path} is damaged: {problem}. Restore it from a copy, or fit it again.")


def _compact(fields: dict[str, Any]) -> str:
    return json.dumps(fields, sort_keys=True, separators=(",", ":"))
