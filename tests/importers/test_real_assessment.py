"""A GMACS run's own assessment is imported as an independent calculation of it has it."""

import random
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from gmacs_model import RUNS, write_default_run, write_run
from gmacs_stock import LAST, YEARS
from importers.test_gmacs_import import spoilt
from support import run

slow = pytest.mark.slow
FALLS_BACK = "GMACS's own assessment cannot be refitted here"


def change(path, label, place, value):
    """Change tokens of the first line with this label from `place` on, and return its number."""
    lines = Path(path).read_text().splitlines()
    at = next(at for at, line in enumerate(lines) if line.endswith(f"# {label}"))
    tokens = lines[at].split()
    values = str(value).split()
    tokens[place : place + len(values)] = values
    lines[at] = " ".join(tokens)
    Path(path).write_text("\n".join(lines))
    return at + 1


def figures(summary):
    return summary.set_index("quantity").value


@pytest.mark.filterwarnings("error::mse.StudyWarning")
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("plain", {}),
        ("two_sexes_two_shells", {}),
        ("tagged_from_unfished", {}),
        ("given_growth", {}),
        pytest.param("terminal_molt_in_words", {}, marks=slow),
        pytest.param("two_shells_two_fisheries", {}, marks=slow),
        pytest.param("both_sexes_spawn", {}, marks=slow),
        pytest.param("free_curves", {}, marks=slow),
        # A build that is later than its stamp joins compositions by the later rule.
        pytest.param("two_sexes_two_shells", {"joining": "n x shares"}, marks=slow),
        pytest.param("terminal_molt_in_words", {"joining": "n x amounts"}, marks=slow),
        # Each side of the builds that change the objective.
        *(pytest.param("both_sexes_spawn", {"build": own}, marks=slow) for own in (21, 23, 28)),
        *(pytest.param("given_growth", {"build": own}, marks=slow) for own in (29, 31, 32, 34)),
        pytest.param("plain", {"build": 30}, marks=slow),
        *(pytest.param(name, {"has_par_file": False, "seed": 2}, marks=slow) for name in RUNS),
    ],
    ids=str,
)
def test_every_term_matches_an_independent_calculation(name, changes):
    invented = write_run("run", name, **changes)
    summary = mse.import_gmacs("run", unit="t", out="study")
    assert summary.attrs["assessment"] == "real"

    found = pd.read_csv("study/terms.csv").set_index(["kind", "number"])
    expected = {
        (kind, number): term
        for kind, terms in invented.terms.items()
        for number, term in enumerate(terms, 1)
    }
    assert set(found.index) >= {key for key, term in expected.items() if term.value}
    for key, term in found.iterrows():
        assert term.value == pytest.approx(expected[key].value, abs=1e-4), key
        assert term.reported == pytest.approx(expected[key].value, abs=1e-7), key
        assert term.emphasis == expected[key].emphasis, key
    assert figures(summary).objective == pytest.approx(invented.objective, abs=1e-4)

    assert summary.attrs["ssb_error"] < 1e-6  # the largest in any year
    bmsy, fmsy, f_ofl, ofl = invented.stock.reference_points()
    advice = figures(summary)[["mmb", "bmsy", "fmsy", "f_ofl", "ofl"]].tolist()
    assert advice == pytest.approx([invented.stock.ssb[LAST], bmsy, fmsy[0], f_ofl[0], ofl], 1e-6)


# Each is a run, the label of a line of its control file, a token's place, its new value, and the
# words that must name the option.
REFUSED = [
    ("plain", "treatments", 0, 1, "environmental treatment"),
    *(
        ("plain", label, place + step, 1, words)
        for label, place in (
            ("theta 3", 9),
            ("growth 1", 9),
            ("curve 1", 9),
            ("M options", 7),
            ("q options", 5),
            ("added CV options", 2),
        )
        for step, words in ((0, "environmental link"), (2, "random walk"))
    ),
    ("plain", "theta 3", 7, 1, "block of years of ln_mean_recruits"),
    ("plain", "q options", 4, 1, "block of years of catchability"),
    ("plain", "added CV options", 1, 1, "block of years of an added CV"),
    ("plain", "switch 7", 0, 1, "fished equilibrium"),
    ("plain", "switch 7", 0, 5, "empty first year"),
    ("plain", "switch 10", 0, 1, "stock-recruit curve"),
    ("plain", "switch 18", 0, 1, "form of recruits' sizes"),
    ("plain", "switch 19", 0, 1, "growth of females as males"),
    ("plain", "functional maturity", 0, 1, "functional maturity"),
    ("free_curves", "switch 3", 0, 0, "two maturity states without a terminal molt"),
    ("plain", "growth forms", 0, 2, "includes non-molters"),
    *(("plain", "growth forms", 0, form, "von Bertalanffy") for form in (5, 6, 7)),
    *(("plain", "growth forms", 1, form, "form of the mean increment") for form in (2, 5)),
    ("plain", "molting form", 0, 0, "given chance of molting"),
    ("plain", "molting form", 0, 3, "free chance of molting"),
    ("free_curves", "maturing form", 0, 1, "estimated chance of maturing"),
    ("plain", "M options", 1, 1, "spline of M"),
    ("plain", "selectivity form", 0, 1, "coefficients"),
    *(("plain", "selectivity form", 0, form, "double-normal") for form in (4, 7)),
    *(("plain", "selectivity form", 0, form, "spline") for form in (9, 12)),
    ("plain", "selectivity form", 0, 13, "stacked"),
    ("plain", "retention form", 0, 14, "ascending normal"),
    ("plain", "selectivity form", 0, -2, "mirror of a later fleet"),
    ("plain", "retention extra", 0, 1, "extra parameter of retention"),
    ("plain", "retention maximum", 0, 1, "estimated maximum of retention"),
    ("plain", "tail compression", 0, 1, "tail compression"),
    ("two_sexes_two_shells", "tail compression", 0, 0.01, "tail compression"),
    ("plain", "likelihood", 0, 0, "no likelihood"),
    ("plain", "likelihood", 1, 5, "Dirichlet likelihood"),
    ("plain", "likelihood", 2, 6, "Dirichlet-multinomial"),
    ("plain", "sample-size factor", 6, 4, "estimated factor on sample size"),
    ("plain", "M 1", 3, 3, "beta prior"),
    ("plain", "q", 3, 4, "gamma prior"),
    ("tagged_from_unfished", "added CV", 3, "1 0.1 1", "prior on an added CV"),
    ("plain", "q options", 0, 1, "analytic catchability"),
]
# The same, in the data file.
REFUSED_DATA = [
    ("two_sexes_two_shells", "index row", 4, 0, "index of both sexes"),
    ("plain", "sizes row", 0, 1999, "before the first year"),
]
REFUSALS = [("crab.ctl", *own) for own in REFUSED] + [("crab.dat", *own) for own in REFUSED_DATA]
every_refusal = pytest.mark.parametrize(
    ("file", "name", "label", "place", "value", "words"), REFUSALS, ids=str
)


@every_refusal
def test_a_fit_refuses_an_option_by_name_and_line(file, name, label, place, value, words):
    build = write_run("run", name, outputs=False).options.build
    line = change(f"run/{file}", label, place, value)
    with pytest.raises(mse.InputError, match=rf"{file}, line {line}: .*{words}.* not supported"):
        mse.import_gmacs("run", unit="t", out="study", fit=True, gmacs_version=f"2.20.{build}")
    assert not Path("study").exists()


@slow
@pytest.mark.filterwarnings("ignore::mse.StudyWarning")
@every_refusal
def test_a_refused_option_leaves_an_idealised_study(file, name, label, place, value, words):
    write_run("run", name)
    line = change(f"run/{file}", label, place, value)
    with pytest.warns(mse.StudyWarning, match=rf"{FALLS_BACK}: {file}, line {line}: .*{words}"):
        summary = mse.import_gmacs("run", unit="t")
    assert summary.attrs["assessment"] == "idealised"


@pytest.mark.filterwarnings("ignore::mse.StudyWarning")
def test_the_gamma_likelihood_of_increments_is_refused():
    change(write_default_run("run") / "crab.dat", "growth data", 0, 4)
    refusal = r"crab.dat, line \d+: the gamma likelihood of molt increments is not supported"
    with pytest.raises(mse.InputError, match=refusal):
        mse.import_gmacs("run", unit="t", fit=True)
    with pytest.warns(mse.StudyWarning, match=f"{FALLS_BACK}: {refusal}"):
        assert mse.import_gmacs("run", unit="t").attrs["assessment"] == "idealised"


def test_an_error_in_a_guessed_layout_says_so():
    change(write_default_run("run", outputs=False) / "crab.ctl", "switch 19", 0, 1)
    with pytest.raises(mse.InputError, match=r"crab.ctl, line \d+: .*give --gmacs-version"):
        mse.import_gmacs("run", unit="t", fit=True)


def test_two_maturity_states_with_two_shell_states_are_refused():
    write_run("run", "free_curves", outputs=False, shells=2)
    with pytest.raises(mse.InputError, match=r"crab.ctl, line \d+: .*two shell states is not supp"):
        mse.import_gmacs("run", unit="t", fit=True)


def test_environmental_series_are_refused():
    line = change(write_default_run("run") / "crab.dat", "environmental series", 1, 1)
    with pytest.raises(mse.InputError, match=rf"crab.dat, line {line}: .*environmental series"):
        mse.import_gmacs("run", unit="t", fit=True)


@pytest.mark.filterwarnings("ignore::mse.StudyWarning")
@pytest.mark.parametrize(
    ("name", "label", "place", "value", "reason"),
    [
        ("plain", "lambda", 1, 3, r"the sizes term 2 .* may be older than the input files"),
        pytest.param("plain", "M 1", 4, 0.3, r"the priors term 1 .* may be older", marks=slow),
        pytest.param("plain", "catch emphasis", 0, 4, "catch term 1 has a weight of 4", marks=slow),
        pytest.param("plain", "penalty weights", 5, 2, "penalty term 6 has a weight", marks=slow),
        pytest.param("plain", "switch 2", 0, LAST - 1, "rec_dev_est", marks=slow),
        pytest.param("tagged_from_unfished", "switch 2", 0, LAST - 5, "may be older", marks=slow),
    ],
)
def test_a_control_file_newer_than_its_output_falls_back(name, label, place, value, reason):
    write_run("run", name)
    change("run/crab.ctl", label, place, value)
    with pytest.warns(mse.StudyWarning, match=f"{FALLS_BACK}: .*{reason}"):
        summary = mse.import_gmacs("run", unit="t", out="study")
    assert summary.attrs["assessment"] == "idealised"
    assert not Path("study/terms.csv").exists()


@slow
# A run's closing cautions are expected, but no other warning is.
@pytest.mark.filterwarnings("error::mse.StudyWarning", "ignore:Caveats", "ignore:Mohn's rho within")
def test_from_input_files_to_a_closed_loop():
    truth = write_run("run", "plain", outputs=False)
    options = {"fit": True, "gmacs_version": "2.20.34", "draws": 20}
    with pytest.warns(mse.StudyWarning, match="the median MMB of the draws in draws.csv differs"):
        fitted = figures(mse.import_gmacs("run", unit="t", out="drawn", **options))
    assert truth.objective - 50 < fitted.objective < truth.objective
    first_stocks = run("drawn", replicates=6, years=2, strategies="federal").mmb.isel(year=0)
    assert len(np.unique(first_stocks)) == 6
    assert 0.01 < first_stocks.std() / first_stocks.mean() < 0.3

    mse.import_gmacs("run", unit="t", out="study", **options | {"draws": 0})
    profile = {"assessment.profiles": {"named.m_male": [0.2, 0.3]}, "assessment.peels": 3}
    refit = mse.assess("study/study.toml", settings=profile, jobs=1, progress=False)
    assert refit.history_biomass.sel(year=list(YEARS)).values == pytest.approx(
        list(truth.stock.ssb.values()), rel=0.15
    )
    assert refit.summary_value.sel(quantity="mmb") == pytest.approx(fitted.mmb, rel=1e-4)
    assert refit.starts_converged.all()
    assert refit.starts_objective.values == pytest.approx(fitted.objective, abs=1e-3)
    assert refit.peel.values.tolist() == [0, 1, 2, 3]
    assert refit.peels_converged.all()
    assert (refit.profiles_objective > fitted.objective + 0.5).sum() == 2

    loop = run("study", replicates=3, years=4, strategies="federal", estimator="assessment")
    assert loop.converged.all()
    assert loop.mmb_seen.isel(year=0).values == pytest.approx(fitted.mmb, rel=1e-4)
    assert loop.ofl_seen.isel(year=0).values == pytest.approx(fitted.ofl, rel=1e-4)
    assert abs(loop.ofl_seen / loop.ofl - 1).max() < 0.4


@slow
@pytest.mark.filterwarnings("ignore:The objective has several optima")
@pytest.mark.parametrize("name", list(RUNS)[1:])
def test_every_kind_of_run_is_fitted_and_refitted_in_a_loop(name):
    truth = write_run("run", name, outputs=False)
    version = f"2.20.{truth.options.build}"
    fitted = figures(
        mse.import_gmacs("run", unit="t", out="study", fit=True, gmacs_version=version)
    )
    assert fitted.objective < truth.objective
    loop = run("study", replicates=1, years=3, strategies="federal", estimator="assessment")
    assert loop.converged.all()
    assert loop.ofl_seen.isel(year=0).values == pytest.approx(fitted.ofl, rel=1e-3)


def fuzz(path, rounds, *, lines="", **options):
    """Count the outcomes of importing copies of a file, each with one of its `lines` spoilt.

    Any exception but a refusal, or a fit that fails, fails the test.
    """
    draw, content, outcomes = random.Random(1), path.read_bytes(), []
    found = list(re.finditer(rb".*%b.*\n" % lines.encode(), content))
    start, end = found[0].start(), found[-1].end()
    for _ in range(rounds):
        path.write_bytes(content[:start] + spoilt(content[start:end], draw) + content[end:])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", mse.StudyWarning)
                summary = mse.import_gmacs(path.parent, unit="t", **options)
            outcomes.append(summary.attrs["assessment"])
        except (mse.InputError, mse.RunError):
            outcomes.append("refused")
    path.write_bytes(content)
    return pd.Series(outcomes).value_counts()


@slow
@pytest.mark.parametrize(
    ("name", "file", "lines"),
    [
        ("two_sexes_two_shells", "crab.ctl", ""),
        ("two_shells_two_fisheries", "crab.ctl", ""),
        ("free_curves", "crab.ctl", ""),
        ("both_sexes_spawn", "gmacs.par", ""),
        ("tagged_from_unfished", "crab.dat", "# growth row"),
        ("given_growth", "crab.dat", "# growth row"),
    ],
)
def test_a_fuzzed_assessment_never_ends_in_a_traceback(name, file, lines):
    write_run("run", name)
    outcomes = fuzz(Path("run", file), 40, lines=lines)
    assert 0 < outcomes["real"] < 40


@slow
@pytest.mark.parametrize(("file", "lines"), [("crab.ctl", ""), ("crab.dat", "# growth row")])
def test_a_fuzzed_fit_never_ends_in_a_traceback(file, lines):
    write_run("run", "tagged_from_unfished", outputs=False)
    outcomes = fuzz(Path("run", file), 16, lines=lines, fit=True, gmacs_version="2.20.17")
    assert 0 < outcomes["fitted"] < 16
