"""What the user has said about an input. Whatever is None, the reader works out."""

from __future__ import annotations

import codecs
from dataclasses import dataclass

from spark_coreset.errors import CoresetError
from spark_coreset.tables.reading import Reading

#: As a delimiter, any run of spaces and tabs.
WHITESPACE = " "
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE}


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Reading):
    check_scale: bool = True
    check_placeholders: bool = True
    #: Whether to refuse, and not just warn of, deletes in a column that seems to be an unnamed op.
    guards_ops: bool = False
    #: Whether the features are latitude and longitude.
    is_places: bool = False
    #: Whether they are to be prepared, and so may hold text, times and gaps.
    is_raw: bool = False
    #: Whether the other columns' text will be written out again, and so must be read rightly too.
    keeps_text: bool = False
    #: How the sketch will store rows.
    dtype: str = "float64"
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    skip_footer: int | None = None

    def __post_init__(self) -> None:
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
            if not is_delimiter(delimiter):
                raise CoresetError(
                    f"--delimiter {self.delimiter!r} cannot separate numbers. Give one ASCII "
                    "punctuation mark, 'tab' or 'space'."
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal not in (None, ".", ","):
            raise CoresetError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
                object.__setattr__(self, "encoding", codecs.lookup(self.encoding).name)
            except (LookupError, UnicodeError):
                raise CoresetError(
                    f"--encoding {self.encoding!r} is not a text encoding that Python knows. "
                    "Examples: utf-8, cp1252, cp1251, gbk."
                ) from None

    @property
    def named_columns(self) -> tuple[str, ...]:
        """Every column that a flag names."""
        return (*(self.columns or ()), *filter(None, (self.op, self.weight)))


def is_delimiter(text: str) -> bool:
    return len(text) == 1 and text.isascii() and not text.isalnum() and text not in '"\r\n\0.+-'
