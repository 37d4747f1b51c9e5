"""Reads a column that says insert or delete."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from spark_coreset.errors import CoresetError
from spark_coreset.support.arrays import Ints
from spark_coreset.tables.buffers import raw_values
from spark_coreset.tables.roles import REFUSAL_PREFIX

_INSERTS = ("insert", "i", "+", "update_postimage", "update_after")
_DELETES = ("delete", "d", "-", "update_preimage", "update_before")
SIGNS = {**dict.fromkeys(_INSERTS, 1), **dict.fromkeys(_DELETES, -1)}

_CURE = "Use insert/delete, I/D, +/- or Delta's or Iceberg's change types, in any letter case."


def operation_signs(column: pa.Array, name: str) -> Ints:
    """+1 for each insert and −1 for each delete."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()  # its dictionary may hold words that no row uses
    encoded = column.dictionary_encode()
    signs = np.array([_sign(word, name) for word in encoded.dictionary.to_pylist()], np.int64)
    if column.null_count:
        raise CoresetError(f"The operation column {name!r} holds a null. {_CURE}")
    return signs[raw_values(encoded.indices)]


def _sign(word: object, name: str) -> int:
    text = word if isinstance(word, str) else ""
    if text.startswith(REFUSAL_PREFIX):
        raise CoresetError(text.removeprefix(REFUSAL_PREFIX))
    folded = text.strip().lower()
    if folded in SIGNS:
        return SIGNS[folded]
    if word is None:
        raise CoresetError(f"The operation column {name!r} holds a null. {_CURE}")
    hint = ""
    if folded in ("u", "update"):
        hint = " An update must come as a delete of the old row and an insert of the new one."
    raise CoresetError(
        f"The operation column {name!r} holds the unknown operation {word!r:.60}. {_CURE}{hint}"
    )
