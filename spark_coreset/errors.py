"""The error and the warning that users see."""

from __future__ import annotations

import sys
import warnings


class CoresetError(ValueError):
    """Bad input. The message says what was found, where, and what to do."""


class MissingColumnError(CoresetError):
    """A table lacks a column that was named."""


class CoresetWarning(UserWarning):
    """The result may be wrong. The message says why, and which setting to change."""

    _origin: tuple[str, int] | None = None  # our own file and line that issued it


class BreachWarning(CoresetWarning):
    """A cluster's size is outside its limits."""


def warn(message: str, kind: type[CoresetWarning] = CoresetWarning) -> None:
    """Issues a `CoresetWarning` that points at the user's line, not at ours."""
    warning, frame, depth = kind(message), sys._getframe(1), 2
    warning._origin = frame.f_code.co_filename, frame.f_lineno
    ours = "spark_coreset.", "functools"  # a cached property is called through the latter
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(ours):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(warning, stacklevel=depth)
