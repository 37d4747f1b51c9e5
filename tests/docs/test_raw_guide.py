"""The guide to raw tables runs."""

import pandas as pd
import pytest

from examples.customers import customers
from spark_coreset import SketchStore
from tests.docs.pages import run_commands, run_python

PAGE = "docs/guides/raw-tables.md"
TABLE = customers(300)[0]


@pytest.mark.slow
def test_the_commands():
    TABLE.to_csv("customers.csv", index=False)
    assert "% Web against " in run_commands(PAGE)[0].out
    assert pd.read_csv("labelled.csv").prediction.notna().sum() == len(TABLE)
    assert [SketchStore("stores/customers").sketch(n).spec.k for n in (1, 2)] == [4, 6]


@pytest.mark.slow
def test_the_python(tmp_path):
    pytest.importorskip("sklearn")
    names = run_python(PAGE, customers=TABLE)
    assert names["model"].sketch_.count == len(TABLE) - 10
    assert "only describes" in (tmp_path / "weighted.html").read_text(encoding="utf-8")
