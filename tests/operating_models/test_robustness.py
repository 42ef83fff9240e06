"""Departures from the base model: each does what it says, and nothing at its neutral setting."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mse
from mse.population.recruitment import Lognormal, Resample
from support import model_of, run

POOL = np.array([1.0, 5, 2, 8, 3, 13, 4, 21])


def drawn(process, years=40, replicates=4000):
    streams, series = mse.Streams(1, range(replicates), range(years)), np.empty((replicates, 0))
    for year in range(years):
        series = np.column_stack([series, process.draw(POOL, series, year, streams)])
    return series


def correlation(series, lag=1):
    return np.corrcoef(series[:, lag:].ravel(), series[:, :-lag].ravel())[0, 1]


def pair(changes, study="starter", strategy="flat", **options):
    """The base, and a scenario with these changes."""
    settings = {"scenarios.other.model": changes, "outputs": ["data", "numbers"]} | options.pop(
        "settings", {}
    )
    options = {"replicates": 3, "years": 12, "estimator": "perfect"} | options
    results = run(study, strategies=strategy, settings=settings, **options).squeeze("strategy")
    return tuple(results.sel(scenario=name, drop=True) for name in ("base", "other"))


def test_lognormal_recruitment_has_its_mean_variance_and_autocorrelation():
    series = drawn(Lognormal(mean=50, sd=0.6, autocorrelation=0.7))
    assert series.mean() == pytest.approx(50, rel=0.015)
    assert np.log(series).std(axis=0) == pytest.approx(0.6, rel=0.04)
    assert [correlation(np.log(series), lag) for lag in (1, 3)] == pytest.approx(
        [0.7, 0.343], abs=0.015
    )
    assert drawn(Lognormal(sd=0.1)).mean() == pytest.approx(drawn(Lognormal()).mean(), rel=0.01)


def test_blocks_keep_the_pools_order_mean_and_variance():
    series = drawn(Resample(block=4))
    places = (series[..., None] == POOL).argmax(axis=-1)
    assert (np.diff(places.reshape(-1, 4)) % len(POOL) == 1).all()
    assert (series.mean(), series.std()) == pytest.approx((POOL.mean(), POOL.std()), rel=0.01)
    assert abs(correlation(series[:, ::4])) < 0.02


def test_regimes_last_as_long_as_they_were_told():
    regimes = [{"multiplier": 1, "duration": 10}, {"multiplier": 0.25, "duration": 5}]
    process = Resample.configure({"regimes": regimes, "multiplier": {20: 2}})
    factors = drawn(process) / drawn(Resample()) / np.where(np.arange(40) < 20, 1, 2)
    low = factors == 0.25
    assert (low | (factors == 1)).all()
    assert not low[:, 0].any()
    assert low[:, 20:].mean() == pytest.approx(1 / 3, abs=0.015)
    assert correlation(low[:, 20:]) == pytest.approx(1 - 1 / 10 - 1 / 5, abs=0.015)


@pytest.mark.filterwarnings("ignore:scenario other")
@pytest.mark.parametrize(
    "neutral",
    [
        {
            "recruitment": {
                "future": {"multiplier": 1, "regimes": [{"multiplier": 1, "duration": 2}] * 2}
            }
        },
        {"recruitment": {"curve": {"name": "beverton_holt", "steepness": 1}}},
        {
            "changes": {
                "m": {"parameter": "natural_mortality.*", "times": 1, "trend": 0, "walk_sd": 0}
            }
        },
        {"changes": {"m": {"parameter": "growth.*.scale", "walk_sd": 0.1, "years": [3000, 3001]}}},
        {
            "events": {
                "a": {"mortality": 0.9, "probability": 0},
                "b": {"mortality": 0, "probability": 1},
            }
        },
        {"observation": {"NMFS": {"bias": 0, "drift": 0, "power": 1, "overdispersion": 1}}},
        {"implementation": {"bias": 0, "sd": 0, "unreported": 0}},
    ],
)
@pytest.mark.slow
def test_a_neutral_setting_gives_the_bases_numbers_exactly(neutral):
    base, other = pair(neutral, "tanner", "HCR4_1", estimator="shortcut")
    only_with_a_curve = {"msy", "ssb_at_msy", "f_at_msy"}
    for name in set(base.data_vars) - {"die_off", "estimator", "saw_truth"} - only_with_a_curve:
        np.testing.assert_array_equal(base[name], other[name], err_msg=name)


def test_no_autocorrelation_and_blocks_of_one_are_the_plain_draws():
    streams = mse.Streams(1, range(5), range(3))
    normal, uniform = (
        np.column_stack([draw("recruitment", year) for year in range(3)])
        for draw in (streams.normal, streams.uniform)
    )
    logs = np.log(POOL)
    np.testing.assert_array_equal(
        drawn(Lognormal(autocorrelation=0), 3, 5), np.exp(logs.mean() + logs.std(ddof=1) * normal)
    )
    np.testing.assert_array_equal(drawn(Resample(block=1), 3, 5), POOL[(uniform * 8).astype(int)])


def test_a_trend_and_a_series_are_the_same_as_steps_written_out():
    years, usual = (
        np.arange(2025, 2037),
        model_of("starter").natural_mortality["all"].value.values[0],
    )
    assert model_of("starter").start_year() == years[0]
    steps = usual * 1.05 ** (years.clip(2027, 2031) - 2027) * np.where(years >= 2033, 2, 1)
    by_hand = {
        "natural_mortality": {"all": {1995: usual} | dict(zip(years.tolist(), steps, strict=True))}
    }
    change = {
        "parameter": "natural_mortality.*",
        "trend": 0.05,
        "years": [2028, 2031],
        "times": {2033: 2},
    }
    (base, expected), (_, found) = pair(by_hand), pair({"changes": {"m": change}})
    for name in ("mmb", "ofl", "bmsy"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9)
    assert (found.mmb[:, -1] < 0.7 * base.mmb[:, -1]).all()


@pytest.mark.parametrize("rho", [1, 0.5])
def test_a_walk_has_its_variance(rho):
    change = {"parameter": "natural_mortality.*", "walk_sd": 0.1, "autocorrelation": rho}
    walk = model_of("starter", **{"model.changes.m": change}).changes["m"]
    blocks = [mse.Streams(1, [replicate], range(11)) for replicate in range(6000)]
    logs = np.log([[walk.factor("m", 0, year, streams) for year in (9, 10)] for streams in blocks])
    assert logs[:, 1].var() == pytest.approx(0.01 * (rho ** (2 * np.arange(10))).sum(), rel=0.1)
    assert abs(logs.mean()) < 0.02
    assert stats.linregress(*logs.T).slope == pytest.approx(rho, abs=0.06)


def test_each_replicate_walks_alone_and_the_same_in_any_run():
    changes = {"changes": {"m": {"parameter": "natural_mortality.*", "walk_sd": 0.1}}}
    (base, three), (_, two) = pair(changes), pair(changes, replicates=2, years=8)
    np.testing.assert_array_equal(two.mmb, three.mmb[:2, :8])
    np.testing.assert_array_equal(base.recruitment, three.recruitment)
    assert len(np.unique(three.fmsy[:, -1])) == 3


@pytest.mark.slow
def test_an_event_kills_only_its_own_animals_as_often_as_it_should():
    event = {
        "mortality": 0.8,
        "years": [2020],
        "sex": "female",
        "maturity": "mature",
        "min_size": 80,
    }
    base, other = pair({"events": {"heat": event}}, "tanner", "HCR3")
    np.testing.assert_array_equal(base.numbers.sel(year=2020), other.numbers.sel(year=2020))
    struck = (base.sex == "female") & base.stage.str.startswith("mature") & (base["size"] >= 80)
    expected = base.numbers.sel(year=2021) * (1 - 0.8 * struck)
    np.testing.assert_allclose(other.numbers.sel(year=2021), expected, rtol=1e-12)
    _, rare = pair({"events": {"heat": {"mortality": 0.5, "probability": 0.1}}}, replicates=500)
    assert (rare.die_off > 0).mean() == pytest.approx(0.1, abs=0.012)
    assert rare.die_off.max() == pytest.approx(0.5)


def test_replicates_take_their_parameters_from_a_table(write):
    write("draws.csv", "draw,natural_mortality.all,recruitment.history.2020\n1,0.15,3\n2,0.3,40\n")
    base, other = pair({"draws": {"file": "draws.csv"}}, replicates=12)
    assert len(np.unique(other.fmsy)) == 2
    np.testing.assert_array_equal(base.data_index[:, 0], other.data_index[:, 0])
    history = model_of("starter").recruitment.history.by_year() | {2020: 40}
    settings = {"model.natural_mortality.all": 0.3, "model.recruitment.history": history}
    alone, _ = pair({}, settings=settings, replicates=12)
    high = (other.fmsy[:, 0] == other.fmsy.max()).values
    np.testing.assert_allclose(other.mmb[high], alone.mmb[high], rtol=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:scenario other")
def test_observation_errors():
    error = {"bias": -0.2, "drift": 0.03, "power": 0.5}
    settings = {"model.exact_data": True}
    base, other = pair({"observation": {"index": error}}, settings=settings)
    latest = base.data_index[:, 0]
    expected = latest * (base.data_index / latest) ** 0.5 * 0.8 * 1.03 ** (base.year - 2025)
    np.testing.assert_allclose(other.data_index[:, 1:], expected[:, 1:], rtol=1e-12)
    np.testing.assert_array_equal(base.mmb, other.mmb)
    clumped = {"observation": {name: {"overdispersion": 4} for name in ("index", "survey_sizes")}}
    steady = {"model.recruitment.future": {"name": "lognormal", "sd": 0}, "burn_in": 0}
    both = pair(clumped, replicates=1500, years=2, settings=steady)
    base, other = (results.isel(year=1) for results in both)
    sizes = [
        results.data_survey_sizes.sum("survey_sizes_group").isel(size=slice(2, 5))
        for results in (base, other)
    ]
    np.testing.assert_allclose(sizes[1].mean("replicate"), sizes[0].mean("replicate"), rtol=0.04)
    np.testing.assert_allclose(sizes[1].var("replicate") / sizes[0].var("replicate"), 4, rtol=0.15)
    assert np.log(other.data_index).var() / np.log(base.data_index).var() == pytest.approx(
        4, rel=0.12
    )


@pytest.mark.filterwarnings("ignore:scenario other")
def test_implementation_error_and_unreported_catch():
    changes = {"implementation": {"bias": 0.1, "sd": 0.2, "unreported": 0.25}}
    _, other = pair(changes, replicates=400, settings={"model.exact_data": True})
    ratios = (other.retained_catch / other.tac).values
    assert ratios.mean() == pytest.approx(1.1 * 1.25, rel=0.01)
    assert np.log(ratios).std() == pytest.approx(0.2, rel=0.03)
    assert abs(correlation(ratios)) < 0.05
    np.testing.assert_allclose(other.data_landings * 1.25, other.retained_catch, rtol=1e-9)


def test_a_shortcut_is_said_to_miss_faults_in_the_data():
    with pytest.warns(mse.StudyWarning, match="scenario other: a shortcut reads no data"):
        pair({"observation": {"index": {"bias": 0.1}}}, out="run")
    assert "the data of other never reached" in Path("run/report.html").read_text(encoding="utf-8")


def test_estimators_keep_the_bases_assumptions_unless_told():
    changes = {"surveys": {"summer_survey": {"catchability": {"all": 0.4}}}}
    usual = model_of("starter").surveys["summer_survey"].catchability["all"].value.values[0]
    for known, expected in ((False, 0.4 / usual), (True, 1)):
        settings = {"scenarios.other.known": known, "model.exact_data": True}
        settings["quantities.now"] = {"name": "animals", "when": "this_year"}
        base, other = pair(changes, estimator="survey", settings=settings)
        assert other.now_seen[0, 0] / base.now_seen[0, 0] == pytest.approx(expected)


@pytest.mark.slow
def test_refits_through_a_die_off_and_a_drifting_survey():
    settings = {
        "scenarios.heat_wave.model.events.heat": {"probability": 0, "years": [2022]},
        "scenarios.survey_drift.model.observation.NMFS.drift": 0.03,
        "strategies.mended": {
            "like": "HCR4_1",
            "estimator": {"name": "assessment", "die_offs": True},
        },
        "estimator": {"name": "assessment", "starts": 1},
    }
    options = {"settings": settings, "replicates": 2, "years": 22}
    results = run(
        "tanner-robustness", scenarios="heat_wave", strategies="HCR4_1,mended", **options
    ).squeeze()
    assert results.converged.all()
    assert results.evaluations.mean() < 40
    usual, mended = (results.sel(strategy=name) for name in ("HCR4_1", "mended"))
    errors = [
        (trial.mmb_seen.sel(year=2024) / trial.mmb.sel(year=2023)).values
        for trial in (usual, mended)
    ]
    assert errors[0].mean() > 3
    assert errors[1] == pytest.approx(1, abs=0.2)
    assert usual.suspect.sel(year=2023).all()
    assert not usual.suspect.sel(year=slice(2022)).any()
    assert not mended.suspect.any()
    np.testing.assert_array_equal(mended.die_off_fitted, [results.year == 2023] * 2)
    np.testing.assert_allclose(
        mended.fmsy_seen.sel(year=2024), mended.fmsy_seen.sel(year=2022), rtol=0.1
    )
    drifting = run("tanner-robustness", scenarios="survey_drift", strategies="HCR4_1", **options)
    table = mse.performance_table(drifting).set_index("metric").value
    assert min(table.mmb_bias, table.ofl_bias) > 0.15


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"changes": {"m": {"parameter": "natural_mortalty"}}}, "changes.m.parameter: unknown"),
        ({"changes": {"m": {"parameter": "weight.*.scale", "times": {2000: 2}}}}, "starts in 2000"),
        ({"events": {"e": {"mortality": 0.5}}}, "events.e: give its yearly probability"),
        ({"events": {"e": {"mortality": 1, "probability": 1, "sex": "female"}}}, "no such animals"),
        ({"events": {"e": {"mortality": 1, "years": [5]}}}, "events.e.years: should be from 2025"),
        ({"observation": {"NMFS": {"bias": 0.1}}}, "observation.NMFS: this is no series"),
        ({"observation": {"survey_sizes": {"bias": 0.1}}}, "takes only overdispersion"),
        ({"observation": {"survey_sizes": {"overdispersion": 999}}}, "at most half the sample"),
        ({"draws": {"file": "name.csv"}}, "did you mean 'natural_mortality.all'"),
        ({"draws": {"file": "value.csv"}}, "value.csv, row 3.*should be 0 or more"),
    ],
)
def test_bad_departures_are_refused(write, changes, message):
    write("name.csv", pd.DataFrame({"natural_mortality": [0.2]}).to_csv(index=False))
    write("value.csv", "natural_mortality.all\n0.2\n-0.2\n")
    with pytest.raises(mse.InputError, match=message) as caught:
        pair(changes)
    assert "scenarios.other.model" in str(caught.value)
