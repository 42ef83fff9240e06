"""An assessment that estimates the stock-recruit curve."""

import numpy as np
import pytest

import mse
from mse.loop.simulation import prepare
from mse.study.study import load_study
from small_fish import AGE_0, study
from support import run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")

CURVES = {
    "beverton_holt": {"steepness": 0.6},
    "ricker": {"steepness": 0.8},
    "hockey_stick": {"break_point": 15_000},
}


def on_its_curve(name, settings):
    """A stock whose history, fished down and rebuilt, lies exactly on the curve."""
    curve = {"name": name, **CURVES[name], "unfished_recruitment": 10}
    settings = settings | {"model.recruitment.curve": curve}
    rates = np.concatenate([np.linspace(0.05, 0.8, 20), np.linspace(0.8, 0.05, 20)])
    strategy = {"rule": {"name": "scripted_rates", "rates": rates.tolist()}}
    unfished = {"model.fleets.trawl.capture_rate": 0, "years": 40, "strategies.own": strategy}
    simulated = run(without_mean(settings | unfished), plugins=[scripted_rates]).squeeze()

    def by_year(values):
        return dict(zip(map(str, range(2025, 2065)), values.tolist(), strict=True))

    return settings | {
        "model.first_year": 2025,
        "model.last_year": 2064,
        "model.fleets.trawl.capture_rate": by_year(rates),
        "model.recruitment.history": by_year(simulated.recruitment.values),
        "model.recruitment.curve": curve | {"sd": 0.3, "bias_correction": 0},
        "model.data.ages": {"source": "survey", "sample_size": 200},
        "model.exact_data": True,
        "estimator": "assessment",
    }


def without_mean(settings):
    changed = study(settings)
    future = {"name": "lognormal", "sd": 0}
    recruitment = changed["model"]["recruitment"] | {"future": future}
    return changed | {"model": changed["model"] | {"recruitment": recruitment}}


@mse.rule
def scripted_rates(year, rates=()):
    return mse.Advice(f=rates[year - 2025])


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("beverton_holt", {"model.classes.ages": [3, 8]}),
        ("ricker", AGE_0),
        pytest.param("hockey_stick", {}, marks=pytest.mark.slow),
    ],
)
def test_exact_data_give_back_the_curve_from_wrong_priors(name, settings):
    ((shape_key, shape),) = CURVES[name].items()
    bounds = [0.21, 0.99] if shape_key == "steepness" else [1e3, 4e4]
    priors = {
        f"recruitment.curve.{shape_key}": {"bounds": bounds, "sd": 20, "mean_factor": 0.7},
        "recruitment.curve.unfished_recruitment": {"sd": 20, "mean": 25},
    }
    stock = without_mean(on_its_curve(name, settings) | {"model.priors": priors})
    loaded = load_study(stock)
    ((key, trial),) = loaded.trials.items()
    estimates = prepare(trial, loaded.assumed[key], history=0).estimates()
    assert list(estimates.values()) == pytest.approx([shape, 10], rel=0.01)

    results = run(stock).squeeze()
    assert not results.fallback.any()
    np.testing.assert_allclose(results.unfished_ssb_seen, results.unfished_ssb, rtol=0.01)


@pytest.mark.parametrize(
    ("curve", "prior", "message"),
    [
        ({"sd": 0.5}, {"sd": 0.2}, "steepness: needs bounds within 0.2 to 1"),
        ({"sd": 0.5}, {"bounds": [0.3, 1.5]}, "steepness: needs bounds within 0.2 to 1"),
        ({}, {"bounds": [0.3, 1]}, "only if recruitment.curve has an sd"),
    ],
)
def test_a_curve_that_cannot_be_estimated_is_refused(curve, prior, message):
    curve = {"name": "beverton_holt", "steepness": 0.6, "unfished_recruitment": 10, **curve}
    priors = {"recruitment.curve.steepness": prior}
    settings = {"model.recruitment.curve": curve, "model.priors": priors}
    with pytest.raises(mse.InputError, match=message):
        run(without_mean(settings), estimator="assessment")
