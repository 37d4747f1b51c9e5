"""One self-contained HTML page about a solution: no scripts, and nothing to fetch."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spark_coreset.clustering.answers.raw_description import profile
from spark_coreset.clustering.limits import amount, how_roughly, limit_texts
from spark_coreset.clustering.names import default_names
from spark_coreset.clustering.solution import (
    Solution,
    labelled,
    reading_of,
    shown_centers,
    space_for,
)
from spark_coreset.clustering.weighted import thinned
from spark_coreset.display.html import (
    centers_table,
    plain_table,
    share_text,
    short_text,
    text_table,
    told_apart,
)
from spark_coreset.display.page import Section, image, page
from spark_coreset.display.plots import COLORS, MOST_NUMBERED, elbow_figure, quartiles_figure
from spark_coreset.display.profiles import profiles_table
from spark_coreset.errors import CoresetWarning
from spark_coreset.spaces.metrics import Ruler
from spark_coreset.spaces.preparation import PreparedColumn
from spark_coreset.spaces.prepared.space import Prepared
from spark_coreset.tables.names import collapse_labels, column_names

if TYPE_CHECKING:
    import pandas as pd

#: A coreset writes its own report, so this module cannot import that class.
Coreset = Any

#: Browsers lay out larger tables slowly.
_MOST_CELLS = 20_000
_MOST_PANELS, _MOST_PROFILED = 8, 30
_WIDE, _LONGEST_CELL = 64, 300
#: The elbow solves every k, so it is drawn up to this one, and from this many values.
_LONGEST_ELBOW, _ELBOW_VALUES = 60, 2_000_000
_METRICS = {
    "euclidean": "Euclidean",
    "manhattan": "Manhattan",
    "sqeuclidean": "squared Euclidean",
    "cosine": "1 − cosine",
    "haversine": "km on the globe",
}


def render_report(
    coreset: Coreset,
    solution: Solution,
    *,
    title: str,
    skipped: int = 0,
    names: Sequence[str] | None = None,
    exemplars: Sequence[Mapping[str, Any]] = (),
    more: Sequence[Section] = (),
) -> str:
    """The text of the page. `skipped` counts invalid rows, `names` are those of the chosen sites,
    and `more` comes after the clusters. `exemplars` are whole rows, which end in their cluster
    and their distance."""
    if more or solution.names != default_names(len(solution.centers)):
        pairs = zip(solution.names, names or (), strict=False)
        names = [f"{name} ({site})" for name, site in pairs] or solution.names
    total = float(coreset.weights.sum())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CoresetWarning)  # solving has already given them
        described = coreset.describe(solution, max_columns=_MOST_PANELS)
        picture, clusters = (
            _picture(coreset, solution),
            _clusters(described, solution, total, names),
        )
        sections = [picture, clusters, _columns(described, solution), _centers(solution, total)]
        if isinstance(space := space_for(solution), Prepared):
            is_chosen = solution.medoids or solution.sites is not None
            sections = [
                clusters,
                _profiles(coreset, solution, space, names),
                sections[-1] if is_chosen else None,
                picture,
                _preparation(space),
            ]
        sections[2:2] = [_loads(solution, names), *more, _exemplars(exemplars)]
        sections.append(_elbow(coreset, solution))
        facts = _facts(solution, total, skipped) | _quality(coreset, solution)
    return page(title, facts, filter(None, sections))


def _facts(solution: Solution, total: float, skipped: int) -> dict[str, object]:
    metric = solution.metric
    facts: dict[str, object] = {
        "Clusters": len(solution.centers),
        "Total weight": round(total, 3),
        "Columns": shown_centers(solution).shape[1],
        "Distance": _METRICS[metric] if isinstance(metric, str) else f"p = {metric:g}",
        "Cost": solution.cost,
        "Mean distance": _length(solution.cost / (solution.sizes.sum() or 1), solution),
    }
    if solution.prepare:  # distances between prepared rows have no unit that a reader knows
        is_weighted = reading_of(solution).weight or not math.isclose(total, round(total))
        size = {"Total weight": round(total, 3)} if is_weighted else {"Rows": round(total)}
        facts = {"Clusters": facts["Clusters"], **size, "Columns": facts["Columns"]}
    if solution.outlier_radius is not None:
        facts["Outliers"] = share_text(max(1 - solution.sizes.sum() / total, 0))
    if skipped:
        facts["Invalid rows skipped"] = skipped
    return facts


def _quality(coreset: Coreset, solution: Solution) -> dict[str, object]:
    error = str(coreset.error_budget(solution)) if coreset._has_budget else "unknown"
    return {"Silhouette": f"{coreset.silhouette(solution):.2f}", "Coreset's estimated error": error}


def _picture(coreset: Coreset, solution: Solution) -> Section:
    notes = [
        "The dots are the coreset: a weighted sample that stands in for the table, in which a row "
        "weighs 1 unless it was given a weight. A cross marks a centre."
    ]
    if solution.outlier_radius is not None:
        notes.append(
            f"A grey + is an outlier, beyond {_length(solution.outlier_radius, solution)}."
        )
    if solution.centers.shape[1] > 2:
        scaled = "" if solution.scale is None and not solution.prepare else "scaled "
        notes.append(
            f"The {scaled}columns are flattened to their two main directions, so clusters that "
            "overlap here may still be apart."
        )
    figure = image(coreset.plot(solution), "The coreset's points and the centres, by cluster")
    return Section("Overview", " ".join(notes), figure)


def _clusters(
    described: pd.DataFrame, solution: Solution, total: float, names: Sequence[str] | None
) -> Section:
    note = "The radius holds 90% of a cluster's weight."
    if solution.scale is not None:
        note += " It is taken with each column divided by its scale."
    heading, texts = "where", list(described["differs"])
    if _is_embedding(solution):
        heading, texts = "most like", _neighbours(solution)
        note += (
            " These columns mean little one by one: name a cluster by its exemplars (--exemplars)."
        )
    elif not space_for(solution).is_places:
        heading = "how it differs"
        note += " The figures in brackets are the cluster's median against that of all the others."
    columns = {
        "cluster": list(map(str, described.index)),
        **({} if names is None else {"name": list(map(str, names))}),
        "share": [share_text(size / total) for size in solution.sizes],
        "radius": [_length(radius, solution) for radius in described["radius"]],
        heading: texts,
    }
    if solution.prepare:
        note = (
            "Each cluster is set against all the others together. A number or a date is a median."
        )
        columns = {name: cells for name, cells in columns.items() if name != "radius"}
        columns[heading] = [text.replace("; ", "\n") for text in texts]
    return Section("Clusters", note, text_table(columns, words=("name", heading)))


def _loads(solution: Solution, names: Sequence[str] | None) -> Section | None:
    limits, sizes = solution.limits, solution.sizes
    if limits is None or solution.prices is None:
        return None
    note = (
        "A row goes to the centre of least distance plus price. A full cluster's price is above 0, "
        "and that of one which is filled up to its least is below. "
    )
    bounds = np.where((limits.most < np.inf) & (solution.prices >= 0), limits.most, limits.least)
    columns = {
        "cluster": list(map(str, range(len(sizes)))),
        **({} if names is None else {"name": list(map(str, names))}),
        "load": [
            f"{amount(size)} ± {amount(2 * error)}" if error > 0 else amount(size)
            for size, error in zip(sizes, limits.errors, strict=True)
        ],
        "limit": limit_texts(limits),
        "load / limit": [
            f"{size / bound:.1%}" if bound else ""
            for size, bound in zip(sizes, bounds, strict=True)
        ],
        "price": [_length(price, solution) for price in solution.prices],
    }
    note += how_roughly(limits, sizes) or "The loads are exact."
    return Section("Loads", note, text_table(columns, words=("name", "limit")))


def _profiles(
    coreset: Coreset, solution: Solution, space: Prepared, names: Sequence[str] | None
) -> Section:
    k, dim = len(solution.centers), len(space.prepare.columns)
    labels, shown = (
        labelled(solution, coreset.points)[1],
        min(_MOST_PROFILED, _MOST_CELLS // k // 4 + 1),
    )
    lines = profile(coreset.points, coreset.weights, labels, k, space, shown)
    note = "Yellow is above the other clusters, and grey below. A percentage is of the cluster."
    if shown < dim:
        note += f" These are the {shown} of {dim:,} columns that best tell the clusters apart."
    return Section(
        "Profiles", note, profiles_table(lines, names or [f"cluster {n}" for n in range(k)], COLORS)
    )


def _preparation(space: Prepared) -> Section:
    note = (
        "Rows are grouped by how far apart they are. Each of these differences counts as a "
        "distance of 1. A missing number counts as the column's median, and a missing level as "
        "a level of its own."
    )
    columns = space.prepare.columns
    table = {"column": [c.name for c in columns], "what counts as 1": list(map(_unit, columns))}
    return Section("How the columns count", note, plain_table(table, list(table)))


def _unit(column: PreparedColumn) -> str:
    if not column.weight:
        return "nothing: it only describes the clusters"
    if column.is_category:
        return (
            "another level" if column.weight == 1 else f"another level counts as {column.weight:g}"
        )
    size = column.spread / column.weight
    if column.kind == "log":
        factor = _round(math.exp(min(size, 700)))
        return f"a factor of {factor}, for values well above {_round(column.knee)}"
    if column.kind == "time":
        return f"{_round(size / 86400)} days" if size > 86400 else f"{_round(size)} seconds"
    return f"a difference of {_round(size)}"


def _round(number: float) -> str:
    return told_apart(number, number)[0]


def _exemplars(rows: Sequence[Mapping[str, Any]]) -> Section | None:
    if not rows:
        return None
    *own, cluster, _ = rows[0]
    flat = [name for name in own if not any(isinstance(row[name], list | dict) for row in rows)]
    # Text comes first, since that is what names a row.
    flat.sort(key=lambda name: not any(isinstance(row[name], str) for row in rows))
    shown = rows[: _MOST_CELLS // _MOST_PANELS]
    table = {
        name: ["" if row[name] is None else short_text(row[name])[:_LONGEST_CELL] for row in shown]
        for name in (cluster, *flat[:_MOST_PANELS])
    }
    return Section(
        "Exemplars", "The rows that lie nearest each centre.", plain_table(table, list(table))
    )


def _is_embedding(solution: Solution) -> bool:
    """Whether the rows are wide, and their columns have no names of their own."""
    is_wide = solution.centers.shape[1] >= _WIDE and not solution.prepare
    return is_wide and len(collapse_labels(solution.columns or ())) <= 1


def _neighbours(solution: Solution) -> list[str]:
    space = space_for(solution)
    centers = space.embed(solution.centers)
    if len(centers) == 1:
        return ["no other"]
    ruler = Ruler(centers, space.metric(solution.metric))
    gaps, others = ruler.nearest(centers, barred=np.arange(len(centers)))
    return [
        f"cluster {other}, whose centre is {_length(gap, solution)} away"
        for gap, other in zip(gaps, others, strict=True)
    ]


def _columns(described: pd.DataFrame, solution: Solution) -> Section | None:
    k, dim = solution.centers.shape
    if (
        k > MOST_NUMBERED
        or solution.prepare
        or space_for(solution).is_places
        or _is_embedding(solution)
    ):
        return None
    table = described.iloc[:, described.columns.get_loc("differs") + 1 :]
    names = [name.removesuffix("_median") for name in table.columns[1::3]]
    figure = quartiles_figure(table.to_numpy().reshape(k, -1, 3).swapaxes(0, 1), names)
    note = "A bar spans the middle half of a cluster, and a ring marks its median."
    if len(names) < dim:
        note += f" These are the {len(names)} of {dim:,} columns that best tell the clusters apart."
    return Section("Columns", note, image(figure, "Each column's quartiles in each cluster"))


def _centers(solution: Solution, total: float) -> Section:
    k, dim = (cells := shown_centers(solution)).shape
    names = column_names(solution.columns, dim)
    shown = _MOST_PANELS // 2 if _is_embedding(solution) else _MOST_CELLS // k
    table = centers_table(cells, solution.sizes, names, total=total, max_columns=shown)
    note = "A size is a cluster's weight."
    if solution.fixed:
        note += f" The first {solution.fixed} were fixed."
    if solution.medoids or solution.sites is not None:
        which = "Each new centre" if solution.fixed else "Each centre"
        note += f" {which} is {'a row of the table' if solution.medoids else 'a given site'}."
    if solution.scale is not None:
        scales = [f"{name} by {size:.4g}" for name, size in zip(names, solution.scale, strict=True)]
        note += f" Centres are in the columns' own units. Distances divide {short_text(scales)}."
    return Section("Centres", note, table)


def _elbow(coreset: Coreset, solution: Solution) -> Section | None:
    k, dim = solution.centers.shape
    if k > _LONGEST_ELBOW:
        return None
    labels, note = labelled(solution, coreset.points)[1], ""
    kept = np.flatnonzero(labels >= 0)
    weights = coreset.weights[kept]
    if (weights > 0).all():
        some, weights = thinned(
            weights, labels[kept], _ELBOW_VALUES // dim, np.random.default_rng(0)
        )
        kept = kept[some]
    if not weights.sum() > 0:
        return None
    space = {name: getattr(coreset, name) for name in ("space", "scale", "prepare")}
    sample = type(coreset)(coreset.points[kept], weights, **space)
    elbow = sample.elbow(min(coreset.k or k, _LONGEST_ELBOW), solution.metric)
    if solution.outlier_radius is not None:
        note += " The outliers are left out."
    if solution.medoids or solution.sites is not None or solution.fixed:
        note += " These centres may lie anywhere."
    if solution.limits is not None:
        note += " These clusters have no limits."
    figure = image(elbow_figure(elbow), "The cost for each number of clusters")
    return Section(
        "Elbow", f"Where the curve flattens, more clusters explain little.{note}", figure
    )


def _length(distance: float, solution: Solution) -> str:
    if np.isnan(distance):
        return "none"
    text = f"{distance:,.0f}" if 100 <= distance < 1e15 else f"{distance:.3g}"
    return f"{text} {space_for(solution).unit}".rstrip()
