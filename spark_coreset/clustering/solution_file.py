"""A solution's stored form: one line of JSON, with a format number and a checksum.

Centres are base64 of little-endian float64, row after row, so that a thousand wide ones stay small
and every bit comes back. Models, stores and results folders embed the same fields.
"""

from __future__ import annotations

import base64
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from spark_coreset.clustering.limits import Limits
from spark_coreset.clustering.names import default_names, is_name
from spark_coreset.clustering.request import Request
from spark_coreset.errors import CoresetError
from spark_coreset.spaces.arguments import checked_space
from spark_coreset.support.arrays import Floats
from spark_coreset.support.limits import MAX_MAGNITUDE
from spark_coreset.support.sealed import damaged, refuse_newer, seal_line, unseal_line
from spark_coreset.tables.reading import Reading

FORMAT = 3  # for prepared columns, fixed centres or prices. Any other is in 1; there is no 2.
_CLASS = "spark_coreset.Solution"
_FLOAT = "<f8"
_LIMITS = {
    **{name: name for name in ("total", "capacities", "errors")},
    **{"minShare": "min_share", "maxShare": "max_share"},
}
_READING = ("columns", "op", "weight", "missing")


def stored(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A `Solution`'s fields as plain values that JSON can hold."""
    sites, request, reading = fields["sites"], fields.get("_request"), fields.get("_reading")
    recipe: dict[
        str, Any
    ] = {}  # an earlier release passes over these, and labels rows all the same
    if request is not None:
        packed = request.with_tables(lambda rows, _: _packed(rows))
        asked = {"k": request.k, "metric": request.metric, "max_k": request.max_k}
        recipe["request"] = {name: _plain(it) for name, it in (asked | packed.options).items()}
    if reading is not None:
        recipe["reading"] = {name: getattr(reading, name) for name in _READING}
    if fields["names"] != default_names(len(fields["sizes"])):
        recipe["names"] = list(fields["names"])
    if prepare := fields.get("prepare"):
        recipe["prepare"] = prepare.to_list()
    if fields.get("fixed"):
        recipe["fixed"] = int(fields["fixed"])
    if (limits := fields.get("limits")) is not None:
        recipe["prices"] = _packed(fields["prices"])
        recipe["limits"] = {key: _packed(getattr(limits, name)) for key, name in _LIMITS.items()}
    return {
        **recipe,
        "formatVersion": FORMAT if recipe.keys() & {"prepare", "fixed", "prices"} else 1,
        "centers": _packed(fields["centers"]),
        "cost": float(fields["cost"]),
        "sizes": np.asarray(fields["sizes"], np.float64).tolist(),
        "metric": _plain(fields["metric"]),
        "columns": fields["columns"] and list(fields["columns"]),
        "space": fields["space"],
        "scale": fields["scale"] and list(fields["scale"]),
        "outlierRadius": fields["outlier_radius"],
        "sites": None if sites is None else sites.tolist(),
        "medoids": bool(fields["medoids"]),
        "iterations": int(fields["iterations"]),
    }


def restored(values: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The inverse of `stored`, which trusts nothing. `name` is what errors call the source."""
    if not isinstance(values, Mapping) or type(values.get("formatVersion")) is not int:
        raise damaged(name, "it is not a solution")
    refuse_newer(name, values["formatVersion"], FORMAT)
    try:
        return _checked(values)
    except KeyError as error:
        raise damaged(name, f"it has no field {error}") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise damaged(name, f"its fields do not fit together ({error!s:.200})") from None


def sealed(values: Mapping[str, Any]) -> bytes:
    return seal_line({"class": _CLASS, **values}).encode() + b"\n"


def unsealed(data: bytes, name: str) -> dict[str, Any]:
    if not data.startswith(b"{"):
        raise CoresetError(f"{name} is not a solution. Pass a file that Solution.save wrote.")
    return unseal_line(data.decode(errors="replace").rstrip("\r\n"), name, FORMAT, _CLASS)


def _checked(values: Mapping[str, Any]) -> dict[str, Any]:
    sizes = np.array(values["sizes"], np.float64)
    centers = _unpacked(values["centers"]).reshape(len(sizes), -1)
    prepare = values.get("prepare")
    known = centers[~np.isnan(centers)] if prepare else centers
    _require(centers.size > 0 and np.abs(known).max(initial=0) <= MAX_MAGNITUDE, "centers")
    _require(sizes.ndim == 1 and np.isfinite(sizes).all(), "sizes")
    _require(math.isfinite(values["cost"]), "cost")
    k, width = centers.shape
    dim = len(prepare) if prepare else width
    columns, sites, radius = values["columns"], values["sites"], values["outlierRadius"]
    _require(columns is None or _is_list(columns, str, dim), "columns")
    fixed = values.get("fixed", 0)
    _require(type(fixed) is int and 0 <= fixed <= k, "fixed")
    _require(sites is None or _is_list(sites, int, k), "sites")
    _require(all(site >= (-1 if n < fixed else 0) for n, site in enumerate(sites or ())), "sites")
    _require(radius is None or 0 <= radius < math.inf, "outlierRadius")
    names = values.get("names", list(default_names(k)))
    _require(_is_list(names, str, k) and all(map(is_name, names)) and len({*names}) == k, "names")
    space = checked_space(values["space"], values["scale"], dim, columns, prepare)
    _require(space.row_columns(dim) == width, "centers")
    space.embed(centers)
    return {
        "centers": centers,
        "cost": float(values["cost"]),
        "sizes": sizes,
        "metric": space.metric(values["metric"]).name,
        "columns": columns and tuple(columns),
        "space": space.name,
        "scale": space.scale,
        "prepare": space.prepare,
        "outlier_radius": None if radius is None else float(radius),
        "sites": sites and np.array(sites, np.int64),
        "medoids": bool(values["medoids"]),
        "iterations": int(values["iterations"]),
        "names": tuple(names),
        "fixed": fixed,
        **(_priced(values, k) if values.keys() & {"prices", "limits"} else {}),
        "_request": _request(values["request"], width) if "request" in values else None,
        "_reading": _reading(values["reading"]) if "reading" in values else None,
    }


def _priced(values: Mapping[str, Any], k: int) -> dict[str, Any]:
    prices = _unpacked(values["prices"]).reshape(k)
    parts = {name: _unpacked(values["limits"][key]) for key, name in _LIMITS.items()}
    total, least, most = (parts[name].item() for name in ("total", "min_share", "max_share"))
    limits = Limits(total, least, most, parts["capacities"].reshape(k), parts["errors"].reshape(k))
    _require(np.isfinite(prices).all(), "prices")
    is_sound = 0 < total < math.inf and 0 <= least <= most <= 1
    _require(is_sound and (limits.capacities > 0).all(), "limits")
    return {"prices": prices, "limits": limits}


def _request(values: Mapping[str, Any], dim: int) -> Request:
    return Request(**values).with_tables(lambda text, _: _unpacked(text).reshape(-1, dim))


def _reading(values: Mapping[str, Any]) -> Reading:
    columns, op, weight, missing = (values[name] for name in _READING)
    _require({*map(type, [*(columns or ()), op or "", weight or ""])} == {str}, "reading")
    marks = None if missing is None else tuple(map(float, missing))
    return Reading(columns=columns and tuple(columns), op=op, weight=weight, missing=marks)


def _packed(rows: Floats) -> str:
    return base64.b64encode(np.asarray(rows, _FLOAT).tobytes()).decode()


def _unpacked(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text, validate=True), _FLOAT).astype(np.float64)


def _plain(value: Any) -> Any:
    """JSON has neither infinity nor NumPy's numbers."""
    if isinstance(value, tuple):
        return [*map(_plain, value)]
    value = value.item() if isinstance(value, np.generic) else value
    return "inf" if value == math.inf else value


def _is_list(value: Any, kind: type, length: int) -> bool:
    return isinstance(value, list) and len(value) == length and {*map(type, value)} == {kind}


def _require(holds: Any, field: str) -> None:
    if not holds:
        raise ValueError(f"{field} is wrong")
