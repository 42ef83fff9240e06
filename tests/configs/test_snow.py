"""The 2020 snow crab assessment, against GMACS's own output and the report's figures."""

import functools
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from mse.assessment.components import components
from mse.importers.gmacs.blocks import read_parameters, read_report
from mse.population.year import mortality_of, run_year
from mse.reference import Conditions
from mse_hcrs.snow import snow_state
from mse_operating_models.size_structured import SizeStructured
from support import external, model_of, run

INPUTS = ("gmacs.dat", "snow.dat", "snow.ctl", "snow.prj")
# The series of each term that GMACS prints: by catchability, and by matrix.
INDICES = [
    "1982.*_female",
    "NMFS_(T.*1989|20..)_.*_female",
    "1982.*_male",
    "NMFS_(T.*1989|20..)_.*_male",
    "BSFRF_2009",
    "BSFRF_2010",
]
MATRICES = ["retained", "total", "Pot.*female", "Bycatch.*female", "Bycatch.*_male"]
MATRICES += [
    f"{era}_{group}"
    for group in ("immature_female", "immature_male", "mature_female", "mature_male")
    for era in (1982, 1989)
]
MATRICES += ["BSFRF_2009", "NMFS_2009", "BSFRF_2010", "NMFS_2010"]


def only_inputs():
    Path("inputs").mkdir()
    for name in INPUTS:
        shutil.copyfile(external("gmacs/snow_2020") / name, Path("inputs", name))
    return Path("inputs")


@pytest.mark.parametrize(
    ("name", "total"), [("snow_2020", -21594.9576), ("snow_2020_m20_3", -21560.6615)]
)
def test_at_the_published_parameters_every_term_is_gmacss(name, total):
    folder = external(f"gmacs/{name}")
    settings = {"assessment.gmacs.parameters": "gmacs.par", "assessment.starts": 0}
    fit, report = (
        mse.fit_stock("snow-2020", data=folder, settings=settings),
        read_report(folder / "gmacs.rep"),
    )
    terms = components(fit)

    def ours(kind, *patterns):
        own = terms[terms.kind == kind]
        return [
            own.value[[bool(re.search(p, name)) for name in own.component]].sum() for p in patterns
        ]

    catch, index, sizes, recruits, growth = (
        list(map(float, row)) for _, row in report["nloglike"].rows
    )
    penalties = report["nlogPenalty"].matrix(10) * [10000, 0, 1, 1, 15, 1, 3, 60, 3, 5]
    for found, printed in (
        (ours("catch", "retained", "discarded_male", "female", "Trawl"), catch),
        (ours("index", *INDICES), index),
        (ours("sizes", *MATRICES), sizes),
        (ours("growth", ""), growth[:1]),
        (ours("penalty", "yearly sex"), recruits[2:]),
        (
            ours("penalty", "recruitment", "overall", "maturing", "BSFRF", "smooth first"),
            penalties[5:],
        ),
        (
            [ours("prior", "")[0] + ours("constant", "")[0]],
            [report["priorDensity"].matrix(413, low=-9).sum() + recruits[0]],
        ),
        ([terms.value.sum()], [total]),
    ):
        assert found == pytest.approx(list(printed), abs=0.01)
    assert fit.trajectory.spawning == pytest.approx(1000 * report["ssb"].matrix(38), rel=1e-4)
    advice = fit.advice()
    for quantity, block in (("bmsy", "spr_bmsy"), ("ofl", "spr_cofl")):
        assert advice[quantity] == pytest.approx(1000 * report[block].matrix(1)[0], rel=1e-4)
    for quantity, block in (("fmsy", "sd_fmsy"), ("f_ofl", "sd_fofl")):
        assert advice[quantity] == pytest.approx(report[block].matrix(8)[0], rel=1e-4)


@pytest.mark.slow
def test_a_cold_fit_finds_the_published_advice_and_becomes_a_study(cli):
    options = ("--no-diagnostics", "--jobs", 1, "--set", "assessment.starts=2", "--out", "fit")
    assert cli("assess", "snow-2020", "--data", only_inputs(), *options).status == 0
    summary = pd.read_csv("fit/summary.csv", index_col="quantity")
    assert summary.value["objective"] <= -21590
    assert summary.value["max_gradient"] < 1e-3
    # GMACS's own standard errors are at its optimum, which is not quite this one.
    for quantity, value, share, se in (
        ("mmb", 207_189, 0.05, 0.161 * 207_189),
        ("ofl", 184_906, 0.05, 29_940),
        ("bmsy", 113_659, 0.02, 7_279),
        ("fmsy", 1.6474, 0.05, 0.151),
    ):
        assert summary.value[quantity] == pytest.approx(value, rel=share)
        assert summary.se[quantity] == pytest.approx(se, rel=0.1)
    assert summary.value["abc"] == pytest.approx(summary.value["ofl"] / 2)

    shutil.rmtree("inputs")
    assert model_of("fit").history().data["Pot_Fishery_retained_male"][1982] == 11_851.8
    results = run("fit", replicates=2, years=2, estimator="perfect").isel(year=0)
    for quantity in ("ofl", "bmsy"):
        assert results[quantity].values == pytest.approx(summary.value[quantity], rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            rb"(?m)^4\s*$",
            b"2",
            r"snow\.ctl, line \d+: expected 3 or 4 for the growth matrix option",
        ),
        (rb"9999\s*$", b"", r"snow\.ctl, line \d+: expected the closing mark"),
    ],
)
def test_a_control_file_that_cannot_be_followed_is_refused(cli, old, new, message):
    control = only_inputs() / "snow.ctl"
    control.write_bytes(re.sub(old, new, control.read_bytes(), count=1))
    output = cli("assess", "snow-2020", "--data", "inputs")
    assert output.status == 2
    assert re.search(message, output.err), output.err


@functools.cache
def model_20_1():
    """Appendix A (a pulse fishery, shell condition, kinked growth), and its printed numbers."""
    folder = external("gmacs/snow_2020_status_quo")
    saved, years = read_parameters(folder / "2016sc.par"), range(1982, 2020)
    text = (folder / "R_input.txt").read_text(encoding="latin-1")

    def par(name):
        return np.array([float(cell) for _, row in saved[name].rows for cell in row]).squeeze()[()]

    def printed(sex, stage):
        rows = text.split(f"$Estimated numbers of {stage} shell {sex} crab")[1].split("$")[0]
        return np.array(rows.split(), float).reshape(39, -1)[:, 1:] / 1000

    def yearly(values):
        return dict(zip(years, values.tolist(), strict=True))

    def logistic(midpoint, slope):
        return {"name": "logistic", "midpoint": midpoint, "slope": par(slope)}

    def maturing(name):
        return np.exp(np.pad(par(name), (0, 22 - len(par(name))))).tolist()

    stages = ("immature new", "mature new", "mature old")
    numbers = np.array([[printed(sex, own) for own in stages] for sex in ("male", "female")])
    males, females = (
        np.exp(par(f"mean_log_rec_{s}") + par(f"rec_dev{s}")[:38]) / 1000 for s in "mf"
    )
    pots = np.exp(par("log_avg_fmort") + par("fmort_dev"))
    female_pots = np.exp(par("log_avg_fmortdf") + par("fmortdf_dev"))
    trawl = np.exp(
        par("log_avg_fmortt") + np.append(par("fmortt_dev_era1"), par("fmortt_dev_era2"))
    )
    spread = {"scale": 0.75, "distribution": "density", "max_classes": 8}
    model = {
        "first_year": 1982,
        "last_year": 2019,
        "terminal_molt": True,
        "classes": {"first": 27.5, "width": 5, "count": 22},
        "seasons": [
            {"name": "survey", "natural_mortality": 0.625},
            {"name": "fishery", "fishing": "pulse_on_deaths"},
            {"name": "mating", "natural_mortality": 0.375, "growth": True, "recruitment": True},
        ],
        "natural_mortality": {
            group: {"value": 0.271, "multiplier": par(name)}
            for group, name in (
                ("immature", "Mmult_imat"),
                ("mature_male", "Mmult"),
                ("mature_female", "Mmultf"),
            )
        },
        "weight": {"all": {"name": "power", "scale": 2.67e-7, "exponent": 3.097253}},
        "growth": {
            "male": {"name": "linear", "intercept": par("am"), "slope": par("bm") - 1, **spread},
            "female": {"name": "kinked", "intercept": par("af"), "slope": par("bf") - 1, **spread}
            | {"kink": par("deltaf"), "slope_after": par("bf1") - 1},
        },
        "maturity": {"male": maturing("mateste"), "female": maturing("matestfe")},
        "recruitment": {
            "history": yearly(males + females),
            "male_share": yearly(males / (males + females)),
            "sizes": {
                "all": [
                    *(np.arange(2.5, 30, 5) ** (11.5 / 4 - 1) * np.exp(-np.arange(2.5, 30, 5) / 4)),
                    *[0] * 16,
                ]
            },
        },
        "fleets": {
            "pots": {
                "season": "fishery",
                "directed": True,
                "capture_rate": yearly(pots),
                "relative_rate": {"female": yearly(female_pots / pots)},
                "selectivity": {
                    "male": logistic(np.exp(par("log_avg_sel50_mn")), "fish_slope_mn")
                    | {"scale_at": 132.5},
                    "female": logistic(np.exp(par("fish_disc_sel50_f")), "fish_disc_slope_f"),
                },
                "retention": {"male": logistic(par("fish_fit_sel50_mn"), "fish_fit_slope_mn")},
                "handling_mortality": 1,
            },
            "trawl": {
                "season": "fishery",
                "capture_rate": yearly(trawl),
                "selectivity": {"all": logistic(par("fish_disc_sel50_tf"), "fish_disc_slope_tf")},
                "handling_mortality": 1,
            },
        },
        "reference": {"mating_season": "mating"},
    }
    return (
        SizeStructured.configure(model),
        np.moveaxis(numbers, 2, 0),
        np.exp(par("log_avg_fmortt")),
    )


def test_model_20_1_steps_forward():
    model, numbers, _ = model_20_1()
    past = model.start(1).view.history
    rates = past.path[0]
    mortality = mortality_of(model.population, rates, past.capture_rates)
    stepped = run_year(model.population, rates, numbers[:-1], mortality, past.recruitment).moments[
        -1
    ]
    errors = abs(stepped - numbers[1:]).max(axis=(2, 3)) / numbers[1:].sum(axis=(2, 3))
    assert errors.max() < 2e-6


def test_model_20_1_has_its_reference_points():
    model, _, trawl = model_20_1()
    view = model.start(1).view
    assert view.bmsy[0] == pytest.approx(120_463, rel=2e-4)
    assert Conditions(view.population, view.rates, np.array([1, trawl])).fmsy == pytest.approx(
        1.59334, rel=2e-4
    )


@pytest.mark.parametrize(
    ("biomass", "rate"), [(104.4, 0), (104.5, 0.1), (279.5, 0.1698), (418, 0.225), (900, 0.225)]
)
def test_the_states_rule(biomass, rate):
    advice = snow_state(np.array(1000 * biomass), np.array(169_100.0), np.array(28_120.0))
    assert advice.tac == pytest.approx(rate * 169_100, rel=1e-3)
    assert advice.cap == pytest.approx(16_310, rel=1e-4)


def test_the_example_is_our_fit_and_the_states_cap_counts_half_a_class():
    results = run(
        "snow", estimator="perfect", replicates=1, years=6, settings={"outputs": ["numbers"]}
    )
    state = results.sel(scenario="base", strategy="state", replicate=1)
    assert state.mmb_seen[0] == pytest.approx(207_189, rel=0.05)
    assert state.bmsy[0] == pytest.approx(113_659, rel=0.02)
    assert (state.tac <= 0.58 * state.exploitable_males * (1 + 1e-12)).all()
    rates, numbers = model_of("snow").start(1).view.rates, state.numbers.isel(year=0).values
    males = (numbers * rates.weight * rates.surveys[0])[0].T @ [1, 1, 0.25]
    assert state.exploitable_males[0] == pytest.approx(males[15] / 2 + males[16:].sum())


@pytest.mark.slow
def test_the_example_runs_with_refits():
    results = run(
        "snow", replicates=1, years=6, strategies="state", settings={"estimator.starts": 1}
    )
    assert results.converged.all()
    assert 0.001 < abs(results.survey_mmb_seen / results.survey_mmb - 1).median() < 0.2
