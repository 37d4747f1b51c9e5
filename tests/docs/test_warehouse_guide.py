"""The guide to warehouses runs, and its view holds the labels of `predict`."""

from collections import Counter

import pytest

from examples.customers import customers
from tests.docs.pages import run_commands, run_python

PAGE = "docs/guides/warehouse.md"


@pytest.mark.slow
def test_a_store_becomes_a_view():
    table = customers(300)[0]
    table.to_csv("customers.csv", index=False)

    query = run_commands(PAGE)[-1].out
    names = run_python(PAGE)

    solution = names["solution"]
    labels = solution.predict(table)
    assert names["warehouse"].sql(query).df()["prediction"].tolist() == labels.tolist()
    assert dict(names["sizes"]) == Counter(solution.names[label] for label in labels)
    assert "Families" in solution.names
