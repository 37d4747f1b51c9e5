"""Refuses an output path before the work that would fill it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from spark_coreset.errors import CoresetError
from spark_coreset.support.atomic import refuse_existing, remove_abandoned


def check_writable(path: Path, *, overwrite: bool, inputs: Sequence[str] = ()) -> None:
    """Refuses now what writing `path` would refuse after all the work, and clears its litter."""
    if os.path.realpath(path) in map(os.path.realpath, inputs):
        raise CoresetError(f"{path} is also INPUT, and would be lost. Choose another output.")
    if len(path.parts) > 1 and path.parts[0].endswith(":") and not path.drive:
        raise CoresetError(
            f"Cannot write to {path.parts[0]}//...: outputs go to a local or mounted path."
        )
    if path.is_dir():
        raise CoresetError(f"{path} is a folder. Give the name of a file.")
    if not overwrite:
        refuse_existing(path)
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not folder.is_dir():
        raise CoresetError(f"Cannot write {path}: {folder} already exists and is not a folder.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise CoresetError(f"Cannot write {path}: no permission to write in {folder}.")
    remove_abandoned(path)


def check_outside(path: Path, inputs: Sequence[str]) -> None:
    """A table written among INPUT's files would be read as one of them by the next run."""
    places = [path.absolute(), *path.absolute().parents]
    for text in inputs:
        pattern = Path(text).absolute()
        if any(place == pattern or place.match(str(pattern)) for place in places):
            raise CoresetError(f"{path} would be part of INPUT {text}. Choose another output.")
