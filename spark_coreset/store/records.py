"""Writes a store's small files, and trusts nothing when it reads them back.

spark-coreset-store <format> <SHA-256 of the body, in hex>\\n
<the body, in JSON>\\n
"""

from __future__ import annotations

import json
import re
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from spark_coreset.errors import CoresetError
from spark_coreset.sketches.spec import SketchSpec
from spark_coreset.support.sealed import digest, refuse_newer

STORE_FORMAT = 3  # the newest; a store is written in the oldest that can hold its spec

_MAGIC = b"spark-coreset-store"
_HEADER = re.compile(_MAGIC + rb" ([1-9][0-9]{0,8}) ([^\n]*)\n")


class DamageError(Exception):
    """A file is not what was written. The log adds the store's name and the cure."""


def seal(value: Any, store_format: int = 1) -> bytes:
    body = json.dumps(value, sort_keys=True).encode() + b"\n"
    return b"%s %d %s\n%s" % (_MAGIC, store_format, digest(body).encode(), body)


def format_in(data: bytes) -> int:
    """Of a file that `unseal` has accepted."""
    return int(data.split(maxsplit=2)[1])


def unseal(data: bytes, kind: Any, name: str) -> Any:
    """The value of type `kind` that `data` holds. `name` is what errors call the file."""
    header = _HEADER.match(data)
    if header is None:
        raise DamageError(f"{name} does not start with a store's header")
    refuse_newer(f"The store's file {name}", int(header[1]), STORE_FORMAT)
    body = data[header.end() :]
    if digest(body).encode() != header[2]:
        raise DamageError(f"{name} fails its checksum")
    try:
        return _as(kind, json.loads(body))
    except CoresetError:  # a spec that is sound, but too large for this machine, must say so
        raise
    except (TypeError, ValueError, RecursionError) as error:
        raise DamageError(f"{name} is malformed ({error!s:.200})") from None


def _as(kind: Any, value: Any) -> Any:
    """Builds `kind` from parsed JSON, checking the type of every part."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return None if value is None and NoneType in parts else _as(parts[0], value)
    expected: Any = list if origin is tuple else dict if origin or is_dataclass(kind) else kind
    if expected is not (found := type(value)):
        raise TypeError(f"a {found.__name__} stands in place of a {expected.__name__}")
    if origin is tuple:
        return tuple(_as(parts[0], item) for item in value)
    if origin is dict:
        return {key: _as(parts[1], item) for key, item in value.items()}
    if kind is SketchSpec:
        return SketchSpec.from_dict(value)
    if expected is dict:
        types = _field_types(kind)
        absent = {each.name for each in fields(kind) if "optional" in each.metadata} - {*value}
        if unexpected := (value.keys() ^ types.keys()) - absent:
            raise ValueError(f"the fields {sorted(unexpected)} are unexpected")
        return kind(**{name: _as(types[name], item) for name, item in value.items()})
    return value


@cache
def _field_types(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {
        each.name: hints[each.name] for each in fields(kind) if each.metadata.get("stored", True)
    }
