"""Matplotlib figures of runs, rules, sweeps, searches and reference points (docs/report.md)."""

import json

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mse.api.results import measures_of
from mse.common.errors import InputError, unknown
from mse.performance.metric import Measure
from mse.performance.table import measure_all, measure_by_year
from mse.report import run_figures
from mse.report.figures import heat_map, risk_lines, rule_shapes
from mse.report.run_figures import estimates, kobe, over_time, past_tacs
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

# The built-in metrics of risk against a limit point: by comparing, or from the model's own `risk`.
_ICES_RISKS = ("ices_risk_1", "ices_risk_2", "ices_risk_3")
_STORED_RISKS = (
    "years_at_risk",
    "years_at_risk_open",
    "years_at_risk_closed",
    "compliance",
    "highest_risk",
)
_USUAL_THRESHOLD = 0.05


def _measures(results: xr.Dataset, *names: str) -> dict[str, Measure]:
    known = measures_of(results, ())
    if missing := [name for name in names if name not in known]:
        raise InputError(unknown("metric", missing[0], known))
    return {name: known[name] for name in names}


def _measured(results: xr.Dataset, *names: str) -> tuple[pd.DataFrame, dict[str, Measure]]:
    measures = _measures(results, *names)
    return measure_all(results, measures, int(results.attrs["metrics_from"])), measures


def trade_off(results: xr.Dataset, x: str, y: str, *, unit: str = "t") -> Figure:
    """Two of the study's metrics against each other, with the frontier."""
    run_figures.one_scenario(results)
    return run_figures.trade_off(*_measured(results, x, y), x, y, unit)


def by_scenario(results: xr.Dataset, metric: str, *, unit: str = "t") -> Figure:
    """One of the study's metrics, for each strategy in each scenario. Darker is better."""
    return run_figures.by_scenario(*_measured(results, metric), metric, unit)


def by_year(results: xr.Dataset, metric: str, *, unit: str = "t") -> Figure:
    """One of the study's metrics as it stands in each year, with one standard error about it."""
    measure = _measures(results, metric)[metric].over(None)
    table = measure_by_year(run_figures.one_scenario(results)[0], {metric: measure})
    return run_figures.by_year(table, measure, unit)


def yearly_risk(
    results: xr.Dataset, threshold: float | None = None, *, metric: str | None = None
) -> Figure:
    """Each strategy's chance of being below the limit point, year by year, in one scenario.

    The limit point is that of `metric`, which may be any of the study's probabilities. By default
    it is the first metric of risk, those with an `at_most` coming first. The line is at
    `threshold`, or else at the metric's own `threshold` or `at_most`, or else at 0.05.
    """
    results, _ = run_figures.one_scenario(results)
    measure = _measures(results, metric)[metric] if metric else _default_risk(results)
    if measure is None or measure.metric.plugin_name() in _STORED_RISKS:
        risks = _stored_risk(results, measure)
    elif measure.metric.unit == "probability":
        table = measure_by_year(results, {"risk": measure})
        risks = table.pivot(index="year", columns="strategy", values="value")
        risks = risks[table["strategy"].unique()]
    else:
        raise InputError(f"the metric {metric!r} is not a probability; draw it with by_year")
    threshold = _threshold(measure) if threshold is None else threshold
    return risk_lines(risks, threshold, _risk_title(measure))


def _default_risk(results: xr.Dataset) -> Measure | None:
    tables = json.loads(results.attrs.get("metrics", "{}"))
    for name in sorted(tables, key=lambda name: "at_most" not in tables[name]):
        if tables[name]["name"] in (*_ICES_RISKS, *_STORED_RISKS):
            # Alone, because the study's other metrics may need plugins that are not at hand.
            alone = results.assign_attrs(metrics=json.dumps({name: tables[name]}))
            return measures_of(alone, ())[name]
    return None


def _stored_risk(results: xr.Dataset, measure: Measure | None) -> pd.DataFrame:
    name = measure.metric.call.inputs["risk"] if measure else "risk"
    if name not in results and not {"ssb", "b_lim"} <= set(results.data_vars):
        raise InputError(
            "these results have no limit point; add an ICES risk to the study's metrics, or name "
            "one of its probabilities as metric"
        )
    risk = results[name] if name in results else results["ssb"] < results["b_lim"]
    risk = risk.where(~results["failed"].any("year")).mean(["scenario", "replicate"])
    return pd.DataFrame(risk.transpose("year", "strategy").to_pandas())


def _risk_title(measure: Measure | None) -> str:
    if measure is None:
        return "Below the limit point"
    heading, call = measure.over(None).heading(), measure.metric.call
    if measure.metric.plugin_name() in _STORED_RISKS:
        return f"{heading}: at or below the limit point"
    if measure.metric.plugin_name() not in _ICES_RISKS:
        return heading
    of, limit = (measure.written.get(key, call.inputs.get(key)) for key in ("of", "limit"))
    return f"{heading}: {of} below {measure.labels.get(str(limit)) or limit}"


def _threshold(measure: Measure | None) -> float:
    if measure is None:
        return _USUAL_THRESHOLD
    if measure.metric.unit != "probability":
        return float(measure.metric.call.parameters["threshold"])
    return _USUAL_THRESHOLD if measure.display.at_most is None else measure.display.at_most
