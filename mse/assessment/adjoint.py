"""The likelihood and its gradient by the compiled kernel: the fast twin of `JaxLikelihood`."""

from functools import lru_cache

import numpy as np

from mse.assessment import kernel
from mse.assessment.curve_table import curve_table
from mse.assessment.likelihoods import Evaluation
from mse.assessment.model import AssessmentModel
from mse.assessment.observations import Observations
from mse.common.arrays import Array
from mse.population.sampling import Sampling


@lru_cache(maxsize=16)
def _stock_layout(model: AssessmentModel) -> kernel.Layout:
    """Describe the stock to the kernel, which can read only numbers and arrays."""
    table, population, seasons = curve_table(model), model.population, model.stock.seasons
    cells = table.rows.shape[-1]
    # Cells that meet the same rates in a season share the work of the first of them.
    twins = np.zeros((len(seasons), cells), int)
    for index in range(len(seasons)):
        curves = [table.natural[index]]
        for fleet, its_season in enumerate(population.fleet_seasons):
            curves += [table.death[fleet], table.capture[fleet]] if its_season == index else []
        rows = [table.rows[:, curves, cell].tobytes() for cell in range(cells)]
        twins[index] = [rows.index(cell_rows) for cell_rows in rows]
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
    """Say whether the weight or maturity ogive that a series counts by may be estimated."""
    processes = {name.partition(".")[0] for name in model.estimated.names}
    by_ogive = series.maturity is not None and not model.stock.terminal_molt
    return "weight" in processes or (by_ogive and "maturity" in processes)


@lru_cache(maxsize=16)
def _series_layout(model: AssessmentModel) -> kernel.SeriesLayout:
    """Describe the data series to the kernel: the totals, then the size compositions."""
    table, population = curve_table(model), model.population
    sexes, stages, _ = population.structure.shape
    sources = [*population.fleets, *population.surveys]
    seasons = [*population.fleet_seasons, *population.survey_seasons]
    names = [*model.totals, *model.compositions]
    series = [model.stock.data[name] for name in names]
    row_of_cell = np.full((len(names), sexes * stages), -1)
    for index, sampling in enumerate(series):
        for row, cells in enumerate(sampling.rows(population.structure)):
            row_of_cell[index, [sex * stages + stage for sex, stage in cells]] = row

    def catching_fleet(sampling: Sampling) -> int:
        is_catch = sampling.source in population.fleets and not sampling.season
        return sources.index(sampling.source) if is_catch else -1

    def season_sampled(sampling: Sampling) -> int:
        if sampling.season:
            return model.stock.season_index(sampling.season)
        return seasons[sources.index(sampling.source)]

    return kernel.SeriesLayout(
        fleet=np.array([catching_fleet(sampling) for sampling in series]),
        season=np.array([season_sampled(sampling) for sampling in series]),
        gear=np.array([table.sampled[name].gear for name in names]),
        measure=np.array([table.sampled[name].measure for name in names]),
        measure_varies=np.array([_measure_varies(model, sampling) for sampling in series]),
        lognormal=np.array([sampling.distribution == "lognormal" for sampling in series]),
        robust=np.array([sampling.likelihood == "robust" for sampling in series]),
        weight=np.array([sampling.weight for sampling in series]),
        row_of_cell=row_of_cell,
        row_count=row_of_cell.max(axis=1) + 1,
    )


def _sparse_data(model: AssessmentModel, observations: Observations) -> kernel.Observed:
    """Return the data as the kernel reads them, with only the counts that are above 0.

    Most bins of a size composition are empty, and only the others need a logarithm.
    """
    years, rows, sizes = observations.counts.shape
    flat = observations.counts.ravel()
    filled = np.flatnonzero(flat > 0)
    first_rows = np.array([span.start for span in model.compositions.values()] + [rows])
    starts = (np.arange(years)[:, None] * rows + first_rows) * sizes
    edges = np.searchsorted(filled, starts)
    places = filled - np.repeat(starts[:, :-1].ravel(), np.diff(edges).ravel())
    data = observations.arrays()
    return kernel.Observed(data.totals, data.precision, edges, places, flat[filled])


class AdjointLikelihood:
    """The negative log likelihood of the data and its gradients, by the compiled kernel."""

    def __init__(self, model: AssessmentModel, observations: Observations) -> None:
        self._table = curve_table(model)
        self._shape = model.population.structure.shape
        years, seasons = len(observations.totals), len(model.stock.seasons)
        sexes, stages, sizes = self._shape
        cells = (sexes * stages, sizes)
        self._work = kernel.Work(
            moments=np.empty((seasons, years + 1, *cells)),
            total=np.empty((seasons, years, *cells)),
            depletion=np.empty((seasons, years, *cells)),
            exposure=np.empty((seasons, years, *cells)),
            molted=np.empty((2, years, sexes, sizes)),
            d_moments=np.empty((seasons, *cells)),
            d_exposed=np.empty((seasons, *cells)),
            exposed=np.empty((seasons, *cells)),
            carried=np.empty(cells),
            d_molters=np.empty(sizes),
            scratch_a=np.empty(cells),
            scratch_b=np.empty(cells),
        )
        self._stock = _stock_layout(model)
        self._series = _series_layout(model)
        self._data = _sparse_data(model, observations)
        self._periods = self._table.periods(years)

    def __call__(self, stock_coordinates: Array, yearly: Array) -> Evaluation:
        """Evaluate it at the stock's estimated parameters and the (year, column) yearly table."""
        curves = self._table.evaluate(stock_coordinates)
        d_curves, d_yearly = np.zeros_like(curves), np.zeros_like(yearly)
        inputs = kernel.Inputs(curves, yearly, d_curves, d_yearly)
        value = kernel.likelihood(
            self._stock, self._series, self._data, self._periods, self._work, inputs
        )
        numbers = self._work.moments[0].reshape(-1, *self._shape)
        stock_gradient = self._table.pull_back(stock_coordinates, d_curves)
        return Evaluation(value, stock_gradient, d_yearly, numbers)
