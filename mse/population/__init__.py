"""A structured stock's description and arithmetic."""

from mse.population.currency import Currency
from mse.population.description import Stock
from mse.population.estimation import Prior
from mse.population.population import Population
from mse.population.prediction import delay_of, observed, predict, taken_in
from mse.population.rates import Rates
from mse.population.recruitment import FutureRecruitment
from mse.population.sampling import Sampling
from mse.population.structure import total
from mse.population.values import Reads, Values
from mse.population.view import NumbersView
from mse.population.year import YearPath, exposed, replay

__all__ = [
    "Currency",
    "FutureRecruitment",
    "NumbersView",
    "Population",
    "Prior",
    "Rates",
    "Reads",
    "Sampling",
    "Stock",
    "Values",
    "YearPath",
    "delay_of",
    "exposed",
    "observed",
    "predict",
    "replay",
    "taken_in",
    "total",
]
