"""Matplotlib figures of runs, rules, sweeps, searches and reference points.

See docs/how-to/tables-and-figures.md.
"""

import contextlib
import json
from collections.abc import Mapping

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mse.api.run_metrics import first_measured_year, measures_of
from mse.common.errors import InputError, unknown
from mse.performance.comparison import ACROSS, reference_shares
from mse.performance.metric import Measure
from mse.performance.summaries import Estimate
from mse.performance.table import measure_all, measure_by_year, weighted_rows
from mse.report import run_figures, series
from mse.report.descriptions import labels_of, with_labels
from mse.report.figures import heat_map, risk_lines, rule_shapes
from mse.report.run_figures import estimates, kobe, past_tacs, unit_of, with_scenarios_named
from mse.workflows.refpoints.figures import (
    harvest_rates,
    stock_status,
    yield_by_biomass,
    yield_curves,
)
from mse.workflows.tune.figures import frontier

__all__ = [
    "by_scenario",
    "by_year",
    "estimates",
    "frontier",
    "harvest_rates",
    "heat_map",
    "kobe",
    "over_time",
    "past_tacs",
    "rule_shapes",
    "stock_status",
    "trade_off",
    "yearly_risk",
    "yield_by_biomass",
    "yield_curves",
]

# The built-in metrics of risk. The ICES risks compare a variable with a limit point; the others
# read the `risk` that the model itself stored.
_ICES_RISKS = ("ices_risk_1", "ices_risk_2", "ices_risk_3")
_STORED_RISKS = (
    "years_at_risk",
    "years_at_risk_open",
    "years_at_risk_closed",
    "compliance",
    "highest_risk",
)
_USUAL_THRESHOLD = 0.05


def over_time(results: xr.Dataset, variable: str, *, unit: str | None = None) -> Figure:
    """Draw a variable's history, its median and 90% band, and the levels by which it is judged.

    Args:
        results: What `mse.run` or `mse.open_run` returned, or any part of it. Several scenarios
            are pooled, by the weights of the reference ones.
        variable: The name of a stored variable, such as "ssb" or "tac".
        unit: The unit in which masses are shown; by default, the study's.

    Returns:
        A matplotlib figure, with a panel for each strategy. With one scenario it also shows the
        first three replicates.

    Raises:
        InputError: The variable is not stored, or there are over 60 strategies.
    """
    results = run_figures.with_variables(results, variable)
    measures: Mapping[str, Measure] = {}
    with contextlib.suppress(InputError):  # without the metrics, the variable's role gives lines
        measures = measures_of(results)
    figure = run_figures.over_time(results, variable, measures, unit_of(results, unit))
    return with_scenarios_named(figure, results)


def trade_off(results: xr.Dataset, x: str, y: str, *, unit: str | None = None) -> Figure:
    """Draw each strategy as a point by two metrics, with their limits and the frontier.

    Args:
        results: What `mse.run` or `mse.open_run` returned, or any part of it. Several scenarios
            are pooled, by the weights of the reference ones.
        x: The study's name of the metric on the horizontal axis.
        y: That of the metric on the vertical axis.
        unit: The unit in which masses are shown; by default, the study's.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: The study has no such metric.
    """
    measures = _measures_named(results, x, y)
    estimates: dict[tuple[str, str, str], Estimate] = {}  # measure_all fills it
    metrics = measure_all(results, measures, first_measured_year(results), estimates)
    pooled = weighted_rows(metrics, estimates, measures, reference_shares(results))
    figure = run_figures.trade_off(
        with_labels(pooled, results), measures, x, y, unit_of(results, unit)
    )
    return with_scenarios_named(figure, results)


def by_scenario(results: xr.Dataset, metric: str, *, unit: str | None = None) -> Figure:
    """Draw one of the study's metrics for each strategy in each scenario. Darker is better.

    Args:
        results: What `mse.run` or `mse.open_run` returned, or any part of it.
        metric: The study's name of the metric.
        unit: The unit in which masses are shown; by default, the study's.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: The study has no such metric.
    """
    measures = _measures_named(results, metric)
    metrics = with_labels(measure_all(results, measures, first_measured_year(results)), results)
    return run_figures.by_scenario(metrics, measures, metric, unit_of(results, unit))


def by_year(results: xr.Dataset, metric: str, *, unit: str | None = None) -> Figure:
    """Draw a metric as it stands in each year, with one standard error about it, and its limits.

    Args:
        results: What `mse.run` or `mse.open_run` returned, or any part of it. Several scenarios
            are pooled, by the weights of the reference ones.
        metric: The study's name of the metric.
        unit: The unit in which masses are shown; by default, the study's.

    Returns:
        A matplotlib figure, with a panel for each strategy.

    Raises:
        InputError: The study has no such metric, or there are over 60 strategies.
    """
    measure = _measure_named(results, metric).over(None)  # without any years of its own
    figure = run_figures.by_year(_pooled_by_year(results, measure), measure, unit_of(results, unit))
    return with_scenarios_named(figure, results)


def yearly_risk(
    results: xr.Dataset, threshold: float | None = None, *, metric: str | None = None
) -> Figure:
    """Draw each strategy's chance of being below the limit point, year by year.

    Args:
        results: What `mse.run` or `mse.open_run` returned, or any part of it. Several scenarios
            are pooled, by the weights of the reference ones.
        threshold: The acceptable risk, drawn as a line. By default it is the metric's own
            `threshold` or `at_most`, or else 0.05.
        metric: The study's name of the probability to draw. By default it is the study's first
            metric of risk, those with an `at_most` coming first.

    Returns:
        A matplotlib figure.

    Raises:
        InputError: The results have no limit point, or the metric is not a probability.
    """
    results = series.whole(results)
    measure = _measure_named(results, metric) if metric else _default_risk_measure(results)
    if measure is None or measure.metric.plugin_name() in _STORED_RISKS:
        risks = _stored_risks(results, measure)
    elif measure.metric.unit == "probability":
        risks = _measured_risks(results, measure)
    else:
        raise InputError(f"the metric {metric!r} is not a probability; draw it with by_year")
    if threshold is None:
        threshold = _acceptable_risk(measure)
    return with_scenarios_named(risk_lines(risks, threshold, _risk_title(measure)), results)


def _pooled_by_year(results: xr.Dataset, measure: Measure) -> pd.DataFrame:
    """Return a metric in each year, as its weighted mean over the reference scenarios."""
    yearly = measure_by_year(results, {"metric": measure}, reference_shares(results))
    return with_labels(yearly[yearly["scenario"] == ACROSS], results)


def _measures_named(results: xr.Dataset, *names: str) -> dict[str, Measure]:
    """Return the study's metrics that have these names; an unknown name is refused."""
    known = measures_of(results)
    for name in names:
        if name not in known:
            raise InputError(unknown("metric", name, known))
    return {name: known[name] for name in names}


def _measure_named(results: xr.Dataset, name: str) -> Measure:
    return _measures_named(results, name)[name]


def _default_risk_measure(results: xr.Dataset) -> Measure | None:
    """Return the study's first metric of risk that has an `at_most`, or else its first, or None."""
    tables = json.loads(results.attrs.get("metrics", "{}"))
    risks = [name for name in tables if tables[name]["name"] in (*_ICES_RISKS, *_STORED_RISKS)]
    if not risks:
        return None
    limited = [name for name in risks if "at_most" in tables[name]]
    name = limited[0] if limited else risks[0]
    # It is built alone, because the study's other metrics may need plugins that are not at hand.
    alone = results.assign_attrs(metrics=json.dumps({name: tables[name]}))
    return measures_of(alone)[name]


def _measured_risks(results: xr.Dataset, measure: Measure) -> pd.DataFrame:
    """Return a metric's value with a row for each year and a column for each strategy."""
    yearly = _pooled_by_year(results, measure)
    risks = yearly.pivot(index="year", columns="strategy", values="value")
    strategies = list(yearly["strategy"].unique())  # in the study's order, which pivoting loses
    return risks[strategies]


def _stored_risks(results: xr.Dataset, measure: Measure | None) -> pd.DataFrame:
    """Return the mean risk of the replicates that did not fail, by year and strategy.

    The risk is the one that the model stored, or else whether the SSB was below `b_lim`.
    """
    name = measure.metric.call.inputs["risk"] if measure else "risk"
    if name in results:
        risk = results[name]
    elif {"ssb", "b_lim"} <= set(results.data_vars):
        risk = results["ssb"] < results["b_lim"]
    else:
        raise InputError(
            "these results have no limit point; add an ICES risk to the study's metrics, or name "
            "one of its probabilities as metric"
        )
    has_failed = results["failed"].any("year")
    shares = reference_shares(results)
    by_scenario = risk.where(~has_failed).mean("replicate").sel(scenario=list(shares))
    mean_risk = by_scenario.dot(xr.DataArray(list(shares.values()), dims="scenario"))
    mean_risk["strategy"] = list(labels_of(results, "strategy").values())
    return pd.DataFrame(mean_risk.transpose("year", "strategy").to_pandas())


def _risk_title(measure: Measure | None) -> str:
    """Return the metric's heading, followed for a built-in risk by the event that it counts."""
    if measure is None:
        return "Below the limit point"
    heading = measure.over(None).heading()
    if measure.metric.plugin_name() in _STORED_RISKS:
        return f"{heading}: at or below the limit point"
    if measure.metric.plugin_name() not in _ICES_RISKS:
        return heading
    inputs = measure.metric.call.inputs
    variable = measure.written.get("of", inputs.get("of"))
    limit = measure.written.get("limit", inputs.get("limit"))
    limit_label = measure.labels.get(str(limit)) or limit
    return f"{heading}: {variable} below {limit_label}"


def _acceptable_risk(measure: Measure | None) -> float:
    """Return a probability's `at_most`, another metric's `threshold`, or else the usual 5%."""
    if measure is None:
        return _USUAL_THRESHOLD
    if measure.metric.unit != "probability":
        return float(measure.metric.call.parameters["threshold"])
    return _USUAL_THRESHOLD if measure.display.at_most is None else measure.display.at_most
