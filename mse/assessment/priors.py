"""Which of a stock's parameters are estimated, on what scale, and with what prior.

A parameter's *link* is the scale on which it can take any value, such as "log". Its *coordinate* is
the number that the optimiser moves.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mse.assessment.prior_densities import Density, Flat, Lognormal, Normal
from mse.common.arrays import Array, Backend
from mse.common.errors import InputError, SettingError
from mse.population.formulas import Derived
from mse.population.links import from_scale, on_scale
from mse.population.parameters import Parameters
from mse.population.population import Population
from mse.population.priors import Prior

# How far a coordinate may be expected to move, where no prior on its own scale says.
_BOUNDED_SPREAD = 0.3
_FREE_SPREAD = 2.0
_MARGIN_FROM_BOUND = 0.01  # radians


class ParameterPrior(NamedTuple):
    """The prior of one parameter."""

    position: int  # in the population's parameter vector
    density: Density
    is_quadratic: bool  # it is normal in the optimiser's coordinate


class _Coordinate(NamedTuple):
    """One estimated parameter. `Estimated` holds the same fields for them all, as arrays."""

    position: int
    link: str
    low: float
    high: float
    mean: float
    sd: float
    spread: float
    prior: ParameterPrior | None


@dataclass(frozen=True, eq=False)
class Estimated:
    """The stock's estimated parameters, and how the optimiser's coordinates map to their values.

    With no bounds, the coordinate is the parameter on its link scale. With bounds it is an angle x,
    and the parameter on its link scale is low + (high - low) (1 + sin x) / 2. An optimum at a bound
    is then an ordinary one.
    """

    names: tuple[str, ...]
    positions: Array  # in the population's parameter vector
    links: Array
    low: Array  # on the link scale; NaN without bounds
    high: Array
    mean: Array  # the coordinate of the prior's mean, or else of the stock's value
    sd: Array  # infinite unless the prior is normal in the coordinate
    spread: Array  # how far the coordinate may be expected to move
    phases: Array
    priors: tuple[ParameterPrior, ...]
    leaders: Array | None  # for each of the stock's parameters, the one whose value it takes
    derived: Derived

    @property
    def bounded(self) -> Array:
        return ~np.isnan(self.low)

    def fill(self, values: Array, estimates: Array, xp: Backend = np) -> Any:
        """Return the parameter vector `values`, with the coordinates `estimates` put into it.

        A parameter whose prior is `like` another takes that one's value, and formulas are worked
        out anew.
        """
        if self.names:
            # JAX cannot assign into an array, so each parameter looks up its estimate; -1 is none.
            source = np.full(len(values), -1)
            source[self.positions] = np.arange(len(self.positions))
            natural = self.natural(estimates, xp)
            values = xp.where(source >= 0, natural[np.maximum(source, 0)], values)
        if self.leaders is None:
            return self.derived.applied(values, xp)
        # A formula may read a parameter that is like another, and a parameter be like a formula.
        return self.derived.applied(values[self.leaders], xp)[self.leaders]

    def moved_positions(self) -> list[int]:
        """Return, in order, the positions of estimated parameters and of the formulas of any."""
        readers = self.derived.readers()
        estimated = self.positions.tolist()
        return sorted({*estimated, *(one for own in estimated for one in readers.get(own, ()))})

    def natural(self, estimates: Array, xp: Backend = np) -> Any:
        """Turn the optimiser's coordinates into the parameters' values in their usual units."""
        linked = estimates
        bounded = self.bounded
        if bounded.any():
            low, high = np.nan_to_num(self.low), np.nan_to_num(self.high)
            between_bounds = low + (high - low) * (1 + xp.sin(estimates)) / 2
            linked = xp.where(bounded, between_bounds, estimates)
        return from_scale(linked, self.links, xp)

    def coordinates(self, values: Array) -> Array:
        """Return the coordinates of the estimated parameters in a whole parameter vector."""
        linked = on_scale(values[self.positions], self.links)
        return np.asarray(np.where(self.bounded, _angle(linked, self.low, self.high), linked))

    def by_name(self, values: Array) -> dict[str, float]:
        """Pick the estimated parameters out of a whole parameter vector, and name them."""
        return dict(zip(self.names, values[self.positions].tolist(), strict=True))

    def off_bounds(self, estimates: Array) -> Array:
        """Return the coordinates, with any that lies at a bound moved a little inside it.

        At a bound itself the gradient is 0, so a fit that started there would stay there.
        """
        limit = np.pi / 2 - _MARGIN_FROM_BOUND
        angles = np.arcsin(np.sin(estimates))  # the same parameter, from within +/- pi / 2
        return np.asarray(np.where(self.bounded, angles.clip(-limit, limit), estimates))


def _angle(value: Any, low: Any, high: Any) -> Any:
    """Return the x for which value = low + (high - low) (1 + sin x) / 2."""
    sine = 2 * (value - low) / (high - low) - 1
    return np.arcsin(np.clip(sine, -1, 1))


@contextmanager
def at_key(*keys: str) -> Iterator[None]:
    """Report any bad input that is found within the block as a fault of this key of the study."""
    try:
        yield
    except InputError as error:
        raise SettingError(keys, str(error)) from None


def estimated_parameters(population: Population, priors: Mapping[str, Prior]) -> Estimated:
    """Work out which parameters these priors estimate, and how.

    The keys of `priors` are patterns of parameter names. The last that matches a parameter decides.
    """
    parameters = population.parameters
    deciding_pattern: dict[int, str] = {}
    leaders = np.arange(len(parameters.names))
    for pattern, prior in priors.items():
        with at_key("priors", pattern):
            matches = parameters.matching(pattern)
            _refuse_formulas(parameters, matches)
            leaders[matches] = _leaders(parameters, matches, prior.like) if prior.like else matches
        deciding_pattern |= dict.fromkeys(matches, pattern)

    coordinates = []
    for position, pattern in sorted(deciding_pattern.items()):
        prior = priors[pattern]
        leader = leaders[position]
        with at_key("priors", pattern):
            if leaders[leader] != leader:
                raise InputError(f"{prior.like} is itself like another; name that one")
            if _is_estimated(parameters, position, prior):
                coordinates.append(_coordinate(parameters, position, prior))

    return Estimated(
        names=tuple(parameters.names[coordinate.position] for coordinate in coordinates),
        positions=np.array([coordinate.position for coordinate in coordinates], int),
        links=np.array([coordinate.link for coordinate in coordinates], str),
        low=np.array([coordinate.low for coordinate in coordinates], float),
        high=np.array([coordinate.high for coordinate in coordinates], float),
        mean=np.array([coordinate.mean for coordinate in coordinates], float),
        sd=np.array([coordinate.sd for coordinate in coordinates], float),
        spread=np.array([coordinate.spread for coordinate in coordinates], float),
        phases=np.array([priors[deciding_pattern[one.position]].phase for one in coordinates], int),
        priors=tuple(coordinate.prior for coordinate in coordinates if coordinate.prior),
        leaders=leaders if any(prior.like for prior in priors.values()) else None,
        derived=population.derived,
    )


def _refuse_formulas(parameters: Parameters, positions: list[int]) -> None:
    for position in positions:
        if position in parameters.formulas:
            raise InputError(
                f"{parameters.names[position]} follows from {parameters.formulas[position]}, so "
                "it takes no prior; give one to a parameter under `named` instead"
            )


def _leaders(parameters: Parameters, followers: list[int], like: str) -> list[int]:
    """Return the positions that the pattern `like` names: one for all followers, or one each."""
    leaders = parameters.matching(like)
    if len(leaders) not in (1, len(followers)):
        raise InputError(f"it names {len(followers)} parameters, but {like} names {len(leaders)}")
    return leaders


def _is_estimated(parameters: Parameters, position: int, prior: Prior) -> bool:
    """Say whether a parameter with this prior is estimated.

    A rate of 0 or a share of 1 is infinite on its link scale. It stays fixed unless the prior gives
    it a mean or bounds.
    """
    if prior.fixed or prior.like:
        return False
    if prior.mean is not None or prior.bounds:
        return True
    return not np.isinf(on_scale(parameters.values[position], parameters.links[position]))


def _coordinate(parameters: Parameters, position: int, prior: Prior) -> _Coordinate:
    """Describe how one parameter is estimated, or refuse a prior that cannot apply to it."""
    name = parameters.names[position]
    link = parameters.links[position]
    value = parameters.values[position]
    centre = value if prior.mean is None else prior.mean
    centre = centre * prior.mean_factor

    density = _density(link, centre, prior)
    normal = density if isinstance(density, Normal) else None
    is_quadratic = type(normal) is Normal and normal.scale == link and not prior.bounds
    its_prior = ParameterPrior(position, density, is_quadratic) if density else None
    prior_is_possible = normal is None or np.isfinite(normal.mean)
    start_is_possible = prior.bounds or np.isfinite(on_scale(centre, link))
    if not (prior_is_possible and start_is_possible):
        raise InputError(f"{centre:g} cannot be the mean of {name}")

    if not prior.bounds:
        sd, spread = np.inf, _FREE_SPREAD
        if normal and is_quadratic:
            sd = spread = normal.sd
        mean = float(on_scale(centre, link))
        return _Coordinate(
            position,
            link,
            low=np.nan,
            high=np.nan,
            mean=mean,
            sd=sd,
            spread=spread,
            prior=its_prior,
        )

    lower, upper = prior.bounds
    if np.isnan(on_scale(np.array(prior.bounds), link)).any():
        raise InputError(f"the bounds pass the values that {name} can take")
    if not lower <= value <= upper:
        raise InputError(f"{name} is {value:g}, which is outside its bounds")
    # The bounds keep the parameter in range, so its usual link is not needed.
    bounded_link = "log" if lower > 0 else "identity"
    centre = np.clip(centre, lower, upper)
    low, high, start = on_scale(np.array([lower, upper, centre]), bounded_link)
    return _Coordinate(
        position,
        bounded_link,
        low=low,
        high=high,
        mean=_angle(start, low, high),
        sd=np.inf,
        spread=_BOUNDED_SPREAD,
        prior=its_prior,
    )


def _density(link: str, centre: float, prior: Prior) -> Density | None:
    """Return the distribution of a prior about the value `centre`, or None if it has none."""
    if prior.sd and prior.lognormal:
        return Lognormal(float(on_scale(centre, "log")), prior.sd)
    if prior.sd:
        scale = "identity" if prior.natural else link
        return Normal(float(on_scale(centre, scale)), prior.sd, scale)
    return Flat(*prior.bounds) if prior.bounds else None
