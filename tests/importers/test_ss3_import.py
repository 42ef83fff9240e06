"""`mse import ss3`, on invented runs and on the real ones. The reader has its own tests."""

import random
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mse
from importers.age_support import assert_refits_converge, assert_settles_at_msy
from importers.test_ss3_reader import CROSSED, REPORT, damage, write_texts
from mse.importers.ss3.run import read_run
from ss3_run import VARIANTS, files, write_run
from support import external, model_of, run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")
slow = pytest.mark.slow
TOLERANCES = {"numbers": 1e-4, "ssb": 1e-4, "catches": 1e-3, "indices": 5e-3, "proportions": 5e-3}


def edited(*edits, variant="plain"):
    texts = dict(files(variant))
    for pattern, replacement in edits:
        texts[REPORT], count = re.subn(pattern, replacement, texts[REPORT], flags=re.MULTILINE)
        assert count, pattern
    return mse.import_ss3(write_texts(texts), out="study")


def written():
    return tomllib.loads(Path("study/study.toml").read_text(encoding="utf-8"))


def assert_has_the_reference_points(summary):
    for row in summary.dropna().itertuples():
        if row.quantity != "ssb_first_refit":
            tolerance = 5e-3 if row.quantity == "ssb_msy" else 1e-3
            assert row.value == pytest.approx(row.reported, rel=tolerance), row.quantity


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("oldest", "seasons", "march") else pytest.param(name, marks=slow)
        for name in VARIANTS | CROSSED
    ],
)
def test_the_study_stands_alone_and_is_the_run(name):
    variant = (VARIANTS | CROSSED)[name]
    source = read_run(write_run("run", variant))
    summary = mse.import_ss3("run", out="study")
    shutil.rmtree("run")
    assert max(summary.attrs["gaps"].values()) < 1e-4
    assert_allclose(
        model_of("study").start(1).view.history.spawning, source.recruitment.ssb, rtol=1e-4
    )
    if not variant.bycatch and not variant.timevary_bio_4srr:
        assert_has_the_reference_points(summary)
    results = assert_refits_converge("study", years=3)
    first = results.ssb_seen.sel(strategy="forty_ten").squeeze()[0]
    assert first == pytest.approx(summary.value.iloc[-1], rel=1e-3)


def test_a_curve_that_is_the_first_years_has_ss3s_equilibria():
    summary = mse.import_ss3(write_run("run", CROSSED["varying_discards"]))
    assert_has_the_reference_points(summary[summary.quantity != "unfished_ssb"])


@slow
def test_the_loop_settles_at_msy():
    assert_settles_at_msy("study", mse.import_ss3(write_run("run", "seasons"), out="study"))


def test_the_study_holds_the_real_observations(cli):
    source = read_run(write_run("run"))
    done = cli("import", "ss3", "run", "--out", "study")
    assert "is ours, not SS3" in done.out
    assert (
        "# ASSUMED: the Pacific Council's usual P*\np_star" in Path("study/study.toml").read_text()
    )
    assert list(written()["strategies"]) == ["forty_ten", "no_fishing"]
    model = model_of("study")
    assert not model.simulated_series()
    data = model.history().data
    survey = next(fleet for fleet in source.fleets if fleet.name == "Survey")
    assert data["survey"] == pytest.approx(
        {row.year: row.observed for row in survey.index if row.used}
    )
    sample = next(one for one in source.compositions.samples if one.fleet == survey.number)
    counts = data[f"survey_{sample.kind}s"][sample.year]
    assert counts.sum() == pytest.approx(sample.size)
    shares = sample.proportions.observed
    assert_allclose(
        counts[counts > 1e-4] / sample.size, shares[shares * sample.size > 1e-4], atol=1e-7
    )


def test_data_keep_their_weights_and_m_is_estimated_only_if_ss3_did():
    edited()
    assert not any(key.startswith("natural") for key in written()["model"]["priors"])
    count = len(read_run(Path("run")).fleets)
    lambdas = f"Surv_lambda: _ {'0 ' * count}\nAge_lambda: _ {'0.5 ' * count}\n"
    estimated_m = r"\1\n99 NatM_uniform_Fem_GP_1 0.2 1 2"
    edited(("^(?=Catch 0.5)", lambdas), ("^(Num Label Value .*)", estimated_m))
    model = written()["model"]
    assert (model["data"]["survey"]["weight"], model["data"]["survey_ages"]["weight"]) == (0, 0.5)
    estimated = [key.partition(".")[0] for key in model["priors"]]
    assert "natural_mortality" in estimated
    assert "surveys" not in estimated


def test_a_bycatch_fleet_is_not_directed_and_is_warned_of():
    with pytest.warns(mse.StudyWarning, match="Shrimp is a bycatch fleet"):
        mse.import_ss3(write_run("run", "discards"), out="study")
    assert not model_of("study").fleets["shrimp"].directed


def test_fleets_land_their_shares():
    mse.import_ss3(write_run("run", "seasons"), out="study")
    assert_land_their_shares()


def assert_land_their_shares():
    fleets = [name for name, fleet in model_of("study").fleets.items() if fleet.directed]
    shares = dict(zip(fleets, np.random.default_rng(1).dirichlet([9] * len(fleets)), strict=True))
    settings = {"management": {"allocation": shares, "tac_counts": "retained"}}
    settings["strategies.own.rule"] = {"name": "constant_f", "f": 0.02}
    results = run("study", replicates=2, years=3, strategies="own", settings=settings)
    for name, share in shares.items():
        landed = results[f"retained_catch_{name}"] if len(fleets) > 1 else results.retained_catch
        assert_allclose(landed, share * results.tac, rtol=1e-6)


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        (r"(?s)(^CATCH.*? 2005(?: \S+){3}) \S+", "in 200[56] the numbers at age differ"),
        (r"(?s)(^SPAWN_RECRUIT.*?^2005) \S+", "in 2005 SSB differs from SS3's"),
    ],
)
def test_a_failed_replay_is_refused_and_nothing_is_written(pattern, message):
    with pytest.raises(mse.InputError, match=f"Report.sso: the replay fails: {message}"):
        edited((pattern, r"\1 0.9"))
    assert not Path("study").exists()


def test_reference_points_that_differ_are_warned_of():
    with pytest.warns(mse.StudyWarning, match=r"MSY, of dead catch \(t\) is .* and 1,234 in SS3"):
        edited((r"^(Dead_Catch_MSY) \S+", r"\1 1234"))


@pytest.mark.parametrize("count", [8, pytest.param(400, marks=slow)])
def test_damaged_files_are_imported_or_refused_and_nothing_else(count):
    rng, refused = random.Random(count), 0
    for _ in range(count):
        texts = dict(files(rng.choice(list(VARIANTS))))
        name = rng.choice([REPORT, REPORT, *texts])
        try:
            mse.import_ss3(write_texts(texts | {name: damage(texts[name], rng)}))
        except mse.InputError:
            refused += 1
    assert 0 < refused < count


# The spec's values: the last SSB; unfished; SSB and yield at the SPR target, and at MSY.
REAL = {
    "simple_small": (9552.99, 54773.8, 25561.1, 4241.16, 13787.7, 4962.01),
    "hake_2018": (2286740, 3500350, 1312510, 287880, 834649, 307007),
    "bothnian_herring": (779999, 1341890, 476329, 126990, 317951, 134161),
    "big_skate_2019": (1987.88, 2524.55, 504.909, 590.170, 944.409, 702.689),
    "yellowtail_2017": (11.4818, 14.9965, 6.68183, 5114.98, 3.42820, 6123.79),
    "aleutian_cod_2023": (36521.2, 158868, 63547.4, 22589.9),
    "adriatic_hake": (3278.79, 244759, 97531.7, 12116.0, 36530.6, 14314.0),
    "albacore_seasons": (30670.4, 118578, 42688.2, 34462.1, 24380.1, 37976.8),
}


@slow
@pytest.mark.parametrize("name", REAL)
def test_a_real_run_meets_the_spec(name):
    summary = mse.import_ss3(external("ss3") / name, out="study")
    assert_allclose(summary.value[: len(REAL[name])], REAL[name], rtol=1e-4)
    # The spec gives Adriatic hake's proportions no tolerance, and found a gap of 0.01 itself.
    tolerances = TOLERANCES | ({"proportions": 0.011} if name == "adriatic_hake" else {})
    assert all(gap < tolerances[kind] for kind, gap in summary.attrs["gaps"].items())
    assert_refits_converge("study", replicates=4, years=15)
    assert_land_their_shares()
    if np.isfinite(summary.set_index("quantity").value["msy"]):
        assert_settles_at_msy("study", summary)


@slow
@pytest.mark.parametrize(
    ("name", "message"),
    [("refused_two_areas", "the run has 2 areas"), ("refused_version_324", "version 3.24U")],
)
def test_the_command_refuses_real_runs_by_name(cli, name, message):
    done = cli("import", "ss3", external("ss3") / name, "--out", "study")
    assert (done.status, message in done.err, Path("study").exists()) == (2, True, False)
