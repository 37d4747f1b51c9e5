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

from spark_coreset.errors import CoresetError
from spark_coreset.spaces.arguments import checked_space
from spark_coreset.support.limits import MAX_MAGNITUDE
from spark_coreset.support.sealed import damaged, refuse_newer, seal_line, unseal_line

FORMAT = 1
_CLASS = "spark_coreset.Solution"
_FLOAT = "<f8"


def stored(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A `Solution`'s fields as plain values that JSON can hold."""
    centers = np.asarray(fields["centers"], _FLOAT)
    sites, metric = fields["sites"], fields["metric"]
    return {
        "formatVersion": FORMAT,
        "centers": base64.b64encode(centers.tobytes()).decode(),
        "cost": float(fields["cost"]),
        "sizes": np.asarray(fields["sizes"], np.float64).tolist(),
        "metric": "inf" if metric == math.inf else metric,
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
    centers = np.frombuffer(base64.b64decode(values["centers"], validate=True), _FLOAT)
    centers = centers.astype(np.float64).reshape(len(sizes), -1)
    _require(centers.size > 0 and np.abs(centers).max() <= MAX_MAGNITUDE, "centers")
    _require(sizes.ndim == 1 and np.isfinite(sizes).all(), "sizes")
    _require(math.isfinite(values["cost"]), "cost")
    k, dim = centers.shape
    columns, sites, radius = values["columns"], values["sites"], values["outlierRadius"]
    _require(columns is None or _is_list(columns, str, dim), "columns")
    _require(sites is None or (_is_list(sites, int, k) and min(sites) >= 0), "sites")
    _require(radius is None or 0 <= radius < math.inf, "outlierRadius")
    space = checked_space(values["space"], values["scale"], dim)
    space.embed(centers)
    return {
        "centers": centers,
        "cost": float(values["cost"]),
        "sizes": sizes,
        "metric": space.metric(values["metric"]).name,
        "columns": columns and tuple(columns),
        "space": space.name,
        "scale": space.scale,
        "outlier_radius": None if radius is None else float(radius),
        "sites": sites and np.array(sites, np.int64),
        "medoids": bool(values["medoids"]),
        "iterations": int(values["iterations"]),
    }


def _is_list(value: Any, kind: type, length: int) -> bool:
    return isinstance(value, list) and len(value) == length and {*map(type, value)} == {kind}


def _require(holds: Any, field: str) -> None:
    if not holds:
        raise ValueError(f"{field} is wrong")
