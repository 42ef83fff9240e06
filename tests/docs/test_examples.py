"""Every command and block of code in the manual runs as it is written, and does what it says."""

from pathlib import Path

import pytest
from manual import DOCS, PAGES, Reader, blocks

import mse
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")


def first_rule(printed):
    assert "40000.0,50000.0,mine,4800.0\n10000.0,50000.0,mine,0.0" in printed
    results = mse.open_run("runs/first")
    assert results.sizes["strategy"] == 6
    assert results.tac_limit.sel(strategy="steady").any()


def own_stock(printed):
    results = mse.open_run("runs/two-sexes")
    assert (results.mfb > 0).all()
    assert (results.dead_discards_pots_female > results.dead_discards_trawl_female).any()


def own_model(printed):
    assert blocks(DOCS / "tutorials/own-model.md")[0].text.count("\n") < 100
    fitted = mse.open_run("runs/schaefer").sel(strategy="fitted")
    assert 0.01 < abs(fitted.biomass_seen / fitted.biomass - 1).median() < 0.2


def rule_in_numbers(printed):
    assert "illustrative" in printed
    table = mse.performance_table(mse.open_run("runs/king")).set_index(["metric", "strategy"]).value
    for metric, sign in (("mean_retained_weight", 1), ("share_discarded", 1), ("mean_mmb", -1)):
        assert sign * (table[metric, "larger"] - table[metric, "state"]) > 0


def bristol_bay(printed):
    real, drawn = (mse.open_run(f"runs/{name}").mmb.isel(year=0) for name in ("real", "drawn"))
    assert drawn.std() > 10 * real.std()


def rules_with_data(printed):
    assert "the survey" in printed
    banking = mse.open_run("runs/data-rules").sel(scenario="base", strategy="banking")
    quota = 0.2 * banking.mmb_seen
    assert (abs(banking.note_balance) <= 0.1 * quota + 1e-9).all()
    unsettled = quota.sum("year") - banking.tac.sum("year")
    assert unsettled.values == pytest.approx(banking.note_balance.isel(year=-1).values)


def forecasts(printed):
    results = mse.open_run("runs/forecast").sel(scenario="base", strategy="ahead")
    # The advice for two years later is the first to look back on the year that was forecast.
    revision = results.ssb_seen.shift(year=-2) / results.note_ssb - 1
    assert 0.001 < abs(revision).median() < 0.05


def r_script(printed):
    assert "Of 40 assessments, 0 failed" in printed
    results = mse.open_run("runs/smoothed")
    assert results.tac.values == pytest.approx(0.1 * results.smoothed_index_seen.values)
    assert results.tac.isel(year=-1).std() > 0


def tables_and_figures(printed):
    assert "| Mean TAC, 2030-2040 (kt) |" in printed
    assert Path("mmb.pdf").stat().st_size


def report(printed):
    page = Path("runs/explained/report.html").read_text(encoding="utf-8")
    assert "Takes 15% of the mature male biomass, and closes below 25% of the long-term" in page


def monitor(printed):
    alarms = [line.endswith(",1") for line in printed.splitlines() if line.startswith("index,")]
    assert alarms[:2] == [False, True]


# What must hold of a page's results, beyond its running to the end.
CLAIMS = {
    "tutorials/first-rule.md": first_rule,
    "tutorials/own-stock.md": own_stock,
    "tutorials/own-model.md": own_model,
    "tutorials/rules-in-numbers.md": rule_in_numbers,
    "methods/bristol-bay.md": bristol_bay,
    "how-to/rules-with-data.md": rules_with_data,
    "how-to/forecasts.md": forecasts,
    "how-to/external.md": r_script,
    "how-to/tables-and-figures.md": tables_and_figures,
    "how-to/report.md": report,
    "how-to/monitor.md": monitor,
}


def case(page):
    name = page.relative_to(ROOT).as_posix().removeprefix("docs/")
    marks = () if name == "tutorials/first-rule.md" else pytest.mark.slow
    return pytest.param(page, name, id=name, marks=marks)


WITH_CODE = [page for page in PAGES if page.exists() and any(one.is_run for one in blocks(page))]


@pytest.mark.parametrize(("page", "name"), [case(page) for page in WITH_CODE])
def test_the_page_runs(page, name, cli, python, write):
    printed = Reader(cli, python, write).follow(page)
    if name in CLAIMS:
        CLAIMS[name](printed)


def test_every_claim_is_of_a_page_that_runs():
    assert {DOCS / name for name in CLAIMS} <= set(WITH_CODE)
