"""Reads `--config FILE`: TOML whose keys are flags, plus a `[spark]` table of Spark settings."""

from __future__ import annotations

import difflib
import sys
from pathlib import Path
from typing import Any

import typer

from spark_coreset.errors import CoresetError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

#: These pass over the settings that only `fit` has, so that they can share its file.
_SHARING = ("sketch", "predict", "solve")


def load_config(context: typer.Context, path: Path | None) -> Path | None:
    """Makes the file's values the defaults of the running command, so that flags win."""
    if path is None:
        return None
    parameters = {_key(parameter): parameter for parameter in context.command.params}
    del parameters["config"]
    defaults, of_fit = {}, _keys_of_fit(context) if context.info_name in _SHARING else set()
    for written, value in _read(path).items():
        key = written.replace("-", "_")
        if key == "spark" and isinstance(value, dict):
            continue
        if key not in parameters and key in of_fit:
            continue
        if key not in parameters:
            close = difflib.get_close_matches(key, parameters, n=1)
            cure = f"Did you mean {close[0]!r}?" if close else f"Use: {', '.join(parameters)}."
            raise CoresetError(f"{path}: `{context.info_name}` has no setting {written!r}. {cure}")
        if isinstance(value, dict):
            raise CoresetError(f"{path}: {written!r} must be a value, not a table.")
        parameter = parameters[key]
        # As text, a value gets the very checks that its flag gets.
        if parameter.nargs == -1 or parameter.multiple:
            text: Any = [_text(item) for item in (value if isinstance(value, list) else [value])]
        else:
            text = _bounds_text(value) if key == "bounds" else _text(value)
        defaults[str(parameter.name)] = text
    context.default_map = defaults
    return path


def spark_settings(path: Path | None) -> dict[str, str]:
    """The `[spark]` table. `driver.memory` and `"spark.driver.memory"` are the same key."""
    settings = _flatten(_read(path).get("spark", {})) if path else {}
    return {"spark." + key.removeprefix("spark."): value for key, value in settings.items()}


def _read(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        is_utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise CoresetError(f"Cannot read --config {path}: {error.strerror}.") from None
    except ValueError as error:
        raise CoresetError(f"--config {path} is not valid TOML in UTF-8: {error}.") from None


def _keys_of_fit(context: Any) -> set[str]:
    return set(map(_key, context.find_root().command.commands["fit"].params))


def _key(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return "input" if parameter.name == "inputs" else str(parameter.name)
    return str(parameter.opts[0]).lstrip("-").replace("-", "_")


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ",".join(_quoted(item) if isinstance(item, str) else str(item) for item in value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _bounds_text(value: Any) -> str:
    """Takes `[low, high]` as `SketchSpec` does: each a number, or one number a column."""
    match value:
        case [list() as lows, list() as highs] if len(lows) == len(highs):
            return ",".join(f"{low}:{high}" for low, high in zip(lows, highs, strict=True))
        case [low, high]:
            return f"{low},{high}"
    return str(value)


def _flatten(table: dict[str, Any], prefix: str = "") -> dict[str, str]:
    flat = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat.update(_flatten(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = ",".join(map(_text, value if isinstance(value, list) else [value]))
    return flat
