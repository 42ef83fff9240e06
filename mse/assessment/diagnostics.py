"""Diagnostics that compare fits: jittered starts, profiles, retrospective peels and variants.

Each returns a table. Those that fit again take a `map_`, through which fits may run in parallel.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mse.assessment.components import components, objective
from mse.assessment.stock_fit import Map, StockFit
from mse.common.errors import InputError, unknown
from mse.population import Population

_MOST_VALUES_SHOWN = 5  # of one parameter


class _Peel(NamedTuple):
    years: int  # how many are cut off
    last_survey: bool  # whether the survey that follows its last fishery is kept


def _summary_columns(fit: StockFit, population: Population | None = None) -> dict[str, float]:
    """Return the figures that every table gives of a fit: convergence, objective and advice."""
    return {"converged": fit.converged, "objective": objective(fit), **fit.advice(population)}


def _biomass_columns(fit: StockFit) -> dict[str, object]:
    """Return the fitted years, and the spawning biomass in each."""
    return {"year": range(fit.model.stock.first_year, fit.year), "biomass": fit.trajectory.spawning}


def scale_parameters(fit: StockFit) -> dict[str, float]:
    """Return the estimates of natural mortality and catchability, which set the stock's scale.

    Any that has many values, by year or by size, is left out.
    """
    parameters, values = fit.model.population.parameters, fit.trajectory.values
    estimated = set(fit.model.estimated.moved_positions())
    estimates = {}
    for key, span in parameters.spans.items():
        positions = range(span.start, span.stop)
        is_mortality = key.startswith("natural_mortality.")
        is_catchability = key.split(".")[2:3] == ["catchability"]  # as in surveys.NAME.catchability
        if (is_mortality or is_catchability) and len(positions) <= _MOST_VALUES_SHOWN:
            for position in positions:
                if position in estimated:
                    estimates[parameters.names[position]] = float(values[position])
    return estimates


def jitters(fit: StockFit) -> pd.DataFrame:
    """Return a row for each of the fit's starts, with where it ended. The first is not jittered."""
    rows = []
    for number, start in enumerate(fit.starts, 1):
        ended = fit.at(start.point, converged=start.converged)
        rows.append({"start": number, "evaluations": start.evaluations} | _summary_columns(ended))
    return pd.DataFrame(rows)


def held_at(fit: StockFit, parameter: str, value: float) -> StockFit:
    """Return the fit with one estimated parameter fixed at a value. It is not optimised again."""
    estimated = fit.model.estimated
    if parameter not in estimated.names:
        raise InputError(unknown("estimated parameter", parameter, estimated.names))
    coordinate = estimated.names.index(parameter)
    position = estimated.positions[coordinate]

    values = fit.problem.values(fit.point)
    values[position] = value
    point = fit.point.copy()
    point[coordinate] = estimated.coordinates(values)[coordinate]
    # A value out of range has no coordinate, and one out of bounds comes back as the bound.
    in_range = np.isfinite(point[coordinate])
    if not (in_range and np.isclose(fit.problem.values(point)[position], value)):
        raise InputError(f"{value:g} is outside the bounds of {parameter}")
    return replace(fit, point=point, held=(coordinate,), starts=(), converged=False)


def profile(
    fit: StockFit, parameter: str, values: Sequence[float], map_: Map = map
) -> pd.DataFrame:
    """Fit again with a parameter held at each of these values: a likelihood profile.

    It returns a row for each value, with the advice, and the objective by kind of term.
    """
    refits = map_(StockFit.optimised, [held_at(fit, parameter, value) for value in values])
    rows = []
    for value, refit in zip(values, refits, strict=True):
        about = {"parameter": parameter, "held_at": value}
        totals_by_kind = components(refit).groupby("kind")["value"].sum()
        terms = {f"{kind}_term": total for kind, total in totals_by_kind.items()}
        rows.append(about | _summary_columns(refit) | terms)
    return pd.DataFrame(rows)


def peeled(fit: StockFit, years: int, *, last_survey: bool = True) -> StockFit:
    """Return the fit without its last `years` years of data. It is not optimised again.

    `last_survey` says whether it keeps the survey that follows its last fishery.
    """
    year = fit.year - years
    if not fit.model.stock.first_year + 1 < year <= fit.year:
        raise InputError(f"a history from {fit.model.stock.first_year} cannot lose {years} years")
    shortened = {}
    for name, series in fit.data.items():
        delay = series.about.delay if last_survey else 1
        known = series.years + delay <= year
        shortened[name] = replace(series, years=series.years[known], values=series.values[:, known])
    peel = replace(fit, data=replace(fit.data, series=shortened), year=year, starts=())

    # The peel starts from the fit's estimates, less the yearly values that it has lost.
    parameters_and_means, cell_logs = np.split(fit.point, [fit.model.fixed_count])
    still_estimated = np.isin(fit.problem.cells, peel.problem.cells)
    return peel.at(np.append(parameters_and_means, cell_logs[still_estimated]))


def _with_earlier_reference(fit: StockFit, years: int) -> Population:
    """Return the fit's population, with the periods that set its reference points moved back.

    They end `years` earlier, as they would have in an assessment made then.
    """
    stock, reference = fit.model.stock, fit.model.stock.reference

    def earlier(year: int) -> int:
        return max(year - years, stock.first_year)

    changes: dict[str, object] = {}
    if reference.recruitment_until is not None:
        changes["recruitment_until"] = earlier(reference.recruitment_until)
    if isinstance(reference.bycatch_years, tuple):
        changes["bycatch_years"] = tuple(earlier(year) for year in reference.bycatch_years)
    earlier_reference = reference.model_copy(update=changes)
    return Population(stock.model_copy(update={"reference": earlier_reference}))


def retrospective(
    fit: StockFit, peels: int, map_: Map = map, last_surveys: Sequence[bool] = (True, False)
) -> pd.DataFrame:
    """Fit again without the last 1, 2, ... `peels` years, with and without the last survey.

    It returns a row for each peel and each of its years. `biomass` is that year's spawning biomass,
    and the other columns describe the peel. Peel 0 is the fit itself.
    """
    cases = [_Peel(years, kept) for kept in last_surveys for years in range(1, peels + 1)]
    starts = [peeled(fit, case.years, last_survey=case.last_survey) for case in cases]
    fits = {_Peel(0, kept): fit for kept in last_surveys}
    fits.update(zip(cases, map_(StockFit.optimised, starts), strict=True))
    tables = []
    for case, peel in fits.items():
        about = {"last_survey": "kept" if case.last_survey else "dropped", "peel": case.years}
        population = _with_earlier_reference(fit, case.years)
        figures = _summary_columns(peel, population) | scale_parameters(peel)
        tables.append(pd.DataFrame(about | _biomass_columns(peel) | figures))
    return pd.concat(tables, ignore_index=True)


def mohns_rho(peels: pd.DataFrame) -> dict[str, float]:
    """Return Mohn's rho from the table of `retrospective`, for each value of `last_survey`.

    rho = the mean over peels of (the peel's last biomass / the whole fit's in that year - 1).
    Peels that did not converge are left out.
    """
    rho = {}
    for last_survey, rows in peels.groupby("last_survey"):
        whole_fit = rows[rows["peel"] == 0].set_index("year")["biomass"]
        converged_peels = rows[(rows["peel"] > 0) & rows["converged"]]
        last_years = converged_peels.groupby("peel").last().set_index("year")
        relative_errors = last_years["biomass"] / whole_fit[last_years.index] - 1
        rho[str(last_survey)] = float(relative_errors.mean())
    return rho


def side_by_side(fits: Mapping[str, StockFit]) -> pd.DataFrame:
    """Return a row for each named fit and year, with that year's biomass and the fit's advice.

    Objectives can be compared only between fits to the same data.
    """
    tables = []
    for name, fit in fits.items():
        about = {"variant": name, "starts": len(fit.starts)}
        recruits = {"spawner_recruits": _mean_spawner_recruits(fit)}
        figures = _summary_columns(fit) | recruits | scale_parameters(fit)
        tables.append(pd.DataFrame(about | _biomass_columns(fit) | figures))
    return pd.concat(tables, ignore_index=True)


def _mean_spawner_recruits(fit: StockFit) -> float:
    """Return the mean recruitment of the sex that counts as spawners, in millions."""
    view = fit.trajectory.view(fit.year)
    is_spawner = view.structure.cells(fit.model.stock.reference.spawners)
    spawners_share = (view.rates.recruit_shares * is_spawner).sum()
    return float(view.mean_recruitment[0] * spawners_share)
