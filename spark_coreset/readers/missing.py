"""Numbers that stand for a missing value, such as -9999."""

from __future__ import annotations

import math
from collections.abc import Sequence

from spark_coreset.tables.numbers import parse_either


def missing_numbers(values: Sequence[str], decimal: str | None = None) -> tuple[float, ...]:
    """The numbers among `values`. Words, NaN and infinity are invalid whether named or not."""
    numbers = (parse_either(value, decimal) for value in values)
    return tuple(number for number in numbers if number is not None and math.isfinite(number))
