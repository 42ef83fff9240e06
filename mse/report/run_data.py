"""The numbers that a run's page carries."""

import base64
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.common.arrays import Array
from mse.common.errors import StudyWarning
from mse.common.mass import TONNES_IN, mass_unit
from mse.performance.beliefs import advice_lags
from mse.performance.comparison import Design
from mse.performance.metric import Measure
from mse.performance.summaries import Estimate
from mse.performance.table import measure_all, measure_by_year, recalled_names
from mse.report import series

_MOST_NUMBERS = 550_000  # over time, which keeps the page under 5 MB
_MOST_CELLS_FOR_WINDOWS = 3_000_000
_MOST_BASELINES = 30
_MOST_PAIRS = 60_000
_SHORT_TERM = 10


@dataclass(frozen=True)
class Run:
    """All that a page is made from."""

    results: xr.Dataset
    history: xr.Dataset
    measures: Mapping[str, Measure]
    design: Design
    metrics: pd.DataFrame
    estimates: Mapping[tuple[str, str, str], Estimate]
    study: Mapping[str, Any]  # as it was written
    misleading: list[str]  # the scenarios whose data have faults
    shapes: pd.DataFrame  # of `mse.lookup`; may be empty, as may the next
    past: pd.DataFrame

    def labels(self, dimension: str) -> list[Any]:
        return list(self.results[dimension].to_numpy().tolist())


def _packed(numbers: Array) -> str:
    """Numbers as little-endian 32-bit floats in base 64, which the page's script unpacks."""
    return base64.b64encode(np.asarray(numbers, "<f4").tobytes()).decode()


def _plain(numbers: Any) -> Any:
    """Nested lists for JSON, which has no NaN."""
    values = np.asarray(numbers, float)
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]


def _windows(run: Run) -> dict[str, tuple[int, int] | None]:
    """The spans of years that the page offers, by label. None stands for the study's own."""
    years, first = run.labels("year"), int(run.results.attrs["metrics_from"])
    windows: dict[str, tuple[int, int] | None] = {f"{first}-{years[-1]}, the study's": None}
    if run.results["failed"].size <= _MOST_CELLS_FOR_WINDOWS:
        spans = {
            "the first ten": years[:_SHORT_TERM],
            "the last third": years[-max(len(years) // 3, 1) :],
            "all": years,
        }
        for name, span in spans.items():
            if (ends := (span[0], span[-1])) not in (*windows.values(), (first, years[-1])):
                windows[f"{ends[0]}-{ends[1]}, {name}"] = ends
    return windows


def _window(run: Run, label: str, span: tuple[int, int] | None, baselines: list[str]) -> Any:
    """Every metric over one span of years, as (scenario, metric, strategy), with its errors.

    `paired` holds the standard error of each strategy's difference from each baseline.
    """
    estimates = dict(run.estimates) if span is None else {}
    if span:
        measures = {
            name: measure if measure.display.years else measure.over(span)
            for name, measure in run.measures.items()
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StudyWarning)  # the page shows each gap as n/a
            measure_all(run.results, measures, span[0], estimates)
    strategies, years = run.labels("strategy"), run.labels("year")
    cells = [
        [[estimates[scenario, strategy, name] for strategy in strategies] for name in run.measures]
        for scenario in run.labels("scenario")
    ]

    def paired(row: list[Estimate]) -> Any:
        deviations = np.array(np.broadcast_arrays(*(cell.deviations for cell in row)))
        return [
            np.linalg.norm(deviations - deviations[strategies.index(baseline)], axis=1)
            for baseline in baselines
        ]

    return {
        "label": label,
        "years": span or (int(run.results.attrs["metrics_from"]), years[-1]),
        "value": _plain([[[cell.value for cell in row] for row in part] for part in cells]),
        "se": _packed(np.array([[[cell.se for cell in row] for row in part] for part in cells])),
        "paired": _packed(np.array([[paired(row) for row in part] for part in cells])),
    }


def _series(run: Run) -> dict[str, Any]:
    """Stored variables over time, as many as fit: a few replicates of each, then its band."""
    results = run.results
    followed = min(series.FOLLOWED, results.sizes["replicate"])
    trials, banded = list(series.trials(results)), results.sizes["replicate"] > 1
    lines = followed + len(series.BAND) if banded else followed
    numbers_per_variable = len(trials) * results.sizes["year"] * lines
    wanted, variables = series.names(results), {}
    for name in wanted[: _MOST_NUMBERS // numbers_per_variable]:
        rows = []
        for where, failed in trials:
            values = series.values(results, name, where)
            singles = values[:followed]
            rows.append(np.vstack([singles, series.band(values, failed)]) if banded else singles)
        variables[name] = series.about(results, name) | {"rows": _packed(np.array(rows))}
        if name in run.history:
            variables[name]["history"] = _packed(run.history[name].to_numpy())
    past_years = run.history["history_year"].to_numpy().tolist() if run.history.data_vars else []
    return {
        "variables": variables,
        "order": list(variables),
        "leftOut": len(wanted) - len(variables),
        "followed": followed,
        "banded": banded,
        "historyYears": past_years,
        "adviceLags": advice_lags(results),
    }


def _by_year(run: Run) -> list[dict[str, Any]]:
    """Values as (scenario, strategy, year), of the metrics that ask to be drawn so."""
    measures = {
        name: measure.over(None)
        for name, measure in run.measures.items()
        if measure.display.by_year and name not in recalled_names(run.measures)
    }
    tables = (
        measure_by_year(run.results, measures).groupby("metric", sort=False) if measures else ()
    )
    return [
        {"heading": measures[str(name)].heading(), "unit": rows["unit"].iloc[0]}
        | {key: _packed(rows[key].to_numpy()) for key in ("value", "se")}
        for name, rows in tables
    ]


def _curves(table: pd.DataFrame, x: str) -> dict[str, Any]:
    """Each strategy's TAC against the column `x`, with a curve for each case of its rule."""
    curves: dict[str, list[Any]] = {}
    for (name, case), rows in table.groupby(["strategy", "case"], sort=False) if len(table) else ():
        curves.setdefault(str(name), []).append(
            [case, _packed(rows[x].to_numpy()), _packed(rows["tac"].to_numpy())]
        )
    return {"curves": list(curves.items()), "biomass": table.attrs.get("biomass")}


def page_data(run: Run, explanations: Mapping[str, str]) -> dict[str, Any]:
    """All that the page's script draws from. A large run gets fewer baselines and windows."""
    strategies, scenarios, windows = run.labels("strategy"), run.labels("scenario"), _windows(run)
    baselines: list[Any] = [
        run.design.baseline if run.design.baseline in strategies else strategies[0]
    ]
    pairs = len(strategies) ** 2 * len(scenarios) * len(run.measures) * len(windows)
    if len(strategies) <= _MOST_BASELINES and pairs <= 2 * _MOST_PAIRS:
        baselines = strategies
    if len(run.metrics) > _MOST_PAIRS // 4:
        windows = dict([next(iter(windows.items()))])
    units = dict(zip(run.metrics["metric"], run.metrics["unit"], strict=True))
    metrics = [
        {
            "name": name,
            "heading": measure.heading(),
            "unit": units[name],
            "sign": measure.sign,
            "codes": measure.metric.codes,
            "show": measure.display.show,
            "meaning": explanations[name],
        }
        for name, measure in run.measures.items()
    ]
    return {
        "strategies": strategies,
        "scenarios": scenarios,
        "years": run.labels("year"),
        "unit": mass_unit(run.study.get("unit", "t")),
        "tonnesIn": TONNES_IN,
        "metrics": metrics,
        "baselines": [strategies.index(baseline) for baseline in baselines],
        "windows": [_window(run, label, span, baselines) for label, span in windows.items()],
        "byYear": _by_year(run),
        "shapes": _curves(run.shapes, "biomass"),
        "past": _curves(run.past, "year"),
        **_series(run),
    }
