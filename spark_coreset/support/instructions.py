"""Machine instructions that kernels may call, where numba would not find them by itself.

Each is named by a plain function, and `define` gives it its meaning. Indices are into the flat
array, and are not checked. A vector is `LANES` words in a register. It takes `&`, `|` and `^`,
with another vector or with one word for all its lanes.
"""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np

LANES = 4  # words in a vector


def prefetch(array: np.ndarray, index: Any) -> None:
    """Asks the CPU for the cache line of `array.flat[index]`. Any index is safe."""


def zero_vector() -> Any:
    raise NotImplementedError("Only a kernel can call this.")


def load_vector(words: np.ndarray, index: Any) -> Any:
    """Has `words.flat[index + i]` in each lane i."""
    raise NotImplementedError("Only a kernel can call this.")


def store_vector(words: np.ndarray, index: Any, vector: Any) -> None:
    """Writes each lane i to `words.flat[index + i]`."""
    raise NotImplementedError("Only a kernel can call this.")


def add_modulo(words: np.ndarray, index: Any, terms: np.ndarray, start: Any, modulus: Any) -> None:
    """Adds the residue `terms.flat[start + i]` to `words.flat[index + i]`, in each lane i."""
    raise NotImplementedError("Only a kernel can call this.")


@functools.cache
def define() -> None:
    from llvmlite import ir
    from numba import types
    from numba.extending import lower_builtin, models, register_model, type_callable

    vector, int32 = ir.VectorType(ir.IntType(64), LANES), ir.IntType(32)
    element = types.Array, types.Integer

    class Vector(types.Type): ...

    in_register = Vector("vector")
    register_model(Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, vector))

    def address(context: Any, builder: Any, kind: Any, array: Any, index: Any, to: Any) -> Any:
        data = context.make_array(kind)(context, builder, array).data
        return builder.bitcast(builder.gep(data, [index]), to.as_pointer())

    def in_every_lane(builder: Any, value: Any) -> Any:
        first = builder.insert_element(vector(None), value, int32(0))
        return builder.shuffle_vector(first, first, ir.VectorType(int32, LANES)(None))

    def define_operator(symbol: Any, instruction: str) -> None:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            right = args[1] if args[1].type == vector else in_every_lane(builder, args[1])
            return getattr(builder, instruction)(args[0], right)

        type_callable(symbol)(lambda _: lambda left, right: left if left == in_register else None)
        lower_builtin(symbol, Vector, Vector)(emit)
        lower_builtin(symbol, Vector, types.Integer)(emit)

    define_operator(operator.and_, "and_")
    define_operator(operator.xor, "xor")
    define_operator(operator.or_, "or_")
    type_callable(prefetch)(lambda _: lambda array, index: types.void)
    type_callable(zero_vector)(lambda _: lambda: in_register)
    type_callable(load_vector)(lambda _: lambda words, index: in_register)
    type_callable(store_vector)(lambda _: lambda words, index, vector: types.void)
    type_callable(add_modulo)(lambda _: lambda words, index, terms, start, modulus: types.void)

    @lower_builtin(prefetch, *element)
    def emit_prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = address(context, builder, signature.args[0], args[0], args[1], ir.IntType(8))
        flags = [int32(0), int32(3), int32(1)]  # for reading, into every level of cache, as data
        kind = ir.FunctionType(ir.VoidType(), [line.type, int32, int32, int32])
        intrinsic = builder.module.declare_intrinsic("llvm.prefetch", [line.type], kind)
        builder.call(intrinsic, [line, *flags])
        return context.get_dummy_value()

    @lower_builtin(zero_vector)
    def emit_zero_vector(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return vector([0] * LANES)

    @lower_builtin(load_vector, *element)
    def emit_load_vector(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = address(context, builder, signature.args[0], args[0], args[1], vector)
        return builder.load(source, align=8)

    @lower_builtin(store_vector, *element, Vector)
    def emit_store_vector(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = address(context, builder, signature.args[0], args[0], args[1], vector)
        builder.store(args[2], target, align=8)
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
