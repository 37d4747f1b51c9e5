"""Gives each raw column a kind, and measures it, from a sample of the rows."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spark_coreset.errors import CoresetError, warn
from spark_coreset.spaces.digits import weights_of
from spark_coreset.spaces.preparation import (
    MOST_LEVELS,
    OTHER,
    Preparation,
    PreparedColumn,
    unreadable,
)
from spark_coreset.spaces.prepared import sample as cell
from spark_coreset.spaces.prepared.amounts import has_long_tail, measured
from spark_coreset.spaces.prepared.wishes import AUTO, SKIP, Wishes
from spark_coreset.support.arrays import Flags, Floats
from spark_coreset.support.limits import MAX_MAGNITUDE
from spark_coreset.tables.names import brief, is_id_name, listed
from spark_coreset.tables.numbers import MISSING_WORDS, is_missing
from spark_coreset.tables.operations import SIGNS
from spark_coreset.tables.times import parse_time, time_text

#: Among more than `_FEW_LEVELS`, a level with less than this share is "other".
_RARE, _FEW_LEVELS = 0.002, 12
#: A column of text is of use if its levels have this share of its rows.
_LEAST_COVERED = 0.25
#: Numbers or times may have this share of other things among them, and this many words for a gap.
_MOST_STRAYS, _MOST_WORDS = 0.2, 5
_FEWEST_TO_JUDGE = 10


def chosen(
    sample: cell.RowSample, names: Sequence[str], wishes: Wishes, *, keep_all: bool
) -> Preparation:
    """It logs what it chose, and why. With `keep_all`, it leaves no column out."""
    weights = np.zeros(0) if sample.kept is None else weights_of(sample.kept.digits)
    if sample.kept is None or not weights.sum() > 0:
        raise CoresetError(
            "There is no row to prepare the columns from, once any deletes are taken off. Measure "
            "them on the whole table."
        )
    cells, weights = sample.kept.cells[weights > 0], weights[weights > 0]
    columns, lines = [], []
    for at, (name, (kind, weight)) in enumerate(zip(names, wishes.of_columns(names), strict=True)):
        seen = _Seen(name, _with_gaps(cells[:, at]), weights / math.fsum(weights), sample.rows)
        reason = "as asked"
        if kind == AUTO:
            kind, reason = seen.kind(is_wanted=keep_all or weight is not None)
        if kind == SKIP and keep_all:
            raise CoresetError(f"An array's columns go by position. To skip {name}, slice it off.")
        if kind == SKIP:
            lines.append((name, "left out", reason))
            continue
        columns.append(replace(seen.prepared(kind), weight=1 if weight is None else weight))
        lines.append((name, kind, "; ".join(filter(None, [reason, *_facts(columns[-1])]))))
    if not columns:
        reasons = ", ".join(f"{brief(name)} ({reason})" for name, _, reason in lines[:20])
        raise CoresetError(f"Every column was left out: {reasons}. Give one a kind with prepare.")
    preparation = Preparation(tuple(columns))
    _explain(lines)
    return preparation


@dataclass
class _Seen:
    """One column of the sample. The `shares` of its rows add up to 1."""

    name: str
    cells: cell.Cells
    shares: Floats
    table_rows: int

    def kind(self, *, is_wanted: bool) -> tuple[str, str]:
        """The kind that suits it, and why."""
        if self._holds(cell.UNREADABLE).any():
            return "category" if is_wanted else SKIP, "lists, records or bytes"
        if not is_wanted and len(self._levels) + self._holds(cell.GAP).any() < 2:
            return SKIP, "the same in every row" if self._levels else "empty"
        if not is_wanted and self._are_operations():
            warn(
                f"Column {brief(self.name)} seems to say insert or delete, but every row counts as "
                "an insert. To apply its deletes, name it as the op column."
            )
            return SKIP, "inserts and deletes"
        if self._is_mostly(~np.isnan(self._times[0])):
            return "time", ""
        is_number = self._holds(cell.NUMBER)
        amounts, shares = self.cells.amounts[is_number], self.shares[is_number]
        if not self._is_mostly(is_number):
            reason = ""
        elif np.isin(amounts, (0, 1)).all():
            return "category", "yes or no"
        elif (amounts % 1 == 0).all() and self._are_codes(amounts) and not is_wanted:
            reason = "its numbers are codes"
        else:
            return ("log", "a long tail") if has_long_tail(amounts, shares) else ("number", "")
        if not (is_wanted or self._has_common_levels()):
            if any(map(_is_ambiguous_date, self._levels)):
                return SKIP, "dates whose day and month cannot be told apart"
            return SKIP, "an id" if reason else "an id or free text, with few values in common"
        return "category", reason

    def prepared(self, kind: str) -> PreparedColumn:
        if self._holds(cell.UNREADABLE).any():
            raise unreadable(self.name, "lists, records or bytes")
        if kind == "category":
            levels, gaps = self._common_levels, self._share(self._holds(cell.GAP))
            others = max(1 - gaps - math.fsum(map(self._levels.__getitem__, levels)), 0)
            return PreparedColumn(
                self.name, kind, levels=levels, gaps=round(gaps, 3), others=round(others, 3)
            )
        amounts, day_first = np.where(self._holds(cell.NUMBER), self.cells.amounts, np.nan), None
        if kind == "time":
            amounts, day_first = self._times
        there = np.abs(amounts) < MAX_MAGNITUDE
        words = self._strays(there)
        if words and not there.any():
            cure = "Write its dates year first" if kind == "time" else "Correct it"
            raise CoresetError(
                f"Column {self.name!r} is to be a {kind}, but holds {listed(words[:3])}. {cure}, "
                "or give it another kind."
            )
        column = PreparedColumn(
            self.name, kind, day_first=day_first, gaps=round(self._share(~there), 3)
        )
        column = replace(column, levels=tuple(words)) if _may_mean_gaps(words) else column
        return measured(column, amounts[there], self.shares[there]) if there.any() else column

    def _holds(self, kind: int) -> Flags:
        return np.equal(self.cells.kinds, kind)

    def _share(self, rows: Flags) -> float:
        return min(math.fsum(self.shares[rows]), 1.0)

    @cached_property
    def _spelled(self) -> list[str | None]:
        return list(map(_level, *(part.tolist() for part in vars(self.cells).values())))

    @cached_property
    def _levels(self) -> dict[str, float]:
        """Each value's share, from the largest down."""
        shares: dict[str, list[float]] = {}
        for level, share in zip(self._spelled, self.shares.tolist(), strict=True):
            if level is not None:
                shares.setdefault(level, []).append(share)
        totals = {level: math.fsum(parts) for level, parts in shares.items()}
        return dict(sorted(totals.items(), key=lambda pair: (-round(pair[1], 12), pair[0])))

    @cached_property
    def _common_levels(self) -> tuple[str, ...]:
        least = _RARE if len(self._levels) > _FEW_LEVELS else 0
        common = (level for level, share in self._levels.items() if share >= least)
        return tuple(level for level in common if level != OTHER)[:MOST_LEVELS]

    def _has_common_levels(self) -> bool:
        """A level that only one row has is not common, however small the table."""
        if len(self._levels) < _FEWEST_TO_JUDGE:
            return True
        rows, is_whole = Counter(self._spelled), self.table_rows <= len(self.shares)
        common = (level for level in self._common_levels if rows[level] > 1 or not is_whole)
        covered = math.fsum(map(self._levels.__getitem__, common))
        return covered >= _LEAST_COVERED * self._share(~self._holds(cell.GAP))

    @cached_property
    def _times(self) -> tuple[Floats, bool | None]:
        """Each cell's seconds, and whether dates that end in their year start with their day."""
        times, texts = (
            np.where(self._holds(cell.TIME), self.cells.amounts, np.nan),
            self._holds(cell.TEXT),
        )
        words = self.cells.texts[texts].tolist()
        readings = {}
        for day_first in (True, False):
            known = {word: parse_time(word, day_first) for word in set(words)}
            readings[day_first] = np.array([known[word] for word in words])
        unread = {day_first: np.isnan(found).sum() for day_first, found in readings.items()}
        if unread[True] == unread[False]:
            return times, None
        day_first = bool(unread[True] < unread[False])
        times[texts] = readings[day_first]
        return times, day_first

    def _strays(self, readable: Flags) -> list[str]:
        """The other values, but for the usual words for a gap."""
        odd = {self._spelled[row] for row in np.flatnonzero(~readable)}
        return sorted(word for word in odd if word is not None and not is_missing(word))

    def _is_mostly(self, readable: Flags) -> bool:
        """A few values beside a word, such as 1, 2 and "3 or more", are levels."""
        if not (strays := self._strays(readable)):
            return bool(readable.any())
        share = math.fsum(map(self._levels.__getitem__, strays))
        is_varied = len(self._levels) - len(strays) > _FEW_LEVELS
        return is_varied and share <= _MOST_STRAYS * (share + self._share(readable))

    def _are_operations(self) -> bool:
        """Letters and signs alone could be grades."""
        words = {level.lower() for level in self._levels}
        return words <= SIGNS.keys() and any(len(word) > 2 for word in words)

    def _are_codes(self, whole: Floats) -> bool:
        """By the column's name, by leading zeros or very many digits, or as a serial number."""
        is_serial = _FEWEST_TO_JUDGE <= len(whole) == len(np.unique(whole))
        if is_id_name(self.name) or (is_serial and np.ptp(whole) < self.table_rows):
            return True
        return any(text and text.isdigit() for text in self.cells.texts.tolist())


def _with_gaps(cells: cell.Cells) -> cell.Cells:
    """Among codes, booleans or dates, "NA" is how a gap was written. Among words it is a level."""
    is_text = cells.kinds == cell.TEXT
    has_values = np.isin(cells.kinds, (cell.NUMBER, cell.TIME)).any()
    if not (has_values and all(text.lower() in MISSING_WORDS for text in cells.texts[is_text])):
        return cells
    kinds, texts = cells.kinds.copy(), cells.texts.copy()
    kinds[is_text], texts[is_text] = cell.GAP, None
    return cell.Cells(kinds, cells.amounts, texts)


def _level(kind: int, amount: float, text: Any) -> str | None:
    if kind == cell.NUMBER and (text is None or text.lower() in ("true", "false")):
        return repr(amount).removesuffix(".0") if text is None else text.lower()
    return time_text(amount) if kind == cell.TIME else text


def _is_ambiguous_date(text: str) -> bool:
    return math.isnan(parse_time(text)) and not math.isnan(parse_time(text, True))


def _may_mean_gaps(words: Sequence[str]) -> bool:
    """Such as "unknown". One with a digit, such as "12 kg", holds a value that would be lost."""
    return len(words) <= _MOST_WORDS and not any(map(str.isdigit, "".join(words)))


def _facts(column: PreparedColumn) -> Iterable[str]:
    if column.is_category:
        yield "1 level" if len(column.levels) == 1 else f"{len(column.levels)} levels"
    elif column.levels:
        yield f"{listed(column.levels)} taken for a gap"
    if column.day_first is not None:
        yield "day first" if column.day_first else "month first"
    shares: Mapping[str, float] = {"other": column.others, "missing": column.gaps}
    yield from (f"{100 * share:.3g}% {what}" for what, share in shares.items() if share)
    if column.weight != 1:
        yield f"weight {column.weight:g}" if column.weight else "only describes the clusters"


def _explain(choices: Sequence[tuple[str, str, str]]) -> None:
    """Nobody should miss this, so where logging is not set up it goes to standard error."""
    width, logger = min(max(len(name) for name, _, _ in choices), 40), logging.getLogger(__name__)
    lines = ["The columns are prepared like this. To change one, give it a kind with prepare."]
    lines += (f"  {name:{width}}  {kind:8}  {reason}".rstrip() for name, kind, reason in choices)
    level = logging.INFO if logger.hasHandlers() else logging.WARNING
    logger.log(level, "%s", "\n".join(lines), extra={"lines": lines})
