import base64
from itertools import pairwise

import numpy as np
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


def test_the_page_tells_of_clusters_outliers_and_skipped_rows_and_never_calls_weight_rows():
    coreset = Coreset([[1], [2], [50], [900]], [40, 40, 19, 1], columns=["km"], scale=10)
    texts = Page(render_report(coreset, coreset.solve(2, outliers=0.01), title="", skipped=7)).texts
    facts = dict(pairwise(texts))
    assert (facts["Total weight"], facts["Outliers"]) == ("100", "1.0%")
    assert facts["Invalid rows skipped"] == "7"
    assert "high km (50 against 1)" in texts
    assert texts.count("19.0%") == 2  # both tables give shares of the whole
    assert not {"Rows", "rows"} & set(texts)


def test_depots_have_their_names_as_text():
    coreset = Coreset([[-17, 179], [-17, -179], [51, 0]], [2, 1, 1], space="haversine")
    page = Page(
        render_report(coreset, coreset.solve(2, medoids=True), title="", names=AWKWARD_NAMES)
    )
    assert "script" not in page.tags
    assert {*AWKWARD_NAMES, "around 17°S 179°E", "213 km"} <= set(page.texts)


def test_embeddings_are_described_by_their_neighbours_and_not_by_columns():
    coreset = Coreset(np.eye(2, 100), [2, 1], space="cosine")
    texts = Page(render_report(coreset, coreset.solve(2), title="")).texts
    assert "cluster 1, whose centre is 1 away" in texts
    assert "The first 4 of 100 columns" in texts
