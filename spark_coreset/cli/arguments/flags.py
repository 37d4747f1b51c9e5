"""Every flag that more than one command takes, declared once.

A command asks for a whole group with one dataclass parameter; see `with_flag_groups`.
Annotations here are not postponed, because typer reads them.
"""

from dataclasses import dataclass, make_dataclass
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spark_coreset.cli.arguments.config import load_config
from spark_coreset.cli.arguments.values import parse_bounds, parse_k, parse_names, parse_scale
from spark_coreset.clustering.request import AMOUNTS, COMMON_OPTIONS, TABLE, Option
from spark_coreset.errors import CoresetError
from spark_coreset.readers.options import ReadOptions
from spark_coreset.support.limits import AUTO_MAX_K

if TYPE_CHECKING:
    from spark_coreset.sketches.proposal import Proposal


def _panel(title: str) -> Any:
    def option(*names: str, **settings: Any) -> Any:
        return typer.Option(*names, rich_help_panel=title, show_default=False, **settings)

    return option


_table, _text = _panel("Reading the table"), _panel("CSV (detected unless given)")
_sketch, _result = _panel("The sketch"), _panel("The result")


class Engine(str, Enum):
    auto = "auto"
    spark = "spark"
    local = "local"


class HandleInvalid(str, Enum):
    error = "error"
    skip = "skip"


Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        show_default=False,
        help="Files, folders or globs (Parquet, CSV, JSON Lines, .npy), a Delta table, or on "
        "Spark a URL or a catalogue table.",
    ),
]
SketchLocation = Annotated[
    str,
    typer.Argument(
        metavar="FILE_OR_STORE", show_default=False, help="A sketch file, or a store folder or URL."
    ),
]
#: A number of clusters, or "auto". typer cannot take the union.
Clusters = Any


def k_option(help: str) -> Any:
    return typer.Option("--k", "-k", parser=parse_k, metavar="K", show_default=False, help=help)


K = Annotated[Clusters, k_option("The number of clusters, or auto to choose it.")]
MaxK = Annotated[
    int | None,
    typer.Option(
        min=1,
        metavar="K",
        show_default=False,
        help=f"The most clusters that --k auto tries, and that a new sketch can serve. Default: "
        f"--k, or {AUTO_MAX_K} with auto.",
    ),
]
MetricName = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        show_default=False,
        help="euclidean, cosine, haversine (latitude and longitude), manhattan, sqeuclidean "
        "(k-means), or a number p >= 1. Default: a stored sketch's own, or euclidean.",
    ),
]
Config = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        is_eager=True,
        callback=load_config,
        help="A TOML file of flags and Spark settings. The command line wins.",
    ),
]
Json = Annotated[bool, _result("--json", help="Print one JSON object and nothing else.")]
Overwrite = Annotated[bool, _result("--overwrite", help="Replace outputs that exist.")]
SketchOutput = Annotated[
    Path, _result("--output", "-o", metavar="FILE", help="Where to write the sketch.")
]


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _declared(option: Option) -> tuple[str, Any, Any]:
    """One of the solver's options as a flag's field: its name, its annotation and its default."""
    flag = flag_of(option.name)
    if option.kind is bool:  # the second form is for overriding a folder or a config file
        declared = Annotated[bool, _result(f"{flag}/--no-{flag[2:]}", help=option.help)]
        return option.name, declared, option.default
    kind = str if option.kind in (TABLE, AMOUNTS) else option.kind
    metavar = {TABLE: "FILE", AMOUNTS: "X|COLUMN", int: "N"}.get(option.kind, "X")
    return (
        option.name,
        Annotated[kind | None, _result(metavar=metavar, help=option.help)],
        option.default,
    )


SolverFlags: Any = make_dataclass("SolverFlags", map(_declared, COMMON_OPTIONS), frozen=True)


@dataclass(frozen=True)
class TableFlags:
    """How to read INPUT."""

    config: Config = None
    columns: Annotated[
        str | None,
        _table(metavar="A,B", help="Columns to cluster on. Default: the numeric ones."),
    ] = None
    op_col: Annotated[
        str | None, _table(metavar="NAME", help="A column that says insert or delete.")
    ] = None
    weight_col: Annotated[
        str | None, _table(metavar="NAME", help="A column of weights; negative ones delete.")
    ] = None
    handle_invalid: Annotated[
        HandleInvalid,
        _table(case_sensitive=False, help="For rows with a missing value. Default: error."),
    ] = HandleInvalid.error
    missing: Annotated[
        list[str] | None,
        _table(metavar="VALUE", help="Marks a missing value, as -9999 may. Such rows are skipped."),
    ] = None
    engine: Annotated[
        Engine,
        _table(case_sensitive=False, help="Default: auto, which is local unless Spark is needed."),
    ] = Engine.auto
    threads: Annotated[
        int | None, _table(min=1, metavar="N", help="Cores to use on this machine. Default: all.")
    ] = None
    delimiter: Annotated[
        str | None, _text(metavar="CHAR", help="One character, 'tab' or 'space'.")
    ] = None
    decimal: Annotated[str | None, _text(metavar="MARK", help="'.' or ','.")] = None
    encoding: Annotated[str | None, _text(metavar="NAME", help="Such as cp1251.")] = None
    header: Annotated[
        bool | None, _text("--header/--no-header", help="Whether the first row holds names.")
    ] = None
    skip_rows: Annotated[
        int | None, _text(min=0, metavar="N", help="Lines above the table, header excluded.")
    ] = None
    skip_footer: Annotated[
        int | None, _text(min=0, metavar="N", help="Rows below the table, such as totals.")
    ] = None

    def read_options(self) -> ReadOptions:
        from spark_coreset.readers.missing import missing_numbers

        return ReadOptions(
            columns=None if self.columns is None else parse_names(self.columns),
            op=self.op_col,
            weight=self.weight_col,
            skip_invalid=self.handle_invalid is HandleInvalid.skip or bool(self.missing),
            missing=missing_numbers(self.missing, self.decimal) if self.missing else None,
            delimiter=self.delimiter,
            decimal=self.decimal,
            encoding=self.encoding,
            header=self.header,
            skip_rows=self.skip_rows,
            skip_footer=self.skip_footer,
        )


@dataclass(frozen=True)
class SpecFlags:
    """The fields of a `SketchSpec`. None means "not given", so that a stored spec can decide."""

    metric: MetricName = None
    max_k: MaxK = None
    scale: Annotated[
        str | None,
        _sketch(
            metavar="KIND",
            help="Put columns on one footing: standard, robust, or one number a column.",
        ),
    ] = None
    prepare: Annotated[
        str | None,
        _sketch(
            metavar="KINDS",
            help="auto takes categories, dates, gaps and long tails. NAME=KIND,... also sets some "
            "columns to number, log, time, category or skip. A sketch's file repeats its own.",
        ),
    ] = None
    column_weights: Annotated[
        str | None,
        _sketch(metavar="NAME=X,...", help="How much prepared columns count. 0 only describes."),
    ] = None
    seed: Annotated[
        int | None, _sketch(metavar="N", help="The source of all randomness. Default: 0.")
    ] = None
    epsilon: Annotated[
        float | None, _sketch(metavar="X", help="The cost error to aim for. Default: 0.03.")
    ] = None
    method: Annotated[
        str | None, _sketch(metavar="NAME", help="stratified (default), signed or positive.")
    ] = None
    bounds: Annotated[
        str | None,
        _sketch(metavar="LOW,HIGH", help="The values' range; or LOW:HIGH,... for each column."),
    ] = None
    resolution: Annotated[
        float | None, _sketch(metavar="X", help="The smallest distance that matters.")
    ] = None
    dtype: Annotated[
        str | None,
        _sketch(
            metavar="NAME",
            help="How rows are kept: float64, float32, int8 or int4. Default: float64, or a code "
            "for wide rows under cosine.",
        ),
    ] = None
    weight_unit: Annotated[
        float | None,
        _sketch(metavar="X", help="Weights are rounded to multiples of this. Default: chosen."),
    ] = None
    min_rows: Annotated[
        int | None,
        _sketch(min=1, metavar="N", help="Distinct rows that will always remain. Saves memory."),
    ] = None
    compact: Annotated[
        bool,
        _sketch("--compact", help="Measure a coarse grid and --min-rows, for a smaller sketch."),
    ] = False
    medoids: Annotated[bool, _sketch("--medoids", help="Keep rows exactly, as medoids need.")] = (
        False
    )

    def proposal(self, k: Clusters = None) -> "Proposal":
        from spark_coreset.sketches.proposal import Proposal
        from spark_coreset.spaces.scale import SCALE_KINDS

        values = dict(vars(self))
        if isinstance(self.bounds, str):  # --rebuild may put a stored value in a flag's place
            values["bounds"] = parse_bounds(self.bounds)
        if isinstance(self.scale, str):
            kind = self.scale.lower()
            values["scale"] = kind if kind in SCALE_KINDS else parse_scale(self.scale)
        if (
            isinstance(self.prepare, str)
            and self.prepare != "auto"
            and "=" not in self.prepare
            and Path(self.prepare).is_file()
        ):
            from spark_coreset.sketches.sketch import Sketch

            if not (preparation := Sketch.load(self.prepare).spec.prepare):
                raise typer.BadParameter(f"--prepare {self.prepare} has no prepared columns.")
            values["prepare"] = preparation
        return Proposal(k, max_k_name="--max-k", **values)


@dataclass(frozen=True)
class ResultFlags(SolverFlags):
    """How to solve, and where the answer goes."""

    metric: MetricName = None
    max_k: MaxK = None
    strict: Annotated[
        bool, _result("--strict", help="Fail on deletes of rows that were never inserted.")
    ] = False
    output: Annotated[
        Path | None,
        _result(
            "--output", "-o", metavar="DIR", help="Write the clusters here, for `predict` too."
        ),
    ] = None
    report: Annotated[
        Path | None, _result(metavar="FILE", help="Write a self-contained HTML report.")
    ] = None
    overwrite: Overwrite = False
    as_json: Json = False

    def parsed_metric(self) -> str | float | None:
        try:
            return None if self.metric is None else float(self.metric)
        except ValueError:
            return str(self.metric).lower()


@dataclass(frozen=True)
class PassFlags:
    """What `fit` and `update` can add by reading the whole table again."""

    refine: Annotated[
        int | None,
        _result(min=0, metavar="N", help="Move the centres N times on the whole table."),
    ] = None
    exemplars: Annotated[
        int | None, _result(min=1, metavar="N", help="Show each cluster's N nearest rows, whole.")
    ] = None

    def check(self, op: str | None) -> None:
        if self.exemplars and op:
            raise CoresetError(
                "--exemplars shows rows as they stand, and a stream of changes may since have "
                "deleted them. Leave it out, and run `predict` on the table itself."
            )

    def __bool__(self) -> bool:
        return self.refine is not None or self.exemplars is not None
