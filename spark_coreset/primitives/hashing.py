"""Seeded hashes. They are part of the stored format, so none of them may change."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from spark_coreset.support.arrays import Words
from spark_coreset.support.compiled import inlined, kernel

#: Any text that tells one use of randomness from every other, such as "7/grid".
Seed = int | str


def salts(seed: Seed, purpose: str, count: int) -> Words:
    """Random words for one purpose. SHAKE gives the same ones under every NumPy version."""
    stream = hashlib.shake_256(f"{seed}/{purpose}".encode()).digest(8 * count)
    return np.frombuffer(stream, "<u8").astype(np.uint64)


@inlined
def mix(word: Any) -> Any:
    """SplitMix64's finaliser: a bijection in which every bit affects every other."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def bucket(word: Any, size: Any) -> Any:
    """Maps a word's top half evenly onto range(size), without a division."""
    return ((word >> np.uint64(32)) * np.uint64(np.uint32(size))) >> np.uint64(32)


@inlined
def sign_bit(word: Any) -> Any:
    """A bit of the word that `bucket` does not look at."""
    return (word >> np.uint64(31)) & np.uint64(1)


def hash_words_numpy(hashes: Words, keys: Words, word_salts: Words) -> None:
    hashes[:] = mix(mix(keys ^ word_salts).sum(axis=1, dtype=np.uint64)) >> np.uint64(1)


@kernel(hash_words_numpy)
def _hash_words(hashes: Words, keys: Words, word_salts: Words) -> None:
    for row in range(len(keys)):
        total = np.uint64(0)
        for word in range(keys.shape[1]):
            total += mix(keys[row, word] ^ word_salts[word])
        hashes[row] = mix(total) >> np.uint64(1)


class KeyHash:
    """Hashes keys of `words` words to 63 bits. It is not linear, so it also serves as checksum."""

    def __init__(self, words: int, seed: Seed) -> None:
        self.words = words
        self._salts = salts(seed, "key", words)

    @property
    def word_salts(self) -> Words:
        return self._salts

    def __call__(self, keys: Words) -> Words:
        hashes = np.empty(len(keys), np.uint64)
        _hash_words(hashes, np.ascontiguousarray(keys), self._salts)
        return hashes


def trailing_zeros(hashes: Words, most: int) -> np.ndarray:
    """Is j with chance 2^-(j+1), and `most`, which is below 32, with all the chance left."""
    capped = (hashes.astype(np.uint32) | np.uint32(1 << most)).view(np.int32)
    exponent = (capped & -capped).astype(np.float32).view(np.int32) >> 23  # of the lowest bit
    return exponent.astype(np.uint8) - np.uint8(127)
