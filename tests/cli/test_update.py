import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spark_coreset import SketchStore
from tests.cli.running import run
from tests.store.batches import SPEC, files_in, rows, sketch_of

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def nights(tmp_path, monkeypatch):
    """The second night has its columns in another order, and deletes six of the first's rows."""
    monkeypatch.chdir(tmp_path)
    first, second = (pd.DataFrame(rows(night), columns=["lat", "lon"]) for night in (1, 2))
    first.assign(op="I").to_parquet("1.parquet")
    changes = pd.concat([second.assign(op="I"), first[:6].assign(op="D")])
    changes[["op", "lon", "lat"]].to_csv("2.csv", index=False)


def update(night, *flags, batch_id=None):
    path = {1: "1.parquet", 2: "2.csv"}[night]
    return run("update", "store", path, "--batch-id", batch_id or night, "--op-col", "op", *flags)


def stored_rows_are(*parts):
    store = SketchStore("store")
    return store.sketch() == sketch_of(*parts, spec=store.spec)


def is_left_quietly(retry):
    return retry.code == 0 and "left as it is" in retry.err and "--overwrite" not in retry.err


def test_two_nights():
    first, second = update(1, "--k", 3, "--json").json, update(2, "--json").json
    assert (first["moved"], first["max_moved"]) == ([None] * 3, None)
    facts = [second[key] for key in ("applied", "version", "batch_id", "rows", "added", "removed")]
    assert facts == [True, 2, "2", 54, 30, 6]
    moved = np.linalg.norm(np.subtract(first["centers"], second["centers"]), axis=1)
    assert second["moved"] == pytest.approx(moved) and second["max_moved"] < 2
    assert stored_rows_are(rows(1)[6:], 2)

    solved = run("solve", "store", "--json").json
    np.testing.assert_allclose(solved["centers"], second["centers"], atol=0.01)
    assert solved["cost"] == pytest.approx(second["cost"])
    history = run("inspect", "store", "--json").json["history"]
    assert [version["batch_id"] for version in history] == ["1", "2"]


def test_the_text_report():
    update(1, "--k", 3)
    assert "Version 2: 30 rows added, 6 removed; centres moved by at most" in update(2).out
    again = update(2)
    assert again.code == 0 and "Batch '2' was already applied, so nothing changed" in again.out


def test_a_retry_gives_the_same_centres_and_leaves_its_outputs():
    first = update(1, "--k", 3, "--output", "out", "--json").json
    before = files_in(Path())
    again = update(1, "--k", 3, "--output", "out", "--json").json
    assert (again["applied"], again["added"], again["centers"]) == (False, 0, first["centers"])
    assert files_in(Path()) == before
    assert json.loads(before["out/summary.json"]) == first


@pytest.mark.parametrize("flag", ["--output", pytest.param("--report", marks=pytest.mark.slow)])
def test_a_retry_does_not_pass_off_an_earlier_batchs_outputs(flag):
    update(1, "--k", 3, flag, "out")
    update(2)  # as if it had failed once it had committed
    before = files_in(Path())
    retry = update(2, flag, "out")
    assert retry.code == 0 and "does not say that it is of batch '2'" in retry.err
    assert is_left_quietly(update(1, flag, "out"))
    assert files_in(Path()) == before
    assert update(2, flag, "out", "--overwrite").code == 0
    assert all(is_left_quietly(update(night, flag, "out")) for night in (1, 2))


def test_a_retry_succeeds_over_outputs_that_name_no_batch():
    """A released report names none."""
    update(1, "--k", 3, "--output", "out")
    Path("page.html").write_text("<html></html>")
    Path("out/summary.json").write_text("{")
    before = files_in(Path())
    retry = update(1, "--k", 3, "--output", "out", "--report", "page.html")
    assert (retry.code, retry.err.count("may be older"), files_in(Path())) == (0, 2, before)


def test_a_retry_with_other_flags_warns_of_its_finished_folder():
    update(1, "--k", 3, "--output", "out")
    assert "other centres" not in update(1, "--output", "out").err
    assert "other centres" in update(1, "--k", 2, "--output", "out").err


def test_a_retry_writes_the_outputs_that_its_first_attempt_did_not():
    update(1, "--k", 3)
    assert update(1, "--output", "out").code == 0
    written = {"centers.csv", "clusters.csv", "coreset.parquet", "solution.json", "summary.json"}
    assert set(files_in(Path("out"))) == written


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--output", "out"], "already exists"),
        (["--k", 4], "above the 3"),
        (["--seed", 1], "--seed is 1"),
        (["--columns", "lat"], "'lat', 'lon'"),
        (["--window", 2], "has window = None"),
        (["--metric", "jaccard"], "jaccard"),
        (["--batch-id", 1], "with different content"),
        (["--batch-id", ""], "The batch id is ''"),
    ],
)
def test_a_refused_run_changes_nothing(flags, message):
    update(1, "--k", 3, "--output", "out")
    before = files_in(Path())
    assert message in update(2, *flags).error
    assert files_in(Path()) == before


def test_a_new_store_needs_k():
    assert "needs --k" in update(1).error
    assert not Path("store").exists()


@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["--follow", "--batch-id", 1],
        ["--rebuild"],
        ["--follow", "--op-col", "op"],
        ["--batch-id", 1, "--verify-every", 1],
        ["--follow", "--repair"],
    ],
)
def test_a_wrong_command_line_exits_with_2(flags):
    assert run("update", "store", "1.parquet", "--k", 3, *flags).code == 2


def test_a_storage_failure_exits_with_75(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    failed = update(1, "--k", 3, "--json")
    assert (failed.code, failed.out) == (75, "") and "No space left" in failed.err


def test_an_emptied_store_has_no_centres_and_the_run_succeeds():
    update(1, "--k", 3)
    pd.read_parquet("1.parquet").assign(op="D").to_parquet("1.parquet")
    emptied = update(1, "--json", batch_id="undo")
    assert (emptied.json["rows"], emptied.json["centers"]) == (0, [])
    assert "holds no rows" in emptied.err


def test_a_night_with_no_changes():
    update(1, "--k", 3)
    Path("2.csv").write_text("lat,lon,op\n")
    quiet = update(2, "--json").json
    assert (quiet["applied"], quiet["rows"], quiet["max_moved"] < 1e-3) == (True, 30, True)


def test_a_window_and_retention():
    update(1, "--k", 3, "--window", 2, "--keep", 1)
    assert [update(1, "--json", batch_id=name).json["rows"] for name in "ab"] == [60, 60]
    assert len(SketchStore("store").history()) == 1


def test_a_store_made_in_python_is_matched_by_name():
    SketchStore("store", SPEC).apply(pd.read_parquet("1.parquet"), 1, op="op")
    assert update(2, "--columns", "lon,lat").code == 0
    assert stored_rows_are(rows(1)[6:], 2)


def test_an_array_column_is_shared_with_python():
    pd.DataFrame({"v": list(rows(1)), "op": "I"}).to_parquet("1.parquet")
    assert update(1, "--k", 3, "--columns", "v").code == 0
    SketchStore("store").apply(pd.DataFrame({"v": list(rows(2)), "other": 1}), 2)
    assert update(1, batch_id="again").code == 0
    assert stored_rows_are(1, 2, 1)


@pytest.mark.parametrize("command", ["solve", "inspect"])
def test_a_damaged_store_is_refused(command):
    update(1, "--k", 3)
    next(Path("store/data").glob("*.sketch")).write_bytes(b"")
    assert "is truncated" in run(command, "store").error


def test_both_engines_give_the_same_batch(spark):
    update(1, "--k", 3), update(2)
    assert not update(2, "--engine", "spark", "--json").json["applied"]


@pytest.mark.slow
@pytest.mark.classic
def test_the_job_under_spark_submit():
    settings = (ROOT / "conf/update.toml").read_text().replace("follow = true", "")
    Path("job.toml").write_text(settings.replace("main.rides", "1.parquet"))
    scripts = Path(sys.executable).parent
    submit = [scripts / "spark-submit", "--master", "local[2]", "--conf", "spark.ui.enabled=false"]
    job = [ROOT / "jobs/update.py", "--config", "job.toml", "--batch-id", "1", "--op-col", "op"]
    environment = {**os.environ, "PATH": f"{scripts}{os.pathsep}{os.environ['PATH']}"}
    summary = json.loads(subprocess.check_output([*submit, *job], env=environment, timeout=150))
    assert (summary["rows"], summary["k"]) == (30, 20)
    assert SketchStore("stores/rides").has_batch(1)
    assert Path("results/rides/centers.csv").exists()


def test_an_output_may_not_replace_the_batch():
    before = Path("1.parquet").read_bytes()
    assert "is also INPUT" in update(1, "--k", 3, "--report", "1.parquet", "--overwrite").error
    assert Path("1.parquet").read_bytes() == before and not Path("store").exists()
