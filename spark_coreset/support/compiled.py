"""Pairs each numba loop with a NumPy twin that gives the same result.

The twin is the test oracle, and it runs wherever numba is missing. It also runs the first small
jobs of a process, which finish sooner than numba can be imported.
"""

from __future__ import annotations

import functools
import math
import os
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from spark_coreset.support import instructions
from spark_coreset.support.instructions import prefetch

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

#: Set to "numpy" or "numba" to force one of the two.
KERNELS_VARIABLE = "SPARK_CORESET_KERNELS"
#: Array elements that a kernel's twin may process before loading the compiled loop pays off.
_TWIN_ALLOWANCE = 2_000_000
#: A scattered loop prefetches for the step this far ahead, or it would mostly wait for memory.
LOOKAHEAD = 32
_CACHE_LINE, _HUGE_PAGE = 64, 2**21  # bytes

_unregistered: list[Callable[..., Any]] = []
_compiling = threading.Lock()


def inlined(function: F) -> F:
    """Marks a plain function that kernels call. Twins may call it too, on whole arrays."""
    _unregistered.append(function)
    return function


@inlined
def prefetch_line(words: np.ndarray, line: Any) -> None:
    """Asks for a line's first 24 words. Beyond those, the CPU sees the pattern by itself."""
    start = np.int64(line) * words.shape[1]
    prefetch(words, start)
    prefetch(words, start + 8)
    prefetch(words, start + 16)


def aligned(make: Callable[..., np.ndarray], shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """`np.zeros` or `np.empty`, for scattered reads: in whole cache lines, or in huge pages."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    unit = _HUGE_PAGE if size > _HUGE_PAGE else _CACHE_LINE
    spare = make(size + -size % unit + unit, np.uint8)
    start = -spare.ctypes.data % unit
    return spare[start : start + size].view(dtype).reshape(shape)


def kernel(
    twin: Callable[P, R], *, scatters: bool = False
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Decorates a loop for numba. Calls go to its compiled form or to `twin`.

    A loop that `scatters` touches little of its first argument, whose size is then not its work.
    """

    def decorate(loop: Callable[P, R]) -> Callable[P, R]:
        elements_seen = 0

        @functools.wraps(loop)
        def dispatch(*args: P.args, **kwargs: P.kwargs) -> R:
            nonlocal elements_seen
            forced = os.environ.get(KERNELS_VARIABLE)
            if elements_seen < _TWIN_ALLOWANCE:
                worked = args[1:] if scatters else args
                elements_seen += sum(arg.size for arg in worked if isinstance(arg, np.ndarray))
            if forced == "numpy" or (forced != "numba" and elements_seen < _TWIN_ALLOWANCE):
                return twin(*args, **kwargs)
            with _compiling:
                compiled = _compile(loop)
            return (compiled or twin)(*args, **kwargs)

        return dispatch

    return decorate


@functools.cache
def _compile(loop: Callable[..., Any]) -> Callable[..., Any] | None:
    try:
        import numba.extending
    except ImportError:
        return None
    instructions.define()
    while _unregistered:
        numba.extending.register_jitable(no_cfunc_wrapper=True)(_unregistered.pop())
    # Never `fastmath`: a delete must reach its insert's slots on any CPU.
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(loop, cache=True, **options)
    except (RuntimeError, OSError):  # nowhere to cache, as in a zip or on a read-only disk
        return numba.njit(loop, **options)
