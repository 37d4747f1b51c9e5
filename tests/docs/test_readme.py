"""The README's examples run."""

import pandas as pd

from examples.customers import customers
from tests.docs.pages import run_commands, run_python
from tests.tables import blobs


def test_the_spark_example(spark):
    names = run_python("README.md", slice(1), spark=spark)
    assert names["model"].summary.numRows == 66_667


def test_the_other_python_examples():
    names = run_python("README.md", slice(1, None))
    assert (names["sketch"].count, set(names["labels"])) == (30_000, {0, 1, 2, 3})


def test_the_commands(tmp_path):
    rides = pd.DataFrame(blobs(500, dim=2), columns=["lat", "lon"])
    customers(300)[0].to_csv("customers.csv", index=False)
    rides.assign(op="insert").to_parquet("changes.parquet")
    run_commands("README.md")
    assert len(pd.read_csv("results/centers.csv")) == 4
    assert set(pd.read_csv("labelled.csv")["prediction"]) == {0, 1, 2, 3}
    assert "Homeowner" in (tmp_path / "customers.html").read_text(encoding="utf-8")
    assert (tmp_path / "stores" / "nightly" / "versions").is_dir()
