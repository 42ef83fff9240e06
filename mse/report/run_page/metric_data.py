"""The metrics that a run's page carries: for each span of years, scenario and strategy."""

import warnings

import numpy as np

from mse.common.arrays import Array
from mse.common.errors import StudyWarning
from mse.performance.comparison import design_of
from mse.performance.metric import Measure
from mse.performance.summaries import Estimate
from mse.performance.table import measure_all, measure_by_year, recalled_names, weighted_rows
from mse.report import series
from mse.report.run_page.glossary import explanation
from mse.report.run_page.plain_metrics import in_plain_words
from mse.report.run_page.run import Json, Run, packed, plain
from mse.report.tac_causes import CauseCounts
from mse.study.schema import Margins

_MOST_CELLS_FOR_WINDOWS = 3_000_000
_MOST_ROWS_FOR_WINDOWS = 15_000
_MOST_PAIRED = 30  # strategies
_MOST_PAIRS = 190_000
_SHORT_TERM = 10  # years

Span = tuple[int, int]
Estimates = dict[tuple[str, str, str], Estimate]  # by scenario, strategy and metric


def metric_data(run: Run) -> Json:
    """Return the metrics and their values. A large run gets fewer baselines and spans of years."""
    strategies, spans = run.names("strategy"), _spans(run)
    baseline = design_of(run.results).baseline
    baselines = [strategies.index(baseline) if baseline in strategies else 0]
    pairs = len(strategies) ** 2 * len(run.views) * len(run.measures) * len(spans)
    if len(strategies) <= _MOST_PAIRED and pairs <= _MOST_PAIRS:
        baselines = list(range(len(strategies)))
    margins = Margins.configure(run.study.get("margins", {}))
    causes, estimates = CauseCounts(run.results), _estimates_by_span(run, list(spans))
    windows = [
        {"key": "{}-{}".format(*span), "name": name, "years": span}
        | _measured(run, estimates[span], baselines)
        | {"causes": plain([causes.shares(span, shares) for shares in run.views.values()])}
        | {"alike": _alike_tacs(run, span, margins.amounts)}
        for span, name in spans.items()
    ]
    return {
        "metrics": [_about(run, name) for name in run.measures],
        "objective": run.study.get("objective"),
        "baseline": baseline if baseline in strategies else None,
        "baselines": baselines,
        "margins": dict(margins),
        "causes": causes.names,
        "windows": windows,
        "byYear": _by_year(run),
    }


def _about(run: Run, name: str) -> Json:
    measure = run.measures[name]
    return {
        "name": name,
        "heading": measure.heading(),
        **in_plain_words(measure)._asdict(),
        "unit": run.metrics["unit"][run.metrics["metric"] == name].iloc[0],
        "sign": measure.sign,
        "codes": measure.metric.codes,
        "show": measure.display.show,
        "meaning": explanation(run, name),
        "ownYears": measure.display.years,
        "fromStart": measure.metric.from_start,
        "atMost": measure.display.at_most,
        "atLeast": measure.display.at_least,
    }


def _study_span(run: Run) -> Span:
    return int(run.results.attrs["metrics_from"]), run.names("year")[-1]


def _spans(run: Run) -> dict[Span, str]:
    """Return the spans of years that the page offers, each with its name. The study's is first."""
    years, spans = run.names("year"), {_study_span(run): "the study's"}
    is_small = run.results["failed"].size <= _MOST_CELLS_FOR_WINDOWS
    if is_small and len(run.metrics) <= _MOST_ROWS_FOR_WINDOWS:
        last_third = years[-max(len(years) // 3, 1) :]
        others = {"the first ten": years[:_SHORT_TERM], "the last third": last_third, "all": years}
        for name, span in others.items():
            spans.setdefault((span[0], span[-1]), name)
    return spans


def _estimates_by_span(run: Run, spans: list[Span]) -> dict[Span, Estimates]:
    """Measure the metrics over the spans that the run has not, in one pass through the results."""
    others = [span for span in spans if span != _study_span(run)]
    movable = [name for name, measure in run.measures.items() if not measure.display.years]
    by_label = {f"{span} {name}": (span, name) for span in others for name in movable}
    measures = {label: run.measures[name].over(span) for label, (span, name) in by_label.items()}
    found: Estimates = {}  # measure_all fills it
    if measures:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StudyWarning)  # the page shows each gap as n/a
            measure_all(run.results, measures, run.names("year")[0], found)
    by_span = {span: dict(run.estimates) for span in spans}
    for (scenario, strategy, label), estimate in found.items():
        span, name = by_label[label]
        by_span[span][scenario, strategy, name] = estimate
    return by_span


def _measured(run: Run, estimates: Estimates, baselines: list[int]) -> Json:
    """Return each metric over a span of years, as (view, metric, strategy), with its errors.

    `paired` holds the standard error of each strategy's difference from each baseline.
    """
    measures = run.measures
    weighted_rows(run.metrics, estimates, measures, run.shares)
    rows = [
        [estimates[view, strategy, name] for strategy in run.names("strategy")]
        for view in run.views
        for name in measures
    ]
    values = np.reshape(
        [[one.value for one in row] for row in rows], (len(run.views), -1, len(rows[0]))
    )
    return {
        "value": plain(values),
        "se": packed([[one.se for one in row] for row in rows]),
        "paired": packed([_paired_errors(row, baselines) for row in rows]),
    }


def _paired_errors(row: list[Estimate], baselines: list[int]) -> list[Array]:
    deviations = np.array(np.broadcast_arrays(*(one.deviations for one in row)))
    return [np.linalg.norm(deviations - deviations[baseline], axis=1) for baseline in baselines]


def _alike_tacs(run: Run, span: Span, margin: float) -> str | None:
    """Return, as (view, strategy, strategy), the share of years with TACs within the margin."""
    results, count = run.results, run.results.sizes["strategy"]
    years = results["year"].to_numpy()
    covered = (years >= span[0]) & (years <= span[1])
    if count > _MOST_PAIRED or not covered.any():
        return None
    by_scenario = {}
    for position, scenario in enumerate(run.names("scenario")):
        trials = [{"scenario": position, "strategy": strategy} for strategy in range(count)]
        tacs = np.array([series.values(results, "tac", where)[:, covered] for where in trials])
        by_scenario[scenario] = np.array(
            [(abs(tacs - one) <= margin * np.maximum(tacs, one)).mean(axis=(1, 2)) for one in tacs]
        )
    pooled = [
        sum(share * by_scenario[scenario] for scenario, share in shares.items())
        for shares in run.views.values()
    ]
    return packed(pooled)


def yearly_values(run: Run, measure: Measure) -> Json:
    """Return a metric's `value` and `se` in each year, as (view, strategy, year)."""
    shares = run.shares if len(run.shares) > 1 else None
    rows = measure_by_year(run.results, {"metric": measure.over(None)}, shares)
    return {"unit": rows["unit"].iloc[0], "value": packed(rows["value"]), "se": packed(rows["se"])}


def _by_year(run: Run) -> list[Json]:
    """Return the metrics that ask to be drawn year by year."""
    return [
        {"name": name, "heading": measure.over(None).heading(), **yearly_values(run, measure)}
        for name, measure in run.measures.items()
        if measure.display.by_year and name not in recalled_names(run.measures)
    ]
