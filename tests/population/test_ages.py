"""The age-structured stock, against textbook formulas that share no code with it."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq, minimize_scalar

import mse
from support import model_of, run

AGES = np.arange(1, 21)
M = {"female": 0.15, "male": 0.16}
WEIGHT = {  # kg
    "female": 2.08e-6 * (59.88 * (1 - np.exp(-0.134 * (AGES + 0.320)))) ** 3.47,
    "male": 3.05e-6 * (44.37 * (1 - np.exp(-0.202 * (AGES + 0.214)))) ** 3.36,
}
MATURE = 1 / (1 + 19 ** (-(AGES - 5.66) / 1.19))
SELECTED = 1 / (1 + 19 ** (-(AGES - 6) / 2))
STEEPNESS, R0 = 0.85, 20


def baranov(numbers, f, sex):
    z = M[sex] + f * SELECTED
    return 1000 * (numbers * WEIGHT[sex] * f * SELECTED / z * (1 - np.exp(-z))).sum()


def survivors(f, sex):
    z = M[sex] + f * SELECTED
    alive = 0.5 * np.exp(-np.append(0, np.cumsum(z[:-1])))
    alive[-1] /= 1 - np.exp(-z[-1])
    return alive


def per_recruit(f):
    return 1000 * (survivors(f, "female") * WEIGHT["female"] * MATURE).sum()


def beverton_holt(ssb):
    h, unfished = STEEPNESS, R0 * per_recruit(0)
    return 4 * h * R0 * ssb / (unfished * (1 - h) + ssb * (5 * h - 1))


def steady_yield(f):
    h, ratio = STEEPNESS, per_recruit(0) / per_recruit(f)
    recruits = R0 * (4 * h - (1 - h) * ratio) / (5 * h - 1)
    return recruits * sum(baranov(survivors(f, sex), f, sex) for sex in M)


def fished(f, years, **model):
    study = {
        "extends": "finfish",
        "strategies": {"fixed": {"rule": {"name": "constant_f", "f": f}}},
        "model": {"recruitment": {"future": {"sd": 0}}},
        "outputs": ["numbers"],
        "burn_in": 0,
    }
    settings = {f"model.{key}": value for key, value in model.items()}
    options = {"strategies": "fixed", "estimator": "perfect", "replicates": 1, "years": years}
    return run(study, settings=settings, **options).squeeze()


def test_the_catch_is_baranovs_and_the_last_age_is_a_plus_group():
    results = fished(0.3, 3)
    assert results.numbers.age.values.tolist() == AGES.tolist()
    now, then = results.sel(year=2025), results.sel(year=2026)
    catch = sum(baranov(now.numbers.sel(sex=sex).values, 0.3, sex) for sex in M)
    assert now.retained_catch.item() == pytest.approx(catch, rel=1e-6)
    for sex in M:
        left = now.numbers.sel(sex=sex).values * np.exp(-M[sex] - 0.3 * SELECTED)
        expected = [now.recruitment.item() / 2, *left[:-2], left[-2:].sum()]
        np.testing.assert_allclose(then.numbers.sel(sex=sex), expected, rtol=1e-6)
    spawners = 1000 * (now.numbers.sel(sex="female").values * WEIGHT["female"] * MATURE).sum()
    assert now.ssb.item() == pytest.approx(spawners, rel=1e-6)


def test_reference_points_are_the_textbooks():
    found = mse.refpoints("finfish")
    curve = found.curves.biomass_per_recruit.sel(currency="ssb")
    np.testing.assert_allclose(curve, [per_recruit(f) for f in curve.f.values], rtol=1e-6)
    table = found.summary.set_index(["case", "quantity"]).value
    best = minimize_scalar(lambda f: -steady_yield(f), bounds=(0, 1), options={"xatol": 1e-11})
    assert table["msy[steepness=0.85]", "f"] == pytest.approx(best.x, rel=1e-6)
    assert table["msy[steepness=0.85]", "msy"] == pytest.approx(-best.fun, rel=1e-6)
    f40 = brentq(lambda f: per_recruit(f) / per_recruit(0) - 0.4, 0, 1, xtol=1e-12)
    assert table["tier3[currency=ssb spr=0.4]", "f"] == pytest.approx(f40, rel=1e-6)
    settled = fished(best.x, 250).retained_catch[-1]
    assert settled == pytest.approx(-best.fun, rel=1e-6)


def test_recruits_come_from_the_spawning_of_their_own_birth_year():
    results = fished(0.3, 5)
    np.testing.assert_allclose(results.recruitment, beverton_holt(results.ssb), rtol=1e-9)
    assert model_of("finfish", **{"model.classes.ages": [3, 20]}).recruitment_lag == 2


def test_spawning_after_the_fishery_feels_that_years_catch():
    seasons = [
        {"name": "year", "natural_mortality": 1},
        {"name": "end", "growth": True, "recruitment": True},
    ]
    light, heavy = (
        fished(f, 2, seasons=seasons, **{"reference.mating_season": "end"}) for f in (0.1, 2)
    )
    assert heavy.recruitment[0] < 0.9 * light.recruitment[0]


@pytest.mark.slow
def test_refits_track_the_stock_and_nothing_speaks_of_crab(cli):
    output = cli("run", "finfish", "--replicates", 6, "--years", 20, "--jobs", 1, "--out", "fish")
    assert output.status == 0
    results = mse.open_run("fish")
    fitted = results.sel(scenario="base", strategy=["f40", "forty_ten"])
    error = abs(fitted.ssb_seen / fitted.ssb.shift(year=1) - 1)
    assert 0.01 < error.median() < 0.15
    assert fitted.converged.mean() > 0.99

    # The page's scripts and packed numbers are not read by anyone.
    page = Path("fish/report.html").read_text(encoding="utf-8")
    page = re.sub(r'(?s)<script>.*?</script>|"[A-Za-z0-9+/=]{40,}"', "", page)
    history = xr.load_dataset("fish/results.nc", group="history")
    texts = [output.out, output.err, page, str(results.attrs)]
    texts += [f"{name} {own[name].attrs}" for own in (results, history) for name in own.variables]
    texts += [Path("fish", name).read_text() for name in ("metrics.csv", "study.toml")]
    texts += [cli("refpoints", "finfish").out, cli("lookup", "finfish").out]
    assert re.findall(r"(?i).{0,30}(?:crab|molt|mmb|\bB35|mating).{0,30}", " ".join(texts)) == []


@pytest.mark.slow
def test_real_age_data_are_fitted_and_become_a_study(cli):
    model = model_of("finfish")
    data = {}
    for name, values in model.history().data.items():
        rows = {"male": 0, "female": 1}.items()
        data[name] = (
            {"observed": {year: float(own) for year, own in values.items()}}
            if model.data[name].cv
            else {
                "observed_sizes": {
                    sex: {year: own[row].tolist() for year, own in values.items()}
                    for sex, row in rows
                }
            }
        )
    config = {
        "extends": "finfish",
        "model": {"data": data},
        "assessment": {"starts": 1, "peels": 0},
    }
    mse.assess(config, out="fit", jobs=1, progress=False)
    fit = xr.load_dataset("fit/fit.nc")
    assert fit.age.values.tolist() == AGES.tolist()
    truth = model.truth(model.start(1), 2025).history.spawning[-1]
    assert fit.summary_value.sel(quantity="ssb") == pytest.approx(truth, rel=0.2)
    output = cli("run", "fit", "--replicates", 2, "--years", 3, "--jobs", 1, "--out", "again")
    assert "Mean SSB" in mse.decision_table("again").columns[8]
    assert "MMB" not in output.out


def test_metrics_against_the_target_follow_the_stocks_currency():
    metrics = {"metrics": ["mean_mmb_over_bmsy", "mean_ssb_over_bmsy"]}
    with pytest.warns(mse.StudyWarning, match="is measured as mean_ssb_over_bmsy"):
        results = run("finfish", settings=metrics, estimator="perfect", replicates=2, years=8)
    table = mse.decision_table(results)
    assert table.columns[2] == table.columns[4] == "Mean SSB over target, fixed"
    assert (table.iloc[:, 2] == table.iloc[:, 4]).all()


def test_a_table_by_age(write):
    write("maturity.csv", "Age,mature\n" + "".join(f"{age},{int(age > 4)}\n" for age in AGES))
    curve = {"name": "by_size", "values": {"file": "maturity.csv", "column": "mature"}}
    model = model_of("finfish", **{"model.maturity.all": curve})
    assert model.start(1).view.rates.mature.ravel().tolist() == (AGES > 4).tolist()


@pytest.mark.parametrize(
    ("study", "settings", "message"),
    [
        ("finfish", {"model.classes.ages": [5, 5]}, r"classes.ages: needs \[first, last\]"),
        ("finfish", {"model.classes.ages": [0, 20]}, "would enter before they are spawned"),
        ("finfish", {"model.terminal_molt": True}, "does not apply to classes that are ages"),
        ("finfish", {"metrics.low": {"name": "p_below", "of": "mmb"}}, "another spawning currency"),
        (
            "starter",
            {
                "model.weight.all": {
                    "name": "von_bertalanffy",
                    "max_length": 1,
                    "rate": 1,
                    "scale": 1,
                    "exponent": 3,
                }
            },
            "needs classes that are ages",
        ),
    ],
)
def test_bad_input(study, settings, message):
    with pytest.raises(mse.InputError, match=message):
        model_of(study, **settings)
