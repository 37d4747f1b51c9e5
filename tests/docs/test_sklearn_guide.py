"""The scikit-learn guide runs."""

import pytest

from tests.docs.pages import run_python


def test_the_guide():
    pytest.importorskip("sklearn")
    names = run_python("docs/guides/scikit-learn.md")
    assert names["distances"].shape == (30_000, 3)
    assert set(names["labels"]) == {-1, 0, 1, 2}
