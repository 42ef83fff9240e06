"""Mohn's rho within the loop, from the refits to the report."""

import html
from pathlib import Path

import numpy as np
import pytest

import mse
from mse.batch.packing import fit_history
from mse.loop.simulation import simulate
from mse.performance.summaries import UNKNOWN
from mse.report.retrospective import LoopRho, rho_in_words
from mse.study.study import load_study
from mse_estimators.assessment import Assessment
from support import run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")

QUICK = {"estimator.starts": 1, "burn_in": 0}
FITS = []


class Watched(Assessment):
    """Keeps each converged fit in `FITS`. Its fits fail in the years given."""

    fails_in: tuple[int, ...] = ()

    def estimate(self, memory, seen, year, streams):
        if year in self.fails_in:
            return mse.Estimate(None, memory, converged=False)
        estimate = super().estimate(memory, seen, year, streams)
        FITS.append(estimate.memory)
        return estimate


def refits(settings=(), **options):
    options = {"estimator": "assessment", "strategies": "ramp", "replicates": 2} | options
    return run("starter", settings=QUICK | dict(settings), **{"years": 4} | options)


@pytest.mark.parametrize(
    "settings",
    [
        {"estimator.fails_in": [2026, 2029]},
        {"management.assessment_interval": 2, "management.data_lags": {"summer_survey": 1}},
        {"model.natural_mortality.all": {1995: 0.2, 2028: 0.3}},
    ],
    ids=["failed fits", "every other year, late", "rates that change"],
)
def test_rho_is_that_of_the_fits_whole_histories(settings):
    FITS.clear()
    options = {"estimator": "watched", "strategies": "ramp", "years": 13}
    study = load_study("starter", [Watched], settings=QUICK | settings, **options)
    trial = fit_history(study.trials["base", "ramp"], study.assumed["base", "ramp"])
    found = simulate(trial, range(1)).arrays["mohns_rho"][0]

    expected = np.full(13, np.nan)
    for count, fit in enumerate(FITS[1:], start=1):
        peels = [earlier.trajectory.spawning for earlier in FITS[:count][-5:]]
        revisions = [peel[-1] / fit.trajectory.spawning[len(peel) - 1] - 1 for peel in peels]
        expected[fit.year - trial.years.start] = np.mean(revisions)
    assert len(FITS) > 6
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.slow
def test_mortality_that_the_assessment_misses_gives_a_positive_rho():
    hot = {"hot": {"parameter": "natural_mortality.*", "times": 2}}
    settings = {"scenarios.hot.model.changes": hot, "metrics": ["mohns_rho"]}
    table = mse.performance_table(refits(settings, replicates=8, years=12))
    rho = table.query("metric == 'mohns_rho'").set_index("scenario")
    assert rho.value["hot"] > rho.value["base"] + 3 * rho.se.sum()


def test_an_estimator_with_no_rho_gets_nan_and_no_line(cli):
    with pytest.warns(mse.StudyWarning, match=r"no years to cover: mohns_rho \(ramp\)"):
        results = run(
            "starter", strategies="ramp", replicates=2, settings={"metrics.mohns_rho": {}}
        )
    assert np.isnan(mse.performance_table(results).set_index("metric").value["mohns_rho"])
    changes = ["--set", "metrics.mohns_rho={}", "--set", "real_mohns_rho=0.3"]
    done = cli("run", "starter", "--replicates", 2, "--strategies", "ramp", "--jobs", 1, *changes)
    assert done.status == 0
    assert "within the loop" not in done.out + Path("runs/starter/report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_printout_and_the_page_give_rho_unasked(cli):
    command = ["run", "starter", "--estimator", "assessment", "--strategies", "ramp", "--jobs", 1]
    command += ["--replicates", 3, "--years", 6, "--set", "burn_in=2"]
    printed = " ".join(cli(*command).out.split())
    mean = float(mse.open_run("runs/starter").mohns_rho[..., 2:].mean())
    assert f"Mohn's rho within the loop averages {mean:+.3f};" in printed
    assert "real assessment" not in printed

    # The real value decides no number, so the stored work serves.
    for real, verdict in ((0.4, "OUTSIDE that range"), (mean, "within that range")):
        done = cli(*command, "--set", f"real_mohns_rho={real}")
        assert "nothing is left to run" in done.err
        page = html.unescape(mse.write_report("runs/starter").read_text("utf-8"))
        for text in (" ".join(done.out.split()), page):
            assert f"The real assessment's is {real:+.3f}, {verdict}" in text


def test_one_scenarios_wide_band_does_not_speak_for_the_others():
    mean = UNKNOWN._replace(value=0.0)
    rhos = [LoopRho("base", "a", mean, -0.02, 0.02), LoopRho("hot", "a", mean, -0.1, 0.5)]
    assert "OUTSIDE the middle 90% in 1 of 2 pairs" in rho_in_words(rhos, real=0.3)
    assert rho_in_words(rhos, real=0.0).endswith("within that range.")


def test_a_run_from_before_there_was_a_rho_can_grow(monkeypatch):
    with monkeypatch.context() as earlier_release:
        declared = [item for item in Assessment().diagnostics() if item.name != "mohns_rho"]
        earlier_release.setattr(Assessment, "diagnostics", lambda _: declared)
        before = refits(replicates=1, out="run")
    grown = refits(replicates=2, out="run").squeeze()
    np.testing.assert_array_equal(grown.tac[0], before.tac.squeeze())
    assert np.isnan(grown.mohns_rho[0]).all()
    assert np.isfinite(grown.mohns_rho[1, 1:]).all()


def test_a_real_rho_that_cannot_be_is_refused():
    with pytest.raises(mse.InputError, match="real_mohns_rho"):
        run("starter", settings={"real_mohns_rho": -20})
