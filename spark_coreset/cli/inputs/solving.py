"""Turns the result flags into a call of `Coreset.solve`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from spark_coreset.cli.arguments.flags import Clusters, Engine, ResultFlags, TableFlags
from spark_coreset.cli.console import note, progress_bar
from spark_coreset.cli.inputs.engines import open_table
from spark_coreset.errors import CoresetError

if TYPE_CHECKING:
    import pyarrow as pa

    from spark_coreset.clustering.coreset import Coreset
    from spark_coreset.clustering.solution import Solution
    from spark_coreset.sketches.spec import SketchSpec
    from spark_coreset.support.arrays import Floats


class Request:
    """Making one reads --candidates, and refuses flags that do not suit `spec` or each other."""

    def __init__(self, flags: ResultFlags, k: Clusters, spec: SketchSpec) -> None:
        from spark_coreset.clustering.request import check_request
        from spark_coreset.sketches.spec import space_of

        self._k, self._max_k, self.metric = k, flags.max_k, flags.parsed_metric()
        self._sites, places = None, None
        if flags.candidates:
            self._sites, places = _read_sites(flags.candidates, spec)
        #: The keyword arguments of `Coreset.solve`.
        self.options: dict[str, Any] = {
            "medoids": flags.medoids,
            "candidates": places,
            "outliers": flags.outliers,
        }
        kept: dict[str, Any] = {"dtype": spec.dtype, "method": spec.method}
        check_request(k, self.metric, space_of(spec), **self.options, **kept)

    def solve(self, coreset: Coreset) -> Solution:
        with progress_bar("Solving"):
            k = self._k
            if k == "auto" and self._max_k not in (None, coreset.k):
                k = coreset.choose_k(self._max_k, self.metric, outliers=self.options["outliers"])
            return coreset.solve(k, self.metric, **self.options)

    def facts(self, solution: Solution) -> dict[str, Any]:
        """What was chosen, for a command's summary."""
        if self._k == "auto":
            note(f"Chose k = {len(solution.centers)}, whose clusters stand apart best.")
        if self._sites is None:
            return {}
        from spark_coreset.cli.output.records import records

        clusters = {"cluster": range(len(solution.sizes)), "size": solution.sizes.tolist()}
        return {"sites": records(self._sites.take(solution.sites), clusters)}


def _read_sites(name: str, spec: SketchSpec) -> tuple[pa.Table, Floats]:
    """The file's whole rows, and their features."""
    from spark_coreset.clustering.solution import rules_in
    from spark_coreset.engines.labels import whole_table
    from spark_coreset.readers.discovery import is_delta, needs_spark
    from spark_coreset.readers.options import ReadOptions
    from spark_coreset.sketches.spec import space_of

    if needs_spark([name]) and not is_delta(name):
        raise CoresetError(f"--candidates {name} is not a file on this machine. Check the path.")

    def read(columns: Sequence[str] | None) -> tuple[pa.Table, Floats]:
        options = ReadOptions(
            columns=None if columns is None else tuple(columns),
            is_places=spec.space == "haversine" and columns is None,
            keeps_text=True,
            check_scale=False,
            check_placeholders=False,  # --missing is not for this file
        )
        with open_table([name], TableFlags(engine=Engine.local), options) as table:
            return whole_table(table, rules_in(space_of(spec), spec.dim, None, counted=False))

    try:
        try:
            return read(spec.columns)
        except CoresetError as error:
            if spec.space != "haversine" or "has no column" not in str(error):
                raise
            return read(None)  # lat and lon will do for latitude and longitude
    except CoresetError as error:
        raise CoresetError(f"--candidates: {error}") from None
