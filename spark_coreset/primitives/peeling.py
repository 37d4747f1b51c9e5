"""Hash tables whose slots sum count·(1, hash, key), and how to get keys back out of them.

A slot that holds one key gives it up by a division, and the hash shows that it was alone. Taking
that key out of its other slots may leave more keys alone, which is peeling.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spark_coreset.primitives import residues
from spark_coreset.primitives.hashing import KeyHash, hash_words_numpy, mix
from spark_coreset.primitives.state import Addresses, Slots, add_entries
from spark_coreset.support.arrays import Flags, Ints, Words
from spark_coreset.support.compiled import kernel
from spark_coreset.support.instructions import LANES, load_vector, store_vector

_COUNT, _HASH, _KEY = 0, 1, 2  # where each starts in a slot

#: Gives the slots of keys with these hashes: one line a table, one column a key.
Locator = Callable[[Words, Words], Addresses]


class Items(NamedTuple):
    """Distinct keys with their hashes and net counts."""

    keys: Words
    hashes: Words
    counts: Ints

    def where(self, chosen: Flags) -> Items:
        return self.at(np.flatnonzero(chosen))

    def at(self, indices: Ints) -> Items:
        return Items(self.keys.take(indices, axis=0), self.hashes[indices], self.counts[indices])

    @staticmethod
    def none(words: int) -> Items:
        return Items(np.empty((0, words), np.uint64), np.empty(0, np.uint64), np.empty(0, np.int64))

    @staticmethod
    def join(parts: list[Items]) -> Items:
        return Items(*(np.concatenate(field) for field in zip(*parts, strict=True)))

    def entries(self) -> Words:
        """What each item adds to its slots."""
        entries = np.empty((len(self.keys), _KEY + self.keys.shape[1]), np.uint64)
        _fill_entries(entries, self.keys, self.hashes)
        return _scaled(entries, self.counts)


def hashed_entries(keys: Words, counts: Ints, key_hash: KeyHash) -> tuple[Words, Words]:
    """The keys' hashes and entries, in one pass. A key is copied while its hash is worked out."""
    hashes = np.empty(len(keys), np.uint64)
    entries = np.empty((len(keys), _KEY + keys.shape[1]), np.uint64)
    _hash_and_fill(entries, hashes, np.ascontiguousarray(keys), key_hash.word_salts)
    return hashes, _scaled(entries, counts)


def _scaled(entries: Words, counts: Ints) -> Words:
    if (counts != 1).any():
        residues.scale(entries, residues.from_counts(counts))
    return entries


def _fill_entries(entries: Words, keys: Words, hashes: Words) -> None:
    entries[:, _COUNT], entries[:, _HASH], entries[:, _KEY:] = 1, hashes, keys


def _hash_and_fill_numpy(entries: Words, hashes: Words, keys: Words, word_salts: Words) -> None:
    hash_words_numpy(hashes, keys, word_salts)
    _fill_entries(entries, keys, hashes)


@kernel(_hash_and_fill_numpy)
def _hash_and_fill(entries: Words, hashes: Words, keys: Words, word_salts: Words) -> None:
    """Spells out `KeyHash`'s rule, since a call for each row would cost half as much again."""
    words, width = keys.shape[1], entries.shape[1]
    for row in range(len(keys)):
        total = np.uint64(0)
        for word in range(words):
            total += mix(keys[row, word] ^ word_salts[word])
        entries[row, _COUNT] = 1
        entries[row, _HASH] = hashes[row] = mix(total) >> np.uint64(1)
        for vector in range(words // LANES):
            bits = load_vector(keys, row * words + vector * LANES)
            store_vector(entries, row * width + _KEY + vector * LANES, bits)
        for word in range(words - words % LANES, words):
            entries[row, _KEY + word] = keys[row, word]


class SlotTables:
    """`banks` independent copies of `tables` tables of `size` slots."""

    def __init__(self, banks: int, tables: int, size: int, words: int) -> None:
        self.banks, self.tables, self.size, self.bank_size = banks, tables, size, tables * size
        self.slots = Slots(banks * self.bank_size, _KEY + words)

    def add(self, banks: np.ndarray, positions: Addresses, entries: Words) -> None:
        """Adds entry i at `positions[:, i]` of bank `banks[i]`. Overwrites `positions`."""
        positions += banks.astype(np.uint32) * np.uint32(self.bank_size)
        self.slots.scatter(positions, entries)

    def bank(self, number: int) -> Words:
        """A copy of one bank's slots, table after table."""
        return self.slots.dense(number * self.bank_size, (number + 1) * self.bank_size)

    def untouched(self, number: int) -> bool:
        return self.slots.untouched(number * self.bank_size, (number + 1) * self.bank_size)


def occupied(slots: Words) -> Flags:
    # An insert and a stray delete in one slot cancel in the count, but not in the hash.
    return (slots[:, _COUNT] | slots[:, _HASH]) != 0


def alone(slots: Words, key_hash: KeyHash) -> tuple[Items, Flags]:
    """The keys that have a slot to themselves, in order of hash, and which slots those are."""
    lone = slots[:, _COUNT] != 0
    lines = slots.compress(lone, axis=0)
    counts = lines[:, _COUNT].copy()
    residues.scale(lines, residues.invert(counts))
    lone[lone] = confirmed = key_hash(lines[:, _KEY:]) == lines[:, _HASH]
    hashes, first = np.unique(lines[confirmed, _HASH], return_index=True)
    chosen = np.flatnonzero(confirmed)[first]
    return Items(lines[chosen, _KEY:], hashes, residues.to_counts(counts[chosen])), lone


def peel(slots: Words, found: Items, key_hash: KeyHash, locate: Locator) -> Items | None:
    """Every key in `slots`, starting from those `found` alone, or None. Overwrites `slots`."""
    items = peel_some(slots, found, key_hash, locate)
    return None if slots.any() else items


def peel_some(slots: Words, found: Items, key_hash: KeyHash, locate: Locator) -> Items:
    """The keys that peeling reaches. It takes them out of `slots`, and leaves the rest."""
    rounds, total = [found], len(found.keys)
    # Each key empties a slot for good, so more keys than slots means that the state is forged.
    while len(found.keys) and total <= len(slots):
        positions = locate(found.keys, found.hashes)
        add_entries(slots, positions, found._replace(counts=-found.counts).entries())
        touched = np.zeros(len(slots), bool)
        touched[positions] = True
        found, _ = alone(slots.compress(touched, axis=0), key_hash)
        rounds.append(found)
        total += len(found.keys)
    return Items.join(rounds)
