"""What an error budget needs beside a coreset's points, as JSON to keep with them."""

from __future__ import annotations

import base64
import json
from dataclasses import asdict
from typing import Any

import numpy as np

from spark_coreset.clustering.noise import SamplingNoise, UnknownNoise
from spark_coreset.clustering.origin import Coverage, Origin

Noise = SamplingNoise | UnknownNoise | None


def to_json(noise: Noise, origin: Origin) -> str:
    values = {"origin": asdict(origin), "noise": noise and asdict(noise)}
    return json.dumps(values, default=_packed)


def from_json(text: bytes, points: int) -> tuple[Noise, Origin]:
    """It raises a ValueError, LookupError or TypeError unless it is for that many points."""
    values = json.loads(text, object_hook=_unpacked)
    saved, coverage = values["noise"], values["origin"]["coverage"]
    origin = Origin(**values["origin"] | {"coverage": coverage and Coverage(**coverage)})
    noise = saved and (UnknownNoise if "method" in saved else SamplingNoise)(**saved)
    lists = [origin.weight_errors, *map((saved or {}).get, ("variances", "groups"))]
    if any(values is not None and len(values) != points for values in lists):
        raise ValueError("its points are not those that it was written with")
    return noise, origin


def _packed(array: np.ndarray) -> dict[str, str]:
    kind = "<f8" if array.dtype.kind == "f" else "<i4"
    return {kind: base64.b64encode(array.astype(kind).tobytes()).decode()}


def _unpacked(values: dict[str, Any]) -> Any:
    for kind in values.keys() & {"<f8", "<i4"}:
        return np.frombuffer(base64.b64decode(values[kind]), kind)
    return values
