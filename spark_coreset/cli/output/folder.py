"""The output folder of `fit`, `solve` and `update`: what is in it, and how it is read back.

A folder whose summary has no "spec" is from the first release, and has only the first three files.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from spark_coreset.errors import CoresetError

if TYPE_CHECKING:
    from spark_coreset.clustering.coreset import Coreset
    from spark_coreset.clustering.solution import Solution
    from spark_coreset.sketches.spec import SketchSpec

SUMMARY, CENTERS, CORESET = "summary.json", "centers.csv", "coreset.parquet"
SOLUTION, CANDIDATES = "solution.json", "candidates.json"
#: The summary's lists of records that are also written as tables, if it has them.
TABLES = {"clusters": "clusters.csv", "sites": "sites.csv", "exemplars": "exemplars.csv"}
USUAL_FILES = (SUMMARY, CENTERS, CORESET, SOLUTION, TABLES["clusters"])

FileWriter = Callable[[IO[bytes]], object]


def folder_files(
    coreset: Coreset, solution: Solution, summary: Mapping[str, Any], sites: Sequence[Any] | None
) -> dict[str, FileWriter]:
    """What writes each file, the summary first."""
    from spark_coreset.cli.output.centers import write_centers, write_coreset
    from spark_coreset.cli.output.text import write_records
    from spark_coreset.clustering.solution import solution_to_bytes, space_for
    from spark_coreset.tables.names import column_names

    centers = space_for(solution).cells(solution.centers)
    names = column_names(solution.columns, centers.shape[1])
    return {
        SUMMARY: partial(_write_json, summary),
        CENTERS: partial(write_centers, names, centers, solution.sizes),
        CORESET: partial(write_coreset, names, coreset),
        SOLUTION: lambda file: file.write(solution_to_bytes(solution)),
        **{TABLES[key]: partial(write_records, summary[key]) for key in TABLES if key in summary},
        **({CANDIDATES: partial(_write_json, sites)} if "sites" in summary else {}),
    }


def _write_json(value: Any, file: IO[bytes]) -> None:
    file.write(json.dumps(value, indent=2).encode() + b"\n")


def outdated_files(path: Path, summary: Mapping[str, Any]) -> list[Path]:
    """Tables that an earlier run wrote here, and that `summary` has nothing to replace with."""
    try:
        earlier = ResultsFolder(path).summary
    except CoresetError:
        return []
    files = [*TABLES.items(), ("sites", CANDIDATES)]
    return [path / name for key, name in files if key in earlier and key not in summary]


def is_results(location: str) -> bool:
    return "://" not in location and Path(location, SUMMARY).is_file()


class ResultsFolder:
    def __init__(self, path: str | Path) -> None:
        self._path = Path(path)
        with self._reading(SUMMARY) as file:
            self.summary: dict[str, Any] = {**json.loads(file.read_bytes())}

    @property
    def spec(self) -> SketchSpec:
        from spark_coreset.sketches.spec import SketchSpec

        summary = self.summary
        with self._reading(SUMMARY):
            if "spec" in summary:
                return SketchSpec.from_dict(summary["spec"])
            # The sketch's own epsilon is unknown, and a small one might be refused as too large.
            dim, columns = len(summary["centers"][0]), summary["columns"]
            return SketchSpec(dim, summary["k"], epsilon=0.5, columns=columns)

    @property
    def rows(self) -> float:
        with self._reading(SUMMARY):
            return self.summary["rows"] + 0

    def sites(self) -> list[dict[str, Any]] | None:
        """The candidates' whole rows, if there were any. An older release did not keep them."""
        if "sites" not in self.summary or self.solution()._request is None:
            return None
        with self._reading(CANDIDATES) as file:
            return [{**row} for row in json.loads(file.read_bytes())]

    def fixed_sites(self) -> list[dict[str, Any]]:
        """The fixed centres' whole rows, where they are listed with the chosen candidates."""
        listed = self.summary.get("sites", [])[: self.solution().fixed]
        return [dict([*site.items()][2:]) for site in listed]

    def solution(self) -> Solution:
        """An older release kept how rows were read in the summary alone."""
        from spark_coreset.clustering.solution import reading_of

        solution = self._solution()
        with self._reading(SUMMARY):
            missing = tuple(map(float, self.summary.get("missing_values", ())))
        weight = self.summary.get("weight_column") or reading_of(solution).weight
        return replace(
            solution, _reading=replace(reading_of(solution), weight=weight, missing=missing)
        )

    def _solution(self) -> Solution:
        import numpy as np

        from spark_coreset.clustering.solution import Solution
        from spark_coreset.tables.checker import RowRules
        from spark_coreset.tables.read import all_rows

        if "spec" in self.summary:
            return Solution.load(self._path / SOLUTION)
        spec, summary = self.spec, self.summary
        with self._reading(SUMMARY):
            centers = all_rows(summary["centers"], RowRules(spec.dim), "The centres")
            columns = None if spec.columns is None else tuple(spec.columns)
            sizes = np.array(summary["sizes"], np.float64)
            return Solution(centers, summary["cost"], sizes, summary["metric"], columns)

    def coreset(self) -> Coreset:
        from spark_coreset.cli.output.centers import read_coreset

        spec = self.spec
        with self._reading(CORESET) as path, path.open("rb") as file:
            return read_coreset(spec, file)

    @contextmanager
    def _reading(self, name: str) -> Iterator[Path]:
        try:
            yield self._path / name
        except (OSError, ValueError, LookupError, TypeError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else f"{error!s:.200}"
            raise CoresetError(
                f"Cannot read {self._path / name} ({cause.rstrip('.')}). Give a folder that "
                "--output wrote, or write it again."
            ) from None
