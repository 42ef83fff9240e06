"""Replicates with drawn parameters share a block, and get what each would get alone."""

import numpy as np
import pandas as pd
import pytest

import mse
from crossing import draw_study
from gmacs_model import write_run
from loop.test_features_crossed import METRICS, capped_share, mean_target
from mse.loop import trial
from mse.population import NumbersView, total, yearly_keys
from mse.study.study import load_study
from mse_operating_models.size_structured import SizeStructured
from support import VARIANTS, assert_same_numbers, model_of, run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")
slow = pytest.mark.slow


def write_draws(stock):
    """Vary the yearly values and the parameters, but for formulas and shares that sum to 1."""
    parameters = stock.population.parameters
    usual = {
        name: parameters.values[position]
        for position, name in enumerate(parameters.names)
        if position not in parameters.formulas and not name.startswith("seasons.")
    }
    years = range(stock.first_year, stock.last_year + 1)
    yearly = stock.start(1).view.history.yearly[: len(years)]
    for key, values in zip(yearly_keys(stock), yearly.T, strict=True):
        usual |= {f"{key}.{year}": value for year, value in zip(years, values, strict=True)}
    random = np.random.default_rng(1)
    names = random.permutation(list(usual))[:400]  # a given growth matrix has very many
    draws = {name: usual[name] * random.uniform(0.98, 1, 30) for name in names}
    pd.DataFrame(draws).to_csv("all.csv", index=False)
    return {"model.draws.file": "all.csv"}


def assert_as_if_alone(monkeypatch, study, **options):
    options |= {"replicates": 3, "plugins": [capped_share, mean_target]}
    assert not any(one.runs_alone for one in load_study(study, **options).trials.values())
    together = run(study, **options)
    assert not together.failed.any()
    assert len(np.unique(together.ssb.isel(scenario=0, strategy=0, year=0))) > 1
    monkeypatch.setattr(trial, "_MOST_WITH_OWN_RATES", 1)
    assert_same_numbers(together, run(study, **options))
    monkeypatch.setattr(SizeStructured, "with_rates_by_replicate", lambda _: None)
    alone = run(study, **options)
    for name in together.data_vars:
        np.testing.assert_allclose(together[name], alone[name], rtol=1e-8, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(
    "name",
    [
        name if name == "deviations_formulas_tags" else pytest.param(name, marks=slow)
        for name in VARIANTS
    ],
)
def test_every_kind_of_stock(name, monkeypatch):
    source, settings = VARIANTS[name]
    settings = {key: value for key, value in settings.items() if key.startswith("model")}
    settings |= write_draws(model_of(source, **settings))
    settings |= {"strategies.own.rule": {"name": "tier3", "spr": 0.45}, "burn_in": 0}
    settings |= {"outputs": ["numbers", "data"]}
    options = {"years": 4, "estimator": "shortcut", "strategies": "own", "settings": settings}
    assert_as_if_alone(monkeypatch, source, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "seed"),
    [("starter", 4)]
    + [(source, seed) for source in ("starter", "finfish", "agency") for seed in (1, 2, 3)],
)
def test_crossed_with_the_other_features(source, seed, monkeypatch):
    if source == "agency":
        name = {1: "free_curves", 2: "both_sexes_spawn", 3: "tagged_from_unfished"}[seed]
        build = write_run("run", name, outputs=False).options.build
        mse.import_gmacs("run", unit="t", out=source, fit=True, gmacs_version=f"2.20.{build}")
    drawn = draw_study(source, seed)
    drawn.set("model.recruitment.future", {"name": "lognormal", "sd": 0.5})
    del drawn.study["model"]["recruitment"]["future"]["mean"]
    drawn.study["model"].pop("draws", None)
    drawn.set("model.events.die_off", {"mortality": 0.3, "probability": 0.3, "maturity": "mature"})
    settings = write_draws(model_of({"extends": source, "model": drawn.study["model"]})) | {
        "metrics": ["mean_tac"]
    }
    settings |= {f"metrics.{name}": table for name, table in METRICS.items()}
    assert_as_if_alone(monkeypatch, drawn.study, estimator="shortcut", settings=settings)


@mse.quantity(unit="t", describes="this_year", view=NumbersView)
def first_sex(view):
    """It would take the first replicate's weights for those of the first sex."""
    assert view.rates.weight.ndim == 3
    return total(view.numbers[:, :1], view.rates.weight[:1])


@mse.rule
def share_of_first_sex(first_sex):
    return 0.01 * first_sex


@pytest.mark.slow
def test_a_quantity_that_does_not_allow_for_it_has_its_replicates_run_alone():
    settings = write_draws(model_of("starter")) | {"strategies.own.rule": "share_of_first_sex"}
    options = {"replicates": 3, "years": 2, "estimator": "perfect", "strategies": "own"}
    results = run("starter", settings=settings, plugins=[first_sex, share_of_first_sex], **options)
    assert not results.failed.any()
    assert len(np.unique(results.tac.isel(year=0))) == 3


def test_a_setting_that_the_draws_would_replace_is_not_passed_over():
    settings = write_draws(model_of("starter"))
    options = {"replicates": 3, "years": 2, "estimator": "perfect", "strategies": "flat"}
    hot = settings | {"scenarios.hot.model.natural_mortality.all": 0.3}
    with pytest.raises(mse.InputError, match=r"hot.*sets natural_mortality.all, which would have"):
        run("starter", settings=hot, **options)

    results = run("starter", settings=hot | {"scenarios.hot.model.draws": False}, **options)
    undrawn = run("starter", settings={"model.natural_mortality.all": 0.3}, **options)
    np.testing.assert_array_equal(results.mmb.sel(scenario="hot"), undrawn.mmb.isel(scenario=0))
    assert len(np.unique(results.bmsy_of_draw.sel(scenario="base"))) == 3

    with pytest.warns(mse.StudyWarning, match="study's own 0.3 is not the truth in any replicate"):
        run("starter", settings=settings | {"model.natural_mortality.all": 0.3}, **options)
