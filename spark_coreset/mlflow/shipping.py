"""Puts this package into a model, if it was not installed and so no requirement could name it."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module, metadata, resources
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

#: The module by which MLflow loads such a model.
LOADER = "spark_coreset_loader"
_LOADER_SOURCE = """import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).with_name("spark_coreset.zip")))
from spark_coreset.mlflow import _load_pyfunc
"""
_NEEDED_TO_SCORE = "numpy", "pandas", "pyarrow"


def is_installed() -> bool:
    """A wheel that is given to --py-files has metadata, but is imported as a zip."""
    return Path(__file__).is_file() and any(metadata.distributions(name="spark-coreset"))


def requirements() -> list[str]:
    if is_installed():
        return [f"spark-coreset=={metadata.version('spark-coreset')}"]
    return [f"{name}=={import_module(name).__version__}" for name in _NEEDED_TO_SCORE]


def packed(folder: Path) -> list[str]:
    """The package and its loader. It is zipped, or each of its files would be an upload."""
    archive, loader = folder / "spark_coreset.zip", folder / f"{LOADER}.py"
    with ZipFile(archive, "w", ZIP_DEFLATED) as file:
        for name, content in _files(resources.files("spark_coreset"), "spark_coreset"):
            file.writestr(name, content)
    loader.write_text(_LOADER_SOURCE)
    return [str(archive), str(loader)]


def _files(entry: Any, name: str) -> Iterator[tuple[str, bytes]]:
    if entry.is_file():
        yield name, entry.read_bytes()
    elif entry.name != "__pycache__":
        for child in entry.iterdir():
            yield from _files(child, f"{name}/{child.name}")
