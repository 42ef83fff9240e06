"""The surplus-production estimator, against separate calculations and with the other features."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import mse
from crossing import draw_study
from mse.assessment import ProductionData, ProductionModel
from mse.assessment.production_filter import Assumed, _a_year_on, filtered
from mse.loop.inbox import Inbox
from mse.loop.simulation import prepare
from mse.study.study import load_study
from mse_estimators.production.estimator import Production
from mse_estimators.production.view import ProductionView
from support import assert_same_numbers, run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")

CATCHES = np.array([400, 800, 1200, 1500, 1500, 1500, 1400, 1200, 900, 600, 400, 400, 400, 500.0])


def path(r, k, shape=2, catches=CATCHES):
    biomass = [k]
    for catch in catches:
        now = biomass[-1]
        growth = np.log(k / now) if shape == 1 else (1 - (now / k) ** (shape - 1)) / (shape - 1)
        biomass.append(now + r * now * growth - catch)
    return np.array(biomass)


def model_with(shape=2, sds=(100, 100, np.inf), r_bounds=(0.01, 1.5)):
    bounds = np.array([r_bounds, (1e3, 1e6)])
    return ProductionModel(shape, 0.0, (1.0, 0.0), np.array([0.3, 2e4, 1]), np.array(sds), bounds)


def data_of(index, cv=0.1):
    return ProductionData(CATCHES, np.log(index), np.full(len(index), cv**2))


@pytest.mark.parametrize("shape", [1, 2, 3])
def test_exact_data_give_back_the_parameters(shape):
    biomass = path(0.4, 10_000, shape)
    fit = model_with(shape).fit(data_of(0.03 * biomass))
    assert fit.converged
    assert np.exp(fit.logs) == pytest.approx([0.4, 10_000, 300], rel=1e-3)
    assert fit.biomass == pytest.approx(biomass[-1], rel=1e-3)
    assert fit.last_rate == pytest.approx(500 / biomass[-2], rel=1e-3)


def test_with_no_process_error_it_is_least_squares_with_priors():
    index = 0.5 * path(0.4, 10_000) * np.random.default_rng(1).lognormal(0, 0.1, 15)
    index[6] = np.nan
    sds = np.array([0.5, 1, 0.3])

    def residuals(logs):
        r, k, q = np.exp(logs)
        of_index = np.log(index / (q * path(r, k))) / 0.1
        return np.r_[of_index[~np.isnan(index)], (logs - np.log([0.3, 2e4, 1])) / sds]

    r, k, q = np.exp(least_squares(residuals, np.log([0.4, 12_000, 0.5]), xtol=1e-12).x)
    fit = model_with(sds=sds).fit(data_of(index))
    assert np.exp(fit.logs) == pytest.approx([r, k, q * k], rel=1e-4)


def test_with_no_growth_or_catch_the_likelihood_is_a_random_walks():
    log_index = np.random.default_rng(2).normal(size=8)
    steps = np.minimum.outer(np.arange(8), np.arange(8))
    of_states = 0.4**2 + 0.2**2 * steps
    covariance = of_states + 0.09 * np.eye(8)
    gaps = log_index - 0.5 - np.log(0.8)
    exact = (gaps @ np.linalg.solve(covariance, gaps) + np.linalg.slogdet(covariance)[1]) / 2
    assumed = Assumed(1.0, 0.2, np.log(0.8), 0.4)
    logs = np.array([-50, 0, 0.5])
    value, _, state = filtered(logs, np.zeros(7), log_index, np.full(8, 0.09), assumed)
    assert value == pytest.approx(exact)
    assert state == pytest.approx(np.log(0.8) + of_states[-1] @ np.linalg.solve(covariance, gaps))


@pytest.mark.parametrize("catch", [0.1, 0.58, 2.0])
def test_the_filters_slope_is_the_steps_derivative(catch):
    def step(state):
        return _a_year_on.py_func(state, catch, 0.4, 1.5)

    by_differences = (step(-0.7 + 1e-6)[0] - step(-0.7 - 1e-6)[0]) / 2e-6
    assert step(-0.7)[1] == pytest.approx(by_differences, rel=1e-6)


@pytest.mark.parametrize("shape", [0.5, 1, 2, 4])
def test_the_msy_points_are_the_top_of_the_forecasts_curve(shape):
    biomass = np.linspace(1, 1000, 9991)
    view = ProductionView(biomass, np.zeros(1), 0.3, 1000.0, model_with(shape).power)
    production = view.projected(mse.Advice(f=np.zeros(1))).biomass - biomass
    points = view.named()
    assert points["bmsy"] == pytest.approx(biomass[production.argmax()], abs=0.1)
    assert points["msy"] == pytest.approx(production.max())
    assert points["fmsy"] * points["bmsy"] == pytest.approx(points["msy"])


RULE = {
    "name": "hockey_stick",
    "biomass": "c_msy",
    "rate": 0.8,
    "level": "ssb",
    "reference": "bmsy",
}


def study_with(source="finfish", strategy=(), **settings):
    return {
        "extends": source,
        "replicates": 3,
        "years": 8,
        "burn_in": 0,
        "only": ["own"],
        "metrics": ["mean_tac"],
        "estimator": {"name": "production", **settings},
        "strategies": {"own": {"rule": RULE, **dict(strategy)}},
    }


def test_it_steers_a_stock_by_age_towards_its_target():
    results = run(study_with(), replicates=10, years=40).squeeze()
    assert results.converged.all()
    assert not results.at_bound.any()
    assert 0.7 < (results.ssb / results.bmsy).isel(year=slice(20, None)).mean() < 1.5


def test_a_fit_at_a_bound_is_flagged_and_its_advice_is_used(cli, write):
    table = 'estimator = { name = "production", r.bounds = [0.9, 1] }'
    rule = 'strategies.own.rule = { name = "constant_rate", biomass = "c_msy", rate = 0.5 }'
    write("own.toml", f'extends = "finfish"\nonly = ["own"]\n{table}\n{rule}')
    with pytest.warns(mse.StudyWarning, match="fit to the history has r at a bound"):
        output = cli("run", "own.toml", "--replicates", 1, "--years", 6, "--out", "run")
    assert "6 fits ended with a parameter AT A BOUND" in output.out
    results = mse.open_run("run")
    assert results.at_bound.all()
    assert results.tac.values == pytest.approx(0.5 * 0.45 * results.ssb_seen.values)


def catches_seen(study, year, tacs):
    loaded = load_study(study)
    trial = loaded.trials["base", "own"]
    memory = prepare(trial, loaded.assumed["base", "own"], history=0)
    data = Inbox(trial, 1).known_by(year, {year: np.array([tac]) for year, tac in tacs.items()})
    return memory.layout.by_year(data, year).catches, data["landings"].values[0]


def test_a_late_catch_is_its_tac_or_else_the_year_befores():
    late = study_with(strategy={"data_lags": {"trawl": 2}})
    with pytest.warns(mse.StudyWarning, match="catch of 2023-2024 is not reported by 2025"):
        catches, reported = catches_seen(late, 2026, {2025: 77.0})
    assert catches.tolist() == [*reported, reported[-1], 77.0]


def test_a_year_for_which_the_stock_lists_no_catch_was_closed():
    study = study_with()
    listed = {str(year): 0.03 for year in range(1985, 2023) if year != 2000}
    study["model"] = {"data": {"landings": {"precision": listed}}}
    catches, reported = catches_seen(study, 2025, {})
    assert catches[[15, 38, 39]].tolist() == [0, 0, 0]
    assert catches.sum() == pytest.approx(reported.sum())


def test_a_pool_with_no_catches_is_followed_by_its_survey():
    settings = {"index": "commercial_biomass", "index_cv": 0.01, "index_timing": "end"}
    settings |= {"k": {"median": "100 kt"}, "q": {"median": 1, "sd": 0.001}, "process_sd": 0.3}
    with pytest.warns(mse.StudyWarning, match="takes each TAC to be caught"):
        results = run(study_with("gulf", **settings) | {"outputs": ["data"]}).isel(scenario=0)
    surveyed = results.data_commercial_biomass.shift(year=1)
    assert abs(results.ssb_seen / surveyed - 1).max() < 0.01


@mse.rule
def looks_ahead(forecast, year, fmsy):
    return forecast.to(year).at(f=0.7 * fmsy).catch


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [("starter", 2), ("finfish", 0)]
    + [
        pytest.param((stock, seed), marks=pytest.mark.slow)
        for stock in ("starter", "finfish")
        for seed in (1, 3, 4, 5, 6)
    ],
    ids=str,
)
def test_crossed_every_fit_converges_alike_alone_and_in_a_block(case, monkeypatch):
    drawn = draw_study(*case)
    drawn.set("model.recruitment.future.sd", 0.7)
    drawn.set("strategies.crossed.cap_at_abc", False)
    drawn.set("strategies.crossed.stop_at_ofl", False)
    drawn.study["strategies"]["crossed"]["rule"] = "looks_ahead"
    options = {"estimator": "production", "plugins": [looks_ahead], "strategies": "crossed"}
    study = drawn.changed(metrics=["mean_tac"], replicates=3)
    in_a_block = run(study, **options)
    assert not in_a_block.failed.any()
    assert in_a_block.converged.all()
    monkeypatch.setattr(Production, "loop_block_size", 1)
    assert_same_numbers(in_a_block, run(study, **options))


def test_it_keeps_the_contract():
    assert mse.check(study_with()).kept.all()


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        ("finfish", {"index": "survey_ages"}, "estimator.index: name the series .* has index"),
        ("finfish", {"catch": "index"}, "estimator.catch: .* the model has landings"),
        ("finfish", {"catch": ["landings", "landings"]}, "each once"),
        ("finfish", {"r": {"bounds": [1, 0.1]}}, "r.bounds: give the lower bound"),
        ("finfish", {"k": {"median": "-2 kt"}}, "k.median"),
        ("gulf", {}, "the model has commercial_biomass, recruitment"),
        ("gulf", {"index": "commercial_biomass"}, "k.median: is needed"),
        ("gulf", {"index": "commercial_biomass", "k": {"median": 9}}, "index_cv: is needed"),
    ],
)
def test_what_it_cannot_know_is_asked_for(source, settings, message):
    with pytest.raises(mse.InputError, match=message):
        load_study(study_with(source, **settings))


def test_a_rule_can_read_the_limit_point_that_follows_from_its_bmsy():
    rule = {"name": "hockey_stick", "biomass": "c_msy", "level": "biomass", "reference": "b_lim"}
    study = {"extends": "finfish", "estimator": "production", "only": ["own"], "burn_in": 0}
    results = run(study | {"strategies": {"own": {"rule": rule}}}, replicates=1, years=3)
    assert results.b_lim_seen.values == pytest.approx(results.bmsy_seen.values / 2)
