"""What a run's page draws over time: bands, reference lines, the history and the rules' curves."""

import numpy as np
import pandas as pd

from mse.common.arrays import Array
from mse.interfaces.conventional_names import REPORTED_BIOMASSES
from mse.report import series
from mse.report.reference_lines import ReferenceLine, reference_lines
from mse.report.run_page.run import Json, Run, packed, plain

_MOST_NUMBERS = 330_000  # which, with the other parts, keeps the page under 5 MB
_FEWEST_PAST_YEARS = 5


def time_data(run: Run) -> Json:
    """Return as many stored variables as fit, with the most wanted first."""
    results = run.results
    numbers_in_a_line = len(run.views) * results.sizes["strategy"] * results.sizes["year"]
    wanted = [name for name in series.names(results) if _is_worth_drawing(run, name)]
    lines_in_a_band = len(series.BAND) + 1 if results.sizes["replicate"] > 1 else 1
    variables, room = [], _MOST_NUMBERS // numbers_in_a_line
    for name in wanted:
        lines = reference_lines(results, name, run.measures)
        room -= lines_in_a_band + sum(line.fixed is None for line in lines)
        if room < 0:
            break
        variables.append(_variable(run, name, lines))
    return {
        "variables": variables,
        "mainBiomass": next(filter(results.__contains__, REPORTED_BIOMASSES), None),
        "leftOut": len(wanted) - len(variables),
        "shapes": _curves(run.shapes, "biomass"),
        "past": _curves(run.past, "year"),
    }


def _is_worth_drawing(run: Run, name: str) -> bool:
    """Flags and codes have no band, and "One future" has the beliefs."""
    is_a_number = name not in run.results or run.results[name].dtype.kind == "f"
    return is_a_number and not name.endswith("_seen")


def _variable(run: Run, name: str, lines: list[ReferenceLine]) -> Json:
    """Return a variable's `rows` as (view, strategy, row, year).

    The rows are the bottom, middle and top of its band, and the first replicate. A run of one
    replicate has only that last.
    """
    results, scenarios = run.results, run.names("scenario")
    rows: list[Array] = []
    for shares in run.views.values():
        for strategy in range(results.sizes["strategy"]):
            where = {"scenario": scenarios.index(next(iter(shares))), "strategy": strategy}
            if results.sizes["replicate"] > 1:
                rows.extend(series.pooled_band(results, name, strategy, shares))
            rows.append(series.values(results, name, where)[0])
    # The future is what is being decided, so it gets at least two thirds of the time axis.
    past_years = max(results.sizes["year"] // 2, min(_FEWEST_PAST_YEARS, results.sizes["year"] - 1))
    histories = [
        series.history(results, name, shares).tail(past_years) for shares in run.views.values()
    ]
    about = series.about(results, name)
    return {
        "name": name,
        "words": about["long_name"],
        "unit": about["units"],
        "rows": packed(rows),
        "history": [[past.index.tolist(), plain(past)] for past in histories],
        "lines": [_line(run, line) for line in lines],
    }


def _line(run: Run, line: ReferenceLine) -> Json:
    if line.fixed is not None:
        return {"label": line.label, "level": line.times * line.fixed}
    strategies = range(run.results.sizes["strategy"])
    levels = [
        line.by_year(run.results, strategy, shares)
        for shares in run.views.values()
        for strategy in strategies
    ]
    return {"label": line.label, "rows": packed(np.array(levels))}


def _curves(table: pd.DataFrame, x: str) -> Json:
    """Return each strategy's TAC against the column `x`, with a curve for each case of its rule."""
    curves = []
    for (name, case), rows in table.groupby(["strategy", "case"], sort=False) if len(table) else ():
        curve = {"strategy": name, "case": case, "x": packed(rows[x]), "tac": packed(rows["tac"])}
        if "catch" in rows:
            curve["catch"] = packed(rows["catch"])
        curves.append(curve)
    biomass = table.attrs.get("biomass", "").removesuffix(series.NO_NEWS)
    return {"curves": curves, "biomass": biomass}
