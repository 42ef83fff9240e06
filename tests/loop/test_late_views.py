"""A late or projected view misses luck, and nothing that is known."""

import numpy as np
import pytest

import mse
from mse.study.study import load_study
from support import CASES, run


def case(name, **options):
    return run(CASES / name / "study.toml", **options).sel(scenario="base").squeeze("replicate")


def lagged(model, estimator="perfect", **management):
    strategies = {"now": {"like": "flat"}, "late": {"like": "flat", **management}}
    study = {"extends": "starter", "model": model, "strategies": strategies, "burn_in": 0}
    results = run(study, estimator=estimator, strategies="now,late", replicates=2, years=6)
    return results.sel(scenario="base", strategy="late")


def test_every_view_has_the_new_gear():
    in_2027 = case("projected-view-keeps-old-gear").sel(year=2027)
    # With the old gear they would see 5,393 t.
    assert in_2027.legal_biomass_seen.values == pytest.approx(1147.3, abs=0.05)
    assert in_2027.tac.values == pytest.approx(229.5, abs=0.05)
    np.testing.assert_allclose(in_2027.ofl_seen, in_2027.ofl, rtol=1e-9)


def test_a_projected_assessment_has_the_new_gear_and_parameters():
    model = {"exact_data": True, "recruitment": {"history": 2.0}}
    model["fleets"] = {"pots": {"handling_mortality": {1995: 0.2, 2028: 0.9}}}
    results = lagged(
        model,
        {"name": "assessment", "starts": 1},
        assessment_interval=6,
        between_assessments="project",
        gear={"legal_size": 160, "from_year": 2027},
    )
    np.testing.assert_allclose(results.legal_biomass_seen, results.legal_biomass, rtol=0.03)
    np.testing.assert_allclose(results.fmsy_seen, results.fmsy, rtol=0.03)


def test_a_lag_does_not_bypass_today():
    results = case("today-bypassed-by-lag", strategies="now,lag")
    assert results.ssb_seen.values == pytest.approx(354, abs=0.5)
    assert not results.tac.any()


@pytest.mark.parametrize(
    "luck",
    [
        {},
        {"events": {"heat": {"mortality": 0.5, "years": [2027]}}},
        {"changes": {"walk": {"parameter": "natural_mortality.*", "walk_sd": 0.3}}},
        {"implementation": {"sd": 0.3}},
    ],
    ids=["recruitment", "die_off", "walk", "catch"],
)
def test_a_lag_still_hides_luck(luck):
    steady = {"recruitment": {"history": 2.0}} if luck else {}
    results = lagged(steady | luck, data_lags={"summer_survey": 2})
    assert abs(results.ofl_seen / results.ofl - 1).max() > 0.01


def test_the_trend_rule_starts_from_the_historical_index():
    assert case("index-trend-ignores-history").tac.item() == pytest.approx(1775.8, abs=0.1)


@pytest.mark.parametrize(
    "estimator", ["perfect", "survey", {"name": "shortcut", "bias": 0.3, "sd": 0}]
)
def test_the_trend_rule_counts_years_and_not_assessments(estimator):
    strategies = {"trend": {"rule": "index_trend", "assessment_interval": 3}}
    study = {"extends": "starter", "model": {"exact_data": True}, "strategies": strategies}
    options = {"strategies": "trend", "replicates": 1, "years": 10}
    results = run(study | {"burn_in": 0}, estimator=estimator, **options).squeeze()
    index, tac = results.survey_biomass.values, results.tac.values
    for year in (6, 9):
        trend = index[year - 1 : year + 1].mean() / index[year - 4 : year - 1].mean()
        assert tac[year] / tac[year - 1] == pytest.approx(trend, rel=1e-5)


def test_a_rule_with_no_history_to_look_back_on_is_warned_of():
    strategies = {"trend": {"rule": {"name": "index_trend", "index": "commercial_biomass"}}}
    with pytest.warns(mse.StudyWarning, match="no history of commercial_biomass"):
        run({"extends": "gulf", "strategies": strategies}, strategies="trend", years=2)


def test_advice_that_is_given_before_the_gear_changes_is_warned_of():
    with pytest.warns(mse.StudyWarning, match="gear of 2027 are those of the old gear"):
        lagged({}, advice_lag=1, gear={"legal_size": 160, "from_year": 2027})


def test_the_trend_rules_past_tacs_follow_the_past_index():
    study = {"extends": "starter", "strategies": {"trend": {"rule": "index_trend"}}}
    past = mse.past_tacs(study, strategies="trend").set_index("year")
    changes = (past.tac / past.catch.shift()).loc[2005:].dropna()
    assert changes.min() < 0.9 < 1.1 < changes.max()


@pytest.mark.parametrize("smoothing", [1, 3])
def test_the_survey_estimator_follows_today(smoothing):
    settings = {"strategies.survey.estimator.smoothing": smoothing, "model.exact_data": True}
    results = case("today-bypassed-by-lag", strategies="survey", settings=settings)
    assert results.ssb_seen.item() == pytest.approx(354, rel=0.1)
    assert not results.tac.any()
    assert not case("today-bypassed-by-lag").tac.any()


@pytest.mark.parametrize(
    ("estimator", "lag", "message"),
    [
        ("survey", 1, "no survey of the new stock is known"),
        ("assessment", 0, "jump to 0.1 times its biomass"),
    ],
)
def test_an_estimator_that_cannot_know_of_today_is_warned_of(estimator, lag, message):
    settings = {"model.today.times": 0.1, "management.data_lags.summer_survey": lag}
    with pytest.warns(mse.StudyWarning, match=message):
        load_study("starter", estimator=estimator, settings=settings)


def test_a_projected_survey_has_the_new_size_limit():
    schedule = {"assessment_interval": 6, "between_assessments": "project"}
    results = lagged({}, "survey", gear={"legal_size": 160, "from_year": 2027}, **schedule)
    seen = results.legal_biomass_seen.values
    assert (seen[:, 1] == seen[:, 0]).all()
    assert (seen[:, 2] < seen[:, 0] / 2).all()
