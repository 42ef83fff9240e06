"""Mistakes are refused before any work, or warned of if the study could be meant."""

import re
import warnings
from pathlib import Path

import pytest

import mse
from mse.study.document import read_toml
from mse.study.examples import command_for, examples
from mse.study.study import load_study
from support import CASES, run

COUNT = {"quantities.n": {"name": "animals", "measure": "numbers"}}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        (
            "metric-mixes-units",
            "metrics.y: it would compare 'bmsy', in t, with 'f', which is in",
        ),
        ("rule-mixes-units", "strategies.a.rule: it would compare 'bmsy', in t, with 'n'"),
        ("rate-with-advice-lag", "strategies.a.advice_lag: the rule 'constant_f' sets a fishing"),
        ("reserved-quantity-name", "quantities.history: results keep this name"),
        ("reserved-scenario-name", "scenarios.(all): tables use this name"),
    ],
)
def test_what_is_impossible_is_refused_before_any_work(cli, name, message):
    output = cli("run", CASES / f"nonsense/{name}.toml", "--out", "run")
    assert output.status == 2
    assert message in " ".join(output.err.split())
    assert not Path("run").exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("bias-in-percent", "model.implementation.bias: 20 is implausibly high"),
        ("increase-in-percent", "max_increase: 15 lets the TAC rise by 1,500% a year"),
        ("event-after-the-run", "model.events.e.years: 2208 is after the run's last year, 2027"),
        ("gear-after-the-run", "gear.from_year: 2208 is after the run's last year, 2027"),
        ("window-past-the-run", "metrics.mean_tac.years: 2026-2090 reaches outside the run"),
    ],
)
def test_what_is_only_implausible_runs_with_a_warning(name, message):
    with pytest.warns(mse.StudyWarning, match=re.escape(message)):
        assert not run(CASES / f"nonsense/{name}.toml").failed.any()


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("strategies.flat.rule", {"name": "stepped", "level": "n"}, "would compare 'bmsy'"),
        ("strategies.flat.rule", {"name": "forty_ten", "level": "f_ofl"}, "would compare"),
        ("strategies.flat.rule", {"name": "index_target", "index": "n"}, "would compare"),
        ("strategies.flat.rule", {"name": "male_ramp", "mmb_ave": "n"}, "would compare 'n'"),
        ("strategies.flat.rule", {"name": "male_ramp", "elm": "n"}, "needs 'n' in t"),
        (
            "strategies.flat.rule",
            {"name": "hockey_stick", "level": "n", "reference": "4 kt"},
            "would compare its reference, in t, with 'n'",
        ),
        ("metrics.p_rebuilt.target", "fmsy", "would compare 'fmsy'"),
        ("metrics.ices_risk_1.of", "n", "would compare 'b_lim'"),
        ("metrics.p_mmb_below_bmsy.bmsy", "fmsy", "'fmsy'"),
        ("metrics.mean_mmb.mmb", "n", "needs 'n' in t"),
        ("metrics.aav.at_most", "2 kt", "is a mass, but the metric is in fraction"),
        ("quantities.work", "mmb", "results keep this name"),
        (
            "strategies.flat",
            {"rule": "constant_f", "advice_lag": 1, "estimator": "none"},
            "flat.advice_lag: the rule 'constant_f' sets a fishing rate, which under an advice_lag",
        ),
    ],
)
def test_their_relatives_are_refused_too(key, value, message):
    with pytest.raises(mse.InputError, match=re.escape(message)):
        load_study("starter", strategies="flat", settings=COUNT | {key: value})


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("model.changes.late", {"parameter": "natural_mortality.*", "times": {2208: 2}}),
        ("model.changes.late", {"parameter": "weight.*.scale", "years": [2208, 2209]}),
        ("model.recruitment.future.multiplier", {2208: 0.5}),
        ("model.natural_mortality.all", {1995: 0.2, 2208: 0.3}),
        ("management.assessment_years", [2030, 2208]),
        ("management.skipped_surveys.summer_survey", [2208]),
        ("management.fixed_tacs", [100] * 40),
        ("metrics.mean_tac.years", [2005, 2030]),
        ("metrics.mean_tac.last_years", 41),
        ("metrics.aav.at_most", 15),
        ("model.reference.spr", 0.99),
    ],
)
def test_their_relatives_are_warned_of_too(key, value):
    with pytest.warns(mse.StudyWarning, match=key.removeprefix("management.")):
        load_study("starter", estimator="survey", strategies="flat", settings={key: value})


def test_a_plain_number_suits_any_unit():
    rule = {"name": "hockey_stick", "level": "n", "reference": 4}
    assert load_study("starter", settings=COUNT | {"strategies.flat.rule": rule}).trials


@pytest.mark.slow
def test_no_example_is_doubted():
    for name, path in examples().items():
        if command_for(read_toml(path)) == "run":
            with warnings.catch_warnings():
                warnings.simplefilter("error", mse.StudyWarning)
                warnings.filterwarnings("ignore", ".*a shortcut reads no data")
                load_study(name)
