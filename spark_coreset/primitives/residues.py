"""Arithmetic modulo the prime 2⁶⁴ − 59.

Modulo a prime, count·word can be divided by any count; modulo 2⁶⁴ an even count would lose the
word's top bits. The 59 words that are not residues are all NaN patterns.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from spark_coreset.support.arrays import Ints, Words
from spark_coreset.support.compiled import inlined, kernel

PRIME = np.uint64(2**64 - 59)
WRAP = np.uint64(59)  # 2⁶⁴ modulo the prime
_HALF = np.uint64(32)
_LOW = np.uint64(2**32 - 1)


@inlined
def add(left: Any, right: Any) -> Any:
    return left + right + WRAP * np.uint64(left >= PRIME - right)


@inlined
def negate(residue: Any) -> Any:
    return (PRIME - residue) * np.uint64(residue != 0)


@inlined
def reduce(word: Any) -> Any:
    return word + WRAP * np.uint64(word >= PRIME)


@inlined
def multiply(left: Any, right: Any) -> Any:
    high = _high_word(left, right)
    folded = add(reduce(high * WRAP), _high_word(high, WRAP) * WRAP)
    return add(reduce(left * right), folded)


@inlined
def _high_word(left: Any, right: Any) -> Any:
    """The top half of the 128-bit product."""
    left_low, left_high = left & _LOW, left >> _HALF
    right_low, right_high = right & _LOW, right >> _HALF
    first = left_high * right_low + ((left_low * right_low) >> _HALF)
    second = left_low * right_high + (first & _LOW)
    return left_high * right_high + (first >> _HALF) + (second >> _HALF)


def from_counts(counts: Ints) -> Words:
    return counts.view(np.uint64) - WRAP * (counts < 0).astype(np.uint64)


def to_counts(residues: Words) -> Ints:
    return (residues + WRAP * (residues >> np.uint64(63))).view(np.int64)


def invert(residues: Words) -> Words:
    """By Montgomery's trick: one slow inversion, of the product, and three products for each."""
    distinct, where = np.unique(residues, return_inverse=True)
    values, prime, products = distinct.tolist(), int(PRIME), [1]
    for value in values:
        products.append(products[-1] * value % prime)
    inverse, inverses = pow(products.pop(), -1, prime), []
    for value in reversed(values):
        inverses.append(products.pop() * inverse % prime)
        inverse = inverse * value % prime
    return np.array(inverses[::-1], np.uint64)[where]


def _scale_numpy(lines: Words, factors: Words) -> None:
    chosen = factors != 1
    lines[chosen] = multiply(lines[chosen], factors[chosen, None])


@kernel(_scale_numpy)
def scale(lines: Words, factors: Words) -> None:
    """Multiplies each line by its factor, in place."""
    for line in range(len(lines)):
        factor = factors[line]
        if factor != 1:
            for word in range(lines.shape[1]):
                lines[line, word] = multiply(lines[line, word], factor)
