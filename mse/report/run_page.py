"""A run's report: one page that works offline, and shows its table without JavaScript."""

from pathlib import Path

from mse.report import run_words
from mse.report.export import text_rows
from mse.report.retrospective import loop_rhos, rho_in_words, rho_table
from mse.report.run_data import Run, page_data
from mse.report.templates import template

_HERE = Path(__file__).parent
_SCRIPTS = (
    "vendor/d3.min.js",
    "vendor/plot.umd.min.js",
    "run_table.js",
    "run_charts.js",
    "run_controls.js",
)


def run_page(run: Run) -> str:
    """The HTML of report.html, with its numbers and scripts inside it."""
    explanations = {name: run_words.explanation(run, name) for name in run.measures}
    shown = {name: measure for name, measure in run.measures.items() if measure.display.show}
    tables = {
        scenario: text_rows(rows, shown, run.study.get("unit", "t"))
        for scenario, rows in run.metrics.groupby("scenario", sort=False)
    }
    meanings = [(measure.heading(), explanations[name]) for name, measure in run.measures.items()]
    sentences, profiles = run_words.answer(run)
    rhos, real_rho = loop_rhos(run.results), run.study.get("real_mohns_rho")
    return template("run.html").render(
        title=run.results.attrs["title"],
        cautions=list(run_words.cautions(run)),
        caveats=run.study.get("caveats", []),
        note=run.study.get("note", ""),
        sentences=sentences,
        profiles=profiles,
        tables=tables,
        rho_in_words=rho_in_words(rhos, real_rho) if rhos else "",
        rho_table=rho_table(rhos, real_rho),
        years=(run.results.attrs["metrics_from"], run.labels("year")[-1]),
        meanings=meanings + run_words.terms(run),
        what_was_run=run_words.what_was_run(run),
        data=page_data(run, explanations),
        scripts=[(_HERE / name).read_text(encoding="utf-8") for name in _SCRIPTS],
        licences=[
            (name, (_HERE / f"vendor/{file}.LICENSE").read_text(encoding="utf-8"))
            for name, file in (("D3", "d3"), ("Observable Plot", "plot"))
        ],
    )
