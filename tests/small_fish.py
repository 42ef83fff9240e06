"""A stock of six ages, whose every number a test can work out by hand."""

import numpy as np

from mse.study.document import merge, nested
from support import run

M = 0.2
WEIGHT = np.array([0.1, 0.3, 0.6, 0.9, 1.2, 1.5])  # kg
MATURE = np.array([0, 0.2, 0.6, 1, 1, 1])
SELECTED = np.array([0.1, 0.5, 1, 1, 1, 1])
TRAWL = {
    "directed": True,
    "season": "year",
    "capture_rate": 0.3,
    "selectivity": {"all": SELECTED.tolist()},
    "retention": {"all": 1},
    "handling_mortality": 1,
}
LINE = TRAWL | {"capture_rate": 0.1, "selectivity": {"all": [0, 0, 0.1, 0.4, 1, 1]}}
YEAR = {"name": "year", "natural_mortality": 1, "growth": True, "recruitment": True}
HALVES = [{"name": "early", "natural_mortality": 0.5}, YEAR | {"natural_mortality": 0.5}]
AGE_0 = {
    "model.classes.ages": [0, 5],
    "model.seasons": [{"name": "start", "recruitment": True}, YEAR | {"recruitment": False}],
}
_STUDY = {
    "estimator": "perfect",
    "replicates": 1,
    "years": 4,
    "burn_in": 0,
    "metrics": ["mean_catch"],
    "outputs": ["numbers"],
    "strategies": {"own": {"rule": {"name": "constant_f", "f": 0.3}}},
    "model": {
        "name": "age_structured",
        "first_year": 2005,
        "last_year": 2024,
        "sexes": ["female"],
        "classes": {"ages": [1, 6]},
        "initial_recruitment": 10,
        "seasons": [YEAR],
        "natural_mortality": {"all": M},
        "weight": {"all": WEIGHT.tolist()},
        "maturity": {"all": MATURE.tolist()},
        "recruitment": {"history": 10, "future": {"name": "lognormal", "mean": 10, "sd": 0}},
        "reference": {"spr": 0.4},
        "fleets": {"trawl": TRAWL},
        "surveys": {"survey": {"season": "year", "catchability": {"all": 1}}},
        "data": {
            "index": {"source": "survey", "cv": 0.2},
            "landings": {"source": "trawl", "catch": "retained", "cv": 0.02},
        },
    },
}


def study(settings=()):
    """The stock's study, with these settings by dotted key laid over it."""
    changed = _STUDY
    for key, value in dict(settings).items():
        changed = merge(changed, nested(key.split("."), value))
    return changed


def fished(settings=(), **options):
    """The results of its one strategy, without any axis of length 1."""
    return run(study(settings), **options).squeeze()


def tonnes(numbers, weights):
    return 1000 * (np.asarray(numbers) * weights).sum(axis=-1)


def exposure(z):
    """The mean numbers over a season, for each at its start."""
    return -np.expm1(-z) / z


def a_year_older(survivors, recruits):
    return np.array([recruits, *survivors[:-2], survivors[-2] + survivors[-1]])
