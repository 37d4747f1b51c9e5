"""Opens and saves the sketches that commands name."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spark_coreset.cli.console import print_json, print_line
from spark_coreset.cli.output.folder import ResultsFolder, is_results
from spark_coreset.errors import CoresetError

if TYPE_CHECKING:
    from spark_coreset.clustering.solution import Solution
    from spark_coreset.sketches.sketch import Sketch
    from spark_coreset.store.store import SketchStore


def open_sketch(location: str) -> tuple[Sketch, SketchStore | None]:
    """The sketch in a file, or a store's current sketch together with that store."""
    if "://" in location or Path(location).is_dir():
        from spark_coreset.store.store import SketchStore

        store = SketchStore(location)
        return store.sketch(), store

    from spark_coreset.sketches.sketch import Sketch

    if not Path(location).exists():
        raise CoresetError(f"{location} does not exist. Give a sketch file or a store.")
    return Sketch.load(location), None


def open_solution(location: str) -> Solution:
    """The one in a folder, a store or a file."""
    from spark_coreset.clustering.solution import Solution

    if is_results(location):
        return ResultsFolder(location).solution()
    if "://" in location or Path(location).is_dir():
        from spark_coreset.store.store import SketchStore

        return SketchStore(location).solution()
    if location.lower().endswith(".json"):
        return Solution.load(location)
    problem = "is a file" if Path(location).exists() else "does not exist"
    raise CoresetError(
        f"{location} {problem}. The first argument is the folder that --output wrote, or a store. "
        "For a sketch, run `solve` with --output first."
    )


def save_sketch(
    sketch: Sketch, path: Path, facts: Mapping[str, Any], *, overwrite: bool, as_json: bool
) -> None:
    sketch.save(path, overwrite=overwrite)
    size = path.stat().st_size
    if as_json:
        print_json({**describe(sketch), "output": str(path), "bytes": size, **facts})
    else:
        print_line(f"Wrote {path}: {sketch.count:,} rows in {size:,} bytes")


def describe(sketch: Sketch) -> dict[str, Any]:
    columns = sketch.spec.columns
    return {
        "rows": sketch.count,
        "columns": None if columns is None else list(columns),
        "spec": sketch.spec.to_dict(),
    }
