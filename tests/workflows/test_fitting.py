"""Fits to observations: their diagnostics, their files, and the study that they become."""

import functools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import mse
from mse.assessment import components, diagnostics, uncertainty
from mse.batch.worker import one_thread
from mse.study.document import load
from mse.workflows.assess.config import read_config
from support import CASES, blurred_bins, external, model_of, run

M, Q = "natural_mortality.all", "surveys.summer_survey.catchability.all"
NASTY = "</script><img src=x onerror=alert(1)> $\\frac$ 5%_é"


@pytest.fixture(autouse=True)
def _one_thread():
    with one_thread():
        yield


def observations(**truth):
    """The starter stock's simulated history, as if it were real."""
    history = model_of("starter", **truth).history().data
    data = {
        name: {"observed": {year: float(own) for year, own in history[name].items()}}
        for name in ("index", "landings")
    }
    for name, rows in (("survey_sizes", ["new_shell", "old_shell"]), ("landed_sizes", ["all"])):
        by_row = {
            row: {year: own[at].tolist() for year, own in history[name].items()}
            for at, row in enumerate(rows)
        }
        data[name] = {"observed_sizes": by_row}
    return data


def config(data=None, model=None, **assessment):
    model = {"data": data or observations(), **(model or {})}
    return {
        "extends": "starter",
        "model": model,
        "assessment": {"starts": 1, "peels": 0, **assessment},
    }


@functools.cache
def fitted():
    return mse.fit_stock(config(starts=3), jobs=1)


def test_the_terms_add_up_to_what_is_minimised():
    fit = fitted()
    point = fit.point[fit.free]
    moved = point + np.random.default_rng(1).normal(0, 0.02, len(point))
    change = components.objective(fit.at(fit.whole(moved))) - components.objective(fit)
    # The report leaves out the all but flat prior of the yearly means.
    assert change == pytest.approx(fit.objective(moved)[0] - fit.objective(point)[0], abs=1e-4)
    assert change > 1


def test_residuals_are_standardised():
    totals, sizes = components.total_residuals(fitted()), components.size_residuals(fitted())
    assert 0.7 < totals.query("series == 'index'").residual.std() < 1.3
    assert 0.7 < sizes.query("expected > 0.02").residual.std() < 1.2


def test_standard_errors_agree_with_the_profile():
    fit = fitted()
    known = uncertainty.curvature(fit)
    assert known.positive_definite
    assert known.gradient_error < 1e-5
    row = uncertainty.parameter_table(fit, known).set_index("parameter").loc[M]
    values = row.estimate * np.exp(np.array([-1, 1]) * row.se / row.estimate)
    profile = diagnostics.profile(fit, M, values)
    assert (profile.objective - components.objective(fit)).mean() == pytest.approx(0.5, rel=0.05)
    np.testing.assert_allclose(profile.filter(like="_term").sum(axis=1), profile.objective)
    derived = uncertainty.standard_errors(
        fit, known.covariance, lambda own: np.array([own.estimates()[M]])
    )
    assert derived[0] == pytest.approx(row.se, rel=1e-3)


def test_jittered_starts_differ_and_here_meet():
    starts = diagnostics.jitters(fitted())
    assert starts.converged.all()
    assert starts.evaluations.nunique() > 1
    assert np.ptp(starts.mmb) < 1e-3 * starts.mmb[0]


def test_a_peel_is_the_fit_to_a_shorter_history():
    peels = diagnostics.retrospective(fitted(), 2)
    for survey, last in (("kept", 2023), ("dropped", 2022)):
        data = observations()
        for name in data:
            data[name]["last_year"] = last if name in ("index", "survey_sizes") else 2022
        shorter = mse.fit_stock(config(data, {"last_year": 2022}), jobs=1)
        peel = peels[(peels.peel == 2) & (peels.last_survey == survey)]
        np.testing.assert_allclose(peel.biomass, shorter.trajectory.spawning, rtol=1e-4)
        assert peel.ofl.iloc[0] == pytest.approx(shorter.advice()["ofl"], rel=1e-3)
        assert peel[Q].iloc[0] == pytest.approx(shorter.estimates()[Q], rel=1e-4)
    kept = peels[peels.last_survey == "kept"].set_index(["peel", "year"]).biomass
    by_hand = (kept[1, 2023] / kept[0, 2023] + kept[2, 2022] / kept[0, 2022]) / 2 - 1
    assert diagnostics.mohns_rho(peels)["kept"] == pytest.approx(by_hand)


@pytest.mark.parametrize(
    "multiplier", [{1995: 1, 2015: 1}, {"1995-2024": 1}], ids=["blocks", "walk"]
)
def test_a_change_in_natural_mortality_is_found(multiplier):
    truth = {"model.natural_mortality.all": {1995: 0.2, 2015: 0.4}, "model.exact_data": True}
    model = {
        "natural_mortality": {"all": {"value": 0.2, "multiplier": multiplier}},
        "priors": {f"{M}.multiplier": {"free": True}, f"{M}.multiplier.1995": {"fixed": True}},
        "penalties": {"walk": {"of": [f"{M}.multiplier"], "on": "differences", "sd": 0.5}},
    }
    fit = mse.fit_stock(config(observations(**truth), model), jobs=1)
    early, late = (fit.trajectory.rates_in(year).natural_mortality.item() for year in (2005, 2020))
    assert (early, late) == pytest.approx((0.2, 0.4), rel=0.15)
    # A peel goes on with its own last estimate, not with the whole fit's later one.
    peel = diagnostics.peeled(fit, 12).trajectory
    assert peel.rates_in(2020).natural_mortality == peel.rates_in(2012).natural_mortality


def test_the_p_star_abc_is_a_quantile_of_the_ofl():
    sd = math.sqrt(math.log(1 + 0.3**2) + 0.4**2)
    assert uncertainty.p_star_abc(100, 30, 0.4, 0.4) == pytest.approx(
        stats.lognorm.ppf(0.4, sd, scale=100)
    )


def test_a_bound_and_a_parameter_without_data_are_reported():
    bounded = {"priors": {M: {"bounds": [0.1, 0.15], "sd": 1}}, "natural_mortality": {"all": 0.12}}
    fit = mse.assess(config(model=bounded), jobs=1, progress=False)
    assert fit.parameter[fit.parameters_at_bound].values.tolist() == [M]
    assert fit.summary_se.sel(quantity="ofl") > 0
    unused = {"season": "summer", "catchability": {"all": 1}}
    blind = {
        "surveys": {"unused": unused},
        "priors": {"surveys.unused.catchability.all": {"free": True}},
    }
    with pytest.warns(mse.StudyWarning, match="not positive definite"):
        fit = mse.assess(config(model=blind), jobs=1, progress=False)
    assert fit.summary_se.isnull().all()


@pytest.mark.slow
def test_a_fit_with_bins_and_an_added_cv_becomes_a_study():
    bins = blurred_bins(7, 10)
    truth = {"model.data.survey_sizes.bins": bins, "model.data.index.added_cv": 0.4}
    data = observations(**truth)
    data["survey_sizes"]["bins"] = bins
    data["index"]["added_cv"] = 0.1
    model = {"priors": {"data.index.added_cv": {"free": True}}}
    fit = mse.assess(config(data, model), out="fit", jobs=1, progress=False)
    added_cv = fit.parameters_estimate.sel(parameter="data.index.added_cv")
    assert added_cv == pytest.approx(0.4, abs=0.12)
    assert fit.bin.values.tolist() == bins["labels"]
    assert 0.7 < fit.binned_residual.std() < 1.3

    written = model_of("fit/study.toml")
    assert written.data["index"].added_cv.values[0] == pytest.approx(added_cv)
    np.testing.assert_allclose(written.data["survey_sizes"].bins.shares, bins["matrix"])
    results = run("fit/study.toml", estimator="assessment", replicates=1, years=12)
    assert results.converged.all()


@pytest.mark.slow
def test_a_fit_that_fails_says_so_and_writes_no_study(cli, monkeypatch):
    monkeypatch.setattr("mse.assessment.stock_fit._STOPPING", mse.assessment.Stopping(1e-8, 1))
    output = cli(
        "assess", "snow-tables", "--no-diagnostics", "--jobs", 1, "--set", "assessment.starts=1"
    )
    assert (output.status, "DID NOT CONVERGE" in output.out) == (1, True)
    assert "DID NOT CONVERGE" in Path("runs/snow-tables/report.html").read_text(encoding="utf-8")
    assert not Path("runs/snow-tables/study.toml").exists()


@pytest.mark.slow
def test_the_files_agree_keep_text_as_text_and_do_not_depend_on_workers():
    variants = {
        NASTY: {"model": {"priors": {M: {"fixed": True}}, "natural_mortality": {"all": 0.3}}}
    }
    own = config(starts=2, peels=1, profiles={Q: [0.7, 0.9]}, variants=variants) | {"title": NASTY}
    fit = mse.assess(own, out="fit", jobs=2, progress=False)
    xr.testing.assert_identical(fit, mse.assess(own, jobs=1, progress=False))
    with xr.open_dataset("fit/fit.nc") as stored:
        xr.testing.assert_equal(stored, fit)
        assert all({"units", "long_name"} <= set(own.attrs) for own in stored.data_vars.values())
    summary = pd.read_csv("fit/summary.csv", index_col="quantity")
    assert list(summary) == ["value", "se", "unit"]
    assert summary.value["mmb"] == pytest.approx(fit.history_biomass.sel(year=2024))
    assert fit.variants_fmsy.sel(variant=NASTY) > 1.2 * fit.variants_fmsy.sel(variant="base")
    page = Path("fit/report.html").read_text(encoding="utf-8")
    assert "<img src=x" not in page
    assert "&lt;img src=x" in page
    assert "://" not in page
    for shown in ("Retrospective", "Profiles", "Variants", f"{summary.value['ofl']:,.0f}"):
        assert shown in page
    # The study's own assessment has the same data and priors, so it starts with the same answer.
    refits = run("fit", estimator="assessment", replicates=1, years=1, strategies="federal")
    assert refits.ofl_seen.item() == pytest.approx(summary.value["ofl"], rel=1e-4)
    view = model_of("fit").start(1).view
    assert view.tier3.at_f_ofl.dead[0] == pytest.approx(summary.value["ofl"], rel=1e-7)


@pytest.mark.slow
def test_snow_tables_runs_out_of_the_box_and_so_does_its_study(cli):
    quick = ("--set", "assessment.starts=1", "--no-diagnostics", "--jobs", 1)
    output = cli("assess", "snow-tables", *quick, "--set", "assessment.draws=400")
    assert (output.status, "held at our fit" in output.out) == (0, True)
    with xr.open_dataset("runs/snow-tables/fit.nc") as fit:
        retained = fit.sel(series="retained")
        assert retained.totals_observed.sel(year=1982) == 11_850
        assert retained.totals_expected.sum().item() == pytest.approx(
            retained.totals_observed.sum().item(), rel=0.04
        )
        mmb, se = (fit[f"summary_{key}"].sel(quantity="mmb").item() for key in ("value", "se"))
    settings = {"model.draws.file": "runs/snow-tables/draws.csv", "burn_in": 0}
    options = {"replicates": 150, "years": 2, "strategies": "federal", "estimator": "perfect"}
    drawn = mse.run("runs/snow-tables/study.toml", settings=settings, jobs=1, **options)
    last = drawn.mmb_seen.isel(year=0)
    assert last.mean() == pytest.approx(mmb, abs=se / 2)
    assert last.std() == pytest.approx(se, rel=0.2)


@pytest.mark.slow
def test_real_tanner_data_are_fitted_beside_the_published_model():
    fit = mse.assess(
        "tanner-2018",
        data=external("tanner"),
        jobs=1,
        progress=False,
        settings={"assessment.starts": 1, "assessment.peels": 0},
    )
    assert fit.summary_value.sel(quantity="converged") == 1
    assert fit.variants_mmb.sel(variant="published") == pytest.approx(64_092, rel=1e-3)
    assert fit.variants_objective.sel(variant="base") < fit.variants_objective.sel(
        variant="published"
    )
    assert fit.totals_observed.sel(series="retained", year=1965) == pytest.approx(1923.232)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["assess", "tanner"], "has no [assessment] table"),
        (["run", "snow-tables"], "fit it with `mse assess`"),
        (["assess", "snow-2020"], "give --data DIR"),
        (["assess", "tanner-2018"], "give --data DIR"),
        (["assess", "snow-2020", "--data", "."], "expected gmacs.dat"),
        (["assess", "snow-tables", "--data", "."], "reads nothing from a data folder"),
        (["assess", "starter", "--set", "assessment.peels=1"], "data.index: has no observations"),
        (
            ["assess", "snow-tables", "--set", "model.recent.until=2026"],
            "recent: a fit does not use",
        ),
        (["assess", "snow-tables", "--set", "assessment.peels=60"], "cannot lose 60 years"),
        (["assess", "snow-tables", "--set", "assessment.peel=6"], "did you mean 'peels'"),
        (
            ["assess", "snow-tables", "--set", "assessment.profiles.M=[1]"],
            "unknown estimated parameter",
        ),
        (
            ["assess", "snow-tables", "--set", "assessment.variants.a.model.max_g=1"],
            "variants.a.model.max_g",
        ),
        (
            ["assess", "snow-tables", "--set", "model.data.retained.observed={1970=1}"],
            "a value for 1970, outside",
        ),
    ],
)
def test_bad_configs_are_refused_before_any_fit(cli, arguments, message):
    output = cli(*arguments)
    assert (output.status, message in output.err) == (2, True), output.err
    assert not Path("runs").exists()


def test_a_studys_own_stock_model_can_be_fitted(write):
    write(
        "mine.py",
        """
        from mse_operating_models.size_structured import AgeStructured

        class Mine(AgeStructured):
            warming: float = 0.0
        """,
    )
    case = CASES / "zero-catch-is-fished/study.toml"
    model = load(case).values["model"] | {"name": "mine", "warming": 2}
    config = {"plugins": ["mine.py"], "model": model, "assessment": {"starts": 1}}
    assert (
        read_config(config, None, None).start.model.stock
        == read_config(case, None, None).start.model.stock
    )
