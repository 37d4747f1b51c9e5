"""Reads a raw column by its values, whatever its type, as `tables/values.py` does in Python."""

from __future__ import annotations

import re
from functools import cached_property

from spark_coreset.sql.dialects import Dialect
from spark_coreset.sql.steps import Steps, case, joined
from spark_coreset.tables.times import TIME

# These keep to what all engines' patterns share. Each spans the whole text, as Snowflake's must.
_MONEY = "([$]|€|£|¥)"
_DIGITS = "([0-9]+[.]?[0-9]*|[.][0-9]+)"
_AMOUNT = f"({_DIGITS}|[1-9][0-9]{{0,2}}(,[0-9]{{3}})+([.][0-9]*)?)"
_NUMBER = (
    f"^([+-]?{_DIGITS}[eE][+-]?[0-9]+"
    f"|([+-]?({_MONEY} ?)?|{_MONEY} ?[+-]){_AMOUNT}( ?({_MONEY}|%))?"
    f"|({_MONEY} ?)?[(]{_MONEY}?{_AMOUNT}[)])$"
)
_TIME = re.sub(r"\?:|\?P<\w+>", "", TIME.pattern).replace(r"\d", "[0-9]").replace(r"\.", "[.]")
_DATE_PARTS = ("^([0-9]+)", "^[0-9]+.([0-9]+)", "^[0-9]+[-/.][0-9]+[-/.]([0-9]+)")
_ZONE = ":[^+-]*[+-]"
_CLOCK_PARTS = {
    "hour": "[T ]([0-9]+):",
    "minute": "[T ][0-9]+:([0-9]+)",
    "second": "[T ][0-9]+:[0-9]+:([0-9]+[.]?[0-9]*)",
    "zone_hours": f"{_ZONE}([0-9][0-9])",
    "zone_minutes": f"{_ZONE}[0-9][0-9]:?([0-9][0-9])",
    "zone_seconds": f"{_ZONE}[0-9][0-9]:?[0-9][0-9]:([0-9][0-9])",
}


class RawColumn:
    """Each value is added to the steps when it is first asked for, and is null if there is none.

    A column is read as text, unless its type already gives the `typed` value that is wanted.
    """

    def __init__(
        self, dialect: Dialect, steps: Steps, column: str, tag: str, typed: str | None
    ) -> None:
        self._dialect, self._steps, self._column, self._tag = dialect, steps, column, tag
        self.typed = typed and self._let("typed", typed)

    @cached_property
    def text(self) -> str:
        text = self._dialect.spelled.format(self._column, self._dialect.string)
        text = self._dialect.trimmed.format(text)
        return self._let("text", case([(f"{self.typed} IS NULL", text)]) if self.typed else text)

    @cached_property
    def number(self) -> str:
        """What the text says, with any currency, grouped digits, per cent or brackets."""
        digits = f"REPLACE(TRANSLATE({self.text}, '()$€£¥, +', '-'), '%', 'e-2')"
        is_number = self._matches(self.text, _NUMBER)
        if self._dialect.traps_range:
            is_number += " AND NOT " + self._matches(self.text, "^.*[eE][+-]?0*[1-9][0-9][0-9]+$")
        branches = [
            (is_number, self._dialect.parsed.format(digits)),
            (f"LOWER({self.text}) = 'true'", "1e0"),
            (f"LOWER({self.text}) = 'false'", "0e0"),
        ]
        return self._let("number", case(branches))

    def seconds(self, day_first: bool | None = None) -> str:
        """Since 1970. By arithmetic, since PostgreSQL's own parsing fails the query on bad text."""
        text = self._let("time", case([(self._matches(self.text, f"^{_TIME}$"), self.text)]))
        first, second, third = (self._part(text, f"part{n}", p) for n, p in enumerate(_DATE_PARTS))
        clock = {name: self._part(text, name, pattern) for name, pattern in _CLOCK_PARTS.items()}

        order = {None: ("0", "0", "0"), True: (third, second, first), False: (third, first, second)}
        has_year_first = self._matches(text, "^[0-9]{4}.*$")
        year, month, day = (
            self._let(name, case([(has_year_first, usual)], other))
            for name, usual, other in zip(
                ("year", "month", "day"), (first, second, third), order[day_first], strict=True
            )
        )
        in_half = case([(f"{clock['hour']} < 12", clock["hour"])], f"{clock['hour']} - 12")
        halves = [(f"{text} LIKE '%AM%'", in_half), (f"{text} LIKE '%PM%'", f"12 + {in_half}")]
        hour = case(halves, clock["hour"])
        local = f"3600 * {hour} + 60 * {clock['minute']} + {clock['second']}"
        ahead = "(3600 * {zone_hours} + 60 * {zone_minutes} + {zone_seconds})".format(**clock)
        sign = case([(self._matches(text, "^.*:.*-.*$"), -1)], 1)
        days = self._let("days", f"{_first_day(year, month)} + {day} - 1")
        is_real = [
            f"{year} > 0 AND {month} BETWEEN 1 AND 12 AND {day} > 0",
            f"{days} < {_first_day(year, f'({month} + 1)')}",
            "{hour} < 24 AND {minute} < 60 AND {second} < 60".format(**clock),
        ]
        found = case([(joined("AND", is_real), f"86400 * {days} - {sign} * {ahead} + ({local})")])
        return self._let("seconds", f"COALESCE({self.typed}, {found})" if self.typed else found)

    def _part(self, text: str, name: str, pattern: str) -> str:
        digits = f"NULLIF({self._dialect.group.format(text, self._dialect.text(pattern))}, '')"
        return self._let(name, f"COALESCE({self._dialect.parsed.format(digits)}, 0)")

    def _matches(self, text: str, pattern: str) -> str:
        return self._dialect.matches.format(text, self._dialect.text(pattern))

    def _let(self, name: str, sql: str) -> str:
        return self._steps.let(name + "_" + self._tag, sql)


def _first_day(year: str, month: str) -> str:
    """The days from 1970 to a month's start. Years are taken from March, so leap days come last."""
    early = case([(f"{month} < 3", 1)], 0)
    year, month = f"({year} - {early})", f"({month} + 12 * {early})"
    leaps = f"FLOOR({year} / 4) - FLOOR({year} / 100) + FLOOR({year} / 400)"
    return f"(365 * {year} + {leaps} + FLOOR((153 * {month} - 457) / 5) - 719468)"
