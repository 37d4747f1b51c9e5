"""The expected values are the paper's formulas, written out for d = 2, k = 5 and L = 9."""

from dataclasses import replace
from math import e, log, sqrt

import pytest

from spark_coreset import CoresetError
from spark_coreset.paper import Parameters

PAPER = Parameters(dim=2, k=5, delta=512, epsilon=0.1, rho=0.1)
HUGE_GUESS = 1e15


def test_algorithm_1():
    assert (PAPER.depth, replace(PAPER, delta=513).depth, PAPER.guesses) == (9, 10, 29)
    assert PAPER.heavy_cells == pytest.approx((e + 2) * 500)
    assert PAPER.kset_size == pytest.approx((e + 2) * 500 + 24 * 16 * 1000 * 5 * 100 * log(10))
    assert PAPER.hitter_epsilon == pytest.approx(0.1 * sqrt(0.1 / (320_000 * (2 + e) ** 2)))
    chance = 3 * 100 * 512 * 4 / (8 * 0.01 * HUGE_GUESS) * log(2 * 512**10 * 10 / 0.1)
    assert PAPER.signed_chance(3, HUGE_GUESS) == pytest.approx(chance)
    assert PAPER.offline_chance(3, HUGE_GUESS) == pytest.approx(chance * 200 / 3)
    assert PAPER.signed_chance(3, 1) == 1
    bits = 5 * ((18**7 * 100 + 8 * 9**5 * 10) * log(9000) + 32 * 9**6 * 1000)
    assert PAPER.signed_bits == pytest.approx(bits)


def test_algorithm_6():
    assert PAPER.alpha == pytest.approx(8 * 9**4 * 500 * (2 + 10 * log(450)))
    assert PAPER.beta == pytest.approx(8 * 8100 * (0.2 + log(450) + log(90) / 450))
    logs = 81 * log(180 * 512**10) + 50 * 729 * log(30 * 5 * 8100)
    assert PAPER.positive_chance(0, HUGE_GUESS) == pytest.approx(4 * 51_200 * logs / HUGE_GUESS)
    bits = 18**7 * 500 * (1.8 + 90 * log(9000) ** 2) * log(9000) ** 2
    assert PAPER.positive_bits == pytest.approx(bits)


def test_algorithm_6s_heavy_hitters():
    assert PAPER.positive_heavy_cells == pytest.approx((e + 4) * 500)
    assert PAPER.positive_hitter_epsilon == pytest.approx(0.1 * sqrt(0.1 / (5 * 8 * 729)))


def test_the_theorems_sizes():
    assert PAPER.offline_size == pytest.approx(16 * 5 * 9**4 * 100 * log(10) + 4050)
    assert PAPER.signed_size == pytest.approx(16 * 5 * 9**4 * 100 + 4050)
    assert PAPER.positive_size == pytest.approx(8 * 9**4 * 500 * (2 + 10 * log(450)))


@pytest.mark.parametrize(("p", "factor"), [(1, 2), (2, 1), (float("inf"), 0.5)])
def test_section_6_samples_by_the_square_of_a_cells_diameter(p, factor):
    chance = replace(PAPER, p=p).signed_chance(0, HUGE_GUESS)
    assert chance == pytest.approx(factor * PAPER.signed_chance(0, HUGE_GUESS))


def test_section_6_samples_more_for_centres_anywhere():
    anywhere = replace(PAPER, continuous=True)
    ratio = anywhere.signed_chance(0, HUGE_GUESS) / PAPER.signed_chance(0, HUGE_GUESS)
    assert ratio == pytest.approx(log(200 * 5120**10) / log(200 * 512**10))


@pytest.mark.parametrize(
    "change", [{"p": 0.5}, {"dim": 0}, {"delta": 2.5}, {"epsilon": 0.5}, {"rho": "low"}]
)
def test_bad_input(change):
    with pytest.raises(CoresetError, match=next(iter(change))):
        replace(PAPER, **change)
