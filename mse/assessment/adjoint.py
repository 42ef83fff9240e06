"""The likelihood and its gradient by the compiled kernel: the fast twin of `JaxLikelihood`."""

from functools import lru_cache

import numpy as np

from mse.arrays import Array
from mse.assessment import kernel
from mse.assessment.curve_table import curve_table
from mse.assessment.likelihoods import Evaluation
from mse.assessment.model import AssessmentModel
from mse.assessment.observations import Observations
from mse.population.sampling import Sampling


@lru_cache(maxsize=16)
def _stock_layout(model: AssessmentModel) -> kernel.Layout:
    table, population, seasons = curve_table(model), model.population, model.stock.seasons
    cells = table.rows.shape[-1]
    # Cells that meet the same rates in a season share the work of the first of them.
    twins = np.zeros((len(seasons), cells), int)
    for index in range(len(seasons)):
        curves = [table.natural[index]]
        for fleet, its_season in enumerate(population.fleet_seasons):
            curves += [table.death[fleet], table.capture[fleet]] if its_season == index else []
        rows = [table.rows[:, curves, cell].tobytes() for cell in range(cells)]
        twins[index] = [rows.index(own) for own in rows]
    return kernel.Layout(
        rows=table.rows,
        growth_rows=table.growth_rows,
        start_row=table.start_row,
        molting=table.molting,
        destination=table.destination,
        recruits=table.recruits,
        natural=np.array(table.natural),
        death=np.array(table.death),
        capture=np.array(table.capture),
        fished=np.isin(np.arange(len(seasons)), population.fleet_seasons),
        on_captures=np.array([season.fishing == "pulse_on_captures" for season in seasons]),
        growth_season=model.stock.season_with("growth"),
        recruit_season=model.stock.season_with("recruitment"),
        fleet_season=np.array(population.fleet_seasons),
        unmolted=np.array(population.stage_unmolted),
        twins=twins,
        most_down=population.most_down,
        most_up=population.most_up,
    )


def _measure_varies(model: AssessmentModel, series: Sampling) -> bool:
    processes = {name.partition(".")[0] for name in model.estimated.names}
    by_ogive = series.maturity is not None and not model.stock.terminal_molt
    return "weight" in processes or (by_ogive and "maturity" in processes)


@lru_cache(maxsize=16)
def _series_layout(model: AssessmentModel) -> kernel.SeriesLayout:
    table, population = curve_table(model), model.population
    sexes, stages, _ = population.structure.shape
    sources = [*population.fleets, *population.surveys]
    seasons = [*population.fleet_seasons, *population.survey_seasons]
    names = [*model.totals, *model.compositions]
    series = [model.stock.data[name] for name in names]
    row_of_cell = np.full((len(names), sexes * stages), -1)
    for index, own in enumerate(series):
        for row, cells in enumerate(own.rows(population.structure)):
            row_of_cell[index, [sex * stages + stage for sex, stage in cells]] = row
    return kernel.SeriesLayout(
        fleet=np.array(
            [
                sources.index(s.source) if s.source in population.fleets and not s.season else -1
                for s in series
            ]
        ),
        season=np.array(
            [
                model.stock.season_index(own.season)
                if own.season
                else seasons[sources.index(own.source)]
                for own in series
            ]
        ),
        gear=np.array([table.sampled[name][0] for name in names]),
        measure=np.array([table.sampled[name][1] for name in names]),
        measure_varies=np.array([_measure_varies(model, own) for own in series]),
        lognormal=np.array([own.distribution == "lognormal" for own in series]),
        robust=np.array([own.likelihood == "robust" for own in series]),
        weight=np.array([own.weight for own in series]),
        row_of_cell=row_of_cell,
        row_count=row_of_cell.max(axis=1) + 1,
    )


def _sparse_data(model: AssessmentModel, observations: Observations) -> kernel.Observed:
    """Most cells of a composition are empty, and only the others need a logarithm."""
    years, rows, sizes = observations.counts.shape
    flat = observations.counts.ravel()
    filled = np.flatnonzero(flat > 0)
    first_rows = np.array([own.start for own in model.compositions.values()] + [rows])
    starts = (np.arange(years)[:, None] * rows + first_rows) * sizes
    edges = np.searchsorted(filled, starts)
    places = filled - np.repeat(starts[:, :-1].ravel(), np.diff(edges).ravel())
    return kernel.Observed(*observations.arrays()[:2], edges, places, flat[filled])


class AdjointLikelihood:
    def __init__(self, model: AssessmentModel, observations: Observations) -> None:
        self._table = curve_table(model)
        self._shape = model.population.structure.shape
        years, seasons = len(observations.totals), len(model.stock.seasons)
        cells = (self._shape[0] * self._shape[1], self._shape[2])
        self._work = kernel.Work(
            moments=np.empty((seasons, years + 1, *cells)),
            total=np.empty((seasons, years, *cells)),
            depletion=np.empty((seasons, years, *cells)),
            exposure=np.empty((seasons, years, *cells)),
            molted=np.empty((2, years, self._shape[0], cells[1])),
            d_moments=np.empty((seasons, *cells)),
            d_exposed=np.empty((seasons, *cells)),
            exposed=np.empty((seasons, *cells)),
            carried=np.empty(cells),
            d_molters=np.empty(cells[1]),
            first=np.empty(cells),
            second=np.empty(cells),
        )
        self._fixed = (
            _stock_layout(model),
            _series_layout(model),
            _sparse_data(model, observations),
            self._table.periods(years),
            self._work,
        )

    def __call__(self, own: Array, yearly: Array) -> Evaluation:
        curves = self._table.evaluate(own)
        d_curves, d_yearly = np.zeros_like(curves), np.zeros_like(yearly)
        value = kernel.likelihood(*self._fixed, kernel.Inputs(curves, yearly, d_curves, d_yearly))
        numbers = self._work.moments[0].reshape(-1, *self._shape)
        return Evaluation(value, self._table.pull_back(own, d_curves), d_yearly, numbers)
