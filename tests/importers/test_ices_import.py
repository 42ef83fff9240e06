"""`mse import ices`, on an invented stock and on the three real ones."""

import random
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mse
from ices_stock import VARIANTS, YEARS, Q, Truth, files, write_stock
from importers.age_support import assert_refits_converge, assert_settles_at_msy, damaged
from mse.importers.ices.hockey_stick import fit_hockey_stick
from mse.importers.replayed import landed_and_dead
from support import external, model_of, run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")
slow = pytest.mark.slow


def imported(variant="plain", edits=(), **options):
    """Import a stock after replacing patterns in its files. A pattern of None removes the file."""
    texts = files(variant)
    for name, pattern, replacement in edits:
        if pattern is None:
            del texts[name]
            continue
        texts[name], count = re.subn(pattern, replacement, texts.get(name, ""), flags=re.MULTILINE)
        assert count, pattern
    return mse.import_ices(write_stock("stock", texts), out="study", **options)


def study_text():
    return Path("study/study.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_study_stands_alone_and_has_the_fits_history(variant):
    summary = imported(variant).set_index("quantity")
    shutil.rmtree("stock")
    truth, past = Truth(VARIANTS[variant]), model_of("study").start(1).view.history
    ours = past.spawning, *landed_and_dead(past, fleet=0)
    assert_allclose(ours, np.array([truth.ssb, truth.landings, truth.catch])[:, :-1], rtol=1e-8)
    assert summary.value["fbar"] == pytest.approx(truth.fbar[-2])
    assert summary.value["ssb_first_refit"] == pytest.approx(truth.ssb[-2], rel=0.2)
    results = assert_refits_converge("study", years=3)
    first = results.ssb_seen.sel(strategy="ices_msy", year=2022).item()
    assert first == pytest.approx(summary.value["ssb_first_refit"], rel=1e-3)


def test_the_future_has_the_means_of_the_last_three_catch_years():
    imported(tac="20 kt")
    truth = Truth(VARIANTS["plain"])
    options = {"estimator": "perfect", "replicates": 1, "years": 2, "strategies": "no_fishing"}
    first = run("study", **options).squeeze().sel(year=2021)
    by_year = truth.sw, truth.mo, truth.nm, truth.f, truth.cw
    sw, mo, nm, f, cw = np.array(by_year)[:, -4:-1].mean(axis=1)
    f *= first.fbar.item() / f[1:4].mean()
    assert first.ssb == pytest.approx((truth.n[-1] * sw * mo).sum())
    catch = (truth.n[-1] * f / (f + nm) * -np.expm1(-f - nm) * cw).sum()
    assert catch == pytest.approx(20_000)


def test_the_real_observations_go_with_their_catchability_and_end_if_not_recent():
    imported(edits=[("multiplier.csv", r"\A", "Year,CatchMultiplier\n2005,2\n")])
    truth, model = Truth(VARIANTS["plain"]), model_of("study")
    data = model.history().data
    assert data["catch_3"][2005] == pytest.approx(2 * truth.cn[4, 2] / 1000)
    assert data["catch_3"][2006] == pytest.approx(truth.cn[5, 2] / 1000)
    assert_allclose(list(data["spring_trawl_2"].values()), truth.index[3:-1, 1])
    written = tomllib.loads(study_text())["model"]
    assert_allclose(written["surveys"]["spring_trawl"]["catchability"]["all"][:4], 1000 * Q, 0.15)
    assert written["surveys"]["eggs"]["catchability"]["all"] == pytest.approx(0.5, rel=0.15)
    assert (model.data["eggs"].last_year, model.data["spring_trawl_1"].last_year) == (2010, None)


def test_replicates_take_the_draws_in_turn():
    imported("autumn_spawner")
    options = {"estimator": "perfect", "replicates": 4, "years": 2, "strategies": "ices_msy"}
    numbers = run("study", settings={"outputs": ["numbers"]}, **options).numbers.squeeze()
    estimate = Truth(VARIANTS["autumn_spawner"]).n[-1] / 1000
    assert_allclose(numbers.sel(year=2021), np.outer([1.1, 1.2, 1.3, 1.1], estimate), rtol=1e-6)


@pytest.mark.parametrize(("variant", "lag"), [("autumn_spawner", 1), ("older_ages", 2)])
def test_future_recruits_follow_the_ssb_that_the_curve_was_fitted_to(variant, lag):
    summary = imported(variant).set_index("quantity").value
    truth = Truth(VARIANTS[variant])
    stick = fit_hockey_stick(truth.ssb[: -1 - lag], truth.n[lag:-1, 0] / 1000)
    assert_allclose(summary[["break_point", "plateau"]], stick[:2], rtol=1e-6)
    settings = {"model.recruitment.future.sd": 0, "model.recruitment.curve.break_point": 150_000}
    settings |= {"model.draws": False, "outputs": ["numbers"]}
    options = {"estimator": "perfect", "replicates": 1, "years": 5, "strategies": "ices_msy"}
    results = run("study", settings=settings, **options).squeeze()
    share = results.ssb.sel(year=2025 - lag) / 150_000
    mean = stick.plateau * np.exp(stick.sd**2 / 2)
    assert results.numbers.sel(year=2025)[0] == pytest.approx(mean * share.item())


def test_the_hockey_stick_is_the_best_of_all_breaks():
    rng = np.random.default_rng(3)
    ssb = rng.uniform(10, 100, 40)
    recruits = 7 * np.minimum(ssb / 45, 1) * rng.lognormal(0, 0.3, 40)
    breaks = np.linspace(ssb.min(), ssb.max(), 20_000)
    sds = np.log(recruits / np.minimum(ssb / breaks[:, None], 1)).std(axis=1)
    stick = fit_hockey_stick(ssb, recruits)
    assert (stick.break_point, stick.sd) == pytest.approx((breaks[sds.argmin()], sds.min()), 1e-3)


def test_only_values_that_were_not_given_are_marked_as_assumed(cli):
    write_stock("stock", files("plain"))
    done = cli("import", "ices", "stock", "--out", "study")
    assert "is ours, not SAM" in done.out
    assert (
        len(re.findall(r"# ASSUMED: .*\n(f_msy|b_trigger|limit|fixed_tacs) =", study_text())) == 4
    )
    given = ["--fmsy", "0.31", "--btrigger", "60 kt", "--blim", "40000", "--tac", "0"]
    assert cli("import", "ices", "stock", "--out", "study", "--fbar", "2-4", *given).status == 0
    assert not re.search(r"# ASSUMED: .*\n(f_msy|b_trigger|limit|fixed_tacs) =", study_text())
    rule = tomllib.loads(study_text())["strategies"]["ices_msy"]["rule"]
    assert (rule["f_msy"], rule["b_trigger"]) == (0.31, 60_000)


def test_an_edited_study_is_left_alone():
    imported()
    Path("study/study.toml").write_text(study_text() + "# mine\n", encoding="utf-8")
    with pytest.raises(mse.InputError, match="was edited"):
        imported()


FIRST_VALUE = r"\A((?:.*\n){7})[^\t]+"  # of 2003


@pytest.mark.parametrize(
    ("edits", "options", "message"),
    [
        ([("sw.dat", None, "")], {}, "has no sw.dat"),
        ([("at_age.csv", None, "")], {}, "has no fit"),
        ([("at_age.csv", r"^2005,3,.*\n", "")], {}, "numbers above 0 for age 3 in 2005"),
        ([("at_age.csv", r"^(2005,3,.*,).*", r"\1")], {}, "an F of 0 or more for age 3 in 2005"),
        ([("at_age.csv", r"^2005,3,", "2005,2,")], {}, "row 28, column 'age': .* given twice"),
        ([("nm.dat", "^2001 2021", "2002 2022")], {}, "years 2002-2022, but the fit needs 2001"),
        ([("nm.dat", "^1 6$", "1 5")], {}, "has the ages 1-5, but the fit needs 1-6"),
        ([("cn.dat", "^2001 2020", "1998 2017")], {}, "no catches after 2017"),
        ([("sw.dat", FIRST_VALUE, r"\1-1")], {}, "sw.dat: has no value for age 1 in 2003"),
        ([("mo.dat", FIRST_VALUE, r"\g<1>20")], {}, "a share above 1 for age 1 in 2003"),
        ([("mo.dat", FIRST_VALUE, r"\g<1>0.5")], {}, "the replay fails, as the SSB of 2003"),
        ([("summary.csv", None, "")], {}, "give the ages of Fbar"),
        ([], {"fbar": (2, 9)}, "--fbar 2-9: should lie within the fit's ages, 1-6"),
        ([], {"recruitment_years": (2001, 2020)}, "should lie within 2002-2020"),
        ([], {"b_trigger": "much"}, "--btrigger: 'much' is not a mass"),
        (
            [("cn.dat", None, ""), ("cn_1.dat", r"\A", "x"), ("cn_2.dat", r"\A", "x")],
            {},
            "several catch fleets",
        ),
    ],
)
def test_a_stock_is_refused_with_its_cause_and_nothing_is_written(edits, options, message):
    with pytest.raises(mse.InputError, match=message):
        imported(edits=edits, **options)
    assert not Path("study").exists()


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ([("summary.csv", None, "")], "nothing checks that the files and the fit agree"),
        ([("survey.dat", None, "")], "keep the shortcut: .*needs a survey index"),
        ([("cw.dat", FIRST_VALUE, r"\g<1>2")], "SSB matches, but the Catch of 2003"),
        ([("cn.dat", r"(\.\d+)", r"\1e3")], "times the fit's, in numbers"),
        ([("nm.dat", r"\t0\.", "\t1.")], "stray from its survivors"),
    ],
)
def test_what_may_mislead_is_warned_of_and_kept_as_a_caveat(edits, message):
    with pytest.warns(mse.StudyWarning, match=message):
        imported(edits=edits, fbar=(2, 4))
    assert re.search(message, study_text())


def test_a_first_refit_far_from_the_source_is_warned_of():
    rising = [("survey.dat", r"^2 (\S+) (\S+) (\S+) (\S+)\n(?=Eggs|.*\nEggs|.*\n.*\nEggs)", "")]
    rising = [(name, pattern, r"0.1 \1 \2 \3 \4\n") for name, pattern, _ in rising]
    with pytest.warns(mse.StudyWarning, match=r"first fit puts the last SSB \d+% above SAM's"):
        imported(edits=rising)


@pytest.mark.parametrize("count", [25, pytest.param(600, marks=slow)])
def test_damaged_files_are_imported_or_refused_and_nothing_else(count):
    rng, refused = random.Random(count), 0
    for _ in range(count):
        texts = files(rng.choice(list(VARIANTS)))
        name = rng.choice(list(texts))
        try:
            mse.import_ices(write_stock("stock", texts | {name: damaged(texts[name], rng)}))
        except mse.InputError:
            refused += 1
    assert count / 4 < refused < count


# The spec's values: SSB, Fbar and catch in the last catch year, the next SSB, and the RMS of the
# process error; the hockey stick; and the tolerance of the summary.
REAL = {
    "north_sea_cod_2015": (
        (123421.9, 0.395918, 45918.6, 147242.9, 0.0649),
        (193851, 914.248, 0.586),
        1e-6,
    ),
    "north_sea_herring_2015": (
        (2061763, 0.215772, 500749.8, 2075794, 0.0728),
        (829444, 47973, 0.517),
        1e-6,
    ),
    "north_sea_cod_2016": (
        (151146, 0.384543, 52313, 161135, 0.0663),
        (197439, 902.956, 0.608),
        2e-3,
    ),
}


@slow
@pytest.mark.parametrize("name", REAL)
def test_a_real_stock_meets_the_spec(name):
    (*last, process_error), stick, tolerance = REAL[name]
    summary = mse.import_ices(external("ices") / name, out="study")
    values = summary.set_index("quantity").value
    assert max(summary.attrs["gaps"].values()) < tolerance
    # The spec prints six digits.
    assert_allclose(values[["ssb", "fbar", "catch", "next_ssb"]], last, rtol=max(tolerance, 2e-6))
    assert values["process_error"] == pytest.approx(process_error, abs=5e-5)
    assert_allclose(values[["break_point", "plateau", "recruitment_sd"]], stick, rtol=0.01)
    assert_refits_converge("study", replicates=4, years=15)
    assert_settles_at_msy("study", summary)


@slow
@pytest.mark.parametrize("name", ["north_sea_cod_2015", "north_sea_herring_2015"])
def test_a_real_stocks_indices_are_sams(name):
    mse.import_ices(external("ices") / name, out="study")
    sam = pd.read_csv(external("ices") / name / "survey_fit.csv").set_index(["survey", "age"])
    model = model_of("study", **{"model.exact_data": True})
    for (number, age), rows in sam.groupby(level=["survey", "age"]):
        survey = list(model.surveys)[number - 1]
        q = model.surveys[survey].catchability["all"].values.values[age - model.classes.ages[0]]
        assert q / 1000 == pytest.approx(rows.q.iloc[0], rel=0.01)
        design = model.data[f"{survey}_{age}"].model_copy(update={"observed": None})
        past = model.start(1).view.history
        ours = mse.population.predict(past.population, design, *past.path, past.capture_rates)
        rows = rows[rows.year <= model.last_year]
        expected = rows.expected / rows.q * q / 1000
        assert_allclose(ours[rows.year - model.first_year], expected, rtol=1e-6)


@slow
@pytest.mark.parametrize(
    ("rule", "last_tac", "wanted"),
    [
        ({"b_trigger": 150_000}, 35_000, (165_002, 0.31, 48_352, 43_750)),
        ({"b_trigger": 200_000}, 35_000, (165_002, 0.2558, 40_793, 40_793)),
        ({"b_trigger": 200_000}, 30_000, (165_002, 0.2558, 40_793, 40_793)),
        (
            {"b_trigger": 150_000, "intermediate_year": "tac"},
            35_000,
            (185_543, 0.31, 54_203, 43_750),
        ),
    ],
)
def test_icess_rule_meets_the_specs_table_on_the_imported_cod(rule, last_tac, wanted):
    mse.import_ices(external("ices") / "north_sea_cod_2015", out="study", f_msy=0.31, tac=last_tac)
    rule = rule | {"recruits": 217.648, "max_increase": 0.25, "max_decrease": 0.2}
    options = {"estimator": "perfect", "replicates": 1, "years": 2, "strategies": "ices_msy"}
    results = run("study", settings={"strategies.ices_msy.rule": rule}, **options)
    advised = results.squeeze().sel(year=2016)
    ours = [advised[name] for name in ("note_forecast_ssb", "note_fbar", "note_advice", "tac")]
    assert (
        tuple(round(value.item(), digits) for value, digits in zip(ours, (0, 4, 0, 0), strict=True))
        == wanted
    )


@slow
def test_the_real_draws_start_the_replicates():
    shutil.copytree(external("ices") / "north_sea_cod_2015", "stock", copy_function=shutil.copyfile)
    Path("stock").chmod(0o700)
    Path("stock/at_age_draws.csv").replace("stock/at_age.csv")
    mse.import_ices("stock", out="study")
    drawn = pd.read_csv("stock/at_age.csv").query("draw > 0").n.to_numpy().reshape(100, 6)
    results = run("study", years=2, strategies="ices_msy", settings={"outputs": ["numbers"]})
    assert_allclose(results.numbers.squeeze().sel(year=YEARS[14]), drawn / 1000, rtol=1e-6)


def test_landings_that_would_outweigh_the_catch_give_way_with_a_note():
    summary = imported(edits=[("lw.dat", FIRST_VALUE, r"\g<1>9")])
    assert summary.attrs["gaps"]["catch"] < 1e-8
    assert "1 of the landings' weights disagree" in study_text()
