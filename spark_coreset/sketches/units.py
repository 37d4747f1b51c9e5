"""Moves a sketch of whole weights to a finer unit, so that it can take fractions from then on."""

from __future__ import annotations

from dataclasses import replace

from spark_coreset.sketches.contents import Contents
from spark_coreset.sketches.sketch import Sketch, units_of
from spark_coreset.tables.counts import check_net_count


def in_finer_unit(sketch: Sketch, unit: float) -> Sketch:
    """What the same rows would have made under `unit`, which is a power of ten below the old one.

    A sketch is linear, so this is a multiple of it, reached by doubling and adding. That is why
    the unit plays no part in a layout.
    """
    factor = round(sketch.spec.weight_unit / unit)
    check_net_count(units_of(sketch) * factor)
    total = Sketch._of(Contents(replace(sketch.spec, weight_unit=unit)))
    for bit in f"{factor:b}":
        total += total
        if bit == "1":
            total._contents.add(sketch._whole())
        total._settled()  # or its plain rows would be listed twice as often each time
    return total
