"""One self-contained HTML page about a solution: no scripts, and nothing to fetch."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from spark_coreset.clustering.coreset import Coreset
from spark_coreset.clustering.names import default_names
from spark_coreset.clustering.solution import Solution, labelled, space_for
from spark_coreset.clustering.weighted import thinned
from spark_coreset.display.html import centers_table, share_text, short_text, text_table
from spark_coreset.display.page import Section, image, page
from spark_coreset.display.plots import MOST_NUMBERED, elbow_figure, quartiles_figure
from spark_coreset.errors import CoresetWarning
from spark_coreset.spaces.metrics import Ruler
from spark_coreset.tables.names import collapse_labels

if TYPE_CHECKING:
    import pandas as pd

#: Browsers lay out larger tables slowly.
_MOST_CELLS = 20_000
_MOST_PANELS = 8
_WIDE = 64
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
    more: Sequence[Section] = (),
) -> str:
    """The text of the page. `skipped` counts invalid rows, `names` are those of the chosen sites,
    and `more` comes after the clusters."""
    if more or solution.names != default_names(len(solution.centers)):
        pairs = zip(solution.names, names or (), strict=False)
        names = [f"{name} ({site})" for name, site in pairs] or solution.names
    total = float(coreset.weights.sum())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CoresetWarning)  # solving has already given them
        described = coreset.describe(solution, max_columns=_MOST_PANELS)
        sections = [
            _picture(coreset, solution),
            _clusters(described, solution, total, names),
            *more,
            _columns(described, solution),
            _centers(solution, total),
            _elbow(coreset, solution),
        ]
    return page(title, _facts(solution, total, skipped), filter(None, sections))


def _facts(solution: Solution, total: float, skipped: int) -> dict[str, object]:
    metric = solution.metric
    facts: dict[str, object] = {
        "Clusters": len(solution.centers),
        "Total weight": round(total, 3),
        "Columns": solution.centers.shape[1],
        "Distance": _METRICS[metric] if isinstance(metric, str) else f"p = {metric:g}",
        "Cost": solution.cost,
        "Mean distance": _length(solution.cost / (solution.sizes.sum() or 1), solution),
    }
    if solution.outlier_radius is not None:
        facts["Outliers"] = share_text(max(1 - solution.sizes.sum() / total, 0))
    if skipped:
        facts["Invalid rows skipped"] = skipped
    return facts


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
        scaled = "" if solution.scale is None else "scaled "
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
        note += " These columns mean little one by one: read a cluster's exemplars to name it."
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
    return Section("Clusters", note, text_table(columns, words=("name", heading)))


def _is_embedding(solution: Solution) -> bool:
    """Whether the rows are wide, and their columns have no names of their own."""
    is_wide = solution.centers.shape[1] >= _WIDE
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
    if k > MOST_NUMBERED or space_for(solution).is_places or _is_embedding(solution):
        return None
    table = described.iloc[:, described.columns.get_loc("differs") + 1 :]
    names = [name.removesuffix("_median") for name in table.columns[1::3]]
    figure = quartiles_figure(table.to_numpy().reshape(k, -1, 3).swapaxes(0, 1), names)
    note = "A bar spans the middle half of a cluster, and a ring marks its median."
    if len(names) < dim:
        note += f" These are the {len(names)} of {dim:,} columns that best tell the clusters apart."
    return Section("Columns", note, image(figure, "Each column's quartiles in each cluster"))


def _centers(solution: Solution, total: float) -> Section:
    frame, (k, dim) = solution.to_pandas(), solution.centers.shape
    names = list(frame.columns[:dim])
    shown = _MOST_PANELS // 2 if _is_embedding(solution) else _MOST_CELLS // k
    table = centers_table(solution.centers, solution.sizes, names, total=total, max_columns=shown)
    note = "A size is a cluster's weight."
    if solution.medoids or solution.sites is not None:
        note += f" Each centre is {'a row of the table' if solution.medoids else 'a given site'}."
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
    sample = Coreset(coreset.points[kept], weights, space=coreset.space, scale=coreset.scale)
    elbow = sample.elbow(min(coreset.k or k, _LONGEST_ELBOW), solution.metric)
    if solution.outlier_radius is not None:
        note += " The outliers are left out."
    if solution.medoids or solution.sites is not None:
        note += " These centres may lie anywhere."
    figure = image(elbow_figure(elbow), "The cost for each number of clusters")
    return Section(
        "Elbow", f"Where the curve flattens, more clusters explain little.{note}", figure
    )


def _length(distance: float, solution: Solution) -> str:
    if np.isnan(distance):
        return "none"
    text = f"{distance:,.0f}" if 100 <= distance < 1e15 else f"{distance:.3g}"
    return f"{text} {space_for(solution).unit}".rstrip()
