"""A full view from numbers by class: from Python, and from a program's files."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from crossing import draw_study
from mse.population import Population
from mse.reference import Trajectory, view_from_numbers
from mse_estimators.assessment import Assessment
from support import model_of, run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")


def history_of(source, **settings):
    return Trajectory.of_stock(model_of(source, **settings).population)


def summary(view):
    ahead = view.projected(mse.Advice(f=np.array([0.3]))).expected(mse.Advice(f=np.array([0.2])))
    spawning = view.conditions.spawning(view.last_year())
    points = [view.bmsy, view.unfished_ssb, view.tier3.at_f_ofl.dead, view.last_fishing_rate()]
    return np.concatenate([spawning, *points, *ahead])


@pytest.mark.parametrize("source", ["starter", "finfish", "tanner"])
def test_the_true_numbers_give_the_true_view(source):
    truth = history_of(source)
    assumed = Population(model_of(source).assumptions())
    view = view_from_numbers(assumed, truth.end, truth.numbers, truth.capture_rates)
    np.testing.assert_allclose(view.history.recruitment, truth.recruitment, rtol=1e-9)
    np.testing.assert_allclose(summary(view), summary(truth.view(truth.end)), rtol=1e-7)


def test_numbers_need_not_follow_from_each_other():
    """As in a state-space assessment. Recruitment is still the first age."""
    truth = history_of("finfish")
    numbers = truth.numbers * np.random.default_rng(1).lognormal(0, 0.3, truth.numbers.shape)
    view = view_from_numbers(truth.population, truth.end, numbers, truth.capture_rates)
    np.testing.assert_allclose(view.history.recruitment, numbers[1:, :, 0, 0].sum(axis=1))
    np.testing.assert_array_equal(view.numbers[0], numbers[-1])
    np.testing.assert_array_equal(view.as_of(2000).numbers[0], numbers[15])


def test_numbers_may_start_late_if_they_cover_the_reference_years():
    truth = history_of("starter", **{"model.reference.recruitment_from": 2010})
    population, end = truth.population, truth.end
    view = view_from_numbers(population, end, truth.numbers[-16:], truth.capture_rates[-15:])
    np.testing.assert_allclose(summary(view), summary(truth.view(end)), rtol=1e-7)
    assert view.past_years()[0] == 2011
    with pytest.raises(mse.InputError, match="2009 is outside the history, 2010-2024"):
        view.as_of(2010)
    with pytest.raises(mse.InputError, match=r"start in 2011, but .* mean recruitment from 2010"):
        view_from_numbers(population, end, truth.numbers[-15:], truth.capture_rates[-14:])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda given: {"numbers": given["numbers"][..., 1:]}, "should be .year, sex, stage"),
        (lambda given: {"numbers": -given["numbers"]}, "numbers should be finite"),
        (lambda given: {"capture_rates": given["capture_rates"][1:]}, "which is .40, 1."),
        (lambda given: {"year": 2024}, "start in 1984, before the stock's 1985"),
        (lambda given: {"parameters": {"m": 0.2}}, "unknown parameter 'm'"),
        (lambda given: {"parameters": {"natural_mortality.male": -1}}, "is -1, but should be"),
    ],
)
def test_bad_arrays_are_refused(change, message):
    truth = history_of("finfish")
    given = {"year": truth.end, "numbers": truth.numbers, "capture_rates": truth.capture_rates}
    with pytest.raises(mse.InputError, match=message):
        view_from_numbers(truth.population, **given | change(given))


class Rebuilt(Assessment):
    """The assessment, with its view made again from its numbers alone."""

    def estimate(self, memory, seen, year, streams):
        estimate = super().estimate(memory, seen, year, streams)
        fit = estimate.memory
        past = fit.trajectory
        view = view_from_numbers(
            past.population, year, past.numbers, past.capture_rates, fit.estimates()
        )
        return replace(estimate, view=view)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [("starter", 1)]
    + [
        pytest.param((stock, seed), marks=pytest.mark.slow)
        for stock in ("starter", "finfish")
        for seed in (0, 2, 3)
    ],
    ids=str,
)
def test_crossed_an_assessments_numbers_give_its_own_advice(case):
    drawn = draw_study(*case)
    drawn.set("model.recruitment.future.sd", 0.5)
    drawn.study["strategies"]["crossed"]["rule"] = "tier3"
    own, rebuilt = (
        run(drawn.study, strategies="crossed", estimator=estimator)
        for estimator in ("assessment", Rebuilt)
    )
    assert not rebuilt.failed.any()
    for name in ("tac", "ofl_seen", "bmsy_seen", "ssb_seen"):
        np.testing.assert_allclose(rebuilt[name], own[name], rtol=1e-4, err_msg=name)


COPIES = """
import shutil
for name in ("numbers", "fishing", "estimates"):
    shutil.copy(name, name + ".csv")
"""


def run_on_files(change=None, m=0.15):
    """The first year of `finfish`, by a program that answers with the true history."""
    truth = history_of("finfish")
    years = range(1985, 2026)
    cells = pd.MultiIndex.from_product([years, truth.population.structure.sexes, range(1, 21)])
    numbers = pd.Series(truth.numbers.ravel(), cells.set_names(["year", "sex", "bin"]))
    tables = {
        "numbers": numbers.reset_index(name="value").sample(frac=1, random_state=1),
        "fishing": pd.DataFrame({"year": years, "value": [*truth.capture_rates[:, 0], np.nan]}),
        "estimates": pd.DataFrame({"quantity": ["natural_mortality.female"], "value": [m]}),
    }
    for name, table in (tables | (change(tables) if change else {})).items():
        table.to_csv(name)
    Path("fit.py").write_text(COPIES)
    estimator = {
        "name": "external",
        "command": [sys.executable, "-I", "-S", "fit.py"],
        "files": ["fit.py", *tables],
        "provides": ["numbers"],
        "estimated": ["natural_mortality.female"],
    }
    return run("finfish", estimator=estimator, **FIRST_YEAR)


FIRST_YEAR = {"strategies": "f40", "replicates": 1, "years": 1, "settings": {"burn_in": 0}}


def test_a_programs_numbers_and_parameters_reach_the_rule():
    perfect, by_program = run("finfish", estimator="perfect", **FIRST_YEAR), run_on_files()
    for name in ("tac", "ssb_seen", "bmsy_seen", "fmsy_seen", "ofl_seen", "spawners_seen"):
        assert by_program[name].item() == pytest.approx(perfect[name].item(), rel=1e-7)
    assert run_on_files(m=0.2).fmsy_seen.item() > 1.2 * perfect.fmsy_seen.item()


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        (
            "numbers",
            lambda rows: rows.query("year < 2025"),
            "year 2025, sex male, stage all, bin 1.0 has 0 rows",
        ),
        ("numbers", lambda rows: pd.concat([rows, rows]), "has 2 rows, and not 1"),
        (
            "numbers",
            lambda rows: rows.assign(bin=rows.bin - 1),
            "column 'bin': '0' is none of 1.0,",
        ),
        ("numbers", lambda rows: rows.assign(sex="F"), "row 2, column 'sex': 'F' is none of male"),
        ("numbers", lambda rows: rows.drop(columns="sex"), "there is no column 'sex'"),
        ("numbers", lambda rows: rows.assign(value="1,5"), "'1,5' is not a number of 0 or more"),
        ("numbers", lambda rows: rows.query("year > 1999"), "the numbers start in 2000, but"),
        ("numbers", lambda rows: rows[:0], "numbers.csv: the table has a header but no rows"),
        ("fishing", lambda rows: rows[1:], "fishing.csv: year 1985, fleet trawl has 0 rows"),
        ("fishing", lambda rows: rows.assign(fleet="line"), "'line' is none of trawl"),
    ],
)
def test_faulty_numbers_are_a_failed_fit(name, change, cause):
    with pytest.warns(mse.StudyWarning) as warned:
        results = run_on_files(lambda tables: {name: change(tables[name])})
    assert not results.converged.any()
    assert any(cause in str(warning.message) for warning in warned)
