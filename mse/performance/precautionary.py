"""Metrics of the precautionary approach: risk against a limit point, zones, and the TAC's range."""

from typing import Any

import numpy as np

from mse.common.arrays import Array, ratio
from mse.common.mass import Mass
from mse.interfaces.functions import PluginFunction, reads
from mse.interfaces.settings import Fraction
from mse.performance.metric import LikeOf, Tonnes, metric

_ZONES = ("critical", "cautious", "healthy")


def _at_risk(risk: Array, threshold: float) -> Array:
    """Return, for each year, whether the mean risk over the replicates is above the threshold."""
    return np.asarray(risk.mean(axis=0) > threshold)


@metric(unit="years", heading="At risk", summary="whole", better="lower")
def years_at_risk(risk: Array, threshold: Fraction = 0.05) -> Any:
    """The years in which the chance of being at or below the limit passes a threshold.

    Args:
        threshold: The highest acceptable chance in a year, such as 0.05 for 5%.
    """
    return _at_risk(risk, threshold).sum()


@metric(unit="years", heading="At risk, open", summary="whole", better="lower")
def years_at_risk_open(risk: Array, tac: Array, threshold: Fraction = 0.05) -> Any:
    """The years in which the chance of being at or below the limit, and fished, passes it.

    Args:
        threshold: The highest acceptable chance in a year, such as 0.05 for 5%.
    """
    is_open = tac > 0
    return _at_risk(risk * is_open, threshold).sum()


@metric(unit="years", heading="At risk, closed", summary="whole", better="lower")
def years_at_risk_closed(risk: Array, tac: Array, threshold: Fraction = 0.05) -> Any:
    """The other years at risk.

    Args:
        threshold: The highest acceptable chance in a year, such as 0.05 for 5%.
    """
    return years_at_risk(risk, threshold) - years_at_risk_open(risk, tac, threshold)


@metric(heading="Compliance", summary="whole", codes=("none", "potential", "full"), better="higher")
def compliance(risk: Array, tac: Array, threshold: Fraction = 0.05) -> Any:
    """2 (full) if no year is at risk, 1 (potential) if only closed years are, and otherwise 0.

    Args:
        threshold: The highest acceptable chance in a year, such as 0.05 for 5%.
    """
    if years_at_risk(risk, threshold) == 0:
        return 2
    return 1 if years_at_risk_open(risk, tac, threshold) == 0 else 0


@metric(unit="probability", heading="Highest yearly risk", summary="whole", better="lower")
def highest_risk(risk: Array) -> Any:
    """The risk of the riskiest year."""
    return risk.mean(axis=0).max()


@metric(unit="probability", heading="ICES risk 1", better="lower")
def ices_risk_1(of: Array = reads("ssb"), limit: LikeOf = reads("b_lim")) -> Array:
    """The chance of being below the limit, averaged over the years.

    Args:
        of: The stored biomass.
        limit: Its limit point: a variable in the same unit, or a number.
    """
    return of < limit


@metric(unit="probability", heading="ICES risk 2", better="lower")
def ices_risk_2(of: Array = reads("ssb"), limit: LikeOf = reads("b_lim")) -> Array:
    """The chance of being below the limit at least once.

    Args:
        of: The stored biomass.
        limit: Its limit point: a variable in the same unit, or a number.
    """
    return np.asarray((of < limit).any(axis=1))


@metric(unit="probability", heading="ICES risk 3", summary="whole", better="lower")
def ices_risk_3(of: Array = reads("ssb"), limit: LikeOf = reads("b_lim")) -> Any:
    """The chance of being below the limit in the year in which that is highest.

    Args:
        of: The stored biomass.
        limit: Its limit point: a variable in the same unit, or a number.
    """
    return (of < limit).mean(axis=0).max()


@metric(unit="years", heading="Closed", better="lower")
def years_closed(tac: Array) -> Any:
    """The years with a TAC of 0."""
    return (tac == 0).sum(axis=1)


@metric(unit="years", heading="TAC under {viable}", better="lower")
def years_below_viable_tac(tac: Tonnes, viable: Mass = 4000.0) -> Any:
    """The years with a TAC too small to be worth fishing, closed years included.

    Args:
        viable: The smallest TAC that is worth fishing, in tonnes or with a unit.
    """
    return (tac < viable).sum(axis=1)


@metric(unit="t", heading="Sum of TACs", better="higher")
def tac_sum(tac: Tonnes) -> Any:
    """The TACs of all years together."""
    return tac.sum(axis=1)


@metric(unit="t", heading="Mean TAC", better="higher")
def tac_mean(tac: Tonnes) -> Array:
    """The mean TAC of all years; the same as mean_tac."""
    return tac


@metric(unit="t", heading="Mean open TAC", better="higher")
def tac_mean_open(tac: Tonnes) -> Array:
    """The mean TAC of the open years."""
    return np.ma.masked_equal(tac, 0)


@metric(unit="t", heading="Lowest open TAC", better="higher")
def tac_min(tac: Tonnes) -> Any:
    """A replicate's lowest TAC in an open year."""
    return np.ma.masked_equal(tac, 0).min(axis=1)


@metric(unit="t", heading="Highest TAC")
def tac_max(tac: Tonnes) -> Any:
    """A replicate's highest TAC."""
    return tac.max(axis=1)


@metric(unit="%", heading="Recruits' share")
def recruitment_pct(recruitment: Tonnes, commercial_biomass: Tonnes) -> Array:
    """The mean of recruitment as a percentage of commercial biomass."""
    return 100 * ratio(recruitment, commercial_biomass)


def _zone(biomass: Array, b_lim: Array, b_usr: Array) -> Array:
    """Return the zone's place in `_ZONES`: critical up to b_lim, and healthy from b_usr on."""
    return np.asarray((biomass > b_lim).astype(int) + (biomass >= b_usr).astype(int))


def _zone_change_metric(start: str, end: str) -> PluginFunction:
    """Make the metric that counts the years in which the stock goes from one zone to another."""

    def moves(
        opening_biomass: Tonnes, commercial_biomass: Tonnes, b_lim: Tonnes, b_usr: Tonnes
    ) -> Any:
        starts_there = _zone(opening_biomass, b_lim, b_usr) == _ZONES.index(start)
        ends_there = _zone(commercial_biomass, b_lim, b_usr) == _ZONES.index(end)
        return (starts_there & ends_there).sum(axis=1)

    moves.__doc__ = f"The years that start in the {start} zone and end in the {end} one."
    return metric(
        moves, name=f"{start}_to_{end}", unit="years", heading=f"{start.title()} to {end}"
    )


critical_to_critical = _zone_change_metric("critical", "critical")
critical_to_cautious = _zone_change_metric("critical", "cautious")
critical_to_healthy = _zone_change_metric("critical", "healthy")
cautious_to_critical = _zone_change_metric("cautious", "critical")
cautious_to_cautious = _zone_change_metric("cautious", "cautious")
cautious_to_healthy = _zone_change_metric("cautious", "healthy")
healthy_to_critical = _zone_change_metric("healthy", "critical")
healthy_to_cautious = _zone_change_metric("healthy", "cautious")
healthy_to_healthy = _zone_change_metric("healthy", "healthy")
