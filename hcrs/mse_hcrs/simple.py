"""The simplest rules, with which others are compared: no fishing, or a constant catch or rate."""

import mse
from mse import Advice, Array, Mass
from mse_hcrs import explanations
from mse_hcrs.shapes import NonNegative, Share


@mse.rule(vectorized=True, explained_by=explanations.no_fishing)
def no_fishing() -> float:
    """The directed fishery stays closed; bycatch goes on."""
    return 0.0


@mse.rule(vectorized=True, explained_by=explanations.constant_catch)
def constant_catch(tac: Mass = 1000.0) -> float:
    """The same TAC every year.

    Args:
        tac: The TAC, in tonnes or with a unit, such as "2 kt".
    """
    return tac


@mse.rule(vectorized=True, explained_by=explanations.constant_rate)
def constant_rate(biomass: Array = mse.reads("ssb", unit="t"), rate: Share = 0.1) -> Array:
    """The same share of a biomass every year.

    Args:
        biomass: The biomass of which the TAC is a share, in tonnes.
        rate: That share, from 0 to 1.
    """
    return rate * biomass


@mse.rule(vectorized=True, explained_by=explanations.constant_f)
def constant_f(f: NonNegative = 0.2) -> Advice:
    """The same true fishing rate every year, as under an exact control of effort.

    Under an `advice_lag`, the TAC is the catch that the rate is forecast to take.

    Args:
        f: The directed fishing rate: an instantaneous rate a year, and not a share.
    """
    return Advice(f=f)
