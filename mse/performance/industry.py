"""What industry asks: catch rates, effort, revenue and its discounted value.

Effort is taken to be proportional to the fishing rate, as in GMACS's economic inputs. The price's
response to landings has the form of FLBEIA's elasticPrice, but acts on the total.
"""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import AfterValidator, Field

from mse.common.arrays import Array, ratio
from mse.common.errors import SettingError, unknown
from mse.common.mass import TONNES_IN, Mass, mass_unit
from mse.interfaces.functions import Unit, reads
from mse.interfaces.settings import NonNegative, Positive, YearSpan
from mse.performance.metric import metric

Steps = Annotated[list[tuple[NonNegative, NonNegative]], Field(min_length=1)]  # [from class, price]
Price = NonNegative | Steps | dict[str, NonNegative | Steps] | None
Flexibility = Annotated[float, Field(ge=0, lt=1)]
DiscountRate = Annotated[float, Field(ge=0, lt=1)] | None
PerMass = Annotated[str, AfterValidator(mass_unit)]
ByYear = dict[Annotated[str, Field(pattern=r"^\d{4}$")], Positive] | None
Landings = Annotated[Any, Unit("t")]
Past = Any  # a variable of the history, as a pandas Series by year
_MILLION = 1e6


def _money(settings: Mapping[str, Any]) -> str:
    """The unit of the metrics of value. It refuses settings that no landings could make right."""
    if settings["price"] is None:
        raise SettingError(["price"], "is missing; give a number, steps by class, or one by fleet")
    if isinstance(settings["price"], list | dict) and settings.get("of") != "landings_by_class":
        raise SettingError(["price"], "should be one number, unless `of` is landings_by_class")
    if settings["flexibility"] and not settings["usual_landings"]:
        raise SettingError(["usual_landings"], "is missing; give those at which the price holds")
    if settings.get("discount_rate", 0) is None:
        raise SettingError(["discount_rate"], "is missing; give it, such as 0.05 for 5% a year")
    if settings.get("cost") and not settings["observed"]:
        raise SettingError(["observed"], "is missing; a cost needs the CPUE that scales effort")
    return f"million {settings['currency']}"


def _price_by_class(price: Any, classes: Array) -> Array:
    """Return each class's price, from one number or from steps of [from this class, price]."""
    if not isinstance(price, list):
        return np.full(len(classes), price)
    starts, prices = np.array(price, float).T
    if (np.diff(starts) <= 0).any():
        raise SettingError(["price"], "each step should start above the one before")
    if starts[0] > classes[0]:
        raise SettingError(["price"], f"the first step should be from {classes[0]:g} or less")
    if starts[-1] > classes[-1]:
        raise SettingError(["price"], f"a step starts above the last class, {classes[-1]:g}")
    return np.asarray(prices[np.searchsorted(starts, classes, side="right") - 1])


def _value_at_usual_prices(landings: Any, price: Any) -> tuple[Array, Array]:
    """Return the sum of price x landings over fleets and classes, and the sum of the landings."""
    if not isinstance(landings, xr.DataArray):
        return price * landings, landings
    fleets, classes = (landings[axis].to_numpy() for axis in landings.dims[2:])
    by_fleet = price if isinstance(price, dict) else dict.fromkeys(fleets, price)
    for name in by_fleet.keys() - set(fleets):
        raise SettingError(["price", name], unknown("directed fleet", name, fleets.tolist()))
    for name in set(fleets) - by_fleet.keys():
        raise SettingError(["price"], f"needs a price for {name} too, if only 0")
    prices = np.array([_price_by_class(by_fleet[name], classes) for name in fleets])
    tonnes = landings.to_numpy()
    return (prices * tonnes).sum(axis=(2, 3)), tonnes.sum(axis=(2, 3))


@metric(unit=_money, heading="Mean revenue", better="higher")
def mean_revenue(
    of: Landings = reads("landings_by_class"),
    price: Price = None,
    per: PerMass = "kg",
    currency: str = "$",
    flexibility: Flexibility = 0.0,
    usual_landings: Mass | None = None,
) -> Array:
    """The yearly value of the landings, in constant money and before any costs.

    Args:
        of: The landings, in tonnes: by class, or a total such as retained_catch.
        price: Needed. One number, steps of [from this size or age, price], or those by fleet.
        per: The unit of mass that a price is for, such as "lb".
        currency: The name of the money. The metric is in millions of it.
        flexibility: The percentage by which prices fall for 1% more landings; below 1.
        usual_landings: The landings at which `price` holds, in tonnes. A flexibility needs it.
    """
    value, landings = _value_at_usual_prices(of, price)
    # R = (C / C0)^-flexibility x the sum over classes of price x landings
    landings_level = np.where(landings > 0, landings / (usual_landings or 1), 1.0)
    return np.asarray(landings_level**-flexibility * value / TONNES_IN[per] / _MILLION)


def _discounted(by_year: Array, discount_rate: Any) -> Array:
    """V = the sum over years of value / (1 + d)^(years since the first)"""
    years_on = np.arange(by_year.shape[1])
    return np.asarray((by_year / (1 + discount_rate) ** years_on).sum(axis=1))


@metric(unit=_money, heading="Discounted revenue", better="higher", from_start=True)
def discounted_revenue(
    of: Landings = reads("landings_by_class"),
    price: Price = None,
    per: PerMass = "kg",
    currency: str = "$",
    flexibility: Flexibility = 0.0,
    usual_landings: Mass | None = None,
    discount_rate: DiscountRate = None,
) -> Array:
    """The revenue of all years together, with later years counting for less. It has no costs.

    Args:
        of: The landings, in tonnes: by class, or a total such as retained_catch.
        price: Needed. One number, steps of [from this size or age, price], or those by fleet.
        per: The unit of mass that a price is for, such as "lb".
        currency: The name of the money. The metric is in millions of it.
        flexibility: The percentage by which prices fall for 1% more landings; below 1.
        usual_landings: The landings at which `price` holds, in tonnes. A flexibility needs it.
        discount_rate: Needed. The yearly rate, such as 0.05 for 5%.
    """
    revenue = mean_revenue(of, price, per, currency, flexibility, usual_landings)
    return _discounted(revenue, discount_rate)


def _open_years(
    past_f: Past, observed: Mapping[str, float] | None, past_years: tuple[int, int] | None
) -> list[int]:
    """Return the historical years that set the scale. The fishery must have been open in them."""
    open_years = past_f.index[past_f > 0].tolist()
    years = sorted(map(int, observed)) if observed else open_years
    if past_years:
        years = [year for year in years if past_years[0] <= year <= past_years[1]]
    for year in set(years).difference(open_years):
        raise SettingError(["observed", year], "the history has no directed fishing in this year")
    if not years:
        raise SettingError(["past_years"], "there is no open historical year to set the scale")
    return years


def _catchability(
    past_numbers: Past,
    past_f: Past,
    observed: Mapping[str, float] | None,
    past_years: tuple[int, int] | None,
) -> float:
    """Return q, by which CPUE = q U, where U = retained animals / fishing rate.

    With no `observed` CPUE, it is the q at which the past years' mean CPUE is 1.
    """
    years = _open_years(past_f, observed, past_years)
    animals_per_rate = _MILLION * past_numbers[years].to_numpy() / past_f[years].to_numpy()
    if not observed:
        return float(1 / animals_per_rate.mean())
    cpue = np.array([observed[str(year)] for year in years])
    # ln q = the mean of ln(observed CPUE / U)
    return float(np.exp(np.log(cpue / animals_per_rate).mean()))


def _cpue_unit(settings: Mapping[str, Any]) -> str:
    return f"animals a {settings['effort_unit']}" if settings["observed"] else "1 = past mean"


def _effort_unit(settings: Mapping[str, Any]) -> str:
    return f"{settings['effort_unit']}s" if settings["observed"] else "1 = past mean"


@metric(unit=_cpue_unit, heading="Mean CPUE", better="higher")
def mean_cpue(
    retained_numbers: Array,
    f: Array,
    past_retained_numbers: Past,
    past_f: Past,
    observed: ByYear = None,
    past_years: YearSpan | None = None,
    effort_unit: str = "lift",
) -> Array:
    """The animals kept for each unit of effort, such as a pot lift, in the open years.

    Args:
        observed: Real animals per unit of effort, by year. Without it, 1 is the past mean.
        past_years: The [first, last] of the historical years that set the scale; otherwise all.
        effort_unit: The word for one unit of effort.
    """
    q = _catchability(past_retained_numbers, past_f, observed, past_years)
    return np.ma.masked_array(q * ratio(_MILLION * retained_numbers, f), mask=f == 0)


@metric(unit=_effort_unit, heading="Mean effort")
def mean_effort(
    f: Array,
    past_retained_numbers: Past,
    past_f: Past,
    observed: ByYear = None,
    past_years: YearSpan | None = None,
    effort_unit: str = "lift",
) -> Array:
    """The yearly effort, such as pot lifts, that takes the catch. A closed year has none.

    Args:
        observed: Real animals per unit of effort, by year. Without it, 1 is the past mean.
        past_years: The [first, last] of the historical years that set the scale; otherwise all.
        effort_unit: The word for one unit of effort.
    """
    if not observed:
        return np.asarray(f / past_f[_open_years(past_f, None, past_years)].mean())
    return f / _catchability(past_retained_numbers, past_f, observed, past_years)


@metric(unit=_money, heading="Discounted profit", better="higher", from_start=True)
def discounted_profit(
    f: Array,
    past_retained_numbers: Past,
    past_f: Past,
    of: Landings = reads("landings_by_class"),
    price: Price = None,
    per: PerMass = "kg",
    currency: str = "$",
    flexibility: Flexibility = 0.0,
    usual_landings: Mass | None = None,
    discount_rate: DiscountRate = None,
    cost: Positive | None = None,
    observed: ByYear = None,
    past_years: YearSpan | None = None,
) -> Array:
    """Revenue less the cost of effort, over all years together, with later ones counting less.

    Args:
        of: The landings, in tonnes: by class, or a total such as retained_catch.
        price: Needed. One number, steps of [from this size or age, price], or those by fleet.
        per: The unit of mass that a price is for, such as "lb".
        currency: The name of the money. The metric is in millions of it.
        flexibility: The percentage by which prices fall for 1% more landings; below 1.
        usual_landings: The landings at which `price` holds, in tonnes. A flexibility needs it.
        discount_rate: Needed. The yearly rate, such as 0.05 for 5%.
        cost: Needed. The cost of one unit of effort, in the same money as `price`.
        observed: Needed. Real animals per unit of effort, by year, which scale the effort.
        past_years: The [first, last] of the historical years that set the scale; otherwise all.
    """
    if cost is None:
        raise SettingError(["cost"], "is missing; without one, use the metric discounted_revenue")
    revenue = mean_revenue(of, price, per, currency, flexibility, usual_landings)
    effort = mean_effort(f, past_retained_numbers, past_f, observed, past_years)
    return _discounted(revenue - cost * effort / _MILLION, discount_rate)
