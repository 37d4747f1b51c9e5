"""Talks to the user. Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import json
import logging
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

from spark_coreset.errors import CoresetWarning

#: Characters with which a column name could drive a terminal or reorder its text.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def plain(text: str) -> str:
    """`text` with its control characters spelled out."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)


def say(kind: str, message: str) -> None:
    """Writes one unwrapped line to standard error, so that logs can be searched for it."""
    _write(sys.stderr, f"{kind}: {plain(message)}")


def note(message: str) -> None:
    logging.getLogger(__name__).info("%s", message)


def print_line(text: str = "") -> None:
    _write(sys.stdout, plain(text))


def print_json(summary: Mapping[str, Any]) -> None:
    print(json.dumps(summary, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Prints right-aligned columns. No cell is ever cut short to fit the terminal."""
    from rich.cells import cell_len

    lines = [[plain(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, widths, strict=True)
        print_line("  ".join(" " * (width - cell_len(cell)) + cell for cell, width in cells))


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done. The bar pulses until its first call."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda share: bar.update(task, total=1, completed=share)


@contextmanager
def messages_on_stderr() -> Iterator[None]:
    """Shows the package's notes (its log) and its warnings as plain lines, each of them once."""
    messages = _Messages()
    logger = logging.getLogger("spark_coreset")
    level = logger.level
    logger.addHandler(messages)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # other libraries' warnings are for programmers
            warnings.simplefilter("always", CoresetWarning)
            warnings.showwarning = messages.show_warning
            yield
    finally:
        logger.removeHandler(messages)
        logger.setLevel(level)


class _Messages(logging.Handler):
    #: A folder of a thousand files must not bury a warning under a thousand notes.
    MAX_NOTES = 20

    def __init__(self) -> None:
        super().__init__()
        self._notes: set[str] = set()
        self._warnings: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message in self._notes:
            return
        self._notes.add(message)
        if len(self._notes) <= self.MAX_NOTES or not getattr(record, "about_one_file", False):
            say("Note", message)
        elif len(self._notes) == self.MAX_NOTES + 1:
            say("Note", "More notes on single files are not shown.")

    def show_warning(self, message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in self._warnings:
            self._warnings.add(str(message))
            say("Warning", str(message))


def _write(stream: TextIO, line: str) -> None:
    encoding = stream.encoding or "utf-8"
    stream.write(line.encode(encoding, "backslashreplace").decode(encoding) + "\n")
    stream.flush()
