"""Settings that look like percentages, or like other units, get a warning that names them."""

import warnings

import pytest

import mse
from mse.common.errors import warning_once
from mse.study.study import load_study
from support import CASES, VARIANTS, external

AGES = CASES / "xlsx-percent-divided-twice/study.toml"
M = "natural_mortality.*"


def doubted(study, **settings):
    """The keys that the warnings name."""
    with warnings.catch_warnings(record=True) as caught, warning_once():
        warnings.simplefilter("always")
        load_study(study, settings=settings)
    texts = [str(warning.message) for warning in caught]
    return [text.partition(":")[0] for text in texts if "implausibly" in text]


def test_a_bias_in_percent_runs_with_a_warning(cli):
    with pytest.warns(mse.StudyWarning, match="model.implementation.bias: 20 .* write 20% as 0.2"):
        assert cli("run", str(CASES / "nonsense/bias-in-percent.toml"), "--jobs", "1").status == 0


@pytest.mark.parametrize(
    ("study", "key", "value", "named"),
    [
        ("starter", "today.status", 60, ""),
        ("starter", "today.times", 80, ""),
        ("starter", "today.numbers.all", [3e6] * 7, ""),
        ("starter", "reference.legal_size", 130000, ""),
        ("starter", "reference.legal_size", 13, ""),
        ("starter", "reference.currency", {"min_size": 12}, ".min_size"),
        ("starter", "fleets.pots.retention.all.midpoint", 13, ""),
        ("starter", "fleets.pots.selectivity.all.midpoint", 1300, ""),
        ("starter", "fleets.trawl.capture_rate", 30, ""),
        ("starter", "growth.all.slope", 5, ""),
        ("starter", "recruitment.future.multiplier", 60, ""),
        ("starter", "recent.retained_catch", {2025: 1.2}, ""),
        ("starter", "data.index.observed", {2020: 8.5, 2021: 9}, ""),
        ("starter", "changes.warm", {"parameter": M, "times": 120}, ".times"),
        ("starter", "changes.warm", {"parameter": M, "trend": 0.5}, ".trend"),
        (
            "starter",
            "events.heat",
            {"mortality": 0.5, "years": [2030], "max_size": 9e3},
            ".max_size",
        ),
        ("starter", "observation.index.bias", 20, ""),
        ("starter", "implementation.unreported", 10, ""),
        (AGES, "recruitment.history", 1e7, ""),
        (AGES, "recruitment.future.mean", 1e4, ""),
        (AGES, "reference.legal_size", 35, ""),
        ("gulf", "reference.b_lim", 10, ""),
        ("gulf", "errors.biomass", 8.76, ""),
    ],
)
def test_a_slip_is_named(study, key, value, named):
    assert doubted(study, **{f"model.{key}": value}) == [f"model.{key}{named}"]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("natural_mortality", 20),
        ("natural_mortality", 5),
        ("weight", [100, 300, 600, 900, 1200, 1500]),
        ("weight", [40, 80, 120, 160, 200, 240]),
        ("weight", [1e-4, 3e-4, 6e-4, 9e-4, 1.2e-3, 1.5e-3]),
    ],
)
def test_a_process_is_judged_by_its_curve(key, value):
    assert doubted(AGES, **{f"model.{key}.all": value}) == [f"model.{key}"]


def test_draws_are_judged_against_the_stock(write):
    path = write("draws.csv", "natural_mortality.all,recruitment.history.2010\n18,9e3\n22,11e3")
    assert doubted(AGES, **{"model.draws": {"file": str(path)}}) == [
        "model.draws.natural_mortality.all",
        "model.draws.recruitment.history",
    ]


def test_the_shortcuts_errors():
    assert doubted("starter", estimator={"name": "shortcut", "bias": 10}) == ["estimator.bias"]


def test_scenarios_do_not_repeat_a_warning():
    scenarios = {name: {"model": {"max_f": f}} for name, f in (("low", 2), ("high", 20))}
    assert doubted("starter", scenarios=scenarios, **{"model.today.status": 60}) == [
        "model.today.status"
    ]


@pytest.mark.parametrize("study", ["finfish", "gulf", "gulf-closed-loop", "snow", "tanner"])
def test_the_examples_are_believed(study):
    assert doubted(study) == []


@pytest.mark.parametrize("name", VARIANTS)
def test_unusual_stocks_are_believed(name):
    study, settings = VARIANTS[name]
    assert doubted(study, **settings) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "unit"),
    [("snow_2020", "kt"), ("snow_2025", "kt"), ("bbrkc_2024", "t"), ("smbkc_2024", "t")],
)
def test_real_imports_are_believed(name, unit):
    mse.import_gmacs(external(f"gmacs/{name}"), unit=unit, out="imported")
    assert doubted("imported/study.toml") == []
