"""Matplotlib figures of runs, rules, sweeps, searches and reference points (docs/report.md)."""

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mse.api.results import measures_of
from mse.errors import InputError, unknown
from mse.performance.metric import Measure
from mse.performance.table import measure_all, measure_by_year
from mse.report import run_figures
from mse.report.figures import frontier, heat_map, rule_shapes, yearly_risk
from mse.report.run_figures import estimates, kobe, over_time, past_tacs
from mse.report.target_figures import harvest_rates, stock_status, yield_by_biomass, yield_curves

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
