"""Zero is not missing, and missing is not a starting value."""

import warnings

import numpy as np
import pandas as pd
import pytest

import mse
from mse.assessment import diagnostics
from mse.workflows.assess.config import read_config
from support import CASES, model_of, run

EXACT = {"model.exact_data": True}
CPUE = {
    "model.surveys.logbooks": {
        "season": "summer",
        "catchability": {"all": 1},
        "selectivity": {"all": 1},
    },
    "model.data.cpue": {"source": "logbooks", "cv": 0.1, "while_fishing": ["pots"]},
    "model.data.cpue_sizes": {"source": "logbooks", "sample_size": 50, "while_fishing": ["pots"]},
}


@mse.rule
def listed(year, tacs=()):
    """The listed TACs, from 2025."""
    return tacs[year - 2025]


def with_tacs(tacs, settings, *, estimator="perfect", replicates=1, **management):
    """The starter stock under these TACs."""
    strategy = {"rule": {"name": "listed", "tacs": tacs}, **management}
    results = run(
        "starter",
        estimator=estimator,
        strategies=["listed"],
        years=len(tacs),
        replicates=replicates,
        settings={"burn_in": 0, "strategies.listed": strategy, **settings},
        plugins=[listed],
    )
    assert not results.failed.any()
    return results.sel(scenario="base", strategy="listed")


def test_cpue_has_no_value_in_a_closed_year():
    results = with_tacs([500, 0, 500], CPUE | {"outputs": ["data"]}, replicates=2)
    for name in ("data_cpue", "data_cpue_sizes"):
        assert results[name].sel(year=2026).isnull().all()
        assert results[name].sel(year=[2025, 2027]).notnull().all()


def test_a_simulated_history_has_cpue_only_for_years_known_to_be_fished():
    rates = {"model.fleets.pots.capture_rate": {"1995-2009": 0.2, "2010": 0, "2011-2024": 0.2}}
    history = model_of("starter", **CPUE, **rates).history().data
    assert set(history["cpue"]) == set(history["cpue_sizes"]) == set(range(1995, 2025)) - {2010}
    assert {2010, 2025} <= set(history["index"])


@pytest.mark.parametrize(
    ("series", "fleet", "cause"),
    [("cpue", "pot", "unknown fleet 'pot'"), ("landings", "pots", "only to a survey")],
)
def test_while_fishing_needs_a_survey_and_known_fleets(series, fleet, cause):
    with pytest.raises(mse.InputError, match=rf"{series}\.while_fishing: .*{cause}"):
        model_of("starter", **CPUE, **{f"model.data.{series}.while_fishing": [fleet]})


@pytest.mark.slow
def test_the_assessment_copes_with_the_gaps_in_cpue():
    results = with_tacs([500, 0, 0, 500, 0], CPUE | EXACT, estimator="assessment")
    assert results.converged.all()
    np.testing.assert_allclose(results.legal_biomass_seen, results.legal_biomass, rtol=0.03)


def test_the_survey_estimator_keeps_the_last_cpue_through_a_closure():
    estimator = {"name": "survey", "source": "logbooks"}
    results = with_tacs([500, 0, 0, 500, 0], CPUE | EXACT, estimator=estimator).squeeze()
    seen = results.legal_biomass_seen.sel(year=[2026, 2027, 2028, 2029])
    true = results.legal_biomass.sel(year=[2025, 2025, 2025, 2028])
    np.testing.assert_allclose(seen, true, rtol=1e-6)


def test_an_index_of_zero_is_no_survey():
    with pytest.warns(mse.StudyWarning, match="index is 0 in 2025"):
        results = run(CASES / "zero-index-taken-as-real/study.toml")
    assert results.tac.item() == pytest.approx(2000)


def test_today_follows_the_last_survey_that_was_made():
    def numbers(observed):
        model = model_of(
            "starter", **{"model.data.index.observed": observed, "model.today.survey": "index"}
        )
        return model.truth(model.start(1), 2025).numbers

    with pytest.warns(mse.StudyWarning, match="index is 0 in 2025"):
        with_zero = numbers({"2024": 5000, "2025": 0})
    np.testing.assert_array_equal(with_zero, numbers({"2024": 5000}))


def test_a_sample_of_no_animals_is_no_sample():
    rows = {"all": {"2023": [1] * 7, "2024": [0] * 7}}
    with pytest.warns(mse.StudyWarning, match="landed_sizes is all zeros in 2024"):
        model = model_of("starter", **{"model.data.landed_sizes.observed_sizes": rows})
    assert list(model.history().data["landed_sizes"]) == [2023]


WIPED_OUT = EXACT | {"model.events.end": {"mortality": 1, "years": [2025]}}


def test_a_survey_of_an_empty_stock_is_real():
    results = with_tacs([0, 0], WIPED_OUT, estimator="survey").squeeze()
    assert results.legal_biomass_seen.sel(year=2025) > 0
    assert results.legal_biomass_seen.sel(year=2026) == 0


@pytest.mark.slow
def test_the_assessment_does_not_pass_over_a_survey_of_an_empty_stock():
    estimator = {"name": "assessment", "starts": 1, "die_offs": True}
    results = with_tacs([0, 0], WIPED_OUT, estimator=estimator).squeeze()
    before, after = results.legal_biomass_seen.values
    assert after < 0.05 * before


@pytest.mark.parametrize(
    ("key", "value", "place"),
    [
        ("data.index.cv", 15, "index.cv"),
        ("data.index.precision", {"2000": 0.2, "2001": 15}, "index.precision.2001"),
        (
            "recent",
            {"data": {"index": {"observed": {"2025": 5000}, "precision": {"2025": 15}}}},
            "recent.data.index.precision.2025",
        ),
    ],
)
def test_a_cv_in_percent_is_refused(key, value, place):
    with pytest.raises(mse.InputError, match=f"{place}: .* at most 10; .* percent, write 0.15"):
        model_of("starter", **{f"model.{key}": value})


def test_an_unlikely_cv_gets_a_warning_but_a_sample_size_does_not():
    with pytest.warns(mse.StudyWarning, match=r"landings has a CV of up to 5 \(500%\) in 2001"):
        model_of("starter", **{"model.data.landings.precision": {"2000": 0.1, "2001": 5}})
    with warnings.catch_warnings():
        warnings.simplefilter("error", mse.StudyWarning)
        model_of("starter", **{"model.data.landed_sizes.precision": {"2001": 500}})
        for example in ("tanner", "snow", "finfish"):
            model_of(example)


CLOSED = CASES / "zero-catch-is-fished/study.toml"
GAP = CASES / "estimate-missing-catch/study.toml"


def fitted(study, **settings):
    return mse.fit_stock(study, settings=settings, jobs=1)


def catches(study, changes):
    """The case's landings, with some years changed; None is a blank."""
    given = pd.read_csv(study.with_name("data.csv")).set_index("year")["catch"].dropna().to_dict()
    given |= changes
    return {str(year): catch for year, catch in given.items() if catch is not None}


@pytest.mark.slow
def test_a_catch_of_zero_is_no_fishing(tmp_path):
    fit = mse.assess(CLOSED, out=tmp_path / "fit", jobs=1, progress=False, diagnostics=False)
    advice = fit.summary_value.sel(quantity=["ssb", "ofl"])
    np.testing.assert_allclose(advice, [22_646, 4_801], atol=1)
    assert not fit.attrs["cautions"]
    landed = model_of(tmp_path / "fit/study.toml").history().records["retained_catch"]
    assert [landed[year] for year in range(2020, 2025)] == pytest.approx([3606, 0, 0, 0, 0], abs=1)


@pytest.mark.parametrize("sd", [1.5, "none"])
@pytest.mark.parametrize("blank", [2005, 2022, 2024])
def test_a_missing_catch_does_not_depend_on_the_starting_rate(blank, sd):
    settings = {
        "model.data.landings": {"observed": catches(GAP, {blank: None})},
        "assessment.capture_rate_sd": sd,
    }
    with pytest.warns(mse.StudyWarning, match=f"trawl is missing in .*{blank}"):
        low, high = (
            fitted(GAP, **settings, **{"model.fleets.trawl.capture_rate": rate})
            for rate in (0.01, 1.5)
        )
    assert low.converged
    assert low.advice()["ssb"] == pytest.approx(high.advice()["ssb"], rel=1e-6)
    rates = low.trajectory.capture_rates[:, 0]
    others = np.delete(rates, blank - 2005)
    assert others.min() < rates[blank - 2005] < 2 * others.max()


def test_a_fit_with_a_missing_catch_says_so_and_covers_the_truth():
    with pytest.warns(mse.StudyWarning, match="trawl is missing in 2022"):
        fit = mse.assess(GAP, jobs=1, progress=False, diagnostics=False).sel(quantity="ssb")
    assert "estimated about the fleet's mean" in fit.attrs["cautions"]
    assert abs(fit.summary_value - 7235) < fit.summary_se


@pytest.mark.filterwarnings("ignore:The catch of trawl is missing")
def test_peels_keep_closed_years_closed_and_missing_catches_estimated():
    fit = fitted(CLOSED, **{"model.data.landings": {"observed": catches(CLOSED, {2020: None})}})
    for years in (2, 4):
        rates = diagnostics.peeled(fit, years).optimised().trajectory.capture_rates[:, 0]
        assert rates[2020 - 2005] == pytest.approx(0.4, rel=0.1)
        assert not rates[2021 - 2005 :].any()


@pytest.mark.parametrize("directed", [True, False])
def test_a_zero_in_one_of_several_series(directed):
    kept = {"2005-2020": 100, "2021": 0, "2022": 100, "2024": 0}
    discarded = {"2005-2020": 10, "2021-2023": 0}
    fleet = {"season": "year", "capture_rate": 0.2, "selectivity": {"all": 1}, "directed": directed}
    series = {"source": "line", "cv": 0.1}
    settings = {
        "model.fleets.line": fleet | {"retention": {"all": 0.9}, "handling_mortality": 1},
        "model.data.kept": series | {"catch": "retained", "observed": kept},
        "model.data.discarded": series | {"catch": "discarded", "observed": discarded},
    }
    start = read_config(CLOSED, None, settings).start
    fished = start.problem.observations.estimated[2021 - 2005 : 2025 - 2005, 2]
    # A directed fleet that lands nothing is closed; a bycatch fleet may still discard.
    assert fished.tolist() == [False, True, True, not directed]
    assert start.problem.yearly(start.point)[2021 - 2005, 2] == 0
    assert any("discarded is 0 in 2022-2023" in caution for caution in start.data_cautions())


def test_rates_by_year_say_which_blank_years_were_closed():
    settings = {"model.fleets.trawl.capture_rate": {"2005-2021": 0.3, "2022": 0, "2023-2024": 0.3}}
    with pytest.warns(mse.StudyWarning, match="no catch data in 2022, so its rate there is held"):
        assert fitted(GAP, **settings).trajectory.capture_rates[2022 - 2005, 0] == 0


BY_SEX = {
    "model.sexes": ["male", "female"],
    "model.data.landings.sex": "male",
    "model.data.female_landings": {
        "source": "pots",
        "catch": "retained",
        "sex": "female",
        "cv": 0.03,
    },
}
LATE_STOCKS = {
    "one_fleet": {},
    "by_sex": BY_SEX,
    "total_only": {"model.data.landings.catch": "total"},
    "two_fleets": {
        "model.fleets.trawl": {"directed": True, "capture_rate": 0.1, "retention": {"all": 1}},
        "model.data.trawled": {"source": "trawl", "catch": "retained", "cv": 0.03},
    },
    "cut_short": {"model.max_f": 0.15},
}


def late_and_prompt(stock, counts, estimator):
    """The spawning biomass of 2026-2028: as seen with catches a year late, with none, and true."""
    settings = EXACT | LATE_STOCKS[stock] | {"model.fleets.pots.handling_mortality": 0.8}
    lags = {"pots": 1, "trawl": 1} if stock == "two_fleets" else {"pots": 1}
    options = {"estimator": estimator, "tac_counts": counts}
    tacs = [1000, 1000, 0, 1000, 1000]
    with pytest.warns(mse.StudyWarning, match="pots in 2024 is not reported by 2025"):
        late = with_tacs(tacs, settings, data_lags=lags, **options).squeeze()
    prompt = with_tacs(tacs, settings, **options).squeeze()
    return late.mmb_seen.values[2:], prompt.mmb_seen.values[2:], late.mmb.values[1:-1]


@pytest.mark.slow
@pytest.mark.parametrize("counts", ["retained", "total"])
@pytest.mark.parametrize("stock", LATE_STOCKS)
def test_the_assessment_knows_what_a_tac_will_have_caught(stock, counts):
    late, prompt, true = late_and_prompt(stock, counts, {"name": "assessment", "starts": 1})
    np.testing.assert_allclose(late, prompt, rtol=0.015)
    np.testing.assert_allclose(prompt, true, rtol=0.015)


@pytest.mark.filterwarnings("ignore:the stock's data do not give")
@pytest.mark.parametrize("counts", ["retained", "total"])
@pytest.mark.parametrize("stock", LATE_STOCKS)
@pytest.mark.slow
def test_the_survey_estimator_knows_what_a_tac_will_have_caught(stock, counts):
    late, prompt, true = late_and_prompt(stock, counts, "survey")
    np.testing.assert_allclose(late, prompt, rtol=0.015)
    np.testing.assert_allclose(prompt, true, rtol=0.015)


def test_the_survey_estimator_repeats_the_last_rate_for_a_late_historical_catch():
    settings = EXACT | {"model.fleets.pots.capture_rate": 0.4}
    prompt = with_tacs([500], settings, estimator="survey")
    with pytest.warns(mse.StudyWarning, match="repeats the last reported rate"):
        late = with_tacs([500], settings, estimator="survey", data_lags={"pots": 1})
    assert late.mmb_seen.item() == pytest.approx(prompt.mmb_seen.item(), rel=1e-3)
