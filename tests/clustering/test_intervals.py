import numpy as np
import pytest

from spark_coreset import Coreset, CoresetError, Sketch, SketchSpec
from spark_coreset.clustering.noise import SamplingNoise, UnknownNoise
from tests.clustering.samples import blobs, exact, plain_cost

POINTS, MEANS = blobs(12_000, 3, 5, spread=6)


def sampled(seed, points=POINTS):
    sketch = Sketch(SketchSpec(dim=3, k=5, seed=seed, epsilon=0.08))
    sketch.insert(points)
    return sketch.coreset()


@pytest.fixture(scope="module")
def coreset():
    return sampled(0)


def test_95_percent_intervals_cover_the_true_cost_and_are_narrow():
    """The false-alarm rate is under 0.3% at each change to the sketch's hashes.

    At a true coverage of 95%, over 7 misses in 40 have a chance of 0.07% for each set of centres.
    Correct standard errors exceed 1.7 times the observed spread with a chance under 0.01%.
    """
    coresets = [sampled(seed) for seed in range(40)]
    # Centres that leave whole clusters out get a cautious interval, documented as up to 4 times.
    for centers, limit in [(MEANS, 1.7), (MEANS[1:], 4), (POINTS[:3], 4)]:
        truth = plain_cost(POINTS, centers)
        low, high = np.array([coreset.cost_interval(centers) for coreset in coresets]).T
        half_width = np.mean(high - low) / 2
        assert np.count_nonzero((truth < low) | (high < truth)) <= 7
        assert half_width <= 0.04 * truth
        spread = np.sqrt(np.mean(((low + high) / 2 - truth) ** 2))
        assert half_width / 1.96 < limit * spread


def test_it_is_centred_on_the_cost_and_widens_with_confidence(coreset):
    cost = coreset.cost(MEANS, "manhattan")
    narrow = np.array(coreset.cost_interval(MEANS, 0.6827, "manhattan")) - cost
    wide = np.array(coreset.cost_interval(MEANS, 0.9973, "manhattan")) - cost
    assert -narrow[0] == pytest.approx(narrow[1])
    assert narrow[1] > 0
    np.testing.assert_allclose(wide, 3 * narrow, rtol=1e-3)


def test_a_table_that_came_back_exactly_has_no_doubt():
    low, high = sampled(0, POINTS[:300]).cost_interval(MEANS)
    assert low == high == pytest.approx(plain_cost(POINTS[:300], MEANS))


def test_a_reduced_coresets_interval_allows_for_the_reduction(coreset):
    smaller = coreset.reduce(12)
    low, high = smaller.cost_interval(MEANS)
    whole_low, whole_high = coreset.cost_interval(MEANS)
    assert low <= min(whole_low, smaller.cost(MEANS))
    assert high >= max(whole_high, smaller.cost(MEANS))


def test_the_variance_of_one_group_is_the_textbook_one():
    distances = np.array([1.0, 2, 4, 9])
    noise = SamplingNoise(np.full(4, 3.0), np.zeros(4, int), np.zeros(1))
    assert noise.cost_variance(distances) == pytest.approx(3 * 4 * distances.var(ddof=1))


def test_weight_moved_between_groups_counts_by_their_gap():
    noise = SamplingNoise(np.ones(4), np.array([0, 0, 1, 1]), np.array([8.0, 8.0]))
    # Given their sum, each total has variance 4, and a unit moved changes the cost by 10.
    assert noise.cost_variance(np.array([1.0, 1, 11, 11])) == pytest.approx(4 * 10**2)


def test_a_method_with_no_variance_estimate_says_so():
    signed = Coreset(np.eye(2), [1, 1], noise=UnknownNoise("signed"))
    with pytest.raises(CoresetError, match=r"'signed' method .* method='stratified'"):
        signed.cost_interval([0, 0])


@pytest.mark.parametrize("confidence", [0, 1, 95, -0.5, float("nan"), "0.9", None])
def test_confidence_is_between_0_and_1(confidence):
    with pytest.raises(CoresetError, match="between 0 and 1"):
        exact(np.eye(2)).cost_interval([0, 0], confidence)


@pytest.mark.parametrize(
    ("rows", "space", "dtype"),
    [
        (POINTS[:4000] * [1000, 1, 0.001], {"scale": [1000, 1, 0.001]}, "float64"),
        (POINTS[:4000, :2] * [2, 1] + [0, 180], {"space": "haversine"}, "float64"),
        (POINTS[:4000], {"space": "cosine"}, "float64"),
        (blobs(200, 64, 5, spread=1)[0], {"space": "cosine"}, "int4"),
        (blobs(200, 64, 5, spread=1)[0], {}, "int4"),
    ],
    ids=["scale", "globe", "cosine", "cosine in codes", "codes"],
)
def test_intervals_cover_in_every_space_and_with_codes(rows, space, dtype):
    """At a true coverage of 99%, over 2 misses in 10 have a chance of 0.01% for each table."""
    centers = exact(rows[:100], **space).solve(5).centers
    truth, misses = exact(rows, **space).cost(centers), 0
    for seed in range(10):
        spec = SketchSpec(dim=rows.shape[1], k=5, seed=seed, epsilon=0.1, dtype=dtype, **space)
        sketch = Sketch(spec)
        sketch.insert(rows)
        low, high = sketch.coreset().cost_interval(centers, 0.99)
        assert 0 < high - low < 0.25 * truth
        misses += not low <= truth <= high
    assert misses <= 2
