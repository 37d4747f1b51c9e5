"""Reads a column that says insert or delete."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pyarrow as pa

from spark_coreset.errors import CoresetError
from spark_coreset.support.arrays import Ints
from spark_coreset.tables.buffers import raw_values

#: A change feed marks a row that it cannot convert with this, and the reason, as its operation.
REFUSAL_PREFIX = "refused: "
#: A followed table's feed puts this and a number after each operation, so that the pass which
#: sketches its rows also counts them for each version.
IN_VERSION = " in version "

#: What such a column is often called. Other columns have these names too.
OP_NAMES = ("op", "operation", "__op", "_op", "op_type", "change_type")

_INSERTS = ("insert", "i", "+", "update_postimage", "update_after")
_DELETES = ("delete", "d", "-", "update_preimage", "update_before")
SIGNS = {**dict.fromkeys(_INSERTS, 1), **dict.fromkeys(_DELETES, -1)}

_CURE = "Use insert/delete, I/D, +/- or Delta's or Iceberg's change types, in any letter case."


def operation_signs(
    column: pa.Array, name: str, *, unknown: int | None = None, seen: Counter[str] | None = None
) -> Ints:
    """+1 for each insert and −1 for each delete. Anything else is refused, or gets `unknown`.

    The rows of each word are added to `seen`.
    """
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()  # its dictionary may hold words that no row uses
    if pa.types.is_null(column.type):
        column = column.cast(pa.string())
    encoded = column.dictionary_encode(null_encoding="encode")
    words, codes = encoded.dictionary.to_pylist(), raw_values(encoded.indices)
    signs = [_sign(word, name, unknown) for word in words]
    if seen is not None:
        seen.update(dict(zip(words, np.bincount(codes).tolist(), strict=False)))
    return np.array(signs, np.int64)[codes]


def _sign(word: object, name: str, unknown: int | None) -> int:
    text = word if isinstance(word, str) else ""
    if text.startswith(REFUSAL_PREFIX):
        raise CoresetError(text.removeprefix(REFUSAL_PREFIX))
    folded = text.partition(IN_VERSION)[0].strip().lower()
    if sign := SIGNS.get(folded, unknown):
        return sign
    if word is None:
        raise CoresetError(f"The operation column {name!r} holds a null. {_CURE}")
    hint = ""
    if folded in ("u", "update"):
        hint = " An update must come as a delete of the old row and an insert of the new one."
    raise CoresetError(
        f"The operation column {name!r} holds the unknown operation {word!r:.60}. {_CURE}{hint}"
    )
