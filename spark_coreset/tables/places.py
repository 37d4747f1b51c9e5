"""Finds latitude and longitude among a table's columns, by their usual names."""

from __future__ import annotations

import logging
import re
import shlex
from collections.abc import Sequence

from spark_coreset.errors import CoresetError, warn
from spark_coreset.tables.names import brief, fold, listed

_LATITUDE = {"lat", "latitude", "latitud", "latitudine", "breitengrad"}
_LONGITUDE = {"lon", "lng", "long", "longitude", "longitud", "longitudine", "längengrad"}
_WORD = re.compile(r"[A-Z]?[a-zä]+|[A-ZÄ]+(?![a-z])")


def place_columns(
    names: Sequence[str], given: Sequence[str] | None, source: str
) -> tuple[str, ...]:
    """Latitude and longitude, in that order. Columns such as x and y are never guessed at."""
    if given is not None:
        require_latitude_first(given)
        return tuple(given)
    latitudes, longitudes = _called(names, _LATITUDE), _called(names, _LONGITUDE)
    if len(latitudes) == len(longitudes) == 1:
        pair = latitudes[0], longitudes[0]
        logging.getLogger(__name__).info("Using %s as latitude and longitude.", listed(pair))
        return pair
    found = (
        f"has several columns that could give a place: {listed([*latitudes, *longitudes])}"
        if latitudes and longitudes
        else f"has no columns named like latitude and longitude, among {listed(names)}"
    )
    raise CoresetError(f"{source} {found}. Name the two with --columns, latitude first.")


def hint_at_places(names: Sequence[str]) -> None:
    """For columns that are about to be clustered with no metric given."""
    latitudes, longitudes = _called(names, _LATITUDE), _called(names, _LONGITUDE)
    if latitudes and longitudes:
        pair = latitudes[0], longitudes[0]
        logging.getLogger(__name__).info(
            "Columns %s look like latitude and longitude, but count as plain numbers. To cluster "
            "by kilometres, pass --metric haversine --columns %s",
            listed(pair),
            shlex.quote(",".join(pair)),
        )


def require_latitude_first(names: Sequence[str] | None) -> None:
    if problem := _swapped(names or ()):
        raise CoresetError(problem)


def warn_if_swapped(names: Sequence[str] | None) -> None:
    """For a spec that is already made, whose sketches must still take deletes."""
    if problem := _swapped(names or ()):
        warn(f"{problem}, and sketch again. As they stand, distances are wrong.")


def _swapped(names: Sequence[str]) -> str | None:
    """Longitudes within ±90 would pass for latitudes, and give wrong distances with no error."""
    if len(names) != 2 or not (_called(names[:1], _LONGITUDE) or _called(names[1:], _LATITUDE)):
        return None
    return (
        f"The columns {brief(names[0])} and {brief(names[1])} look swapped. A place is latitude "
        f"and then longitude: name them in that order, as in --columns {names[1]},{names[0]}"
    )


def _called(names: Sequence[str], usual: set[str]) -> list[str]:
    """The names that are one of `usual`, or else those that hold one, as `pickupLat` does."""
    other = (_LATITUDE | _LONGITUDE) - usual
    words = {name: set(map(fold, _WORD.findall(name))) for name in names}
    holding = [name for name in names if words[name] & usual and not words[name] & other]
    return [name for name in holding if fold(name) in usual] or holding
