"""Files and tables as other programs export them."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_coreset import CoresetError, SketchSpec
from tests.cli.running import run


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_one_heading_over_several_columns(tmp_path):
    (tmp_path / "a.csv").write_text("city,Rank these,,\nOslo,1,2,3\nLima,2,3,1\nRome,3,1,2\n")
    summary = run("fit", "a.csv", "--k", 2, "-o", "out", "--json").json
    assert (summary["rows"], summary["columns"]) == (
        3,
        ["Rank these", "Rank these 2", "Rank these 3"],
    )
    assert run("predict", "out", "a.csv", "-o", "b.csv", "--json").json["rows"] == 3


@pytest.mark.parametrize("start", ["", "% A remark\n%\n\n"])
def test_an_arff_file_is_refused_by_name(tmp_path, start):
    text = "@RELATION r\n@attribute x real\n@attribute kind {a,b,c}\n@data\n1,a\n2,b\n"
    (tmp_path / "a.arff").write_text(start + text)
    assert "is an ARFF file" in run("fit", "a.arff", "--k", 2).error


def test_a_time_past_the_year_9999_within_a_record_is_written():
    ends = pa.array([0, 300_000_000_000_000], pa.timestamp("ms"))
    lists = pa.ListArray.from_arrays([0, 1, 2], ends)
    record = pa.StructArray.from_arrays([ends, lists], ["until", "all"])
    pq.write_table(pa.table({"x": [1.0, 2.0], "lease": record}), "a.parquet")
    assert run("fit", "a.parquet", "--k", 1, "-o", "out").code == 0
    ran = run("predict", "out", "a.parquet", "-o", "b.csv")
    assert ran.code == 0, ran.err
    assert pd.read_csv("b.csv").lease[1].count("11476-") == 2


def test_too_many_columns_are_told_how_to_become_fewer():
    with pytest.raises(CoresetError, match=r"26,593 values a row.*TruncatedSVD"):
        SketchSpec(26_593, 5)


def test_the_report_on_embeddings_has_their_exemplars(tmp_path):
    vectors = np.random.default_rng(0).normal(size=(8, 64))
    pd.DataFrame({"v": list(vectors), "title": [f"<{n}>" for n in range(8)]}).to_parquet(
        "a.parquet"
    )
    words = "--metric", "cosine", "--dtype", "float32", "--exemplars", 1, "--report", "a.html"
    summary = run("fit", "a.parquet", "--k", 2, *words, "--json").json
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert [f"&lt;{row['title'][1]}&gt;" in page for row in summary["exemplars"]] == [True, True]
