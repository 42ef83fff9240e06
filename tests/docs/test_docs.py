"""The tutorials run as they are written, and the manual names every key."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import mse
from mse.management.rebuilding import Rebuilding
from mse.population import description, priors, sampling, stock_tables
from mse.population.gear_change import FleetChange, GearChange
from mse.study.schema import StrategyTable, StudyTable
from mse.workflows.assess.config import AssessmentTable, GmacsFiles
from mse_operating_models.structured.recent import Recent, RecentSeries
from mse_operating_models.structured.today import Today
from support import ROOT, external

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def follow(page, cli, python, write, run_options=()):
    """A block that opens with `# name` is a file; the lines of a shell block are commands."""
    printed = ""
    for language, text in blocks(DOCS / "tutorials" / page):
        if language != "sh":
            name, _, content = text.partition("\n")
            write(name.removeprefix("# "), content)
            continue
        for line in text.splitlines():
            command, _, redirected_to = line.partition(" > ")
            program, *arguments = shlex.split(command)
            if arguments[0] == "run":
                arguments += run_options
            output = {"mse": cli, "python": python}[program](*arguments)
            assert output.status == 0, output
            if redirected_to:
                write(redirected_to, output.out)
            printed += output.out
    return printed


def test_your_first_rule(cli, python, write):
    printed = follow("first-rule.md", cli, python, write)
    assert "40000.0,50000.0,mine,4800.0\n10000.0,50000.0,mine,0.0" in printed
    results = mse.open_run("runs/first")
    assert results.sizes["strategy"] == 6
    assert results.tac_limit.sel(strategy="steady").any()


@pytest.mark.slow
def test_your_own_stock(cli, python, write):
    follow("own-stock.md", cli, python, write)
    results = mse.open_run("runs/two-sexes")
    assert (results.mfb > 0).all()
    assert (results.dead_discards_pots_female > results.dead_discards_trawl_female).any()


@pytest.mark.slow
def test_your_own_model_and_estimator(cli, python, write):
    follow("own-model.md", cli, python, write)
    assert blocks(DOCS / "tutorials/own-model.md")[0][1].count("\n") < 100
    fitted = mse.open_run("runs/schaefer").sel(strategy="fitted")
    assert 0.01 < abs(fitted.biomass_seen / fitted.biomass - 1).median() < 0.2


@pytest.mark.slow
def test_a_rule_in_numbers(cli, python, write):
    shutil.copytree(external("gmacs/bbrkc_2024"), "bbrkc")
    assert "illustrative" in follow("rules-in-numbers.md", cli, python, write)
    table = mse.performance_table(mse.open_run("runs/king")).set_index(["metric", "strategy"]).value
    for metric, sign in (("mean_retained_weight", 1), ("share_discarded", 1), ("mean_mmb", -1)):
        assert sign * (table[metric, "larger"] - table[metric, "state"]) > 0


@pytest.mark.slow
def test_the_commands_of_the_bristol_bay_case_run(cli, python, write):
    shutil.copytree(external("gmacs/bbrkc_2024"), "bbrkc")
    follow("../bristol-bay.md", cli, python, write, ["--replicates", "4", "--years", "12"])
    first_mmb = {
        name: mse.open_run(f"runs/{name}").mmb.isel(year=0).std().item()
        for name in ("real", "drawn")
    }
    assert first_mmb["drawn"] > 10 * first_mmb["real"]


@pytest.mark.slow
def test_the_rules_with_data_and_memory_run(cli, python, write):
    assert "the survey" in follow("../rules-with-data.md", cli, python, write)
    banking = mse.open_run("runs/data-rules").sel(scenario="base", strategy="banking")
    quota = 0.2 * banking.mmb_seen
    assert (abs(banking.note_balance) <= 0.1 * quota + 1e-9).all()
    unsettled = quota.sum("year") - banking.tac.sum("year")
    assert unsettled.values == pytest.approx(banking.note_balance.isel(year=-1).values)


def test_the_rule_that_forecasts_runs(cli, python, write):
    follow("../forecasts.md", cli, python, write)
    results = mse.open_run("runs/forecast").sel(scenario="base", strategy="ahead")
    # The advice for two years later is the first to look back on the year that was forecast.
    revision = results.ssb_seen.shift(year=-2) / results.note_ssb - 1
    assert 0.001 < abs(revision).median() < 0.05


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_r_script_runs(cli, python, write):
    assert "Of 40 assessments, 0 failed" in follow("../external.md", cli, python, write)
    results = mse.open_run("runs/smoothed")
    assert results.tac.values == pytest.approx(0.1 * results.smoothed_index_seen.values)
    assert results.tac.isel(year=-1).std() > 0


@pytest.mark.parametrize("page", ["today.md", "gear.md", "rebuilding.md", "production.md"])
def test_the_studies_of_these_pages_run(page, cli, python, write):
    assert "Strategy" in follow(f"../{page}", cli, python, write)


@pytest.mark.parametrize(
    ("pages", "tables"),
    [
        (["study.md", "management.md"], [StudyTable, StrategyTable]),
        (["assessment.md"], [priors.Prior, priors.Penalty]),
        (["today.md"], [Recent, RecentSeries, Today]),
        (["gear.md"], [GearChange, FleetChange]),
        (["rebuilding.md"], [Rebuilding]),
        (["fitting.md"], [AssessmentTable, GmacsFiles]),
        (
            ["stock.md"],
            [
                description.Stock,
                stock_tables.Season,
                stock_tables.Fleet,
                stock_tables.Survey,
                stock_tables.Reference,
                stock_tables.Recruitment,
                sampling.Sampling,
            ],
        ),
    ],
)
def test_every_key_is_documented(pages, tables):
    text = "".join((DOCS / page).read_text(encoding="utf-8") for page in pages)
    for table in tables:
        for key in table.model_fields:
            assert re.search(rf"`[\w.\[]*\b{key}\b", text), key


def test_every_plugin_and_public_name_is_documented():
    text = "".join(
        page.read_text(encoding="utf-8") for page in PAGES if page.name != "reference.md"
    )
    for name in (*mse.catalogue().name, *mse.__all__):
        assert re.search(rf"`(@?mse\.)?{re.escape(name)}\b", text), name


@pytest.mark.slow
def test_reading_the_report(cli, python, write):
    assert "| Mean TAC, 2030-2040 (kt) |" in follow("../tables-and-figures.md", cli, python, write)
    assert Path("mmb.pdf").stat().st_size


def test_the_reference_is_as_the_code_is():
    page = runpy.run_path(str(DOCS / "make_reference.py"))["page"]()
    assert page == (DOCS / "reference.md").read_text(encoding="utf-8"), "run docs/make_reference.py"


def test_links_lead_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), (page.name, link)
