"""fit, sketch, merge, solve and inspect, on the local engine."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spark_coreset import Sketch, SketchSpec
from tests.cli.running import run
from tests.readers.tables import FRAME, ROWS, clean_sketch, save, text

CONF = Path(__file__).parents[2] / "conf"


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return save(tmp_path, text()).name


class TestFit:
    def test_json_is_the_library_s_solution(self, table):
        result = run("fit", table, "--k", 3, "--json")
        expected = clean_sketch().coreset().solve(3)
        assert result.json["centers"] == expected.centers.tolist()
        assert (result.json["rows"], result.json["cost"]) == (60, expected.cost)
        assert result.json["engine"] == "local"
        assert "Using the numeric columns 'lat', 'lon'" in result.err

    def test_the_table_shows_each_cluster(self, table):
        lines = run("fit", table, "--k", 3, "--metric", "Manhattan").out.splitlines()
        assert lines[0].startswith("60 rows, 3 clusters, manhattan cost")
        assert lines[2].split() == ["cluster", "size", "lat", "lon"]
        assert sum(int(line.split()[1]) for line in lines[3:]) == 60

    def test_operations_and_weights(self, tmp_path):
        path = save(tmp_path, "x,Op,n\n1,I,5\n9,insert,2\n1,D,5\n4,+,3\n4,+,-3\n7,I,0\n")
        summary = run("fit", path, "-k", 1, "--op-col", "op", "--weight-col", "N", "--json").json
        assert (summary["rows"], summary["centers"], summary["added"]) == (2, [[9]], 10)

    def test_a_stray_delete_warns_and_fails_when_strict(self, tmp_path):
        path = save(tmp_path, "x,op\n1,I\n2,I\n3,I\n77,D\n")
        arguments = ("fit", path, "--k", 1, "--op-col", "op")
        assert "Warning: About 1 row(s) were deleted but never inserted" in run(*arguments).err
        assert "[77.0]" in run(*arguments, "--strict").error

    def test_many_files_do_not_flood_the_terminal(self, tmp_path):
        for number in range(9):
            save(tmp_path, f"x;y\n{number},5;2\n", f"{number}.csv")
        assert run("fit", tmp_path, "--k", 1).err.count("decimal marks") == 3

    def test_skipped_rows_are_counted(self, tmp_path):
        path = save(tmp_path, "x,y\n1,2\n3,\n4,5\n")
        result = run("fit", path, "--k", 1, "--handle-invalid", "skip", "--json")
        assert (result.json["rows"], result.json["skipped"]) == (2, 1)
        assert "Skipped 1 row" in result.err

    @pytest.mark.parametrize("method", ["signed", "positive"])
    def test_the_paper_s_methods(self, table, method):
        arguments = ("fit", table, "--k", 3, "--method", method, "--json")
        assert "bounds" in run(*arguments).error
        summary = run(*arguments, "--bounds", "-8000,8000", "--resolution", 1).json
        assert summary["cost"] == pytest.approx(clean_sketch().coreset().solve(3).cost, rel=0.1)

    @pytest.mark.parametrize(
        ("flags", "message"),
        [
            (["--columns", "lat,height"], "no column 'height'. Its columns are 'lat', 'lon'"),
            (["--columns", ","], "not a list of names"),
            (["--metric", "jaccard"], "jaccard"),
            (["--method", "magic"], "Choose from"),
            (["--bounds", "1"], "not a range"),
            (["--epsilon", "0.0001", "--k", "10000"], "GB"),
            (["--encoding", "rot13"], "not a text encoding"),
            (["--delimiter", "ab"], "cannot separate"),
            (["--weight-col", "lat", "--weight-unit", "1"], "whole"),
            (["--output", "s3://bucket/out"], "local or mounted"),
        ],
    )
    def test_bad_flags_get_one_line(self, table, flags, message):
        assert message in run("fit", table, "--k", 3, *flags).error

    @pytest.mark.parametrize("name", ["missing.csv", "sales.rides", "hdfs:///rides"])
    def test_an_input_that_is_not_here(self, table, name):
        assert name in run("fit", name, "--k", 3, "--engine", "local").error

    def test_a_wrong_command_line_exits_with_2(self, table):
        assert (run("fit", table).code, run("fit", table, "--k", 0).code) == (2, 2)

    def test_an_unexpected_failure_exits_with_3_and_no_trace(self, table, monkeypatch):
        def fail(*args, **kwargs):
            raise RuntimeError("lost\n\tat org.apache.spark.Task.run")

        monkeypatch.setattr(Sketch, "coreset", fail)
        result = run("fit", table, "--k", 3)
        assert (result.code, "lost" in result.err, "org.apache" in result.err) == (3, True, False)


class TestOutputs:
    def test_the_folder_holds_exact_centres_and_the_coreset(self, table):
        summary = run("fit", table, "--k", 3, "--output", "new/out", "--json").json
        centers = np.loadtxt("new/out/centers.csv", delimiter=",", skiprows=1, usecols=(2, 3))
        assert centers.tolist() == summary["centers"]
        assert pd.read_parquet("new/out/coreset.parquet")["weight"].sum() == 60
        assert json.loads(Path("new/out/summary.json").read_text()) == summary

    def test_the_report_is_one_page(self, table):
        assert run("fit", table, "--k", 3, "--report", "report.html").code == 0
        page = Path("report.html").read_text(encoding="utf-8")
        assert page.startswith("<!DOCTYPE html>")
        assert table in page

    def test_nothing_is_overwritten_unless_asked(self, table, tmp_path):
        old = save(tmp_path, "mine", "out/centers.csv")
        assert "--overwrite" in run("fit", table, "--k", 3, "--output", "out").error
        assert (old.read_text(), list(old.parent.iterdir())) == ("mine", [old])
        assert run("fit", table, "--k", 3, "--output", "out", "--overwrite").code == 0
        assert old.read_text().startswith('"cluster"')

    def test_a_failed_write_leaves_the_old_results_whole(self, table, tmp_path, monkeypatch):
        run("fit", table, "--k", 2, "--output", "out")
        before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}

        def full_disk(descriptor):
            raise OSError(28, "No space left on device")

        monkeypatch.setattr("os.fsync", full_disk)
        assert "No space" in run("fit", table, "--k", 3, "--output", "out", "--overwrite").error
        assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before

    def test_the_input_is_never_replaced(self, table):
        assert "INPUT" in run("sketch", table, "--k", 3, "-o", f"./{table}", "--overwrite").error
        assert Path(table).read_text() == text()

    def test_names_stay_text(self, table, tmp_path):
        names = ["=1+1", "@SUM(A1)", "[bold red]x[/]", "\x1b[2Jgone", "size", "weight"]
        frame = pd.DataFrame(np.tile(ROWS, 3), columns=names)
        frame.to_parquet(tmp_path / "names.parquet")
        result = run("fit", "names.parquet", "--k", 2, "--output", "out")
        assert "[bold red]x[/]" in result.out
        assert "\x1b" not in result.out + result.err
        with Path("out/centers.csv").open(newline="") as file:
            header = next(csv.reader(file))
        assert header == ["cluster", "size_", "'=1+1", "'@SUM(A1)", *names[2:]]
        assert list(pd.read_parquet("out/coreset.parquet")) == [*names, "weight_"]


class TestSketches:
    @pytest.fixture
    def halves(self, table):
        FRAME[:25].to_csv("a.csv", index=False)
        FRAME[25:].to_parquet("b.parquet")
        for name in ("a.csv", "b.parquet", table):
            assert run("sketch", name, "--k", 3, "--output", f"{name[0]}.sketch").code == 0

    def test_merge_adds_and_subtracts(self, halves):
        assert run("merge", "a.sketch", "b.sketch", "-o", "sum", "--json").json["rows"] == 60
        assert Path("sum").read_bytes() == clean_sketch().to_bytes()
        run("merge", "t.sketch", "--minus", "a.sketch", "-o", "rest")
        assert Path("rest").read_bytes() == Path("b.sketch").read_bytes()

    def test_solve_agrees_with_fit(self, halves, table):
        solved, fitted = run("solve", "t.sketch", "--json"), run("fit", table, "--k", 3, "--json")
        assert solved.json.items() <= fitted.json.items()
        assert len(run("solve", "t.sketch", "--k", 2, "--json").json["centers"]) == 2
        assert "k=3" in run("solve", "t.sketch", "--k", 4).error

    def test_inspect_shows_the_spec_that_the_flags_gave(self, table):
        flags = "--seed 7 --epsilon 0.1 --dtype float32 --resolution 0.5 --columns lon,lat"
        run("sketch", table, "--k", 5, *flags.split(), "--bounds", "-9e3:9e3,-1:1", "-o", "s")
        bounds = ((-9e3, -1), (9e3, 1))
        spec = SketchSpec(2, 5, 7, 0.1, "stratified", bounds, 0.5, ("lon", "lat"), "float32")
        assert SketchSpec.from_dict(run("inspect", "s", "--json").json["spec"]) == spec
        assert "columns     'lon', 'lat'" in run("inspect", "s").out

    @pytest.mark.parametrize(
        ("flags", "message"),
        [(["--seed", 1], "seed differs"), (["--columns", "lon,lat"], "--columns lat,lon")],
    )
    def test_sketches_that_differ_are_not_merged(self, halves, table, flags, message):
        run("sketch", table, "--k", 3, *flags, "-o", "other")
        assert message in run("merge", "a.sketch", "other", "-o", "sum").error
        assert not Path("sum").exists()

    def test_tables_and_sketches_are_not_confused(self, halves, table):
        assert "is a sketch" in run("fit", "t.sketch", "--k", 3).error
        assert table in run("solve", table).error
        assert "does not exist" in run("inspect", "missing").error

    def test_a_batch_with_no_rows_has_an_empty_sketch(self, table, tmp_path):
        empty = save(tmp_path, "LON;LAT\n", "empty.csv")
        assert run("sketch", empty, "--k", 3, "--columns", "lat,lon", "-o", "s").code == 0
        assert Sketch.load("s") == clean_sketch() - clean_sketch()
        assert "empty" in run("solve", "s").error


class TestConfig:
    def test_the_example_works_and_flags_win(self, table):
        arguments = ("fit", table, "--config", CONF / "fit.toml", "--json")
        assert run(*arguments).json["k"] == 3
        assert run(*arguments, "--k", 2).json["k"] == 2

    def test_the_example_s_optional_lines_work(self, table, tmp_path):
        lines = (CONF / "fit.toml").read_text().splitlines()
        config = "\n".join(line.removeprefix("# ") if " = " in line else line for line in lines)
        changes = save(tmp_path, "lat,lon,op,count\n1,2,I,5\n1,2,D,1\n", "changes.csv")
        result = run("fit", changes, "--config", save(tmp_path, config, "job.toml"), "--json")
        assert result.json["rows"] == 4

    def test_one_file_serves_fit_and_sketch(self, table):
        assert run("sketch", table, "--config", CONF / "fit.toml", "-o", "s").code == 0
        assert Sketch.load("s").spec.seed == 7

    def test_it_can_name_the_input(self, table, tmp_path):
        config = save(tmp_path, f'input = "{table}"\r\nk = 2\r\n'.encode("utf-8-sig"), "job.toml")
        assert run("fit", "--config", config, "--json").json["rows"] == 60

    @pytest.mark.parametrize(
        ("content", "message"),
        [("colums = []", "Did you mean 'columns'"), ("k = ", "not valid TOML"), ("[k]", "a value")],
    )
    def test_mistakes_are_named(self, table, tmp_path, content, message):
        config = save(tmp_path, content, "job.toml")
        assert message in run("fit", table, "--k", 3, "--config", config).error
