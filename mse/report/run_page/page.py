"""A run's report: one page that works offline, and shows its table without JavaScript."""

from pathlib import Path

from mse.common.mass import TONNES_IN
from mse.report.descriptions import labels_of
from mse.report.export import text_rows
from mse.report.retrospective import loop_rhos, rho_in_words, rho_table
from mse.report.run_page import glossary
from mse.report.run_page.cautions import cautions, failures
from mse.report.run_page.future_data import future_data
from mse.report.run_page.metric_data import metric_data
from mse.report.run_page.option_data import option_data
from mse.report.run_page.rebuilding import rebuilding_data
from mse.report.run_page.record import what_was_run
from mse.report.run_page.run import Json, Run
from mse.report.run_page.time_data import time_data
from mse.report.templates import template

_HERE = Path(__file__).parent
_LIBRARIES = {
    "D3": ("d3.min.js", "d3.LICENSE"),
    "Observable Plot": ("plot.umd.min.js", "plot.LICENSE"),
}
_SCRIPTS = (
    "basics", "choices", "metrics", "likeness", "tables", "causes", "scenarios", "panels",
    "rebuilding", "profiles", "brief", "options", "trade_off", "over_time",
    "one_future", "downloads", "page",
)  # fmt: skip


def _text(path: str) -> str:
    return (_HERE / path).read_text(encoding="utf-8")


def page_data(run: Run) -> Json:
    """Return all that the page's script words and draws."""
    return {
        "title": run.results.attrs["title"],
        "years": run.names("year"),
        "replicates": run.results.sizes["replicate"],
        "unit": run.unit,
        "tonnesIn": [(unit, TONNES_IN[unit]) for unit in run.units],
        "terms": glossary.terms(run),
        "rebuilding": rebuilding_data(run),
        **option_data(run),
        **metric_data(run),
        **time_data(run),
        **future_data(run),
    }


def _still_tables(run: Run) -> dict[str, list[list[str]]]:
    """Return each scenario's decision table, for a reader with no JavaScript."""
    shown = {name: measure for name, measure in run.measures.items() if measure.display.show}
    metrics = run.metrics.replace(
        {key: labels_of(run.results, key) for key in ("strategy", "scenario")}
    )
    by_scenario = metrics.groupby("scenario", sort=False)
    return {str(scenario): text_rows(rows, shown, run.unit) for scenario, rows in by_scenario}


def run_page(run: Run) -> str:
    """Return the HTML of report.html, with its numbers and scripts inside it."""
    rhos, real_rho = loop_rhos(run.results), run.study.get("real_mohns_rho")
    scripts = [_text(f"vendor/{code}") for code, _ in _LIBRARIES.values()]
    scripts += [_text(f"script/{name}.js") for name in _SCRIPTS]
    return template("run_page/run.html").render(
        study=run.study,
        failures=list(failures(run)),
        cautions=cautions(run),
        tables=_still_tables(run),
        rho_in_words=rho_in_words(rhos, real_rho) if rhos else "",
        rho_table=rho_table(rhos, real_rho),
        what_was_run=what_was_run(run),
        data=page_data(run),
        scripts=scripts,
        licences={name: _text(f"vendor/{licence}") for name, (_, licence) in _LIBRARIES.items()},
    )
