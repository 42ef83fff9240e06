"""Diagnostics that fit again: jittered starts, profiles, retrospective peels and variants.

Each takes a `map_`, through which its fits may run in parallel, and returns a table.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mse.assessment.components import components, objective
from mse.assessment.stock_fit import Map, StockFit
from mse.errors import InputError, unknown
from mse.population import Population

_MOST_STEPS_FOLLOWED = 5


def _figures(fit: StockFit, population: Population | None = None) -> dict[str, float]:
    return {"converged": fit.converged, "objective": objective(fit), **fit.advice(population)}


def _biomass(fit: StockFit) -> dict[str, object]:
    return {"year": range(fit.model.stock.first_year, fit.year), "biomass": fit.trajectory.spawning}


def scale_parameters(fit: StockFit) -> dict[str, float]:
    """The estimates of natural mortality and catchability, except those by year or by size."""
    parameters, values = fit.model.population.parameters, fit.trajectory.values
    estimated = set(fit.model.estimated.positions.tolist())
    return {
        parameters.names[at]: float(values[at])
        for key, span in parameters.spans.items()
        if key.startswith("natural_mortality.") or key.split(".")[2:3] == ["catchability"]
        if span.stop - span.start <= _MOST_STEPS_FOLLOWED
        for at in range(span.start, span.stop)
        if at in estimated
    }


def jitters(fit: StockFit) -> pd.DataFrame:
    """Where each of the fit's starts ended. The first is not jittered."""
    return pd.DataFrame(
        {"start": number, "evaluations": start.evaluations}
        | _figures(fit.at(start.point, converged=start.converged))
        for number, start in enumerate(fit.starts, 1)
    )


def held_at(fit: StockFit, parameter: str, value: float) -> StockFit:
    """Not yet fitted again."""
    estimated = fit.model.estimated
    if parameter not in estimated.names:
        raise InputError(unknown("estimated parameter", parameter, estimated.names))
    at, values, point = (
        estimated.names.index(parameter),
        fit.problem.values(fit.point),
        fit.point.copy(),
    )
    values[estimated.positions[at]] = value
    point[at] = estimated.coordinates(values)[at]
    if not (
        np.isfinite(point[at])
        and np.isclose(fit.problem.values(point)[estimated.positions[at]], value)
    ):
        raise InputError(f"{value:g} is outside the bounds of {parameter}")
    return replace(fit, point=point, held=(at,), starts=(), converged=False)


def profile(
    fit: StockFit, parameter: str, values: Sequence[float], map_: Map = map
) -> pd.DataFrame:
    """With the parameter held at each value: the advice, and the objective by kind of term."""
    fits = map_(StockFit.optimised, [held_at(fit, parameter, value) for value in values])
    return pd.DataFrame(
        {"parameter": parameter, "held_at": value}
        | _figures(own)
        | {
            f"{kind}_term": total
            for kind, total in components(own).groupby("kind")["value"].sum().items()
        }
        for value, own in zip(values, fits, strict=True)
    )


def peeled(fit: StockFit, years: int, *, last_survey: bool = True) -> StockFit:
    """Not yet fitted again. It keeps the survey that opens its last year, or drops it."""
    year, series = fit.year - years, {}
    if not fit.model.stock.first_year + 1 < year <= fit.year:
        raise InputError(f"a history from {fit.model.stock.first_year} cannot lose {years} years")
    for name, own in fit.data.items():
        kept = own.years + (own.about.delay if last_survey else 1) <= year
        series[name] = replace(own, years=own.years[kept], values=own.values[:, kept])
    peel = replace(fit, data=replace(fit.data, series=series), year=year, starts=())
    fixed, logs = np.split(fit.point, [fit.model.fixed_count])
    return peel.at(np.append(fixed, logs[np.isin(fit.problem.cells, peel.problem.cells)]))


def _earlier_reference(fit: StockFit, years: int) -> Population:
    """The windows of the reference points end that much earlier, as they would have then."""
    stock, reference = fit.model.stock, fit.model.stock.reference
    changes: dict[str, object] = {}
    if reference.recruitment_until is not None:
        changes["recruitment_until"] = max(reference.recruitment_until - years, stock.first_year)
    if isinstance(window := reference.bycatch_years, tuple):
        changes["bycatch_years"] = tuple(max(year - years, stock.first_year) for year in window)
    return Population(stock.model_copy(update={"reference": reference.model_copy(update=changes)}))


def retrospective(fit: StockFit, peels: int, map_: Map = map) -> pd.DataFrame:
    """A row for each peel, with and without its last survey, and each of its years.

    `biomass` is that year's spawning biomass; the other columns are of the peel. Peel 0 is the fit.
    """
    cases = [(survey, years) for survey in (True, False) for years in range(1, peels + 1)]
    starts = [peeled(fit, years, last_survey=survey) for survey, years in cases]
    fits = dict(zip(cases, map_(StockFit.optimised, starts), strict=True))
    tables = []
    for (survey, years), own in ({(True, 0): fit, (False, 0): fit} | fits).items():
        about = {"last_survey": "kept" if survey else "dropped", "peel": years}
        figures = _figures(own, _earlier_reference(fit, years)) | scale_parameters(own)
        tables.append(pd.DataFrame(about | _biomass(own) | figures))
    return pd.concat(tables, ignore_index=True)


def mohns_rho(peels: pd.DataFrame) -> dict[str, float]:
    """The mean relative gap of each peel's last biomass from the whole fit's, by `last_survey`.

    Peels that did not converge are left out.
    """
    rho = {}
    for survey, own in peels.groupby("last_survey"):
        whole = own[own["peel"] == 0].set_index("year")["biomass"]
        last = own[(own["peel"] > 0) & own["converged"]].groupby("peel").last().set_index("year")
        rho[str(survey)] = float((last["biomass"] / whole[last.index] - 1).mean())
    return rho


def side_by_side(fits: Mapping[str, StockFit]) -> pd.DataFrame:
    """A row for each named fit and year. Objectives compare only between fits to the same data."""
    tables = []
    for name, fit in fits.items():
        view = fit.trajectory.view(fit.year)
        spawners = view.structure.cells(fit.model.stock.reference.spawners)
        recruits = view.mean_recruitment[0] * (view.rates.recruit_shares * spawners).sum()
        about = {"variant": name, "starts": len(fit.starts)}
        figures = _figures(fit) | {"spawner_recruits": recruits} | scale_parameters(fit)
        tables.append(pd.DataFrame(about | _biomass(fit) | figures))
    return pd.concat(tables, ignore_index=True)
