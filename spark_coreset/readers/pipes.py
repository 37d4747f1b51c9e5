"""Standard input and other pipes. Planning reads a file's start twice, so they are saved first."""

from __future__ import annotations

import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from spark_coreset.readers.discovery import STANDARD_INPUT
from spark_coreset.readers.source import InputFile
from spark_coreset.readers.streams import plain_read_errors


@contextmanager
def saved_pipes(files: Sequence[InputFile]) -> Iterator[list[InputFile]]:
    """`files`, with a temporary copy in the place of each pipe."""
    with ExitStack() as copies:
        yield [_saved(file, copies) if _is_pipe(file) else file for file in files]


def _is_pipe(file: InputFile) -> bool:
    return file.name == STANDARD_INPUT or file.path.is_fifo()


def _saved(file: InputFile, copies: ExitStack) -> InputFile:
    copy = Path(copies.enter_context(tempfile.TemporaryDirectory()), "input")
    with plain_read_errors(file), copy.open("wb") as sink:
        if file.name == STANDARD_INPUT:
            shutil.copyfileobj(sys.stdin.buffer, sink)
            return InputFile(copy, "Standard input")
        with file.path.open("rb") as pipe:
            shutil.copyfileobj(pipe, sink)
        return InputFile(copy, file.name)
