"""Talks to the user. Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import json
import logging
import re
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import zip_longest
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
    logging.getLogger(__name__).info("%s", message, stacklevel=2)


def print_line(text: str = "") -> None:
    _write(sys.stdout, plain(text))


def print_code(code: str) -> None:
    """For a program to read, in UTF-8 and with nothing spelled out. A terminal gets plain lines."""
    if sys.stdout.isatty():
        for line in code.split("\n"):
            print_line(line)
    elif hasattr(sys.stdout, "buffer"):
        sys.stdout.buffer.write(f"{code}\n".encode())
    else:
        print(code)


def print_json(summary: Mapping[str, Any]) -> None:
    print(json.dumps(summary, allow_nan=False))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], remarks: Sequence[str] = ()
) -> None:
    """Prints right-aligned columns, and each row's remark. No cell is cut to fit the terminal."""
    from rich.cells import cell_len

    lines = [[plain(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line, remark in zip_longest(lines, ["", *remarks]):
        cells = zip(line, widths, strict=True)
        text = "  ".join(" " * (width - cell_len(cell)) + cell for cell, width in cells)
        print_line(f"{text}   {remark}" if remark else text)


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
def showing(label: str, table: Any) -> Iterator[None]:
    """A progress bar for the passes over an `InputTable` that the block makes."""
    with progress_bar(label) as table.progress:
        yield


@contextmanager
def messages_on_stderr() -> Iterator[None]:
    """Shows the package's notes (its log) and its warnings as plain lines, each of them once."""
    messages = _Messages()
    logger = logging.getLogger("spark_coreset")
    level, propagate = logger.level, logger.propagate
    logger.addHandler(messages)
    logger.setLevel(logging.INFO)
    logger.propagate = False  # a library may have given the root a handler, which would repeat us
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # other libraries' warnings are for programmers
            warnings.simplefilter("always", CoresetWarning)
            warnings.showwarning = messages.show_warning
            yield
    finally:
        logger.removeHandler(messages)
        logger.setLevel(level)
        logger.propagate = propagate


class _Messages(logging.Handler):
    #: A thousand files must not bury one warning under a thousand copies of another.
    MOST_ALIKE = 3

    def __init__(self) -> None:
        super().__init__()
        self._by_origin: defaultdict[object, set[str]] = defaultdict(set)

    def emit(self, record: logging.LogRecord) -> None:
        heading, *table = getattr(record, "lines", None) or [record.getMessage()]
        self._say_once("Note", heading, (record.pathname, record.lineno))
        for line in table:
            _write(sys.stderr, plain(line))

    def show_warning(self, message: Warning | str, *details: Any, **more: Any) -> None:
        self._say_once("Warning", str(message), getattr(message, "_origin", None))

    def _say_once(self, kind: str, message: str, origin: object) -> None:
        alike = self._by_origin[origin]  # messages are of one kind if one line of code issued them
        if message not in alike and len(alike) < self.MOST_ALIKE:
            alike.add(message)
            is_last = len(alike) == self.MOST_ALIKE
            say(kind, f"{message} (No more of this kind are shown.)" if is_last else message)


def _write(stream: TextIO, line: str) -> None:
    encoding = stream.encoding or "utf-8"
    stream.write(line.encode(encoding, "backslashreplace").decode(encoding) + "\n")
    stream.flush()
