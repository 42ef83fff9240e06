"""Growth and recruits' sizes, against distributions worked out by SciPy."""

import numpy as np
import pytest
from scipy import stats

from support import model_of

EDGES = np.array([70, 85, 100, 115, 130, 145, 160, 180])
SIZES = (EDGES[1:] + EDGES[:-1]) / 2
INCREMENTS = np.array([20, 18, 16, 14, 12, 9, 5])


def curve(key, table):
    population = model_of("starter", **{f"model.{key}.all": table}).population
    return population.process(key, population.values, np.array([2000]))[0, 0, 0]


@pytest.mark.parametrize("distribution", ["increment", "normal"])
@pytest.mark.parametrize("top", [4, 6])
def test_the_first_and_the_largest_class_take_the_tails(distribution, top):
    growth = {"name": "by_size", "increments": INCREMENTS.tolist(), "scale": 6}
    matrix = curve("growth", growth | {"distribution": distribution, "largest_size": SIZES[top]})
    expected = np.eye(7)
    for row, mean in enumerate(INCREMENTS[: top + 1]):
        law = stats.norm(mean, 6) if distribution == "normal" else stats.gamma(mean / 6, scale=6)
        below = law.cdf(EDGES[row + 1 : top + 1] - SIZES[row])
        expected[row, row : top + 1] = np.diff([0, *below, 1])
    np.testing.assert_allclose(matrix, expected, atol=1e-14)


def test_recruits_sizes_are_gamma_up_to_the_largest():
    sizes = {"name": "gamma_sizes", "mean": 90, "scale": 2, "largest_size": 107.5}
    expected = np.diff(stats.gamma(45, scale=2).cdf(EDGES)) * (SIZES < 110)
    np.testing.assert_allclose(curve("recruitment.sizes", sizes), expected)


def test_a_relative_curve_is_1_at_its_size_and_may_pass_it():
    table = {"name": "relative", "values": [1, 2, 3, 5, 4, 4, 2], "scale_at": 150}
    found = curve("fleets.pots.selectivity", table)
    np.testing.assert_allclose(found, [0.25, 0.5, 0.75, 1.25, 1, 1, 0.5])
