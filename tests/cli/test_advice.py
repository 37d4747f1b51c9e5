"""What the commands remember, refuse and point out, so that a flag left out does no quiet harm."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spark_coreset import SketchStore
from tests.cli.running import run
from tests.store.batches import files_in

_rng = np.random.default_rng(0)
CLEAR = pd.DataFrame(_rng.normal(size=(90, 2)) + np.tile(np.eye(3, 2), (30, 1)) * 40)
CLEAR.columns = ["x", "y"]


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CLEAR.to_csv("clear.csv", index=False)
    CLEAR.assign(x=CLEAR.x.mask(CLEAR.index < 9, -9999)).to_csv("gaps.csv", index=False)


def command(line):
    return run(*line.split())


def summary(line):
    return command(f"{line} --json").json


class TestFlagsOfTheLastUpdate:
    @pytest.mark.parametrize(
        "flag", ["--medoids", "--candidates clear.csv", "--outliers 0.05", "--metric manhattan"]
    )
    def test_the_run_that_drops_one_says_so(self, flag):
        line = "update store clear.csv --k 3 --batch-id"
        runs = [command(f"{line} {rest}") for rest in (f"1 {flag}", f"2 {flag}", "3", "4")]
        assert ["The last run" in each.err for each in runs] == [False, False, True, False]
        assert f"The last run had {flag.split()[0]}" in runs[2].err

    def test_so_does_the_run_that_goes_back_to_the_store_s_k(self):
        assert summary("update store clear.csv --k auto --max-k 5 --batch-id 1")["k"] == 3
        second = command("update store clear.csv --batch-id 2 --json")
        assert (second.json["k"], "--k (it gave 3 clusters, not 5)" in second.err) == (5, True)
        assert "The last run" not in command("update store clear.csv --batch-id 3 --k 2").err


class TestAFarValue:
    WARNING = "'x' is -9999 in up to 10% of the first rows"

    @pytest.mark.parametrize(
        "flags", ["", "--columns y,x", "--scale robust", "--scale 1,2", "--metric cosine"]
    )
    def test_no_flag_but_missing_silences_it(self, flags):
        assert self.WARNING in command(f"fit gaps.csv --k 3 {flags}").err
        assert "-9999" not in command(f"fit gaps.csv --k 3 {flags} --missing -9999").err

    @pytest.mark.parametrize(("value", "is_suspect"), [(-9999, True), (999, True), (-8000, False)])
    def test_a_run_of_nines_is_suspect_in_a_few_rows(self, value, is_suspect):
        pd.concat([CLEAR.head(4).assign(x=value), *[CLEAR] * 4]).to_csv("few.csv", index=False)
        assert (f"--missing {value}" in command("fit few.csv --k 3").err) == is_suspect

    def test_later_batches_and_predict_warn_too(self):
        command("update store clear.csv --k 3 --batch-id 1")
        assert self.WARNING in command("predict store gaps.csv -o out.csv").err
        assert self.WARNING in command("update store gaps.csv --batch-id 2").err

    @pytest.mark.parametrize(("row", "name"), [("999,1", "latitude"), ("1,999", "longitude")])
    def test_off_the_globe_the_error_names_the_flag_that_cures_it(self, row, name):
        Path("places.csv").write_text(f"lat,lon\n1,2\n{row}\n")
        line = "fit places.csv --k 1 --metric haversine"
        error = command(line).error
        assert f"A {name} is 999" in error and "--missing" in error
        assert summary(f"{line} --missing 999")["centers"] == [[1, 2]]


class TestMissingValues:
    FIT = "fit gaps.csv --k 3 --missing -9999"
    UPDATE = "update store gaps.csv --k 3 --missing -9999 --batch-id 1"

    @pytest.mark.parametrize(
        ("lines", "source"),
        [
            ([f"{FIT} -o results"], "results"),
            ([f"{FIT} -o first", "solve first --k 2 -o results"], "results"),
            ([UPDATE], "store"),
            ([f"{UPDATE} -o results"], "results"),
            ([UPDATE, "update store clear.csv --batch-id 2"], "store"),
            ([UPDATE, "solve store -o results"], "results"),
        ],
    )
    def test_predict_takes_them_from_the_fit(self, lines, source):
        assert not any(command(line).code for line in lines)
        predicted = command(f"predict {source} gaps.csv -o out.csv")
        assert "--missing -9999" in predicted.err
        assert pd.read_csv("out.csv").prediction.isna().tolist() == [True] * 9 + [False] * 81
        assert summary(f"predict {source} gaps.csv -o all.csv --missing none")["skipped"] == 0

    def test_a_later_update_uses_them_and_says_so(self):
        command(self.UPDATE)
        later = command("update store gaps.csv --batch-id 2 --json")
        assert ("Using --missing -9999" in later.err, later.json["skipped"]) == (True, 9)
        ended = command("update store clear.csv --batch-id 3 --missing none")
        assert "earlier rows were read with --missing -9999" in ended.err
        assert summary("update store gaps.csv --batch-id 4")["skipped"] == 0

    @pytest.mark.parametrize("is_released", [False, True])
    def test_a_damaged_record_of_them_stops_no_batch(self, is_released):
        command(self.UPDATE)
        [record] = Path("store/data").glob("*.annex")
        (record.rename("store/missing") if is_released else record).write_text("?")
        later = command("update store clear.csv --batch-id 2")
        assert (later.code, "--missing" in later.err, "forgotten" in later.err) == (0, True, True)

    def test_a_damaged_summary_is_named(self):
        fitted = summary(f"{self.FIT} -o results")
        assert fitted["missing_values"] == [-9999]
        Path("results/summary.json").write_text(json.dumps(fitted | {"missing_values": 1}))
        assert "summary.json" in command("predict results gaps.csv -o out.csv").error

    def test_follow_refuses_what_it_would_ignore(self):
        refused = command("update store table --follow --k 3 --missing -9999")
        assert (refused.code, "--missing" in refused.err) == (2, True)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
class TestDeletesInAColumnThatWasNotNamed:
    def save(self, frame, kind, name="feed"):
        getattr(frame, f"to_{kind}")(f"{name}.{kind}", index=False)
        return f"{name}.{kind}"

    @pytest.mark.parametrize("flags", ["", "--columns x,y", "--columns x,y --weight-col n"])
    @pytest.mark.parametrize("is_first", [True, False])
    def test_they_are_refused(self, kind, flags, is_first):
        feed = self.save(CLEAR.assign(op=["insert"] * 89 + ["delete"], n=1), kind)
        if not is_first:
            command("update store clear.csv --k 3 --batch-id 1")
        before = files_in(Path())
        assert "'op' that marks" in command(f"update store {feed} --k 3 --batch-id 2 {flags}").error
        assert files_in(Path()) == before

    @pytest.mark.parametrize(
        ("name", "usual", "last"), [("Op", "c", "d"), ("op", None, "D"), ("a", "insert", "delete")]
    )
    def test_however_late_they_come(self, kind, name, usual, last):
        frame = pd.concat([CLEAR] * 30).assign(**{name: [usual] * 2699 + [last]})
        line = f"update store {self.save(frame, kind)} --k 3 --batch-id 1"
        assert "marks deletes" in command(line).error

    def test_in_a_later_file_and_in_a_repair(self, kind):
        feed = self.save(CLEAR.assign(op="delete"), kind)
        command("update store clear.csv --k 3 --batch-id 1")
        for line in (
            f"update store clear.csv {feed} --batch-id 2",
            f"verify store {feed} --repair",
        ):
            assert "marks deletes" in command(line).error
        assert len(SketchStore("store").history()) == 1

    def test_inserts_signed_weights_and_other_columns_pass(self, kind):
        batches = [
            (CLEAR.assign(op="insert"), "", 90),
            (CLEAR[:9].assign(op="delete", n=-1), "--weight-col n", 81),
            (CLEAR[:9].assign(grade="D"), "", 90),
            (CLEAR[:9].assign(op=7), "", 99),
        ]
        for at, (frame, flags, rows) in enumerate(batches):
            line = f"update store {self.save(frame, kind)} --k 3 --batch-id {at} {flags}"
            assert summary(line)["rows"] == rows
        line = f"update store clear.csv feed.{kind} --batch-id both"
        assert summary(line)["rows"] == 198


@pytest.mark.parametrize(
    ("names", "flags", "is_hinted"),
    [("lng Lat", "", True), ("lng Lat", "--metric euclidean", False), ("long wide", "", False)],
)
def test_columns_named_like_places_get_a_hint(names, flags, is_hinted):
    CLEAR.set_axis(names.split(), axis=1).to_csv("named.csv", index=False)
    said = command(f"fit named.csv --k 3 {flags}").err
    assert ("--metric haversine --columns Lat,lng" in said, "haversine" in said) == (is_hinted,) * 2
