"""A stock structured by size or age: its description, and the arithmetic of its years."""

from mse.population.currency import Currency
from mse.population.curves import AmountCurve
from mse.population.data_cautions import data_cautions, year_ranges
from mse.population.description import Stock
from mse.population.fishing import Fishing, fishing_of
from mse.population.gear_change import GearChange
from mse.population.likelihoods import Likelihood
from mse.population.parameter_rows import ParameterRows
from mse.population.plausibility import Plausible, implausible, warn_of_implausible
from mse.population.population import Population
from mse.population.prediction import delay_of, observed, predict, taken_in
from mse.population.present_gear import present_gear
from mse.population.priors import Prior
from mse.population.rates import Rates
from mse.population.recruitment import FutureRecruitment, LastDeviation
from mse.population.sampling import Sampling
from mse.population.stock_checks import ONLY_FOR_SIZES
from mse.population.stock_plausibility import implausible_stock
from mse.population.structure import total
from mse.population.values import Reads, Tonnes, Values
from mse.population.view import NumbersView
from mse.population.year import YearPath, exposed, exposed_in, mortality_of, replay, run_year
from mse.population.yearly import factors_of, yearly_keys

__all__ = [
    "ONLY_FOR_SIZES",
    "AmountCurve",
    "Currency",
    "Fishing",
    "FutureRecruitment",
    "GearChange",
    "LastDeviation",
    "Likelihood",
    "NumbersView",
    "ParameterRows",
    "Plausible",
    "Population",
    "Prior",
    "Rates",
    "Reads",
    "Sampling",
    "Stock",
    "Tonnes",
    "Values",
    "YearPath",
    "data_cautions",
    "delay_of",
    "exposed",
    "exposed_in",
    "factors_of",
    "fishing_of",
    "implausible",
    "implausible_stock",
    "mortality_of",
    "observed",
    "predict",
    "present_gear",
    "replay",
    "run_year",
    "taken_in",
    "total",
    "warn_of_implausible",
    "year_ranges",
    "yearly_keys",
]
