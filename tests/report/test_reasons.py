"""The page's account of each TAC, of rebuilding, and of runs that earlier releases stored."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import mse
from crossing import draw_study
from pages import assert_no_labels_cross, assert_shown, cells, opened
from support import NAMES, ROOT, run

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mse.StudyWarning")]
ALL_YEARS = "#years=2025-2064"
WORDS_OF_LIMITS = [
    None, "may rise by at most", "may fall by at most", "its cap", "estimated ABC", "ceiling",
    "under the minimum", "decided in advance", "no new advice", "assessment failed",
]  # fmt: skip


def assert_each_year_is_explained(table, own, counted="retained_catch"):
    """`own` is one replicate's results, for the years of the page's `table`."""
    for position, (year, row) in enumerate(table.iterrows()):
        now, why = own.sel(year=int(year)), row["Why"]
        assert_shown(row.iloc[0], now.tac.item())
        assert_shown(row.iloc[1], now[counted].item())
        assert why.startswith("Closed. ") == now.closed.item(), why
        if position and now.tac > 0:
            cut = 100 * (1 - now.tac / own.tac.sel(year=int(year) - 1)).item()
            assert why.startswith("Cut by ") == (cut > 0.001), why
            if cut > 0.001:
                assert_shown(why, cut)
                assert ". " in why, why  # a reason follows
        if now.tac_limit:
            assert WORDS_OF_LIMITS[now.tac_limit.item()] in why
        assert ("short of the TAC" in why) == (now[counted] < 0.9999 * now.tac).item(), why
        assert "do not say why" not in why
        assert "n/a" not in why


def test_a_closure_is_given_with_what_the_rule_read_and_its_threshold(browser):
    settings = {"model.recruitment.future.multiplier": 0.1, "strategies.ramp.advice_lag": 1}
    results = run("starter", settings=settings, replicates=3, out="run").isel(scenario=0)
    own = results.sel(strategy="ramp", replicate=2)
    with opened(browser, "run", f"{ALL_YEARS}&followed=ramp&future=2") as page:
        table = cells(page, "one-future")
        page.select_option("#followed", "steady_ramp")
        steady = cells(page, "one-future")
    assert_each_year_is_explained(table, own)
    assert_each_year_is_explained(steady, results.sel(strategy="steady_ramp", replicate=2))
    level = (100 * own.legal_biomass_seen / own.legal_average_seen).values
    assert own.closed.sum() > 5
    for position in np.flatnonzero(own.closed):
        why = table["Why"].iloc[position]
        assert_shown(why, level[position])
        assert why.endswith("under the 25% that opens the fishery.")

    # With a lag, a belief about a year's start is of the year before its TAC, and one about mating
    # is of the year before that.
    assert table.iloc[0, 3] == ""
    for position in range(2, 40):
        legal = own.legal_biomass_seen[position].item(), own.legal_biomass[position - 1].item()
        assert_shown(table["Biomass of legal animals, a year earlier (t)"].iloc[position], *legal)
        spawning = own.ssb_seen[position].item(), own.ssb[position - 2].item()
        assert_shown(table["Spawning biomass, 2 years earlier (t)"].iloc[position], *spawning)


@pytest.mark.parametrize(
    "case", [("starter", seed) for seed in range(6)] + [("finfish", 2)], ids=str
)
def test_where_features_meet_every_year_has_its_reason_and_its_truth(browser, case):
    @mse.rule(vectorized=True)
    def capped_share(ssb, bmsy):
        return mse.Advice(tac=0.3 * ssb, cap=0.15 * bmsy, reason=NAMES[0])

    drawn = draw_study(*case)
    study = drawn.changed(unit="t")
    results = run(study, estimator="perfect", plugins=[capped_share], out="run")
    own = results.isel(scenario=0, replicate=0).sel(strategy="crossed")
    with opened(browser, "run", "#followed=crossed&scenario=base") as page:
        table, causes = cells(page, "one-future"), cells(page, "causes")
        assert not page.locator("img").count()
        assert_no_labels_cross(page)
    counted = "total_catch" if "total_tac" in drawn.features else "retained_catch"
    assert_each_year_is_explained(table, own, counted)
    assert causes.map(float).sum(axis=1).tolist() == pytest.approx([100, 100], abs=0.3)
    pairs = [text[:-1].split(" (true ") for text in table.iloc[:, 3:].values.flat if "true" in text]
    assert pairs
    for believed, true in pairs:  # with no noise, a belief is the truth of its own moment
        assert believed == true


def test_a_cap_that_binds_is_counted_and_printed(browser, cli):
    options = ["--estimator", "shortcut", "--strategies", "HCR2_1,HCR4_1", "--out", "run"]
    printed = cli("run", "tanner", *options).out
    is_capped = mse.open_run("run").tac_limit.sel(year=slice(2028, None)) == 3
    share = is_capped.sel(strategy="HCR4_1").mean().item()
    assert f"set the TAC in most years: HCR4_1 ({share:.0%})." in printed
    with opened(browser, "run") as page:
        assert_shown(
            cells(page, "causes")["The rule's cap"]["Female dimmer (adopted)"], 100 * share
        )
        assert "that sets the TAC of Female dimmer (adopted)." in page.inner_text("#causes")


@pytest.mark.parametrize(
    ("settings", "deadline", "chance"),
    [({}, 2029, 0.5), ({"metrics.year_rebuilt": {"at_most": 2028, "chance": 0.65}}, 2028, 0.65)],
)
def test_the_deadline_is_a_calendar_year_with_who_meets_it(browser, settings, deadline, chance):
    results = run("snow-rebuilding", settings=settings, out="run").isel(scenario=0)
    chances = (results.ssb >= results.bmsy).sel(year=slice(deadline)).any("year").mean("replicate")
    script = """svg => [
        svg.scale('x').invert(+svg.querySelector('.deadline line').getAttribute('x1')),
        svg.scale('y').invert(+svg.querySelector('.needed line').getAttribute('y1'))]"""
    with opened(browser, "run", "#years=2037-2044") as page:
        assert f"a {chance:.0%} chance of rebuilding is {deadline}" in page.inner_text("#answer")
        table = cells(page, "rebuilding")
        lines = page.eval_on_selector("#rebuilding svg", script)
    assert lines == pytest.approx([deadline, 100 * chance])
    for text, verdict, exact in zip(*table.iloc[:, 1:].T.values, chances.values, strict=True):
        assert_shown(text, 100 * exact)
        assert verdict.startswith("Yes") == (exact >= chance)
    assert (chances >= chance).all() == (deadline == 2029)


@pytest.mark.parametrize("has_study", [True, False])
def test_a_run_of_the_first_release_gets_the_page_and_says_what_it_lacks(browser, has_study):
    shutil.copytree(ROOT / "tests/data/run-format-1", "run")
    if not has_study:
        Path("run/inputs/history.csv").unlink()
    mse.write_report("run")
    with opened(browser, "run") as page:
        assert "did not store when a rule's cap set the TAC" in page.inner_text("#causes")
        assert "The rule's rate or its cap" in cells(page, "causes")
        assert "an earlier release made this run" in page.inner_text("#care")
        assert "Most catch" in page.inner_text("#answer")
        options = page.inner_text("#options")
        assert len(cells(page, "one-future"))
    assert ("Takes 20% of the biomass of animals from size 130" in options) == has_study
    assert ("did not store what the rule does" in options) != has_study


def test_failed_futures_and_years_with_no_metrics_do_not_break_the_page(browser):
    @mse.rule
    def fragile(mmb, year):
        return 100 / (year < 2027)

    for number, years in enumerate((4, 9)):  # the first are all within the burn-in
        settings = {"strategies.bad.rule": fragile}
        run("starter", settings=settings, replicates=3, years=years, out=f"run{number}")
        with opened(browser, f"run{number}", "#followed=bad") as page:
            assert "3 futures failed" in page.inner_text("body > .caution")
            assert "bad" in cells(page, "decision").index
            assert "Not drawn, for lack of a value" in page.inner_text("#trade-off")
            assert "undefined" not in page.inner_text("body")
            assert "NaN" not in page.inner_text("body")


def test_a_rules_own_closures_are_counted_by_its_reasons(browser):
    @mse.rule
    def by_turns(year):
        return mse.Advice(tac=[0, 0, 50, 500][year % 4], reason="abcd"[year % 4])

    study = {"extends": "starter", "only": ["mine"], "burn_in": 0, "years": 8}
    study["strategies"] = {"mine": {"rule": by_turns, "floor": 100}}
    run(study, replicates=2, out="run")
    with opened(browser, "run") as page:
        found = page.eval_on_selector_all(
            "td[data-cause]", "cells => cells.map(({ dataset }) => [dataset.cause, +dataset.value])"
        )
        assert "A closure: “a”" in page.inner_text("body")
    # The floor, and not the rule, closes the fishery in the years of "c".
    assert dict(found) == {"closed": 25, "reason: d": 25, "closed: a": 25, "closed: b": 25}
