"""Machine instructions that kernels may call, where numba would not find them by itself.

Each is named by a plain function, and `define` gives it its meaning. Indices are into the flat
array, and are not checked.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

LANES = 4  # words in a vector


def prefetch(array: np.ndarray, index: Any) -> None:
    """Asks the CPU for the cache line of `array.flat[index]`. Any index is safe."""


def add_shifts(words: np.ndarray, index: Any, word: Any, flip: Any, mask: Any) -> None:
    """Adds `((word >> i) ^ flip) & mask` to `words.flat[index + i]`, in each lane i."""
    raise NotImplementedError("Only a kernel can call this.")


def add_modulo(words: np.ndarray, index: Any, terms: np.ndarray, start: Any, modulus: Any) -> None:
    """Adds the residue `terms.flat[start + i]` to `words.flat[index + i]`, in each lane i."""
    raise NotImplementedError("Only a kernel can call this.")


@functools.cache
def define() -> None:
    from llvmlite import ir
    from numba import types
    from numba.extending import lower_builtin, type_callable

    vector, int32 = ir.VectorType(ir.IntType(64), LANES), ir.IntType(32)
    element = types.Array, types.Integer

    def address(context: Any, builder: Any, kind: Any, array: Any, index: Any, to: Any) -> Any:
        data = context.make_array(kind)(context, builder, array).data
        return builder.bitcast(builder.gep(data, [index]), to.as_pointer())

    def in_every_lane(builder: Any, value: Any) -> Any:
        first = builder.insert_element(vector(None), value, int32(0))
        return builder.shuffle_vector(first, first, ir.VectorType(int32, LANES)(None))

    type_callable(prefetch)(lambda _: lambda array, index: types.void)
    type_callable(add_shifts)(lambda _: lambda words, index, word, flip, mask: types.void)
    type_callable(add_modulo)(lambda _: lambda words, index, terms, start, modulus: types.void)

    @lower_builtin(prefetch, *element)
    def emit_prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = address(context, builder, signature.args[0], args[0], args[1], ir.IntType(8))
        flags = [int32(0), int32(3), int32(1)]  # for reading, into every level of cache, as data
        kind = ir.FunctionType(ir.VoidType(), [line.type, int32, int32, int32])
        intrinsic = builder.module.declare_intrinsic("llvm.prefetch", [line.type], kind)
        builder.call(intrinsic, [line, *flags])
        return context.get_dummy_value()

    @lower_builtin(add_shifts, *element, *[types.uint64] * 3)
    def emit_add_shifts(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = address(context, builder, signature.args[0], args[0], args[1], vector)
        word, flip, mask = (in_every_lane(builder, value) for value in args[2:])
        shifted = builder.lshr(word, vector(list(range(LANES))))
        bits = builder.and_(builder.xor(shifted, flip), mask)
        builder.store(builder.add(builder.load(target, align=8), bits), target, align=8)
        return context.get_dummy_value()

    @lower_builtin(add_modulo, *element, *element, types.uint64)
    def emit_add_modulo(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target, source = (
            address(context, builder, signature.args[at], args[at], args[at + 1], vector)
            for at in (0, 2)
        )
        left, right = builder.load(target, align=8), builder.load(source, align=8)
        modulus = in_every_lane(builder, args[4])
        fits = builder.icmp_unsigned("<", left, builder.sub(modulus, right))
        excess = builder.select(fits, vector([0] * LANES), modulus)
        builder.store(builder.sub(builder.add(left, right), excess), target, align=8)
        return context.get_dummy_value()
