"""`predict`: every row and column comes back, with its cluster and its distance."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_coreset import Solution
from spark_coreset.readers import text as text_module
from tests.cli.running import run
from tests.readers.tables import FRAME, NAMED_FORMS, ROWS, save, text

#: A summary.json in the form of version 0.1, which wrote --metric inf as invalid JSON.
RELEASED_SUMMARY = (
    '{"rows": 3, "columns": ["x", "y"], "k": 2, "metric": Infinity, "cost": 1.0, '
    '"centers": [[0.0, 0.0], [10.0, 1.0]], "sizes": [2.0, 1.0], "coreset_size": 3}'
)


@pytest.fixture(autouse=True)
def results(tmp_path, monkeypatch):
    """Two centres in the columns x and y, as version 0.1 wrote them."""
    monkeypatch.chdir(tmp_path)
    save(tmp_path, RELEASED_SUMMARY, "old/summary.json")


def predicted(content, *flags, name="in.csv", output="out.csv"):
    result = run("predict", "old", save(Path(), content, name), "-o", output, "--overwrite", *flags)
    assert result.code == 0, result.err
    if output.endswith(".parquet"):
        return pq.read_table(output)
    with Path(output).open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_rows_keep_their_order_and_get_the_solution_s_labels(monkeypatch):
    monkeypatch.setattr(text_module, "BLOCK_BYTES", 256)
    FRAME.to_csv("rides.csv", index=False)
    FRAME[["lon", "lat"]].to_csv("swapped.csv", index_label="id")
    run("fit", "rides.csv", "--k", 3, "--scale", "standard", "--output", "results")
    summary = run("predict", "results", "swapped.csv", "-o", "out.csv.gz", "--json").json
    out = pd.read_csv("out.csv.gz", converters={"distance": float})
    solution = Solution.load("results/solution.json")
    assert list(out) == ["id", "lon", "lat", "prediction", "distance"]
    assert (summary["rows"], out["id"].tolist()) == (60, list(range(60)))
    assert out["prediction"].tolist() == solution.predict(ROWS).tolist()
    assert out["distance"].tolist() == solution.distances(ROWS).tolist()


def test_a_store_gives_the_labels_that_update_printed():
    FRAME.to_csv("rides.csv", index=False)
    flags = ["--k", 3, "--metric", "manhattan", "--batch-id", 1, "--json"]
    summary = run("update", "store", "rides.csv", *flags).json
    assert run("predict", "store", "rides.csv", "-o", "out.parquet").code == 0
    distances = np.abs(ROWS[:, None] - summary["centers"]).sum(axis=2)
    out = pd.read_parquet("out.parquet")
    assert out["prediction"].tolist() == distances.argmin(axis=1).tolist()
    assert out["distance"].tolist() == pytest.approx(distances.min(axis=1))


def test_a_delta_table_with_no_java():
    deltalake = pytest.importorskip("deltalake")
    rows = {
        "id": ["01", "02", "03"],
        "x": [1.0, 9.0, 500.0],
        "y": [0, 1, 0],
        "day": ["a", "a", "b"],
    }
    deltalake.write_deltalake("table", pa.table(rows), partition_by="day")
    deltalake.DeltaTable("table").delete("x = 500")
    assert run("fit", "table", "--k", 2, "--engine", "local", "-o", "results").code == 0
    assert run("predict", "results", "table", "--engine", "local", "-o", "out.csv").code == 0
    out = pd.read_csv("out.csv", dtype=str)
    assert out[["id", "day", "distance"]].to_numpy().tolist() == [
        ["01", "a", "0"],
        ["02", "a", "0"],
    ]


def test_a_released_folder_can_be_solved_again():
    pd.DataFrame({"x": [0.0, 1, 10], "y": [0.0, 0, 1], "weight": [3.0, 1, 1]}).to_parquet(
        "old/coreset.parquet"
    )
    assert run("solve", "old", "--k", 1, "--json").json["centers"] == [[0, 0]]
    assert "k=2" in run("solve", "old", "--k", 3).error


def test_text_stays_as_it_was_and_never_becomes_a_formula():
    kept = ["00123", "1.50", "-7", "-1,5", "+1e3", "-", ' a "b"\nc ', "Zürich", "a;=1", ""]
    formulas = ["=1+1", "+1-555-0100", "-2+3", "@SUM(A1)", " =1", "\t=1", "＝1"]
    frame = pd.DataFrame({"=name": [*kept, *formulas], "x": "1.0", "y": "0"})
    header, *rows = predicted(frame.to_csv(index=False, quoting=csv.QUOTE_ALL))
    assert header == ["'=name", "x", "y", "prediction", "distance"]
    assert [row[0] for row in rows] == [*kept, *(f"'{cell}" for cell in formulas)]
    assert {tuple(row[1:]) for row in rows} == {("1.0", "0", "0", "1")}
    assert '"a;=1"' in Path("out.csv").read_text(encoding="utf-8")


def test_parquet_gets_numbers_only_where_every_cell_is_one(monkeypatch):
    monkeypatch.setattr(text_module, "BLOCK_BYTES", 256)
    lines = ["1,0,12345,7,7,9007199254740993,=1"] * 200 + ["9,1.5,01234,NA,seven,1,"]
    table = predicted("\n".join(["x,y,zip,n,late,id,f", *lines]), output="out.parquet")
    first, *_, last = (list(row.values()) for row in table.to_pylist())
    assert first == [1, 0.0, "12345", 7, "7", 2**53 + 1, "=1", 0, 1.0]
    assert last == [9, 1.5, "01234", None, "seven", 1, "", 1, 1.0]


def test_typed_columns_keep_their_types_or_become_text():
    table = pa.table(
        {
            "x": pa.array([1], pa.float32()),
            "y": pa.array([0], pa.int8()),
            "day": pa.array([19724], pa.int32()).cast(pa.date32()),
            "tags": [["a", "é"]],
            "kind": pa.array(["=a"]).dictionary_encode(),
            "raw": [b"\xff"],
            "none": pa.array([None], pa.bool_()),
        }
    )
    pq.write_table(table, "typed.parquet")
    content = Path("typed.parquet").read_bytes()
    out = predicted(content, name="in.parquet", output="out.parquet")
    assert out.select(range(7)).equals(pq.read_table("typed.parquet"))
    _, row = predicted(content, name="in.parquet")
    assert row == ["1", "0", "2024-01-02", '["a", "é"]', "'=a", "ff", "", "0", "1"]


def test_files_with_other_columns_and_types_make_one_table():
    save(Path(), "x,y,id\n1,0,7\n", "in/day=1/a.csv")
    save(Path(), '{"Y": 1, "X": 9.5, "note": "n"}\n', "in/day=2/b.jsonl")
    assert run("predict", "old", "in", "-o", "out.parquet").code == 0
    assert pq.read_table("out.parquet").to_pydict() == {
        **{"x": [1, 9.5], "y": [0, 1], "id": [7, None], "day": [1, 2], "note": [None, "n"]},
        **{"prediction": [0, 1], "distance": [1, 0.5]},
    }


@pytest.mark.parametrize("name", ["thousands-points.csv", "markdown.txt", "structured.npy"])
def test_other_forms_get_the_same_labels(name):
    run("fit", save(Path(), text()), "--k", 3, "--output", "results")
    for source, output in (("table.csv", "a.csv"), (name, "b.parquet")):
        save(Path(), NAMED_FORMS.get(source, text()), source)
        assert run("predict", "results", source, "-o", output).code == 0
    assert pd.read_parquet("b.parquet")["prediction"].tolist() == [*pd.read_csv("a.csv").prediction]


def test_an_invalid_row_is_refused_or_gets_an_empty_label():
    content = "id,x,y\na,1,0\nb,oops,0\nc,,0\nd,1e200,0\ne,10,1\n"
    rows = predicted(content, "--handle-invalid", "skip")
    assert rows[2:5] == [["b", "oops", "0", "", ""], ["c", "", "0", "", ""], [*rows[4][:3], "", ""]]
    assert rows[5] == ["e", "10", "1", "1", "0"]
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    assert "line 3" in run("predict", "old", "in.csv", "-o", "out.csv", "--overwrite").error
    assert {path: path.read_bytes() for path in Path().glob("*.*")} == before


def test_the_input_s_own_distance_column_is_kept():
    assert predicted("x,y,Distance\n1,0,far\n") == [
        ["x", "y", "Distance", "prediction", "distance_"],
        ["1", "0", "far", "0", "1"],
    ]


def test_a_table_with_no_rows_keeps_its_header():
    assert predicted("x,y,id\n") == [["x", "y", "id", "prediction", "distance"]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("old in/a.csv -o out.xlsx", "names no format"),
        ("old in/a.csv -o in/a.csv --overwrite", "INPUT"),
        ("old in -o in/labelled.csv", "part of INPUT"),
        ("old in/*.csv -o in/labelled.csv", "part of INPUT"),
        ("old in/a.csv -o out.csv --columns x,z", "old has ['x', 'y']"),
        ("old in/b.csv -o out.csv", "no column 'y'"),
        ("old empty.csv -o out.csv", "empty.csv is empty"),
        ("in/a.csv old -o out.csv", "first argument"),
        ("in in/a.csv -o out.csv", "not a sketch store"),
        ("broken in/a.csv -o out.csv", "it has no 'centers'"),
    ],
)
def test_mistakes_are_named(arguments, message):
    save(Path(), "x,y\n1,2\n", "in/a.csv")
    save(Path(), "", "empty.csv")
    save(Path(), "x,z\n1,2\n", "in/b.csv")
    save(Path(), json.dumps({"k": 2}), "broken/summary.json")
    assert message in run("predict", *arguments.split()).error
    assert not Path("out.csv").exists()


def test_spark_writes_the_same_file(spark, monkeypatch):
    monkeypatch.setattr(text_module, "BLOCK_BYTES", 512)
    content = text("zip,x,y", "00{i},{},{}") + "z,,1\n"
    local = predicted(content, "--handle-invalid", "skip")
    assert predicted(content, "--handle-invalid", "skip", "--engine", "spark") == local
    assert "line 62" in run("predict", "old", "in.csv", "-o", "b.csv", "--engine", "spark").error


def test_a_catalogue_table(spark):
    rows = "values ('007', 1.0d, '0', array(1)), ('b', 9.0d, '1', null) as t(`a.b`, X, y, tags)"
    spark.sql(f"select * from {rows}").createOrReplaceTempView("unlabelled")
    assert run("predict", "old", "unlabelled", "-o", "out.parquet", "--json").json["rows"] == 2
    assert pq.read_table("out.parquet").to_pydict() == {
        **{"a.b": ["007", "b"], "X": [1, 9], "y": ["0", "1"], "tags": [[1], None]},
        **{"prediction": [0, 1], "distance": [1, 1]},
    }
