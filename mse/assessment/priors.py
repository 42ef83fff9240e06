"""Which of a stock's parameters are estimated, on what scale, and with what prior."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mse.arrays import Array, Backend
from mse.errors import InputError, SettingError
from mse.population.curves import logistic
from mse.population.estimation import Prior
from mse.population.parameters import Parameters
from mse.population.population import Population

# How far an estimate may be expected to move, where no prior on its own scale says.
_BOUNDED_SPREAD, _FREE_SPREAD = 0.3, 2.0
_INSIDE = 0.01  # radians: at a bound itself the gradient is 0, so no fit starts there


class Normal(NamedTuple):
    position: int  # in the population's parameter vector
    link: str  # the scale on which it is normal
    mean: float
    sd: float
    quadratic: bool  # it is normal in the optimiser's own coordinate


@dataclass(frozen=True, eq=False)
class Estimated:
    """The optimiser's coordinate is a parameter on its link scale, or with bounds, an angle x:
    low + (high - low) (1 + sin x) / 2. An optimum at a bound is then an ordinary one."""

    names: tuple[str, ...]
    positions: Array  # in the population's parameter vector
    links: Array
    low: Array  # on the link scale; NaN without bounds
    high: Array
    mean: Array  # the coordinate of the prior's mean, or else of the stock's value
    sd: Array  # infinite unless the prior is quadratic
    spread: Array
    normals: tuple[Normal, ...]
    leaders: Array | None  # for each parameter, the one whose value it takes

    def fill(self, values: Array, estimates: Array, xp: Backend = np) -> Any:
        """The whole parameter vector, with these estimates in their places."""
        if self.names:
            source = np.full(len(values), -1)
            source[self.positions] = np.arange(len(self.positions))
            natural = self.natural(estimates, xp)
            values = xp.where(source >= 0, natural[np.maximum(source, 0)], values)
        return values if self.leaders is None else values[self.leaders]

    def natural(self, estimates: Array, xp: Backend = np) -> Any:
        if (bounded := ~np.isnan(self.low)).any():
            low, high = np.nan_to_num(self.low), np.nan_to_num(self.high)
            between = low + (high - low) * (1 + xp.sin(estimates)) / 2
            estimates = xp.where(bounded, between, estimates)
        is_log = self.links == "log"
        natural = xp.where(self.links == "logit", logistic(estimates, xp), estimates)
        return xp.where(is_log, xp.exp(xp.where(is_log, estimates, 0.0)), natural)

    def coordinates(self, values: Array) -> Array:
        """Of a whole parameter vector."""
        own = on_scale(values[self.positions], self.links)
        return np.asarray(np.where(np.isnan(self.low), own, _angle(own, self.low, self.high)))

    def off_bounds(self, estimates: Array) -> Array:
        most = np.pi / 2 - _INSIDE
        angles = np.arcsin(np.sin(estimates)).clip(-most, most)
        return np.asarray(np.where(np.isnan(self.low), estimates, angles))


def on_scale(values: Any, links: Any, xp: Backend = np) -> Any:
    """Values on their link scales: infinite or NaN where they are out of range."""
    is_logit = np.asarray(links) == "logit"
    logged = is_logit | (np.asarray(links) == "log")
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = xp.log(xp.where(logged, values, 1.0)) - xp.log1p(-xp.where(is_logit, values, 0.0))
    return xp.where(logged, logs, values)


def _angle(value: Any, low: Any, high: Any) -> Any:
    return np.arcsin(np.clip(2 * (value - low) / (high - low) - 1, -1, 1))


@contextmanager
def at_key(*keys: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise SettingError(keys, str(error)) from None


def choose(population: Population, priors: Mapping[str, Prior]) -> Estimated:
    """The last pattern that matches a parameter decides. A rate of 0 or share of 1 stays fixed."""
    parameters = population.parameters
    chosen: dict[int, str] = {}
    leaders = np.arange(len(parameters.names))
    for pattern, prior in priors.items():
        with at_key("priors", pattern):
            matches = parameters.matching(pattern)
            leaders[matches] = _leaders(parameters, matches, prior.like) if prior.like else matches
        chosen |= dict.fromkeys(matches, pattern)
    rows, normals = [], []
    for position, pattern in sorted(chosen.items()):
        prior, link = priors[pattern], parameters.links[position]
        with at_key("priors", pattern):
            if leaders[leaders[position]] != leaders[position]:
                raise InputError(f"{prior.like} is itself like another; name that one")
            at_end = np.isinf(on_scale(parameters.values[position], link))
            if prior.fixed or prior.like or (at_end and prior.mean is None and not prior.bounds):
                continue
            row, normal = _describe(parameters, position, prior)
        rows.append((position, *row))
        normals += [normal] if normal else []
    positions, links, *numbers = zip(*rows, strict=True) if rows else ((),) * 7
    low, high, mean, sd, spread = (np.array(column, float) for column in numbers)
    return Estimated(
        tuple(parameters.names[position] for position in positions),
        np.array(positions, int),
        np.array(links, str),
        low,
        high,
        mean,
        sd,
        spread,
        tuple(normals),
        leaders if any(prior.like for prior in priors.values()) else None,
    )


def _leaders(parameters: Parameters, followers: list[int], like: str) -> list[int]:
    leaders = parameters.matching(like)
    if len(leaders) not in (1, len(followers)):
        raise InputError(f"it names {len(followers)} parameters, but {like} names {len(leaders)}")
    return leaders


def _describe(
    parameters: Parameters, position: int, prior: Prior
) -> tuple[tuple[str, float, float, float, float, float], Normal | None]:
    name, link = parameters.names[position], parameters.links[position]
    value = parameters.values[position]
    centre = (value if prior.mean is None else prior.mean) * prior.mean_factor
    normal, quadratic = None, False
    if prior.sd:
        scale = "identity" if prior.natural else link
        quadratic = scale == link and not prior.bounds
        normal = Normal(position, scale, float(on_scale(centre, scale)), prior.sd, quadratic)
    if (normal and not np.isfinite(normal.mean)) or not (
        prior.bounds or np.isfinite(on_scale(centre, link))
    ):
        raise InputError(f"{centre:g} cannot be the mean of {name}")
    if not prior.bounds:
        sd = prior.sd if quadratic and prior.sd else np.inf
        spread = sd if quadratic else _FREE_SPREAD
        return (link, np.nan, np.nan, float(on_scale(centre, link)), sd, spread), normal
    if np.isnan(on_scale(np.array(prior.bounds), link)).any():
        raise InputError(f"the bounds pass the values that {name} can take")
    if not prior.bounds[0] <= value <= prior.bounds[1]:
        raise InputError(f"{name} is {value:g}, which is outside its bounds")
    between = "log" if prior.bounds[0] > 0 else "identity"
    low, high, start = on_scale(np.array([*prior.bounds, np.clip(centre, *prior.bounds)]), between)
    return (between, low, high, _angle(start, low, high), np.inf, _BOUNDED_SPREAD), normal
