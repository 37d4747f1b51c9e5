"""The whole query that labels a table."""

from __future__ import annotations

from collections.abc import Sequence

from spark_coreset.errors import CoresetError
from spark_coreset.sql.clusters import Clusters
from spark_coreset.sql.dialects import Dialect, dialect_named
from spark_coreset.sql.labels import Labelling
from spark_coreset.sql.reading import Value, read_row
from spark_coreset.sql.steps import Steps
from spark_coreset.support.arguments import short_repr
from spark_coreset.tables.names import Names, collapse_labels, in_order_of, list_labels, listed

#: Centres times columns. Engines take seconds to plan this many.
_MOST_TERMS = 10_000
#: PostgreSQL carries at most 1,664 values a row, and two layers and the table must fit.
_WIDEST_LAYER = 768


def labelling_query(
    clusters: Clusters,
    table: str,
    dialect_name: str,
    places: Sequence[Value],
    marks: Sequence[float],
    *,
    with_distance: bool,
    with_names: bool,
) -> str:
    dialect, steps = dialect_named(dialect_name), Steps()
    table, k = dialect.table(table), len(clusters.centers)

    def require(amount: int, most: int, what: str) -> None:
        if amount > most:
            raise CoresetError(
                f"{k:,} centres of {len(places):,} columns are too many for SQL: the query would "
                f"have {amount:,} {what}, above the limit of {most:,}. Label the rows with "
                "`spark-coreset predict`, or on Spark with "
                "KMedianModel.fromSolution(solution).transform, and load the result."
            )

    require(k * len(places), _MOST_TERMS, "terms")
    _require_distinct(dialect, places)
    row = read_row(dialect, steps, clusters.space, places, marks)
    labelling = Labelling(dialect, steps, clusters, row, only_labels=not with_distance)
    added = {"prediction": labelling.prediction}
    if with_distance:
        added["distance"] = labelling.distance()
    if with_names:
        added["name"] = labelling.name()
    require(max(map(len, steps.layers)) - 1, _WIDEST_LAYER, "values at once")
    query = dialect.select(
        table, steps, {name: labelling.if_valid(sql) for name, sql in added.items()}
    )
    require(len(query), dialect.longest, "characters")
    return query


def _require_distinct(dialect: Dialect, places: Sequence[Value]) -> None:
    """An engine may take two such names for one column, and not say so."""
    firsts: dict[str, str] = {}
    for name in (place.column for place in places):
        first = firsts.setdefault(name if dialect.minds_case else name.lower(), name)
        if first != name:
            raise CoresetError(
                f"The columns {listed([first, name])} differ only in letter case, which this "
                "dialect ignores. Give the table's names: columns=[...], or --columns for the "
                "command."
            )


def places_of(
    own: Sequence[str] | None, given: str | Sequence[str] | None, dim: int
) -> list[Value]:
    """Where a row's values are, by the solution's `own` names or those `given` in their stead."""
    if own is None and given is None:
        raise CoresetError(
            "This solution's columns have no names. Give the table's, in the order that was "
            "clustered: columns=[...], or --columns for the command."
        )
    places = _places(own or (), dim)
    if given is None and len(places) == dim:
        return places
    wanted = [given] if isinstance(given, str) else list(given or ())
    if not wanted or not all(isinstance(name, str) and name for name in wanted):
        raise CoresetError(f"columns is {short_repr(given)}. Give the names of {dim} column(s).")
    columns = [*dict.fromkeys(place.column for place in places)]
    known = [Names(columns).matches(name) for name in wanted]
    names = in_order_of(columns, wanted)
    is_misplaced = any(found and found != [at] for at, found in enumerate(known))
    if len({*names}) < len(names) or (is_misplaced and Names(wanted).order_of(columns) is None):
        raise CoresetError(
            f"The columns are {listed(wanted)}, and those that were clustered are "
            f"{listed(columns)}. Give one name for each of those, in their order."
        )
    if len(places) == dim and len(names) == len(columns):
        renamed = dict(zip(columns, names, strict=True))
        return [place._replace(column=renamed[place.column]) for place in places]
    if len(places := _places(names, dim)) != dim:
        raise CoresetError(
            f"{len(names)} columns are named, and the centres have {dim} values. Name one column "
            "for each value, or one column of lists."
        )
    return places


def _places(labels: Sequence[str], dim: int) -> list[Value]:
    """`vector[0]` and so on stand for a column of lists, and so does one name for many values."""
    if len(labels) == 1 < dim:
        return [Value(labels[0], at) for at in range(dim)]
    lists = [name for name in collapse_labels(labels) if name not in labels]
    items = {
        label: Value(name, at)
        for name in lists
        for at, label in enumerate(list_labels(name, len(labels)))
    }
    return [items.get(label, Value(label)) for label in labels]
