"""Seeded fuzzing: random layouts are read exactly, and damage never gets past a `CoresetError`."""

import csv
import io
import os
import random
from collections import Counter

import numpy as np
import pytest

from spark_coreset import CoresetError
from tests.readers.tables import NAMED_FORMS, ROWS, UNNAMED_FORMS, read, save, sketch, with_warnings

#: Raise it for a longer search.
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))

WORDS = ["red", "a b", "x, y", "p;q", 'say "hi"', "two\nlines", "Zürich", "A1", "2024-01-02", ""]
TITLES = ["Rides", "Report for 2024", "Exported: 2024-01-02 10:30", "# made by a script"]
SPLICES = [
    *(bytes([byte]) for byte in b"\",;\t\r\n\0\xff-. #[{'\\e0"),
    b"sep=",
    b"\xff\xfe",
    b"1e999",
]


def random_table(rng):
    """The bytes of a file, and the rows in it."""
    delimiter, mark = rng.choice(",;\t|"), rng.choice(".,")
    group = rng.choice(["", "", " ", "'", ".,".replace(mark, "")])
    is_numeric = [True, *(rng.random() < 0.7 for _ in range(rng.randint(1, 5)))]
    rng.shuffle(is_numeric)
    digits, scale = rng.choice([1, 2, 4]), 10 ** rng.randint(0, 7)
    table = [
        [round(rng.gauss(0, scale), digits) if kind else rng.choice(WORDS) for kind in is_numeric]
        for _ in range(rng.choice([3, 5, 40]))
    ]

    def spelled(cell):
        if isinstance(cell, str):
            return cell
        return f"{cell:,.{digits}f}".translate({ord(","): group, ord("."): mark})

    sink = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(sink, delimiter=delimiter, quoting=quoting, lineterminator="\r\n")
    padding = [""] * rng.choice([0, len(is_numeric) - 1])
    writer.writerows([title, *padding] for title in rng.sample(TITLES, rng.choice([0, 0, 1, 2])))
    if rng.random() < 0.7:
        style = rng.choice(["c{}", "size {}", "p{} (m)", "w{}, kg"])
        writer.writerow(map(style.format, range(len(is_numeric))))
    for row in table:
        writer.writerows([map(spelled, row), *[padding] * (rng.random() < 0.05)])
    content = sink.getvalue().replace("\r\n", rng.choice(["\n", "\r\n", "\r"]))
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
    return content.encode(encoding), [[c for c in row if not isinstance(c, str)] for row in table]


@pytest.mark.filterwarnings("ignore::spark_coreset.CoresetWarning")
def test_random_layouts_are_read_exactly(tmp_path):
    for seed in range(ROUNDS):
        content, rows = random_table(random.Random(seed))
        assert read(save(tmp_path, content))[1] == rows, (seed, content)


def damaged(rng, content):
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(rng.randint(1, 6)):
        start = int(len(data) * rng.random() ** 3)  # mostly near the header
        data[start : start + rng.choice([0, 0, 1, 9])] = rng.choice([b"", *SPLICES])
    return bytes(data[: rng.choice([len(data), len(data), rng.randint(0, 40)])])


def test_damage_is_refused_or_spoils_only_the_rows_that_it_touches(tmp_path):
    """Six splices can touch twelve rows. Any more means that they changed how the rest is read."""
    forms, outcomes = list({**NAMED_FORMS, **UNNAMED_FORMS}.items()), Counter()
    values = {*ROWS.ravel().tolist(), *ROWS.astype(np.float32).ravel().tolist()}
    for seed in range(2 * ROUNDS):
        rng = random.Random(seed)
        name, content = rng.choice(forms)
        data = damaged(rng, content)
        try:
            built, warned = with_warnings(sketch, save(tmp_path, data, name))
        except CoresetError:
            outcomes["refused"] += 1
            continue
        outcomes["read"] += 1
        rows = built.sketch.coreset().points.tolist()
        assert warned or sum(values.isdisjoint(row) for row in rows) <= 12, (seed, name)
        assert built.added <= len(ROWS) + 6, (seed, name)
        assert warned or len(data) <= 40 or built.added >= len(ROWS) - 12, (seed, name)
    assert min(outcomes["refused"], outcomes["read"]) > ROUNDS // 5
