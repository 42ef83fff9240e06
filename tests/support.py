"""Helpers, and a toy model whose every number can be worked out by hand."""

import os
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import mse
from mse.study.study import load_study

DATA = Path(__file__).parent / "data"
CASES = DATA / "cases"
ROOT = Path(__file__).parent.parent
NAMES = ["</script><img src=x onerror=alert(1)>", "=2+5", "../x", "$\\frac$ 5%_é"]


def run(study, **options):
    return mse.run(study, **{"jobs": 1, "progress": False, **options})


def model_of(study="tanner", **settings):
    return load_study(study, estimator="perfect", settings=settings).base


def assert_same_numbers(one, other):
    """Bit for bit, for every variable."""
    assert set(one.data_vars) == set(other.data_vars)
    for name in one.data_vars:
        np.testing.assert_array_equal(one[name].values, other[name].values, err_msg=name)


class Toy(mse.OperatingModel):
    """Biomass follows a list from 2000, whatever is caught. Each datum is its own year."""

    biomass: tuple[float, ...] = (100.0,)
    catches: tuple[float, ...] = (10.0, 10.0, 10.0)  # of 1997-1999

    def start_year(self):
        return 2000

    def provides(self):
        return [mse.Variable(name, "t", name) for name in ("biomass", "abc", "ofl")]

    def records(self):
        return [mse.Variable("luck", "1", "A random draw"), mse.Variable("limit", "t", "The OFL")]

    def series(self):
        return {
            "index": mse.DataSeries("trawl", survey=True, delay=0, cv=0.2),
            "landings": mse.DataSeries("pots"),
        }

    def history(self):
        data = {"index": {y: y for y in range(1997, 2001)}, "landings": {1998: 1998, 1999: 1999}}
        return mse.History(data, {"retained_catch": dict(enumerate(self.catches, 1997))})

    def start(self, replicates):
        return np.zeros(replicates)

    def truth(self, state, year):
        biomass = self.biomass[min(year - 2000, len(self.biomass) - 1)]
        past = {y: {"biomass": y - 1990, "abc": 0, "ofl": 0} for y in range(1997, 2000)}
        return mse.SimpleView({"biomass": biomass, "abc": biomass / 2, "ofl": biomass}, past=past)

    def observe(self, state, year, streams, needs):
        values = {"index": state + year, "landings": state + year - 1}
        return {name: values[name] for name in needs}

    def advance(self, state, advice, year, streams):
        limit = 0 if advice.catch_limit is None else advice.catch_limit
        luck = streams.normal("luck", year)
        return state, {"retained_catch": advice.tac, "luck": luck, "limit": limit}


class Latest(mse.EstimationMethod):
    """Reports the newest datum that it can see of each series. It fails in the years given."""

    fails_in: tuple[int, ...] = ()
    block_size: ClassVar[int] = 10

    def provides(self, assumed):
        return [mse.Variable(name, "1", name) for name in ("index", "landings")]

    def estimate(self, memory, seen, year, streams):
        view = mse.SimpleView({name: seen[name].values[:, -1] for name in seen})
        return mse.Estimate(view, converged=year not in self.fails_in)


@mse.rule
def scripted(year, tacs=(), caps=()):
    """The listed TACs, from 2000."""
    return mse.Advice(tac=tacs[year - 2000], cap=caps[year - 2000] if caps else None)


def toy(rule, years, *, model=None, estimator="perfect", replicates=1, plugins=(), **management):
    study = {
        "model": {"name": "toy", **(model or {})},
        "estimator": estimator,
        "years": years,
        "replicates": replicates,
        "metrics": ["mean_tac"],
        "strategies": {"only": {"rule": rule, **management}},
    }
    results = run(study, plugins=[Toy, Latest, scripted, *plugins])
    return results.sel(scenario="base", strategy="only").squeeze()


def blurred_bins(class_count, bin_count):
    """Bins over the same range as the classes, each of which is spread over those near it."""
    gaps = np.linspace(0, 1, class_count)[:, None] - np.linspace(0, 1, bin_count)
    shares = np.exp(-((gaps / 0.2) ** 2))
    shares /= shares.sum(axis=1, keepdims=True)
    return {"labels": list(range(1, bin_count + 1)), "matrix": shares.tolist()}


def with_classes(count):
    """Settings that cut the starter stock's sizes into so many classes."""
    return {
        "model.classes.edges": np.linspace(70, 180, count + 1).tolist(),
        "model.maturity.all": {"name": "logistic", "midpoint": 112, "width": 20},
        "model.recruitment.sizes.all": {"name": "gamma", "mean": 12, "scale": 3},
    }


# Stocks that between them use every kind of season, molt and fleet.
VARIANTS = {
    "tanner": ("tanner", {}),
    "starter": ("starter", {}),
    "two_sexes_pulse": (
        "starter",
        {
            "model.sexes": ["male", "female"],
            "model.shell_condition": False,
            "model.data.survey_sizes.by": ["sex"],
            "model.data.index.maturity": "mature",
            "model.data.discards": {"source": "pots", "catch": "discarded", "cv": 0.3},
            "model.natural_mortality.all": {1995: 0.2, 2010: 0.3, 2028: 0.25},
            "model.growth.all.intercept": {1995: 16, 2005: 12},
            "model.seasons": [
                {"name": "summer", "natural_mortality": 0.3, "recruitment": True},
                {"name": "mating", "natural_mortality": 0.2, "growth": True},
                {"name": "fishery", "natural_mortality": 0.1, "fishing": "pulse_on_captures"},
                {"name": "winter", "natural_mortality": 0.4},
            ],
            "model.reference.mating_season": "winter",
        },
    ),
    "normal_growth_big_spawners": (
        "starter",
        {
            "model.growth.all": {"name": "normal", "intercept": 9, "slope": 0.05, "cv": 0.3},
            "model.weight.all.averaged": True,
            "model.fleets.pots.selectivity.all": {"name": "ramp", "full_size": 141, "slope": 0.017},
            "model.reference.currency.min_size": 120,
        },
    ),
    "robust_bounded_penalised": (
        "starter",
        {
            "model.seasons": [
                {"name": "summer", "natural_mortality": {1995: 0.3, 2010: 0.1}},
                {"name": "fishery", "natural_mortality": {1995: 0.2, 2010: 0.4}},
                {"name": "winter"},
                {"name": "mating", "natural_mortality": 0.5, "growth": True, "recruitment": True},
            ],
            "model.growth.all": {"name": "kinked", "intercept": 4, "slope": 0.1, "scale": 1}
            | {"kink": 122, "slope_after": 0.02, "distribution": "size_after"},
            "model.fleets.pots.initial_rate": 0.2,
            "model.fleets.pots.handling_mortality": {1995: [0.2] * 7, 2000: [0.5, 0.3, *[0.1] * 5]},
            "model.surveys.summer_survey.availability.all": [0.5, 0.7, 1, 1, 0.9, 0.8, 0.8],
            "model.data.index": {"precision": {"2000-2010": 0.4, "2015-2025": 0.1}, "weight": 2},
            "model.data.survey_sizes": {"likelihood": "robust", "weight": 0.5},
            "model.data.landed_sizes": {"season": "fishery", "shell": "new", "weight": 3},
            "model.growth_data": {"sex": ["male"], "size": [90], "increment": [14], "cv": [0.1]},
            "model.penalties.smooth": {"of": ["recruitment"], "on": "differences", "sd": 1},
            "model.priors": {
                "natural_mortality.*": {"bounds": [0.1, 0.5], "natural": True},
                "fleets.pots.initial_rate": {"free": True},
                "surveys.*.availability.*": {"sd": 0.3},
            },
        },
    ),
    "ages": ("finfish", {"model.priors": {"weight.*.rate": {"sd": 0.1}}}),
    "ages_in_seasons_with_a_fitted_curve": (
        "finfish",
        {
            "model.seasons": [
                {"name": "settlement", "recruitment": True},
                {"name": "spring", "natural_mortality": 0.4, "fishing": "pope"},
                {"name": "year", "natural_mortality": 0.6, "growth": True},
            ],
            "model.reference.mating_season": "spring",
            "model.before_spawning": {"natural_mortality": 0.5, "fishing": 0.3},
            "model.fecundity.female": {"name": "power", "scale": 0.01, "exponent": 2},
            "model.process_error.history.all": {"1985-2024": np.linspace(1, 1.02, 20).tolist()},
            "model.recruitment.future": {"name": "resample"},
            "model.recruitment.curve": {"unfished_recruitment": 20, "sd": 0.5, "lag": 2},
            "model.fleets.trawl": {"season": ["spring", "year"], "handling_mortality": 0.5}
            | {"retention": {"all": {"name": "logistic", "midpoint": 4, "width": 2}}}
            | {"weight": {"all": {"name": "power", "scale": 0.1, "exponent": 1.1}}}
            | {"discard_weight": {"all": {"name": "power", "scale": 0.05, "exponent": 1}}}
            | {"in_season": {"spring": {"selectivity": {"all": 0.5}}}},
            "model.data.index.distribution": "lognormal_mean",
            "model.data.eggs": {"source": "survey", "measure": "spawning", "cv": 0.3},
            "model.data.young": {"source": "survey", "ages": [2, 2], "cv": 0.3},
            "model.data.caught": {"source": "trawl", "cv": 0.1},
            "model.data.survey_ages": {"ages": [1, "12+"], "ageing_error": {"sd": 0.6}},
            "model.data.landed_ages.bins": {"labels": [1, 2, 3], "years": [1985, 2000]}
            | {"sexes": ["male", "female"], "matrix": blurred_bins(80, 3)["matrix"]},
            "model.priors": {
                "recruitment.curve.steepness": {"bounds": [0.3, 1]},
                "recruitment.curve.unfished_recruitment": {"sd": 1},
                "fleets.*.weight.*.scale": {"sd": 0.1},
            },
        },
    ),
    "double_normal_added_cv_bins": (
        "starter",
        {
            "model.fleets.trawl.selectivity.all": {"name": "double_normal", "peak": 118}
            | {"rising_sd": 20, "falling_sd": 35},
            "model.data.index.added_cv": 0.15,
            "model.data.landings": {"added_cv": 0.05, "distribution": "normal"},
            "model.data.survey_sizes.bins": blurred_bins(7, 11),
            "model.data.landed_sizes.bins": blurred_bins(7, 3),
            "model.priors": {"data.*.added_cv": {"sd": 0.5}},
        },
    ),
    "deviations_formulas_tags": (
        "starter",
        {
            "model.sexes": ["male", "female"],
            "model.named": {"m": 0.2, "offset": 0.1, "log_mean": 0.7, "spread": 0.6},
            "model.natural_mortality": {"all": False, "male": "=m", "female": "=m * exp(offset)"},
            "model.initial_recruitment": "=exp(log_mean)",
            "model.growth.all": {"distribution": "normal", "scale": 5, "largest_size": 150},
            "model.recruitment.sex_factor": {2000: 1.5, 2001: 1 / 1.5},
            "model.recruitment.deviations": {"mean": "=exp(log_mean)", "sd": "=spread"}
            | {"autocorrelation": 0.3, "bias_correction": {1995: 0, 2000: 1}, "first_year": 1997},
            "model.fleets.pots": {"mean_rate": 0.3, "female_factor": {2010: 2.0}},
            "model.fleets.pots.relative_rate.female": 0.2,
            "model.surveys.cpue": {"season": "fishery", "gear": "pots", "timing": 0.5}
            | {"catchability": {"all": 0.01}},
            "model.data.cpue": {"source": "cpue", "catch": "retained", "cv": 0.2}
            | {"while_fishing": ["pots"]},
            "model.data.females": {"source": "pots", "sex": "female", "cv": 0.2, "first_year": 2005}
            | {"effort": {"2002-2008": 3.0}},
            "model.data.landed_sizes": {"season": "fishery", "timing": "mean", "by": ["sex"]}
            | {"selectivity_only": True, "plus_group": {"female": 140}}
            | {"likelihood": "floored_multinomial"},
            "model.tagging": {"sex": ["male"] * 2, "released": [80, 95], "recaptured": [95, 125]}
            | {"years": [1, 3], "count": [9, 4], "source": ["pots"] * 2, "year": [2000, 2001]},
            "model.penalties": {
                "centre": {"of": ["fleets.pots.deviations"], "on": "mean", "weight": 100},
                "limits": {"of": ["fleets.pots.deviations"], "outside": [-3, 0.01]},
                "females": {"of": ["fleets.pots.female_factor"], "sd": 0.5},
                "sexes": {"of": ["recruitment.sex_factor"], "sd": 0.5},
                "all_sexes": {"of": ["recruited_sex_ratio"]},
                "level": {"of": ["fleets.pots.average_rate.female"], "about": -3, "sd": 2},
                "formula": {"of": ["=log(spread)"], "about": -0.5, "sd": 0.1},
            },
            "model.phases": {"recruitment.history": 2, "recruitment.sex_factor": 3},
            "model.priors": {
                "natural_mortality.*": False,
                "named.m": {"sd": 0.2, "lognormal": True, "bounds": [0.05, 0.6], "phase": 3},
                "named.offset": {"sd": 0.1, "phase": 3},
                "named.log_mean": {"free": True},
                "named.spread": {"bounds": [0.1, 2], "phase": 4},
                "fleets.pots.mean_rate": {"free": True},
                "fleets.pots.relative_rate.female": {"sd": 1},
            },
        },
    ),
    "terminal_two_fleets": (
        "starter",
        {
            "model.terminal_molt": True,
            "model.maturity.all": [0, 0.05, 0.1, 0.3, 0.6, 1, 1],
            "model.fleets.trawl.directed": True,
            "model.fleets.trawl.retention.all": [0, 0, 0, 0.5, 1, 1, 1],
            "model.data.trawled": {"source": "trawl", "cv": 0.1, "measure": "numbers"},
            "model.surveys.summer_survey.season": "fishery",
        },
    ),
}


def external(name):
    """Other people's files are read in place, if they are there."""
    folder = Path(os.environ.get("MSE_EXTERNAL_DATA", ROOT.parent / "shared/data/external"), name)
    if not folder.is_dir():
        pytest.skip(f"the external data {name} are absent; set MSE_EXTERNAL_DATA")
    return folder
