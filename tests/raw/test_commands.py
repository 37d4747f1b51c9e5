"""Files of every format give the commands the very sketch that Python makes of the frame."""

import json

import pandas as pd
import pytest

from spark_coreset import Sketch, SketchStore, Solution
from tests.cli.running import run
from tests.raw.tables import TABLE, sketch_of, spec_of

ROWS = TABLE[:200].replace({"North": "Nörd, upper"})
SPEC = spec_of(ROWS)
FLAGS = ("--k", 4, "--epsilon", 0.3, "--prepare", "auto")
WRITERS = {
    "plain.csv": lambda path: ROWS.to_csv(path, index=False),
    "indexed.csv": lambda path: ROWS.to_csv(path, na_rep="null", quoting=1),
    "german.csv": lambda path: ROWS.to_csv(
        path, sep=";", decimal=",", encoding="cp1252", date_format="%Y/%m/%d"
    ),
    "joined.csv": lambda path: path.write_text(
        "".join(part.to_csv(index=False) for part in (ROWS[:90], ROWS[90:])), "utf-8"
    ),
    "rows.jsonl": lambda path: ROWS.to_json(path, orient="records", lines=True, date_format="iso"),
    "rows.parquet": lambda path: ROWS.astype({"region": "category"}).to_parquet(path),
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ROWS.to_csv("rows.csv", index=False)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_bytes(tmp_path, name):
    WRITERS[name](tmp_path / name)
    ran = run("sketch", name, *FLAGS, "-o", "a.sketch")
    assert ran.code == 0, ran.err
    assert (tmp_path / "a.sketch").read_bytes() == sketch_of(SPEC, ROWS).to_bytes()


@pytest.mark.parametrize("delimiter", ",;")
def test_levels_that_look_like_decimal_commas(delimiter):
    rows = pd.DataFrame({"answers": ["1,2", "1,20", "2,3", "1,000", "1", "none of them"] * 2})
    rows.assign(age=range(20, 44, 2)).to_csv("survey.csv", index=False, sep=delimiter)
    expected = sketch_of(spec_of(rows), rows)
    expected.save("python.sketch")
    ran = run("sketch", "survey.csv", *FLAGS[:-1], "python.sketch", "-o", "file.sketch")
    assert ran.code == 0, ran.err
    assert Sketch.load("file.sketch") == expected


def test_from_a_raw_file_to_labels():
    ran = run("fit", "rows.csv", *FLAGS, "-o", "out", "--refine", 1, "--exemplars", 1)
    assert "\n  spend        log       a long tail\n" in ran.err
    assert " against " in ran.out
    assert run("predict", "out", "rows.csv", "-o", "labelled.csv").code == 0
    solution = Solution.load("out/solution.json")
    assert pd.read_csv("labelled.csv").prediction.tolist() == solution.predict(ROWS).tolist()
    assert pd.read_csv("out/centers.csv").channel.tolist() == solution.to_pandas().channel.tolist()
    again = run("solve", "out", "--k", 3, "--candidates", "rows.csv", "--json").json
    assert again["cost"] == sketch_of(SPEC, ROWS).coreset().solve(3, candidates=ROWS).cost


def test_a_sketch_lends_its_preparation_so_that_another_adds_to_it():
    TABLE[200:300].to_csv("more.csv", index=False)
    run("sketch", "rows.csv", *FLAGS, "-o", "a.sketch")
    run("sketch", "more.csv", *FLAGS, "-o", "own.sketch")
    assert "--prepare FILE" in run("merge", "a.sketch", "own.sketch", "-o", "sum.sketch").error
    run("sketch", "more.csv", *FLAGS[:-1], "a.sketch", "-o", "b.sketch")
    assert Sketch.load("b.sketch") == sketch_of(SPEC, TABLE[200:300])


def test_a_store_takes_rows_from_python_and_their_deletes_from_a_file():
    store = SketchStore("store", SPEC)
    store.apply(ROWS, 1)
    store.apply(later := ROWS[:20].assign(channel="Drone", spend=None), 2)
    pd.concat([later, ROWS[150:]]).assign(op="delete").to_csv("gone.csv", index=False)
    assert run("update", "store", "gone.csv", "--batch-id", 3, "--op-col", "op", *FLAGS).code == 0
    assert store.sketch().to_bytes() == sketch_of(SPEC, ROWS[:150]).to_bytes()
    missing = json.loads(run("verify", "store", "rows.csv", "--json").out)["missing"]
    assert {row["housing"] for row in missing} == {"Homeowner", "Renter", "With parents", None}
    refused = run("update", "store", "rows.csv", "--batch-id", 4, "--prepare", "spend=number")
    assert "'spend' has the kind log" in refused.error


def test_a_marked_number_is_a_gap_and_loses_no_row():
    ROWS.fillna({"income": -9999}).to_csv("marked.csv", index=False)
    run("sketch", "marked.csv", *FLAGS, "--missing", -9999, "-o", "a.sketch")
    assert Sketch.load("a.sketch") == sketch_of(SPEC, ROWS)


@pytest.mark.parametrize("more", [(), ("--handle-invalid", "skip")])
def test_text_among_the_columns_points_to_prepare(more):
    words = "fit", "rows.csv", "--k", 2, "--columns", "spend,region", "--scale", "robust", *more
    assert "--prepare" in run(*words).error
