"""The objective's gradient, from a recording of the code that simulates the stock.

Nothing here is an equation of the model. It runs `mse.population`'s own functions on the
stand-ins of `mse.autodiff`, with a year as the step and the classes as the lanes of a row.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mse.assessment.model import RECRUITMENT_COLUMN, AssessmentModel
from mse.assessment.observations import Observations
from mse.assessment.penalties import PenaltyEvaluation, sum_of_penalties
from mse.assessment.recruit_curve import (
    CurveData,
    CurveValues,
    curve_data,
    curve_term,
    curve_values,
    offspring_of,
)
from mse.assessment.series_data import DataEvaluation, series_data
from mse.assessment.yearly_values import Yearly, padded_yearly
from mse.autodiff import Program, ProgramRun, Recording, Step, Tape, TapeRun, recording_errors, xp
from mse.common.arrays import Array
from mse.population.likelihoods import Likelihood
from mse.population.prediction import predict
from mse.population.year import initial_numbers, mortality_of, run_year
from mse.population.yearly import with_factors
from mse.reference.recorded import rates_of_step


class _Columns(NamedTuple):
    """Where one series lies in the program's table of data."""

    has_value: list[int]  # for each step of its bins, since each step has its own score
    terms: dict[str, int | slice]


class _RecordedModel:
    """The program of one assessment model. It serves every fit of that model, of any length."""

    def __init__(self, model: AssessmentModel) -> None:
        population, stock = model.population, model.stock
        change_years = sorted(population.parameters.change_years)
        self.period_starts = np.array([year for year in change_years if year >= stock.first_year])
        self.columns: dict[str, _Columns] = {}

        # What depends on the parameters alone goes on the tape.
        recording = Recording(len(model.estimated.names))
        values = model.estimated.fill(population.values, recording.inputs, xp)
        rates_by_period = population.rates(values, self.period_starts, xp)
        first_numbers = initial_numbers(population, values, rates_by_period.of_year(0), xp)

        # One year is the step.
        shape = population.structure.shape
        longest_row = max([shape[-1], *model.bin_counts.values()])
        step = Step(shape, periods=len(self.period_starts), longest_row=longest_row)
        rates = rates_of_step(step, rates_by_period)
        yearly = step.inputs(len(model.yearly_sd))
        recruitment, capture_rates = yearly[RECRUITMENT_COLUMN], yearly[model.fleet_columns]
        rates = with_factors(stock, rates, yearly[model.factor_columns])
        mortality = mortality_of(population, rates, capture_rates, xp)
        path = run_year(population, rates, step.state, mortality, recruitment, xp)
        for name in [*model.totals, *model.compositions]:
            series = stock.data[name]
            if series.weight == 0:
                continue
            key = series.key(population.structure)
            expected = [
                predict(population, series, rates, path, capture_rates, xp, years=year)
                for year in (key.years if key else [stock.first_year])
            ]
            likelihood = _likelihood_of_step(step, population.likelihood(name, values))
            self.columns[name] = _add_series(step, likelihood, expected, series.weight)
        if model.curve:
            of_curve = CurveValues(*map(step.numbers, curve_values(population, values, xp)))
            (offspring,), (correction, correction_column) = step.inputs(1), step.datum()
            _, has_offspring_column = step.datum()
            term = curve_term(population, of_curve, rates, path, offspring, correction, xp)
            step.add_to_objective(term, if_datum=has_offspring_column)
            self.curve_columns = CurveData(has_offspring_column, correction_column)
        self.program = Program(recording, step, first_numbers, next_state=path.moments[-1])


def _likelihood_of_step(step: Step, likelihood: Likelihood) -> Likelihood:
    """Return the likelihood with any parameters of its own as numbers that a step can read."""
    parameters = {name: getattr(likelihood, name) for name in likelihood.parameter_names()}
    numbers = {name: step.numbers(value) for name, value in parameters.items() if value is not None}
    return replace(likelihood, **numbers)


def _add_series(step: Step, likelihood: Likelihood, expected: list[Any], weight: float) -> _Columns:
    """Add a series' negative log likelihood to the objective. Return where its data are to go.

    `expected` has its expected values under each step of its bins.
    """
    shape = expected[0].shape
    # Its data terms for one made-up year show which are numbers, and which are rows.
    example = likelihood.data_terms(np.ones((1, *shape)), np.ones(1))
    terms: dict[str, Any] = {}
    columns: dict[str, int | slice] = {}
    for name, by_year in example.items():
        is_number = by_year.ndim == 1
        terms[name], columns[name] = step.datum() if is_number else step.data_rows(*shape)
    has_value = []
    for of_step in expected:
        _, column = step.datum()
        step.add_to_objective(weight * likelihood.value(of_step, terms, xp), if_datum=column)
        has_value.append(column)
    return _Columns(has_value, columns)


@lru_cache(maxsize=16)
def _recorded(model: AssessmentModel) -> _RecordedModel:
    with recording_errors():
        return _RecordedModel(model)


class DataLikelihood:
    """The negative log likelihood of one fit's data, with its gradients."""

    def __init__(self, model: AssessmentModel, observations: Observations) -> None:
        recorded = _recorded(model)
        years = model.stock.first_year + np.arange(len(observations.totals))
        period_by_year = np.searchsorted(recorded.period_starts, years, side="right") - 1
        self._run = ProgramRun(recorded.program, period_by_year)
        for name, series in series_data(model, observations).items():
            columns = recorded.columns.get(name)
            if columns is None:  # it has no weight
                continue
            has_value = series.weights > 0
            if len(columns.has_value) == 1:
                self._run.set_data(columns.has_value[0], has_value)
            elif key := model.stock.data[name].key(model.population.structure):
                for position, column in enumerate(columns.has_value):
                    self._run.set_data(column, has_value & (key.step_in(years) == position))
            for term, by_year in series.terms.items():
                self._run.set_data(columns.terms[term], by_year)
        self._lag = model.stock.recruitment_lag if model.curve else None
        if model.curve:
            known = curve_data(model.stock, len(years), observations.year)
            for column, by_year in zip(recorded.curve_columns, known, strict=True):
                self._run.set_data(column, by_year)

    def _inputs(self, yearly: Array) -> Array:
        """Return the step's inputs: the yearly table, and under a curve each year's offspring."""
        if self._lag is None:
            return yearly
        return np.column_stack([yearly, offspring_of(yearly[:, RECRUITMENT_COLUMN], self._lag)])

    def _by_yearly(self, by_inputs: Array) -> Array:
        """Turn a gradient by those inputs into one by the yearly table."""
        if self._lag is None:
            return by_inputs
        by_yearly, by_offspring = by_inputs[:, :-1].copy(), by_inputs[:, -1]
        by_later_recruits = by_yearly[self._lag :, RECRUITMENT_COLUMN]
        by_later_recruits += by_offspring[: len(by_later_recruits)]
        return by_yearly

    def __call__(self, stock_coordinates: Array, yearly: Array) -> DataEvaluation:
        """Evaluate it at the stock's estimated parameters and the (year, column) yearly table."""
        value, stock_gradient, by_inputs = self._run(stock_coordinates, self._inputs(yearly))
        return DataEvaluation(value, stock_gradient, self._by_yearly(by_inputs), self._run.states)

    def by_late_cells(
        self, stock_coordinates: Array, yearly: Array, first_row: int, numbers: Array
    ) -> Array:
        """Return the gradient by the table's rows from `first_row` on, given its `numbers`."""
        inputs = self._inputs(yearly[first_row:])
        return self._by_yearly(self._run.by_late_inputs(stock_coordinates, numbers, inputs))


@lru_cache(maxsize=64)
def _penalty_tape(model: AssessmentModel, years: int) -> Tape:
    """Record the penalties, from the stock's coordinates and then the three parts of a `Yearly`."""
    count, shape = len(model.estimated.names), (years, len(model.yearly_keys))

    def penalties(inputs: Array) -> Any:
        table, estimated = inputs[count:-1].reshape(2, *shape)
        return sum_of_penalties(model, inputs[:count], Yearly(table, estimated, inputs[-1]), xp)

    return Tape.of(penalties, input_count=count + 2 * math.prod(shape) + 1)


class Penalties:
    """The `sum_of_penalties` of one fit, with its gradients."""

    def __init__(self, model: AssessmentModel, observations: Observations) -> None:
        # One tape serves many years. It ignores the rows from the fit's year on.
        padded = padded_yearly(model, observations)
        self._run = TapeRun(_penalty_tape(model, len(padded.table)))
        self._stock_count = len(model.estimated.names)
        self._inputs = np.concatenate([np.zeros(self._stock_count), *padded], axis=None)

    def __call__(self, stock_coordinates: Array, table: Array) -> PenaltyEvaluation:
        """Evaluate it at these parameters, and the yearly table of the years that have ended."""
        table_part = slice(self._stock_count, self._stock_count + table.size)
        self._inputs[: self._stock_count] = stock_coordinates
        self._inputs[table_part] = table.ravel()
        (value,) = self._run.forward(self._inputs)
        gradient = self._run.backward(np.ones(1))
        by_table = gradient[table_part].reshape(table.shape)
        return PenaltyEvaluation(value, gradient[: self._stock_count], by_table)
