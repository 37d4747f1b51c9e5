"""The README's examples run."""

import pandas as pd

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
    rides.to_csv("rides.csv", index=False)
    rides.assign(op="insert").to_parquet("changes.parquet")
    run_commands("README.md")
    assert len(pd.read_csv("results/centers.csv")) == 5
    assert pd.read_csv("labelled.csv")["prediction"].nunique() == 5
    assert (tmp_path / "stores" / "nightly" / "versions").is_dir()
