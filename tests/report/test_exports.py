"""Tables for papers and spreadsheets, the page as a file, and figures."""

import io
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import mse
from mse import figures
from support import DATA, NAMES, run

STRATEGIES = {
    name: {"rule": {"name": "constant_rate", "rate": 0.05 * at}} for at, name in enumerate(NAMES, 1)
}


@pytest.fixture
def results():
    settings = {"strategies": STRATEGIES, "only": NAMES, "metrics.aav.heading": "=1+1"}
    return run("starter", settings=settings, replicates=4, out="run")


def test_tables_hold_the_chosen_numbers_and_keep_names_as_text(cli, results):
    options = ("--metrics", "mean_tac,aav", "--years", "2030-2034", "--unit", "kt")
    means = results.tac.sel(year=slice(2030, 2034)).mean(["year", "replicate"]).squeeze() / 1000
    table = pd.read_csv(io.StringIO(cli("table", "run", *options).out))
    np.testing.assert_allclose(table["Mean TAC, 2030-2034 (kt)"], means)
    assert (table.Strategy[1], table.columns[4]) == ("'=2+5", "'=1+1 (%)")
    assert cli("table", "run", *options, "--out", "t.xlsx").status == 0
    sheet = openpyxl.load_workbook("t.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["B"][1:]] == [
        (own, "s") for own in NAMES
    ]
    np.testing.assert_allclose([cell.value for cell in sheet["C"][1:]], means)
    latex = cli("table", "run", "--format", "tex").out
    assert r"\$\textbackslash{}frac\$ 5\%\_é & " in latex
    assert latex.count(r"$\pm$") == 6 * len(NAMES)
    assert r"| \</script\>\<img src=x" in cli("table", "run", "--format", "md").out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--metrics", "mean_tacc"), "did you mean 'mean_tac'"),
        (("--years", "1900-2030"), "within 2025-"),
        (("--years", "soon"), "write FIRST-LAST"),
        (("--unit", "stone"), "unknown unit of mass"),
        (("--format", "xlsx"), "give --out"),
        (("--out", "run/metrics.csv"), "this file exists"),
    ],
)
@pytest.mark.usefixtures("results")
def test_bad_requests_for_a_table(cli, options, message):
    output = cli("table", "run", *options)
    assert (output.status, message in output.err) == (2, True)


@pytest.mark.usefixtures("results")
def test_the_page_is_written_again_but_never_over_anothers(cli):
    page = Path("run/report.html")
    first = page.read_bytes()
    page.unlink()
    assert cli("report", "run").status == 0
    assert page.read_bytes() == first
    page.write_text("mine")
    assert (cli("report", "run").status, page.read_text()) == (2, "mine")


@pytest.mark.usefixtures("results")
def test_a_report_is_not_made_from_a_study_that_was_edited(cli):
    study = Path("run/study.toml")
    study.write_text('objective = "mean_tac"\n' + study.read_text(encoding="utf-8"), "utf-8")
    assert "was edited after the run" in cli("report", "run").err
    assert cli("run", "run").status == 0
    assert "does best" in mse.write_report("run").read_text(encoding="utf-8")


def test_a_stored_run_of_format_1_gets_a_page_and_a_table():
    shutil.copytree(DATA / "run-format-1", "old")
    assert "The decision table" in mse.write_report("old").read_text(encoding="utf-8")
    assert len(mse.decision_table("old")) == mse.open_run("old").sizes["strategy"]


def test_failures_are_stated_first():
    @mse.rule
    def fragile(ssb, year):
        return np.nan if year == 2040 else 0.1 * ssb

    with pytest.warns(mse.StudyWarning):
        run("starter", settings={"strategies.bad.rule": fragile}, replicates=3, out="run")
    opening = Path("run/report.html").read_text(encoding="utf-8").partition("<h2>")[0]
    assert "3 futures failed and are left out, which may bias the results of bad" in opening


def test_a_rules_past_tacs_follow_the_history():
    past = mse.past_tacs(
        "starter",
        strategies="grid",
        settings={"strategies.grid.rule": {"name": "constant_rate", "rate": 0.1}},
    )
    run("starter", replicates=1, strategies="flat", out="run")
    history = xr.load_dataset("run/results.nc", group="history").squeeze()
    np.testing.assert_allclose(past.tac, 0.1 * history.ssb.sel(history_year=past.year.values - 1))
    assert len(past) == 29
    np.testing.assert_allclose(
        figures.past_tacs(past).axes[0].lines[1].get_ydata(), history.retained_catch[1:]
    )


def test_figures_draw_the_stored_numbers(results):
    own, table = results.isel(scenario=0, strategy=3), mse.decision_table(results)
    drawn = {
        "time": figures.over_time(results, "tac", unit="kt"),
        "kobe": figures.kobe(results),
        "estimates": figures.estimates(results),
        "trade": figures.trade_off(results, "mean_mmb", "mean_tac"),
        "grid": figures.by_scenario(results, "mean_tac"),
    }
    for name, median in (("time", own.tac / 1000), ("kobe", own.f / own.fmsy)):
        np.testing.assert_allclose(
            drawn[name].axes[3].lines[0].get_ydata(), median.median("replicate")
        )
    assert drawn["time"].axes[1].lines[0].get_color() == "#D55E00"
    true, seen = drawn["estimates"].axes[3].lines[0].get_data()
    assert (true[1], seen[1]) == (own.ssb[0, 0], own.ssb_seen[0, 1])
    frontier = next(line for line in drawn["trade"].axes[0].lines if line.get_gid())
    np.testing.assert_allclose(frontier.get_ydata(), table["Mean TAC (t)"])
    np.testing.assert_allclose(
        drawn["grid"].axes[0].images[0].get_array()[:, 0], table["Mean TAC (t)"]
    )
    for name, figure in drawn.items():
        figure.savefig(f"{name}.png", dpi=40)  # a name with $ in it must not be read as mathematics


def test_a_table_can_have_the_labels(cli):
    settings = {"strategies.flat.label": "=Flat rate"}
    run("starter", settings=settings, strategies="flat", replicates=2, years=8, out="labelled")
    assert "| =Flat rate |" in cli("table", "labelled", "--format=md", "--labels").out
    assert "base,'=Flat rate," in cli("table", "labelled", "--labels").out
    assert "base,flat," in cli("table", "labelled").out
