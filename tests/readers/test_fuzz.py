"""Seeded fuzzing: random layouts are read exactly, and damage never gets past a `CoresetError`."""

import codecs
import csv
import io
import os
import random
import re
from collections import Counter

import numpy as np
import pytest

from spark_coreset import CoresetError
from tests.readers.tables import (
    NAMED_FORMS,
    ROWS,
    UNNAMED_FORMS,
    read,
    save,
    sketch,
    text,
    with_warnings,
)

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


#: The warnings that say how many rows were left out. No other excuses the loss of any.
TOLD_LOSSES = re.compile(
    r"The last (\d+) line\(s\) of|a quote above the table takes in (\d+) lines"
)
FORMS = list({**NAMED_FORMS, **UNNAMED_FORMS}.items())
VALUES = {*ROWS.ravel().tolist(), *ROWS.astype(np.float32).ravel().tolist()}
#: Seeds of longer searches. Each once lost or misread most rows, with no warning that said so.
FOUND = [515, 679, 983, 1305, 1416, 2048, 2229, 2378, 3870, 7774]


def garbled_lines(content, data):
    """In UTF-16, a splice of one byte touches every line up to the next such splice."""
    if not isinstance(content, bytes) or b"l\0a\0t" not in content[:20]:
        return 0
    order = "be" if content.startswith(codecs.BOM_UTF16_BE) else "le"
    before, after = (
        each.decode(f"utf-16-{order}", "replace").count("\n") for each in (content, data)
    )
    return max(before - after, 0)


def test_damage_is_refused_or_spoils_only_the_rows_that_it_touches(tmp_path):
    """Six splices can touch twelve rows. Any more means that they changed how the rest is read."""
    outcomes = Counter()
    for seed in [*range(2 * ROUNDS), *FOUND]:
        rng = random.Random(seed)
        name, content = rng.choice(FORMS)
        data = damaged(rng, content)
        try:
            built, warned = with_warnings(sketch, save(tmp_path, data, name))
        except CoresetError:
            outcomes["refused"] += 1
            continue
        outcomes["read"] += 1
        rows, case = built.sketch.coreset().points.tolist(), (seed, name, warned)
        assert sum(VALUES.isdisjoint(row) for row in rows) <= 12, case
        assert built.added <= len(ROWS) + 6, case
        told = sum(int(footer or quoted) for footer, quoted in TOLD_LOSSES.findall(warned))
        least = len(ROWS) - 12 - told - garbled_lines(content, data)
        assert len(data) <= 40 or built.added >= least, case
    assert min(outcomes["refused"], outcomes["read"]) > ROUNDS // 5


@pytest.mark.parametrize(
    "content",
    [
        "Rides\n" + text(end="\r"),
        text(end="\u2028") + "\n",
        b"# caf\xe9\n" + NAMED_FORMS["currency.csv"].encode(),
    ],
    ids=["a title with another line end", "an editor's last line end", "a stray byte"],
)
def test_one_odd_line_does_not_change_how_the_rest_is_read(tmp_path, content):
    assert read(save(tmp_path, content)) == (("lat", "lon"), ROWS.tolist())
