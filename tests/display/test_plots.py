import itertools
import re
import subprocess
import sys

import numpy as np
import pytest

from spark_coreset import Coreset, CoresetError
from spark_coreset.display.projection import principal_plane
from tests.clustering.samples import blobs, exact
from tests.display.pages import AWKWARD_NAMES

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def drawn(figure):
    assert figure._repr_png_().startswith(b"\x89PNG")
    return figure.axes[0]


def test_two_columns_are_drawn_as_they_are_with_a_colour_a_cluster():
    points, means = blobs(60, 2, 3)
    axes = drawn(exact(points, columns=AWKWARD_NAMES).plot(means))
    dots, crosses = axes.collections
    np.testing.assert_array_equal(dots.get_offsets(), points)
    np.testing.assert_array_equal(crosses.get_offsets(), means)
    colors = dots.get_facecolors()
    assert len(np.unique(colors, axis=0)) == 3
    np.testing.assert_array_equal(colors, np.tile(colors[:3], (20, 1)))
    assert (axes.get_xlabel(), axes.get_ylabel()) == AWKWARD_NAMES


def test_a_name_that_the_font_lacks_is_not_drawn_as_boxes():
    axes = drawn(exact(np.eye(2), columns=["緯度", "größe\nin m"]).plot())
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("column 1", "größe in m")


def test_more_columns_are_projected_without_distorting_a_flat_table():
    flat = blobs(50, 2, 3)[0]
    turned = flat @ np.linalg.qr(np.random.default_rng(0).normal(size=(30, 2)))[0].T + 1e6
    axes = drawn(exact(turned).plot(turned[:2]))
    shown, crosses = (np.asarray(marks.get_offsets()) for marks in axes.collections)
    np.testing.assert_allclose(crosses, shown[:2])
    np.testing.assert_allclose(np.hypot(*(shown - shown[0]).T), np.hypot(*(flat - flat[0]).T))
    assert axes.get_xlabel().startswith("principal component 1")


def test_the_projection_is_weighted_pca():
    rng = np.random.default_rng(0)
    points, weights = rng.normal(size=(200, 40)) * 0.8 ** np.arange(40), rng.uniform(1, 9, 200)
    variances, directions = np.linalg.eigh(np.cov(points.T, aweights=weights))
    plane = principal_plane(points, weights)
    np.testing.assert_allclose(abs(plane.axes.T @ directions[:, :-3:-1]), np.eye(2), atol=1e-6)
    np.testing.assert_allclose(plane.shares, variances[:-3:-1] / variances.sum())


@pytest.mark.parametrize("points", [[[5]], [[1, 2]], [[1, 2, 3]], np.eye(3) * 1e-90 + [0, 0, 1e90]])
def test_degenerate_tables_can_be_drawn(points):
    dots = drawn(exact(points).plot(points[:1])).collections[0]
    assert np.isfinite(dots.get_offsets()).all(axis=1).sum() == len(points)


def test_far_points_are_left_out_of_view_and_counted():
    axes = drawn(
        exact(np.vstack([blobs(1000, 2, 1, spread=0)[0], [1e6, 0]])).plot([[1e6, 0], [0, 0]])
    )
    assert axes.get_xlim()[1] < 10
    assert axes.get_title("left").endswith("Too far out to show: 1 point(s) and 1 centre(s)")
    assert [label.get_text() for label in axes.texts] == ["1"]


def test_negative_weights_are_hollow():
    _, hollow = drawn(Coreset(np.eye(3, 2), [2, -1, 2]).plot()).collections
    assert (hollow.get_offsets().tolist(), len(hollow.get_facecolors())) == ([[0, 1]], 0)


def test_an_empty_table_cannot_be_drawn():
    with pytest.raises(CoresetError, match="the table is empty"):
        Coreset(np.empty((0, 2)), []).plot()


def test_the_elbow_plot_shows_the_elbow_frame():
    coreset = exact(blobs(60, 2, 3)[0], k=6)
    np.testing.assert_array_equal(
        drawn(coreset.plot_elbow()).lines[0].get_xydata(), coreset.elbow()
    )


def test_solving_and_reprs_load_no_plotting_library():
    script = (
        "import sys; from spark_coreset import Coreset;"
        "Coreset([[0], [1]], [1, 1]).solve(1)._repr_html_(); print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_twenty_crowded_clusters_have_colours_and_numbers_of_their_own():
    centers = np.vstack([np.random.default_rng(0).normal(size=(18, 2)), [[-40, -40], [40, 40]]])
    axes = drawn(exact(centers).plot(centers))
    colors = axes.collections[0].get_facecolors()[:, :3]
    gaps = np.linalg.norm(colors[:, None] - colors, axis=2)
    assert gaps[np.triu_indices(20, 1)].min() > 0.19
    boxes = [label.get_bbox_patch().get_window_extent() for label in axes.texts]
    assert len(boxes) == 20
    for one, other in itertools.combinations(boxes, 2):
        apart = np.hypot(*(one.get_points() - other.get_points()).mean(axis=0))
        assert apart > (one.width + other.width) / 2


def test_places_have_longitude_across_and_stay_together_at_the_date_line():
    places = np.array([[-17, 178], [-18, -179], [-16, -177], [-15, 179.5]])
    axes = drawn(exact(places, columns=["lat", "lon"], space="haversine").plot(places[1]))
    dots, crosses = (np.asarray(marks.get_offsets()) for marks in axes.collections)
    assert dots.tolist() == [[178, -17], [181, -18], [183, -16], [179.5, -15]]
    assert crosses.tolist() == [[181, -18]]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("lon", "lat")
    assert [axes.xaxis.get_major_formatter()(x) for x in (179, 180, 182)] == [
        "179°E",
        "180°",
        "178°W",
    ]


def test_a_scale_leaves_two_columns_in_their_units_and_decides_the_axes_of_more():
    rng = np.random.default_rng(0)
    shared, own = rng.normal(size=(2, 200))
    rows = np.column_stack([shared, -shared / 1000, own * 1000])
    dots = drawn(exact(rows[:, 1:], scale=[0.001, 1000]).plot()).collections[0]
    np.testing.assert_array_equal(dots.get_offsets(), rows[:, 1:])
    axes = drawn(exact(rows, columns=["a", "b", "c"], scale=rows.std(axis=0)).plot())
    assert re.search(r"\n(more a \(\d+%\), less b|less a \(\d+%\), more b)", axes.get_xlabel())
    assert re.search(r"\nmore c \(\d+%\)$", axes.get_ylabel())


def test_a_solutions_outliers_are_drawn_apart():
    coreset = exact(np.vstack([blobs(49, 2, 1, spread=0)[0], [6, 0]]))
    _, strays, _ = drawn(coreset.plot(coreset.solve(1, outliers=0.02))).collections
    assert strays.get_offsets().tolist() == [[6, 0]]
