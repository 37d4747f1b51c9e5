"""The guides from raw rows to labelled rows, and the reference of the commands that they use."""

import re

import numpy as np
import pandas as pd
import typer.main

from spark_coreset.cli.app import app
from tests.docs.pages import ROOT, run_commands, run_python

#: On time early, on time late, long, and delayed. Only the miles are wide.
FLIGHT_KINDS = np.array([[0, -5, 700, 7], [0, -5, 700, 19], [0, -5, 2500, 7], [90, 90, 700, 19]])


def test_mixed_units():
    kinds = np.repeat([0, 1, 2, 3], [60, 60, 25, 25])
    values = np.random.default_rng(0).normal(FLIGHT_KINDS[kinds], [8, 10, 150, 0.5]).round()
    flights = pd.DataFrame(values, columns=["dep_delay", "arr_delay", "miles", "hour"])
    flights = flights.assign(carrier="UA", flight=[f"{at:04}" for at in range(len(kinds))])
    flights.loc[0, ["dep_delay", "arr_delay"]] = np.nan
    flights.to_csv("flights.csv", index=False, na_rep="NA")

    printed = run_commands("docs/guides/mixed-units.md")[0].out
    labelled = pd.read_csv("labelled.csv", dtype={"flight": str})
    assert "high miles" in printed
    assert labelled[list(flights)].equals(pd.read_csv("flights.csv", dtype={"flight": str}))
    assert (pd.crosstab(kinds, labelled["prediction"]) > 0).to_numpy().sum() == 4
    assert (
        labelled["prediction"].nunique()
        == pd.read_parquet("labelled.parquet").prediction.nunique()
        == 4
    )
    names = run_python("docs/guides/mixed-units.md", flights=flights)
    assert names["labels"].tolist() == labelled["prediction"].fillna(-1).tolist()


def test_places():
    sites = pd.DataFrame(
        [("Accra", 5.6, -0.2), ("Suva", -18.1, 178.4), ("Oslo", 59.9, 10.8), ("Lima", -12, -77)],
        columns=["name", "lat", "lon"],
    )
    near = sites.iloc[np.repeat([1, 2, 3], 20)]
    places = np.random.default_rng(0).normal(near[["lat", "lon"]], 3)
    cities = pd.DataFrame({"name": [f"town {at}" for at in range(60)], "population": 1000})
    cities = cities.assign(longitude=(places[:, 1] + 180) % 360 - 180, latitude=places[:, 0])
    cities.to_csv("cities.csv", index=False)
    sites["capacity"] = 11_000
    sites.to_csv("sites.csv", index=False)
    existing = pd.DataFrame(
        [("Apia", -13.8, -171.8), ("Bergen", 60.4, 5.3), ("Cusco", -13.5, -72)],
        columns=["name", "lat", "lon"],
    ).assign(capacity=[9000, 12_000, 10_000])
    existing.to_csv("depots.csv", index=False)

    assert "Suva" in run_commands("docs/guides/places.md")[0].out
    served, depots = pd.read_csv("served.csv"), pd.read_csv("depots/sites.csv", index_col="cluster")
    assert depots["name"][served["prediction"]].tolist() == near["name"].tolist()
    assert (cities["longitude"][:20] < 0).any()  # so some lie across the date line
    assert served["distance"].max() < 1500
    six = pd.read_csv("six-depots/sites.csv")
    loads = pd.read_csv("capped.csv").groupby("prediction")["population"].sum()
    assert six["name"][:3].tolist() == existing["name"].tolist()
    assert sorted(six["name"][3:]) == ["Lima", "Oslo", "Suva"]
    assert (loads == six["size"]).all()
    assert (loads <= six["capacity"]).all()
    assert (loads == six["capacity"]).any()
    run_python("docs/guides/places.md", cities=cities, sites=sites, existing=existing)
    assert cities["depot"].tolist() == near["name"].tolist()


def test_the_reference_has_every_command_and_flag_and_no_others():
    page = (ROOT / "docs/reference/command-line.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(app).commands
    real = {
        flag
        for command in commands.values()
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
        if flag.startswith("--")
    }
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", page)) - {"--help"} == real
    assert set(re.findall(r"^spark-coreset (\w+)", page, re.M)) == set(commands)


def test_the_reference_gives_each_group_of_flags_to_the_right_commands():
    page = (ROOT / "docs/reference/command-line.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(app).commands
    groups = re.findall(r"^\| [\w ]+ \(((?:`\w+`(?:, )?)+)\) .*\n((?:\|.*\n)+)", page, re.M)
    assert len(groups) >= 4
    for names, rows in groups:
        listed = set(re.findall(r"^\| `(--[a-z-]+)", rows, re.M))
        for name in re.findall(r"\w+", names):
            assert listed <= {flag for each in commands[name].params for flag in each.opts}, name
