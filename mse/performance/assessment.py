"""Metrics of the assessment itself. They cover the years in which the manager had a belief."""

from typing import Annotated, Any

import numpy as np

from mse.common.arrays import Array, ratio
from mse.interfaces.functions import Unit, reads
from mse.interfaces.variables import Variable
from mse.performance.beliefs import ADVICE_LAG, as_before
from mse.performance.metric import Tonnes, metric

LikeSeen = Annotated[Array, Unit(like="seen")]
LikeSsb = Annotated[Array, Unit(like="ssb")]
# Any estimator may report a diagnostic of this name. This stands in where none of a study's does.
MOHNS_RHO = Variable("mohns_rho", "1", "Mohn's rho, which no estimator of this run reports")
_LAG = reads(ADVICE_LAG)


def _as_believed(true: Array, advice_lag: Array, *, of_last_year: bool = False) -> Array:
    """Return the truth that each year's belief was about, or NaN if that is before the window."""
    # A study gives the lag. A program that calls the metric itself need not.
    years = 0 if advice_lag is _LAG else int(advice_lag.max(initial=0))
    return as_before(true, years + of_last_year)


def _relative_error(seen: Array, true: Array) -> Any:
    """Return seen / true - 1, masked where either is unknown or the truth is 0."""
    is_unknown = np.isnan(seen + true) | (true == 0)
    return np.ma.masked_array(ratio(seen, np.nan_to_num(true)) - 1, is_unknown)


@metric(unit="fraction", heading="Median bias in SSB", summary="median")
def ssb_bias(
    seen: Array = reads("ssb_seen"), true: LikeSeen = reads("ssb"), advice_lag: Array = _LAG
) -> Any:
    """The median of believed over true biomass, less 1. A belief is of the year before.

    Args:
        seen: The stored variable that holds the believed biomass.
        true: The one that holds the true biomass, in the same unit.
        advice_lag: The years from a belief to its fishery. The run gives the strategy's own.
    """
    return _relative_error(seen, _as_believed(true, advice_lag, of_last_year=True))


@metric(unit="fraction", heading="Median error in SSB", summary="median", better="lower")
def ssb_error(
    seen: Array = reads("ssb_seen"), true: LikeSeen = reads("ssb"), advice_lag: Array = _LAG
) -> Any:
    """The median size of the relative error in believed biomass.

    Args:
        seen: The stored variable that holds the believed biomass.
        true: The one that holds the true biomass, in the same unit.
        advice_lag: The years from a belief to its fishery. The run gives the strategy's own.
    """
    return abs(ssb_bias(seen, true, advice_lag))


@metric(unit="fraction", heading="Median bias in MMB", summary="median")
def mmb_bias(
    seen: Array = reads("mmb_seen"), true: LikeSeen = reads("mmb"), advice_lag: Array = _LAG
) -> Any:
    """The median of believed over true mature male biomass, less 1.

    Args:
        seen: The stored variable that holds the believed biomass.
        true: The one that holds the true biomass, in the same unit.
        advice_lag: The years from a belief to its fishery. The run gives the strategy's own.
    """
    return ssb_bias(seen, true, advice_lag)


@metric(unit="fraction", heading="Median error in MMB", summary="median", better="lower")
def mmb_error(
    seen: Array = reads("mmb_seen"), true: LikeSeen = reads("mmb"), advice_lag: Array = _LAG
) -> Any:
    """The median size of that relative error.

    Args:
        seen: The stored variable that holds the believed biomass.
        true: The one that holds the true biomass, in the same unit.
        advice_lag: The years from a belief to its fishery. The run gives the strategy's own.
    """
    return ssb_error(seen, true, advice_lag)


@metric(unit="fraction", heading="Median bias in OFL", summary="median")
def ofl_bias(ofl_seen: Tonnes, ofl: Tonnes, advice_lag: Array = _LAG) -> Any:
    """The median of the believed over the true OFL, less 1.

    Args:
        advice_lag: The years from a belief to its fishery. The run gives the strategy's own.
    """
    return _relative_error(ofl_seen, _as_believed(ofl, advice_lag))


@metric(unit="fraction", heading="Median error in OFL", summary="median", better="lower")
def ofl_error(ofl_seen: Tonnes, ofl: Tonnes, advice_lag: Array = _LAG) -> Any:
    """The median size of that relative error.

    Args:
        advice_lag: The years from a belief to its fishery. The run gives the strategy's own.
    """
    return abs(ofl_bias(ofl_seen, ofl, advice_lag))


@metric(heading="Mohn's rho")
def mohns_rho(mohns_rho: Array) -> Any:
    """How far earlier assessments put spawning biomass above a later one, as a share of it."""
    # A year has none if it had no fit, or no earlier fit; nor has an estimator that fits nothing.
    return np.ma.masked_array(mohns_rho, np.isnan(mohns_rho))


@metric(unit="probability", heading="Status misjudged", better="lower")
def p_status_misjudged(
    ssb_seen: Array,
    bmsy_seen: LikeSsb,
    ssb: Array,
    bmsy: LikeSsb,
    share: float = 0.5,
    advice_lag: Array = _LAG,
) -> Any:
    """The share of years in which belief and truth lie on two sides of a share of the target.

    Args:
        share: The share of the target, `bmsy`, below which the stock counts as overfished.
        advice_lag: The years from a belief to its fishery. The run gives the strategy's own.
    """
    # The status that is judged in a year rests on the year before's biomass, so the first has none.
    true_ssb = _as_believed(ssb, advice_lag, of_last_year=True)
    believed_below = ssb_seen < share * bmsy_seen
    truly_below = true_ssb < share * _as_believed(bmsy, advice_lag)
    is_unknown = np.isnan(ssb_seen + bmsy_seen + true_ssb)
    return np.ma.masked_array(believed_below != truly_below, is_unknown)
