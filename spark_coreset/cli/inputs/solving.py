"""Turns the result flags into a request to the solver, reading the files that they name."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from spark_coreset.cli.arguments.flags import Clusters, Engine, ResultFlags, TableFlags, flag_of
from spark_coreset.cli.console import note, progress_bar
from spark_coreset.cli.inputs.engines import open_table
from spark_coreset.clustering.request import COMMON_OPTIONS, TABLE, Request, is_auto
from spark_coreset.clustering.room import checked_capacity
from spark_coreset.errors import CoresetError, MissingColumnError

if TYPE_CHECKING:
    import pyarrow as pa

    from spark_coreset.cli.output.records import Record
    from spark_coreset.clustering.coreset import Coreset
    from spark_coreset.clustering.solution import Solution
    from spark_coreset.sketches.spec import SketchSpec
    from spark_coreset.support.arrays import Floats


class Question:
    """Making one refuses flags that do not suit `spec` or each other.

    `earlier` is a request to repeat, but for the flags that were `given`. `last` is a store's
    solution, whose fixed centres stay unless --fixed says otherwise.

    Attributes:
        request: What to ask of the solver.
        sites: The candidates' whole rows, which may hold their names.
        fixed: The same for the fixed centres.
    """

    def __init__(
        self,
        flags: ResultFlags,
        k: Clusters,
        spec: SketchSpec,
        earlier: Request | None = None,
        given: Collection[str] = (),
        last: Solution | None = None,
    ) -> None:
        from spark_coreset.cli.output.records import records
        from spark_coreset.sketches.spec import space_of

        asked = {"k": k, "metric": flags.parsed_metric(), "max_k": flags.max_k}
        tables: dict[str, list[Record] | None] = {}
        for name, _, kind, *_ in COMMON_OPTIONS:
            asked[name] = getattr(flags, name)
            if kind is TABLE:
                rows, asked[name] = _read_rows(name, asked[name], spec)
                tables[name] = None if rows is None else records(rows)
        self.fixed, self.sites = tables["fixed"], tables["candidates"]
        asked["capacity"] = checked_capacity(
            asked["capacity"], {"--fixed": self.fixed, "--candidates": self.sites}
        )
        if earlier is None:
            self.request = Request(**asked)
        else:
            self.request = earlier.overridden(**{n: asked[n] for n in asked if n in given})
        #: The request, with the centres that stay though no flag names them.
        self._whole = self.request
        if last and last.fixed and flags.fixed is None:
            self._whole = replace(self.request, fixed=last.centers[: last.fixed])
        replace(self._whole, k=self.request.k or spec.k).check(
            space_of(spec), spec.dtype, spec.method
        )

    def solve(self, coreset: Coreset, last: Solution | None = None) -> Solution:
        with progress_bar("Solving"):
            return coreset._solved(self._whole.after(last.centers if last else None))

    def facts(self, solution: Solution) -> dict[str, Any]:
        """What was chosen, for a command's summary."""
        from spark_coreset.cli.output.records import led_by
        from spark_coreset.clustering.limits import how_roughly

        if is_auto(self.request.k):
            note(f"Chose k = {len(solution.centers)}, whose clusters stand apart best.")
        if solution.limits and (roughly := how_roughly(solution.limits, solution.sizes)):
            note(f"{roughly} `fit` and `update` correct the prices on the table with --refine 3.")
        if self.sites is None or solution.sites is None:
            return {}
        rows: list[Record] = [self.sites[at] if at >= 0 else {} for at in solution.sites]
        if solution.fixed:
            rows[: solution.fixed] = self.fixed or _fixed_records(solution)
        blank = dict.fromkeys(name for row in rows[::-1] for name in row)
        chosen = enumerate(zip(rows, solution.sizes.tolist(), strict=True))
        return {"sites": [led_by(blank | row, cluster=n, size=size) for n, (row, size) in chosen]}


def _fixed_records(solution: Solution) -> list[Record]:
    """For fixed centres that a store has kept, of which only the places are known."""
    from spark_coreset.cli.output.records import json_ready
    from spark_coreset.clustering.solution import space_for

    frame = space_for(solution).frame(solution.centers[: solution.fixed], solution.columns)
    return list(json_ready(frame.to_dict("records")))


def _read_rows(option: str, path: str | None, spec: SketchSpec) -> tuple[pa.Table, Floats | None]:
    """The whole rows of the file that a flag names, if any, and their features."""
    from spark_coreset.clustering.solution import rules_in
    from spark_coreset.engines.labels import whole_table
    from spark_coreset.readers.discovery import is_delta, needs_spark
    from spark_coreset.readers.options import ReadOptions
    from spark_coreset.sketches.spec import space_of

    if not path:
        return None, None
    if needs_spark([path]) and not is_delta(path):
        raise CoresetError(
            f"{flag_of(option)} {path} is not a file on this machine. Check the path."
        )
    space = space_of(spec)

    def read(columns: tuple[str, ...] | None) -> tuple[pa.Table, Floats]:
        options = ReadOptions(
            columns=columns,
            is_places=space.is_places and columns is None,
            is_raw=bool(spec.prepare),
            keeps_text=True,
            check_scale=False,
            check_placeholders=False,  # --missing is not for this file
        )
        with open_table([path], TableFlags(engine=Engine.local), options) as table:
            return whole_table(table, rules_in(space, spec.dim, None, counted=False))

    try:
        try:
            return read(None if spec.columns is None else tuple(spec.columns))
        except MissingColumnError:
            if not space.is_places:
                raise
            return read(None)  # lat and lon will do for latitude and longitude
    except CoresetError as error:
        raise CoresetError(f"{flag_of(option)}: {error}") from None
