"""Years observed since the fit, and other starting numbers."""

import numpy as np
import pytest

import mse
from gmacs_model import write_default_run
from mse.study.study import load_study
from support import model_of, run

RULE = {"name": "constant_rate", "rate": 0.15}


def one(study, years, *, estimator="perfect", replicates=1, **model):
    written = {
        "extends": study,
        "model": model,
        "strategies": {"one": {"rule": RULE}},
        "metrics": ["mean_tac"],
        "outputs": ["numbers", "data"],
        "burn_in": 0,
    }
    options = {"estimator": estimator, "replicates": replicates, "years": years}
    return (
        run(written, strategies="one", **options)
        .squeeze(["scenario", "strategy"])
        .isel(replicate=0)
    )


def by_year(values):
    return dict(zip(values.year.values.tolist(), values.values.tolist(), strict=True))


def generated(results, years):
    first_years = results.isel(year=slice(years))
    return {name: by_year(first_years[name]) for name in ("retained_catch", "tac", "recruitment")}


@pytest.mark.parametrize("study", ["tanner", "snow", "finfish"])
@pytest.mark.parametrize("added", [1, 3])
@pytest.mark.slow
def test_appended_years_give_the_state_that_the_model_reached(study, added):
    whole = one(study, added + 1)
    later = one(study, 1, recent=generated(whole, added))
    assert later.year.values.tolist() == [whole.year[-1]]
    for name in ("numbers", "ssb_seen", "bmsy", "fmsy", "ofl", "tac", "total_catch", "ssb"):
        np.testing.assert_allclose(later[name][0], whole[name][-1], rtol=1e-7, err_msg=name)


@pytest.mark.slow
def test_the_assessment_sees_the_added_data():
    whole = one("finfish", 4, estimator="assessment")
    recent, data = generated(whole, 3), {}
    for name in ("index", "landings", "survey_ages", "landed_ages"):
        values = whole[f"data_{name}"][: 4 if name in ("index", "survey_ages") else 3]
        rows = {"male": 0, "female": 1}.items()
        data[name] = (
            by_year(values)
            if values.ndim == 1
            else {"observed_sizes": {sex: by_year(values[:, row]) for sex, row in rows}}
        )

    def believed(**changes):
        changed = recent | {"data": data | changes}
        return one("finfish", 1, estimator="assessment", recent=changed).ssb_seen.item()

    assert believed() == pytest.approx(whole.ssb_seen[-1].item(), rel=1e-3)
    higher = {year: 1.3 * value for year, value in data["index"].items()}
    loose, tight = (
        believed(index={"observed": higher, "precision": dict.fromkeys(higher, cv)})
        for cv in (2, 0.05)
    )
    assert tight > 1.05 * loose


def test_catches_tacs_and_bycatch(write):
    write("since.csv", "year,catch (kt),TAC (kt)\n2025,0,0\n2026,1.5,1.6\n2027,,1.2\n")
    recent = {
        "retained_catch": {"file": "since.csv", "column": "catch"},
        "tac": {"file": "since.csv", "column": "tac"},
        "bycatch": {"trawl": {2026: "0.3 kt"}},
    }
    model = model_of("starter", **{"model.recent": recent})
    history = model.history()
    for landed in (history.records["retained_catch"], history.data["landings"]):
        assert [landed[year] for year in (2025, 2026, 2027)] == pytest.approx([0, 1500, 1200])
    assert history.records["dead_discards_trawl_male"][2026] == pytest.approx(300)
    assert max(history.data["index"]) == 2025  # no survey is made up for the added years
    recruits = history.records["recruitment"]
    assert recruits[2026] == pytest.approx(np.mean([recruits[year] for year in range(1995, 2025)]))

    recent["retained_catch"] = {2027: 900}
    study = {"extends": "starter", "model": {"recent": recent}, "burn_in": 0}
    study["strategies"] = {"held": {"rule": "no_fishing", "advice_lag": 2}}
    results = run(study, strategies="held", replicates=1, years=2).squeeze()
    assert by_year(results.tac) == {2028: 1200, 2029: 1200}


def test_a_survey_that_contradicts_the_model_is_warned_of_or_followed():
    recent = {"retained_catch": {2025: 500}, "data": {"index": {2026: 1000}}}
    with pytest.warns(mse.StudyWarning, match="index in 2026 is 0.1.* times what"):
        usual = one("starter", 1, recent=recent)
    followed = one("starter", 1, recent=recent, today={"survey": "index"})
    rates = model_of("starter").start(1).view.rates
    assert (followed.numbers[0].values * rates.surveys[0] * rates.weight).sum() == pytest.approx(
        1000
    )
    assert followed.ssb_seen < 0.2 * usual.ssb_seen


def test_a_factor_on_todays_numbers_reaches_the_rule_and_the_survey_but_not_the_past():
    usual, halved = one("starter", 1), one("starter", 1, today={"times": 0.5})
    for name in ("numbers", "ssb_seen", "tac", "data_index"):
        np.testing.assert_allclose(halved[name], usual[name] / 2, err_msg=name)
    for name in ("bmsy", "mmb_ave"):
        assert halved[name] == usual[name]


def test_numbers_replace_only_their_own_group():
    today = {"numbers": {"mature_male": 2.0}, "old_shells": {"mature_male": [1.0] * 32}}
    usual, given = one("tanner", 1), one("tanner", 1, today=today)
    males = given.numbers.sel(sex="male")
    assert (males.sel(stage="mature_new_shell") == 2).all()
    assert (males.sel(stage="mature_old_shell") == 1).all()
    assert (males[0, 0] == usual.numbers.sel(sex="male")[0, 0]).all()
    assert (given.numbers.sel(sex="female") == usual.numbers.sel(sex="female")).all()
    assert given.mfb_seen == usual.mfb_seen
    assert given.mmb_seen != usual.mmb_seen


def test_each_parameter_draw_takes_the_same_catches(write):
    write("draws.csv", "natural_mortality.all\n0.15\n0.25\n")
    settings = {"model.draws": {"file": "draws.csv"}, "model.recent.tac": {2025: 700}}
    model = model_of("starter", **settings)
    states = [
        model.start_with(mse.Streams(1, [replicate], range(2026, 2028))) for replicate in range(6)
    ]
    assert len({state.dynamics.past.capture_rates[-1, 0] for state in states}) == 2


CATCH = {"retained_catch": {2025: 500}}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"recent": {"retained_catch": 500}}, "recent.retained_catch: needs a value for each"),
        ({"recent": {"tac": {2026: 500}}}, "recent.tac: has no value for 2025"),
        ({"recent": {"retained_catch": {2024: 5}}}, "2024 is in the model's own history"),
        ({"recent": {"retained_catch": {2025: "500 kt"}}}, "in 2025, the stock cannot give"),
        ({"recent": CATCH | {"bycatch": {"trawl": {2025: 1e7}}}}, "bycatch.trawl: in 2025"),
        ({"recent": CATCH | {"bycatch": {"pots": {2025: 1}}}}, "pots: this is no bycatch fleet"),
        ({"recent": CATCH | {"recruitment": {2026: 1}}}, "2026 has no retained_catch"),
        ({"recent": CATCH | {"data": {"indx": {2026: 1}}}}, "data.indx: this is no series"),
        ({"recent": CATCH | {"data": {"index": {2027: 1}}}}, "2027 cannot be added"),
        ({"recent": CATCH | {"data": {"landings": {2026: 1}}}}, "2026 cannot be added"),
        ({"recent": CATCH | {"data": {"index": {2026: 0}}}}, "should be above 0"),
        ({"recent": CATCH | {"data": {"survey_sizes": {2026: 1}}}}, "give observed_sizes"),
        ({"today": {"times": 2, "status": 1}}, "today: give just one"),
        ({"today": {"survey": "index"}}, "today.survey: 'index' is no survey index with real"),
        ({"today": {"numbers": {"all": [1, 2]}}}, "today.numbers.all: has 2 values"),
    ],
)
def test_bad_input(model, message):
    with pytest.raises(mse.InputError, match=message):
        load_study({"extends": "starter", "model": model})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mse.StudyWarning")
@pytest.mark.parametrize("kind", ["listed precision", "real import", "idealised import"])
def test_recent_catches_reach_the_assessment_if_the_landings_list_their_years(kind):
    study, settings = "starter", {"model.data.landings.precision": {"1995-2024": 0.03}}
    if kind != "listed precision":
        study, settings = "imported", {}
        options = {"fit": True} if kind == "real import" else {"idealised": True}
        mse.import_gmacs(write_default_run("run"), unit="t", out=study, **options)
    stock = model_of(study, **settings)
    large_catch = 2 * max(stock.history().records["retained_catch"].values())
    drops = []
    for catch in (0, min(large_catch, 0.3 * stock.start(1).view.bmsy.item())):
        settings["model.recent.retained_catch"] = {str(stock.start_year()): catch}
        options = {"replicates": 1, "years": 1, "strategies": "own", "estimator": "assessment"}
        results = run(study, settings=settings | {"strategies.own.rule": "tier3"}, **options)
        drops.append([results.ofl.item(), results.ofl_seen.item()])
    true_ratio, seen_ratio = np.divide(drops[1], drops[0])
    assert true_ratio < 0.9
    assert seen_ratio == pytest.approx(true_ratio, abs=0.05)
