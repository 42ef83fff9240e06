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
    """The same TAC every year."""
    return tac


@mse.rule(vectorized=True, explained_by=explanations.constant_rate)
def constant_rate(biomass: Array = mse.reads("ssb", unit="t"), rate: Share = 0.1) -> Array:
    """The same share of a biomass every year."""
    return rate * biomass


@mse.rule(vectorized=True, explained_by=explanations.constant_f)
def constant_f(f: NonNegative = 0.2) -> Advice:
    """The same true fishing rate every year, as under an exact control of effort."""
    return Advice(f=f)
