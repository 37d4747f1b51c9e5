"""Readers give whole rows beside the chosen columns, with every cell as it was."""

import pandas as pd
import pytest

from spark_coreset.readers import text as text_module
from tests.readers.tables import NAMED_FORMS, UNNAMED_FORMS, plan, save, with_warnings


def whole_rows(*paths, **options):
    """Each row's first feature, and the row as a list of (name, value)."""
    planned = plan(*paths, keeps_text=True, **options)
    pairs = [pair for reader, part in planned.parts() for pair in reader.read_whole(part)]
    assert all(len(chosen) == len(whole) for chosen, whole in pairs)
    features = [value for chosen, _ in pairs for value in chosen.column(0).to_pylist()]
    return features, [row for _, whole in pairs for row in whole.to_pylist()]


def test_every_form_gives_the_rows_that_a_sketch_gets(tmp_path):
    for name, content in {**NAMED_FORMS, **UNNAMED_FORMS}.items():
        planned = plan(save(tmp_path, content, name))
        for reader, part in planned.parts():
            pairs = [pair for pair in reader.read_whole(part) if len(pair[0])]
            expected = [row for batch in reader.read(part) for row in batch.to_pylist()]
            assert [row for chosen, _ in pairs for row in chosen.to_pylist()] == expected, name
            assert sum(len(whole) for _, whole in pairs) == len(expected), name


@pytest.mark.parametrize("last", ["3", "NA"])
def test_cells_stay_as_they_were(tmp_path, last):
    content = f'zip,x,note\n00123,1.50," a, ""b""\nc"\n+1,2e0,  padded \n,{last},NA\n'
    _, rows = whole_rows(save(tmp_path, content), columns=("x",), skip_invalid=True)
    assert [list(row.values()) for row in rows] == [
        ["00123", "1.50", ' a, "b"\nc'],
        ["+1", "2e0", "  padded "],
        ["", last, "NA"],
    ]


def test_rows_stay_beside_their_features_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "BLOCK_BYTES", 256)
    lines = [f'{x},"row \\"{x}\\""' if x % 97 == 0 else f"{x},row {x}" for x in range(500)]
    lines[200:200] = ["# a remark", "", "x,note"]
    features, rows = whole_rows(save(tmp_path, "\n".join(["x,note", *lines])), columns=("x",))
    assert features == list(range(500))
    assert [row["note"].replace('"', "") for row in rows] == [f"row {x}" for x in range(500)]


def test_a_row_of_only_missing_values_is_kept_when_skipping(tmp_path):
    path = save(tmp_path, "x,y\n,\n1,2\n\n,\n3,4\n")
    assert [row["x"] for row in whole_rows(path, skip_invalid=True)[1]] == ["", "1", "", "3"]
    assert [row["x"] for row in whole_rows(path)[1]] == ["1", "3"]


def test_text_in_a_guessed_encoding_warns(tmp_path):
    path = save(tmp_path, "name,x\nZürich,1\n".encode("cp1252"))
    (_, rows), warning = with_warnings(whole_rows, path)
    assert (rows[0]["name"], "--encoding" in warning) == ("Zürich", True)


def test_json_keeps_long_ids_and_late_keys(tmp_path):
    lines = ['{"id": 9007199254740993, "x": 1, "zip": "01"}'] * 2001 + ['{"x": 2, "new": [1]}']
    _, rows = whole_rows(save(tmp_path, "\n".join(lines), "t.jsonl"), columns=("x",))
    assert rows[0] == {"id": 2**53 + 1, "x": 1, "zip": "01", "new": None}
    assert rows[-1] == {"id": None, "x": 2, "zip": None, "new": [1]}


def test_parquet_keeps_its_types_and_gains_its_folders(tmp_path):
    frame = pd.DataFrame({"x": [1.5], "at": pd.to_datetime(["2024-01-02"]), "tags": [{"a": 1}]})
    save(tmp_path, frame.to_parquet(), "day=07/part.parquet")
    assert whole_rows(tmp_path, columns=("x",))[1] == [{**frame.iloc[0], "day": "07"}]
