"""Matplotlib figures of runs, rules, sweeps, searches and reference points (docs/report.md)."""

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mse.api.results import measures_of
from mse.errors import InputError, unknown
from mse.performance.metric import Measure
from mse.performance.table import measure_all
from mse.report import run_figures
from mse.report.figures import frontier, heat_map, rule_shapes, yearly_risk
from mse.report.run_figures import estimates, kobe, over_time, past_tacs
from mse.report.target_figures import harvest_rates, stock_status, yield_by_biomass, yield_curves

__all__ = [
    "by_scenario",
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


def _measured(results: xr.Dataset, *names: str) -> tuple[pd.DataFrame, dict[str, Measure]]:
    known = measures_of(results, ())
    if missing := [name for name in names if name not in known]:
        raise InputError(unknown("metric", missing[0], known))
    measures = {name: known[name] for name in names}
    return measure_all(results, measures, int(results.attrs["metrics_from"])), measures


def trade_off(results: xr.Dataset, x: str, y: str, *, unit: str = "t") -> Figure:
    """Two of the study's metrics against each other, with the frontier."""
    if results.sizes.get("scenario", 1) > 1:
        raise InputError("choose one scenario first: results.sel(scenario=...)")
    return run_figures.trade_off(*_measured(results, x, y), x, y, unit)


def by_scenario(results: xr.Dataset, metric: str, *, unit: str = "t") -> Figure:
    """One of the study's metrics, for each strategy in each scenario. Darker is better."""
    return run_figures.by_scenario(*_measured(results, metric), metric, unit)
