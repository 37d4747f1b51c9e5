import base64

import pytest

from spark_coreset import Coreset, CoresetWarning
from spark_coreset.clustering.report import render_report
from tests.display.pages import AWKWARD_NAMES, Page


def test_the_page_is_self_contained_and_keeps_names_as_text():
    coreset = Coreset([[0, 0], [3, 4], [6, 8]], [1000, 2000, 4000], k=3, columns=AWKWARD_NAMES)
    title = "</title><script>rides & more"
    page = Page(render_report(coreset, coreset.solve(2), title=title))
    assert not page.tags & {"script", "link", "iframe"}
    assert page.texts.count(title) == 2
    assert {*AWKWARD_NAMES, "7,000", "5,000", "4,000", "57.1%", "6.000"} <= set(page.texts)
    assert len(page.links) == 3
    for link in page.links:
        assert base64.b64decode(link.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_a_signed_coreset_warns_once_and_still_gets_its_page():
    coreset = Coreset([[0], [1], [5]], [3, -1, 2], k=2)
    with pytest.warns(CoresetWarning) as warnings:
        page = Page(render_report(coreset, coreset.solve(metric=3), title="signed"))
    assert [warning.category for warning in warnings].count(CoresetWarning) == 1
    assert "p = 3" in page.texts
