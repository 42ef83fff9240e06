"""Indices through a fleet's gear, timing, plus groups and groups, against sums made by hand."""

import numpy as np
import pytest
from scipy import stats

import mse
from mse.population import GearChange, Population, predict, replay
from mse.population.likelihoods import FlooredMultinomial, Robust
from support import model_of, run

CPUE = {"season": "fishery", "gear": "pots", "timing": 0.5, "catchability": {"all": 0.01}}
TWO_SEXES = {"model.sexes": ["male", "female"], "model.fleets.pots.relative_rate.female": 0.1}


def first_year(series, **settings):
    """A series' expected value in a year when the pots fish at 0.6, with that year's parts."""
    population = model_of("starter", **settings | {"model.data.new": series}).population
    capture_rates = np.array([[0.6, 0.0]])
    rates, path = replay(population, population.values, capture_rates, np.ones(1))
    expected = predict(population, population.stock.data["new"], rates, path, capture_rates)
    gear = rates.of_year(0).gears[0]
    return expected[0], path.moments[1][0], gear, 0.2 * 0.2 + 0.6 * gear.death


def test_a_cpue_sees_what_its_fleet_keeps_halfway_through_the_season():
    series = {"source": "cpue", "catch": "retained", "measure": "numbers", "cv": 0.1}
    found, numbers, gear, z = first_year(series, **{"model.surveys.cpue": CPUE})
    kept = numbers * gear.capture * gear.retention
    assert found == pytest.approx(0.01 * (kept * np.exp(-0.5 * z)).sum())


def test_a_cpue_follows_a_new_size_limit():
    stock = model_of("starter", **{"model.surveys.cpue": CPUE}).assumptions()
    population = Population(stock.model_copy(update={"gear": GearChange(legal_size=150)}))
    before, after = (population.rates_in(population.values, year) for year in (2020, 2030))
    assert (after.samplers[-1].retention == after.gears[0].retention).all()
    assert after.samplers[-1].retention.sum() < before.samplers[-1].retention.sum() - 1


def test_gmacs_form_has_mean_numbers_no_relative_rate_and_plus_groups():
    series = {"source": "pots", "season": "fishery", "timing": "mean", "selectivity_only": True}
    series |= {"sample_size": 50, "groups": ["male_new_shell", "male_old_shell", "female"]}
    series["plus_group"] = {"female": 120}
    found, numbers, gear, z = first_year(series, **TWO_SEXES)
    sampled = numbers * gear.capture[0] * (1 - np.exp(-z)) / z
    females = sampled[1].sum(axis=0)
    expected = [*sampled[0], [*females[:3], females[3:].sum(), 0, 0, 0]]
    np.testing.assert_allclose(found, expected)


def whole_term(likelihood, counts, expected):
    precision = counts.sum(axis=(1, 2))
    value = likelihood.value(expected, likelihood.data_terms(counts, precision), np)
    return (value + likelihood.constant(counts, precision)).item()


@pytest.mark.parametrize("kind", [Robust, FlooredMultinomial])
def test_the_classes_above_a_plus_group_are_no_bins(kind):
    counts, expected = np.array([[[10.0, 25, 15]]]), np.array([[[3.0, 4, 3]]])
    padded = [np.pad(part, ((0, 0), (0, 0), (0, 2))) for part in (counts, expected)]
    alone = whole_term(kind(), counts, expected)
    assert whole_term(kind(unused_bins=2), *padded) == pytest.approx(alone, abs=1e-9)


def test_the_floored_multinomial_is_a_multinomial_but_for_a_constant():
    counts = np.array([[[10.0, 25, 15]]])
    gaps = [
        whole_term(FlooredMultinomial(), counts, np.array([[shares]]))
        + stats.multinomial.logpmf(counts.ravel(), 50, shares)
        for shares in ([0.3, 0.4, 0.3], [0.1, 0.5, 0.4])
    ]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-5)


def test_the_survey_estimator_undoes_timing_and_a_plus_group():
    settings = {"model.exact_data": True, "burn_in": 0, "model.data.index.measure": "numbers"}
    settings |= {"model.surveys.summer_survey.timing": 0.8}
    settings |= {"model.data.survey_sizes.plus_group": {"old_shell": 170}}
    results = run("starter", settings=settings, estimator="survey", replicates=1, years=2)
    np.testing.assert_allclose(results.legal_biomass_seen, results.legal_biomass, rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"model.surveys.cpue": CPUE | {"gear": "nets"}}, "cpue.gear: unknown fleet"),
        ({"model.surveys.summer_survey.gear": "pots"}, "has the gear of pots"),
        ({"model.data.index.catch": "retained"}, "no gear or retention"),
        ({"model.data.landings.timing": "mean"}, "only to a survey, or to a series with a season"),
        ({"model.data.index.mortality_of": "mature"}, "a stage only with terminal_molt"),
        ({"model.data.landed_sizes.groups": ["male", "new_shell"]}, "overlaps"),
        ({"model.data.landed_sizes.groups": ["males"]}, "unknown group"),
        ({"model.data.landed_sizes.plus_group": {"male": 120}}, "unknown row"),
    ],
)
def test_options_that_cannot_apply_are_refused(settings, cause):
    with pytest.raises(mse.InputError, match=cause):
        model_of("starter", **settings)
