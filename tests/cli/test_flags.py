"""The flags for units, spaces and answers, on `fit`, `sketch`, `solve` and `update`."""

import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spark_coreset import Sketch, propose_scale
from spark_coreset.readers import text as text_module
from spark_coreset.tables.places import place_columns
from tests.cli.running import run
from tests.readers.tables import save

_rng = np.random.default_rng(0)
GROUP = np.arange(90) % 3
#: Three groups that differ only in the narrow column.
MIXED = pd.DataFrame({"miles": _rng.normal(900, 5, 90), "rate": _rng.normal(GROUP, 0.02) / 20})
#: Three groups that differ in both.
CLEAR = pd.DataFrame(_rng.normal(size=(90, 2)) + np.eye(3, 2)[GROUP] * 40, columns=["x", "y"])
DATE_LINE = "name,Longitude,Latitude,n\na,179,1,1\nb,-179,1,1\nc,179,-1,1\nd,-179,-1,1\n"


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MIXED.to_parquet("mixed.parquet")
    CLEAR.assign(name=[f"row {at}" for at in range(90)]).to_csv("clear.csv", index=False)
    save(tmp_path, DATE_LINE, "places.csv")
    save(tmp_path, "x,y\n", "empty.csv")


def command(line):
    return run(*line.split())


def summary(line):
    return command(f"{line} --json").json


@pytest.mark.parametrize("kind", ["standard", "robust"])
def test_a_measured_scale_is_the_library_s_and_is_announced(kind):
    result = command(f"sketch mixed.parquet --k 3 --scale {kind} -o s")
    assert Sketch.load("s").spec.scale == propose_scale(MIXED, kind)
    assert f"{kind} units, which are: miles" in result.err


def test_sketches_in_their_own_units_are_told_how_to_add():
    MIXED[:9].to_parquet("more.parquet")
    for name in ("mixed", "more"):
        command(f"sketch {name}.parquet --k 3 --scale standard -o {name}")
    cure = command("merge mixed more -o both").error.partition("table with ")[2]
    command(f"sketch more.parquet --k 3 {cure} -o more --overwrite")
    assert summary("merge mixed more -o both")["rows"] == 99


def test_threads_change_no_pass(monkeypatch):
    monkeypatch.setattr(text_module, "BLOCK_BYTES", 512)
    line = "fit clear.csv --k 3 --scale robust --refine 2 --threads"
    assert summary(f"{line} 1") == summary(f"{line} 3")


def test_a_given_scale_from_a_config_file_finds_the_narrow_groups():
    config = save(Path(), "k = 3\nscale = [50, 0.01]\nmin_rows = 10\nrefine = 0\n", "job.toml")
    fitted = summary(f"fit mixed.parquet --config {config} -o results")
    assert sorted(round(20 * center[1]) for center in fitted["centers"]) == [0, 1, 2]
    assert (fitted["spec"]["scale"], fitted["spec"]["min_rows"]) == ([50, 0.01], 10)
    assert sum("rate" in cluster["differs"] for cluster in fitted["clusters"]) >= 2
    assert command(f"sketch mixed.parquet --config {config} -o s").code == 0
    assert summary(f"solve s --config {config} --k 2")["k"] == 2
    assert summary(f"predict results mixed.parquet --config {config} -o out.csv")["rows"] == 90


def test_a_store_keeps_its_first_scale_and_its_space():
    MIXED[:9].to_parquet("more.parquet")
    first = summary("update store mixed.parquet --k 3 --scale standard --batch-id 1")
    second = summary("update store more.parquet --scale standard --batch-id 2")
    assert second["spec"]["scale"] == first["spec"]["scale"] == list(propose_scale(MIXED))
    for flags, message in [("--scale 2", "stored sketch has scale"), ("--metric cosine", "space")]:
        assert message in command(f"update store more.parquet --batch-id 3 {flags}").error
    assert summary("inspect store")["rows"] == 99


def test_places_are_found_by_name_and_meet_on_the_date_line():
    fitted = summary("fit places.csv --k 1 --metric haversine")
    assert fitted["columns"] == ["Latitude", "Longitude"]
    assert np.abs(fitted["centers"][0]) == pytest.approx([0, 180], abs=0.01)
    assert fitted["cost"] == pytest.approx(4 * 157.2, rel=0.01)
    command("sketch places.csv --k 1 --metric Haversine -o s")
    assert summary("solve s")["metric"] == "haversine"


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("id LNG LAT plate belong", "LAT LNG"),
        ("pickupLongitude pickupLatitude lat_lon", "pickupLatitude pickupLongitude"),
        ("lat lon lat_error lon_error", "lat lon"),
        ("geo.lon geo.lat", "geo.lat geo.lon"),
    ],
)
def test_the_usual_names_of_places(names, expected):
    assert place_columns(names.split(), None, "t") == tuple(expected.split())


def test_chosen_sites_come_with_their_whole_rows():
    save(Path(), "code,site,lon,lat\n01,Accra,0,5\n02,=Suva,178.4,-18.1\n", "sites.csv")
    flags = "--k 1 --metric haversine --candidates sites.csv -o results --report page.html"
    assert "02, =Suva" in command(f"fit places.csv {flags}").out
    lines = Path("results/sites.csv").read_text().splitlines()
    assert lines == ["cluster,size,code,site,lon,lat", "0,4.0,02,'=Suva,178.4,-18.1"]
    assert "=Suva" in Path("page.html").read_text(encoding="utf-8")
    assert summary("solve results --medoids -o results --overwrite")["centers"][0][0] in (1, -1)
    assert not Path("results/sites.csv").exists()


def test_fractional_weights_get_a_unit():
    CLEAR.assign(w=0.25).to_csv("weighed.csv", index=False)
    result = command("fit weighed.csv --k 3 --weight-col w --scale robust --refine 1 --json")
    assert (result.json["rows"], result.json["added"], result.json["sizes"]) == (
        22.5,
        22.5,
        [7.5] * 3,
    )
    assert command("fit weighed.csv --k 3 --weight-col w").out.startswith("A weight of 22.5,")
    assert f"multiples of {result.json['spec']['weight_unit']:g}" in result.err
    given = command("sketch weighed.csv --k 3 --weight-col w --weight-unit 0.25 -o s")
    assert (Sketch.load("s").count, "multiples" in given.err) == (22.5, False)


def test_wide_rows_get_a_code_only_under_cosine():
    np.save("wide.npy", _rng.normal(size=(40, 64)))
    dtypes = [
        summary(f"sketch wide.npy --k 2 --epsilon 0.2 -o s --overwrite {flags}")["spec"]["dtype"]
        for flags in ("", "--metric cosine --dtype int4", "--metric cosine")
    ]
    assert dtypes == ["float64", "int4", "int8"]
    assert np.linalg.norm(summary("solve s -o results")["centers"], axis=1) == pytest.approx(1)
    assert "exemplars" in command("solve results --medoids").error


def test_k_is_chosen_and_the_folder_serves_other_ones():
    fitted = command("fit clear.csv --k auto --max-k 6 -o results --json")
    assert (fitted.json["k"], "Chose k = 3" in fitted.err) == (3, True)
    assert summary("solve results --k 3")["centers"] == fitted.json["centers"]
    asked = ("", "--k 6", "--k auto --max-k 2")
    assert [summary(f"solve results {k}")["k"] for k in asked] == [3, 6, 2]
    assert pd.read_csv("results/clusters.csv")["size"].tolist() == [30, 30, 30]
    assert json.loads(Path("results/summary.json").read_text()) == fitted.json


def test_outliers_take_no_centre_and_are_labelled():
    pd.concat([CLEAR, CLEAR[:1] + 1e6]).to_csv("wild.csv", index=False)
    assert "are outliers" in command("fit wild.csv --k 3 --outliers 0.02 -o results").out
    assert summary("predict results wild.csv -o out.csv")["outliers"] == 1
    labels = pd.read_csv("out.csv")["prediction"]
    assert (labels.iloc[-1], labels.value_counts().tolist()) == (-1, [30, 30, 30, 1])


def test_refining_and_exemplars_are_exact():
    fitted = summary("fit clear.csv --k 3 --refine 1 --exemplars 2 -o results")
    distances = np.linalg.norm(CLEAR.to_numpy()[:, None] - fitted["centers"], axis=2)
    assert fitted["cost"] == pytest.approx(distances.min(axis=1).sum())
    nearest = [f"row {at}" for at in distances.argsort(axis=0)[:2].T.ravel()]
    assert [row["name"] for row in fitted["exemplars"]] == nearest
    assert pd.read_csv("results/exemplars.csv")["name"].tolist() == nearest
    assert nearest[0] in command("fit clear.csv --k 3 --exemplars 1").out


@pytest.mark.slow
def test_spark_makes_every_pass_as_the_local_engine_does(spark):
    line = "fit clear.csv --k 3 --scale robust --refine 0 --exemplars 1 --engine"
    local, on_spark = summary(f"{line} local"), summary(f"{line} spark")
    assert on_spark["cost"] == pytest.approx(local["cost"])
    assert all(on_spark[key] == local[key] for key in ("spec", "sizes", "centers", "exemplars"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("places.csv --metric haversine --columns longitude,latitude", "look swapped"),
        ("clear.csv --metric haversine", "latitude first"),
        ("places.csv --metric haversine --scale standard", "no scale"),
        ("clear.csv --scale wide", "not a scale"),
        ("clear.csv --scale 1,2,3", "each of the 2 columns"),
        ("clear.csv --max-k 2", "above --max-k"),
        ("clear.csv --candidates places.csv", "--candidates: places.csv has no column 'x'"),
        ("clear.csv --candidates clear.csv --medoids", "only one"),
        ("clear.csv --candidates sites", "not a file"),
        ("empty.csv --columns x,y", "empty.csv is empty"),
        ("clear.csv --outliers 0.9", "share"),
        ("clear.csv --exemplars 1 --op-col name", "stream of changes"),
    ],
)
def test_mistakes_are_named(line, message):
    assert message in command(f"fit {line} --k 3").error


def test_a_job_raises_system_exit_only_when_it_fails(monkeypatch):
    job = str(Path(__file__).parents[2] / "jobs" / "fit.py")
    monkeypatch.setattr(sys, "argv", [job, "clear.csv", "--k", "3", "-o", "results"])
    runpy.run_path(job, run_name="__main__")
    assert Path("results/summary.json").exists()
    with pytest.raises(SystemExit, match="1"):
        runpy.run_path(job, run_name="__main__")
