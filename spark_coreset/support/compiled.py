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
LOOKAHEAD = 32

_unregistered: list[Callable[..., Any]] = []
_compiling = threading.Lock()


def inlined(function: F) -> F:
    """Marks a plain function that kernels call. Twins may call it too, on whole arrays."""
    _unregistered.append(function)
    return function


def prefetch(array: np.ndarray, index: Any) -> None:
    """Compiled, it asks the CPU for the cache line of `array.flat[index]`. Any index is safe."""


def add_shifts(words: np.ndarray, index: Any, word: Any, flip: Any, mask: Any) -> None:
    """Compiled, it adds `((word >> i) ^ flip) & mask` to `words.flat[index + i]`, for i in 0 to 3.

    That is one vector addition, which numba does not find in a loop so short.
    """
    raise NotImplementedError("Only a kernel can call this.")


@inlined
def prefetch_line(words: np.ndarray, line: Any) -> None:
    """Asks for a line's first 24 words. Beyond those, the CPU sees the pattern by itself."""
    start = np.int64(line) * words.shape[1]
    prefetch(words, start)
    prefetch(words, start + 8)
    prefetch(words, start + 16)


def aligned_zeros(lines: int, width: int) -> np.ndarray:
    """Words that start on a cache line, since a vector that straddles two costs double."""
    spare = np.zeros(lines * width + 8, np.uint64)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + lines * width].reshape(lines, width)


def kernel(twin: Callable[P, R]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Decorates a loop for numba. Calls go to its compiled form or to `twin`."""

    def decorate(loop: Callable[P, R]) -> Callable[P, R]:
        elements_seen = 0

        @functools.wraps(loop)
        def dispatch(*args: P.args, **kwargs: P.kwargs) -> R:
            nonlocal elements_seen
            forced = os.environ.get(KERNELS_VARIABLE)
            if elements_seen < _TWIN_ALLOWANCE:
                elements_seen += sum(arg.size for arg in args if isinstance(arg, np.ndarray))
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
    _define_instructions()
    while _unregistered:
        numba.extending.register_jitable(no_cfunc_wrapper=True)(_unregistered.pop())
    # Never `fastmath`: a delete must reach its insert's slots on any CPU.
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(loop, cache=True, **options)
    except (RuntimeError, OSError):  # nowhere to cache, as in a zip or on a read-only disk
        return numba.njit(loop, **options)


@functools.cache
def _define_instructions() -> None:
    """Teaches numba `prefetch` and `add_shifts`."""
    from llvmlite import ir
    from numba import types
    from numba.extending import lower_builtin, type_callable

    def address(context: Any, builder: Any, signature: Any, args: Any, kind: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.bitcast(builder.gep(data, [args[1]]), kind.as_pointer())

    def in_every_lane(builder: Any, vector: Any, value: Any) -> Any:
        first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 4)(None))

    type_callable(prefetch)(lambda _: lambda array, index: types.void)
    type_callable(add_shifts)(lambda _: lambda words, index, word, flip, mask: types.void)

    @lower_builtin(prefetch, types.Array, types.Integer)
    def emit_prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = address(context, builder, signature, args, ir.IntType(8))
        # For reading, into every level of cache, as data.
        flags = [ir.IntType(32)(flag) for flag in (0, 3, 1)]
        kind = ir.FunctionType(ir.VoidType(), [line.type, *(flag.type for flag in flags)])
        intrinsic = builder.module.declare_intrinsic("llvm.prefetch", [line.type], kind)
        builder.call(intrinsic, [line, *flags])
        return context.get_dummy_value()

    @lower_builtin(add_shifts, types.Array, types.Integer, *[types.uint64] * 3)
    def emit_add_shifts(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.IntType(64), 4)
        word, flip, mask = (in_every_lane(builder, vector, value) for value in args[2:])
        shifts = builder.and_(builder.xor(builder.lshr(word, vector([0, 1, 2, 3])), flip), mask)
        target = address(context, builder, signature, args, vector)
        builder.store(builder.add(builder.load(target, align=8), shifts), target, align=8)
        return context.get_dummy_value()
