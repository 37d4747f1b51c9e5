import numpy as np
import pytest

from spark_coreset import Coreset, Sketch, SketchSpec
from spark_coreset.display.html import centers_table, facts_table, short_text
from tests.display.pages import AWKWARD_NAMES, Page

CORESET = Coreset([[0, 0], [3, 4], [6, 8]], [1000, 2000, 4000], k=2, columns=AWKWARD_NAMES)


def test_text_reprs_are_one_short_line():
    assert repr(CORESET) == "Coreset(points=3, dim=2, weight=7000, k=2)"
    assert repr(CORESET.solve()) == "Solution(k=2, dim=2, cost=5000, metric='euclidean')"


def test_names_stay_text_in_every_html_repr():
    spec = SketchSpec(dim=2, k=2, columns=AWKWARD_NAMES)
    for shown in (CORESET, CORESET.solve(), spec, Sketch(spec)):
        page = Page(shown._repr_html_())
        assert page.tags <= {"table", "caption", "b", "thead", "tbody", "tr", "th", "td"}
        assert AWKWARD_NAMES[0] in " ".join(page.texts)


def test_titles_names_and_values_are_all_escaped():
    assert Page(facts_table("<i>", {"<u>": "<s>"})).texts == ["<i>", "<u>", "<s>"]


def test_a_solution_shows_each_clusters_size_share_and_centre():
    texts = Page(CORESET.solve()._repr_html_()).texts
    assert texts[-10:] == [
        *("0", "4,000", "57.1%", "6.000", "8.000"),
        *("1", "3,000", "42.9%", "3.000", "4.000"),
    ]


def test_a_large_solution_is_cut_short_and_says_so():
    html = Coreset(np.eye(30), np.ones(30)).solve(30)._repr_html_()
    assert "The first 20 of 30 clusters and 8 of 30 columns" in Page(html).texts
    assert len(html) < 6000


@pytest.mark.parametrize(
    "values", [[1e8 + 0.25, 1e8 + 0.5], [1e-12, 3e-12], [1e15, 1e15 + 2], [-1e90, 1e90], [0, 1]]
)
def test_centres_can_be_told_apart_at_any_scale_and_offset(values):
    texts = Page(centers_table(np.array(values)[:, None], np.ones(2), ["x"])).texts
    assert [float(texts[-5]), float(texts[-1])] == values


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (np.int64(12345), "12,345"),
        (1234567.8, "1,234,568"),
        (1.5e-12, "1.5e-12"),
        (((0, 1), (2, 3)), "(0, 1), (2, 3)"),
        (list(range(15)), "0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11 and 3 more"),
    ],
)
def test_values_are_readable(value, text):
    assert short_text(value) == text
