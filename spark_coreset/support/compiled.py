"""Pairs each numba loop with a NumPy twin that gives the same result.

The twin is the test oracle, and it runs wherever numba is missing. It also runs the first small
jobs of a process, which finish sooner than numba can be imported.
"""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

#: Set to "numpy" or "numba" to force one of the two.
KERNELS_VARIABLE = "SPARK_CORESET_KERNELS"
#: Array elements that a kernel's twin may process before loading the compiled loop pays off.
_TWIN_ALLOWANCE = 2_000_000
#: A scattered loop prefetches for the step this far ahead, or it would mostly wait for memory.
LOOKAHEAD = 12

_unregistered: list[Callable[..., Any]] = []
_compiling = threading.Lock()


def inlined(function: F) -> F:
    """Marks a plain function that kernels call. Twins may call it too, on whole arrays."""
    _unregistered.append(function)
    return function


def prefetch(array: np.ndarray, index: Any) -> None:
    """Compiled, it asks the CPU for the cache line of `array.flat[index]`. Any index is safe."""


@inlined
def prefetch_line(words: np.ndarray, line: Any) -> None:
    """Asks for a line's first 24 words. Beyond those, the CPU sees the pattern by itself."""
    start = np.int64(line) * words.shape[1]
    prefetch(words, start)
    prefetch(words, start + 8)
    prefetch(words, start + 16)


def kernel(twin: Callable[P, R]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Decorates a loop for numba. Calls go to its compiled form or to `twin`."""

    def decorate(loop: Callable[P, R]) -> Callable[P, R]:
        elements_seen = 0

        @functools.wraps(loop)
        def dispatch(*args: P.args, **kwargs: P.kwargs) -> R:
            nonlocal elements_seen
            elements_seen += sum(arg.size for arg in args if isinstance(arg, np.ndarray))
            forced = os.environ.get(KERNELS_VARIABLE)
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
    _define_prefetch()
    while _unregistered:
        numba.extending.register_jitable(_unregistered.pop())
    # Never `fastmath`: a delete must reach its insert's slots on any CPU.
    try:
        return numba.njit(loop, cache=True, nogil=True, error_model="numpy")
    except (RuntimeError, OSError):  # nowhere to cache, as in a zip or on a read-only disk
        return numba.njit(loop, nogil=True, error_model="numpy")


@functools.cache
def _define_prefetch() -> None:
    from llvmlite import ir
    from numba import types
    from numba.extending import lower_builtin, type_callable

    type_callable(prefetch)(lambda _: lambda array, index: types.void)

    @lower_builtin(prefetch, types.Array, types.Integer)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(8).as_pointer())
        # For reading, into every level of cache, as data.
        flags = [ir.IntType(32)(flag) for flag in (0, 3, 1)]
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        intrinsic = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(intrinsic, [address, *flags])
        return context.get_dummy_value()
