"""Reads the values of flags that are more than one number or word."""

from __future__ import annotations

import csv
from typing import Any

import typer

from spark_coreset.errors import CoresetError


def parse_k(text: str) -> int | str:
    if text.lower() == "auto":
        return "auto"
    if not text.strip().isdecimal() or not int(text):
        raise typer.BadParameter(f"{text!r} is neither a whole number from 1 up nor 'auto'.")
    return int(text)


def parse_scale(text: str) -> float | tuple[float, ...]:
    try:
        numbers = tuple(map(float, text.split(",")))
    except ValueError:
        raise CoresetError(
            f"--scale {text!r} is not a scale. Give standard, robust, or one number a column, as "
            "in 10,0.5."
        ) from None
    return numbers[0] if len(numbers) == 1 else numbers


def parse_names(text: str) -> tuple[str, ...]:
    try:
        names = tuple(name.strip() for name in next(csv.reader([text], skipinitialspace=True)))
    except csv.Error:
        names = ()
    if not names or not all(names):
        raise CoresetError(
            f"--columns {text!r} is not a list of names. Write it as lat,lon, with double quotes "
            "around a name that has a comma."
        )
    return names


def parse_bounds(text: str) -> tuple[Any, Any]:
    pairs = [pair.split(":") for pair in text.split(",")] if ":" in text else [text.split(",")]
    try:
        lows, highs = zip(*[(float(low), float(high)) for low, high in pairs], strict=True)
    except ValueError:
        raise CoresetError(
            f"--bounds {text!r} is not a range. Write LOW,HIGH for all columns, or "
            "LOW:HIGH,LOW:HIGH with one range a column."
        ) from None
    return (lows[0], highs[0]) if len(pairs) == 1 else (lows, highs)
