"""Which of a stock's parameters are estimated, on what scale, and with what prior."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.arrays import Array, Backend
from mse.errors import SettingError, unknown
from mse.population.curves import logistic
from mse.population.description import Prior
from mse.population.population import Population
from mse.population.values import Link

_LABEL = r"(\.[\d.]+)?"  # a name may end in a year or a size


@dataclass(frozen=True, eq=False)
class Estimated:
    """Means and sds are on each parameter's link scale."""

    names: tuple[str, ...]
    positions: Array  # in the population's parameter vector
    links: Array
    mean: Array
    sd: Array

    def fill(self, values: Array, estimates: Array, xp: Backend = np) -> Any:
        """The whole parameter vector, with these estimates in their places."""
        if not self.names:
            return values
        is_log = self.links == "log"
        natural = xp.where(self.links == "logit", logistic(estimates, xp), estimates)
        natural = xp.where(is_log, xp.exp(xp.where(is_log, estimates, 0.0)), natural)
        source = np.full(len(values), -1)
        source[self.positions] = np.arange(len(self.positions))
        return xp.where(source >= 0, natural[np.maximum(source, 0)], values)


def _on_link_scale(value: float, link: Link) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        if link == "logit":
            return float(np.log(value) - np.log1p(-value))
        return float(np.log(value)) if link == "log" else value


def choose(population: Population, priors: Mapping[str, Prior]) -> Estimated:
    """The last pattern that matches a parameter decides. A rate of 0 or share of 1 stays fixed."""
    parameters = population.parameters
    chosen: dict[int, tuple[str, Prior]] = {}
    for pattern, prior in priors.items():
        matcher = re.compile(re.escape(pattern).replace(r"\*", "[^.]*", 20) + _LABEL)
        matches = [at for at, name in enumerate(parameters.names) if matcher.fullmatch(name)]
        if not matches:
            raise SettingError(["priors", pattern], unknown("parameter", pattern, parameters.names))
        chosen |= dict.fromkeys(matches, (pattern, prior))
    rows = []
    for position, (pattern, prior) in sorted(chosen.items()):
        value, link = parameters.values[position], parameters.links[position]
        if prior.fixed or (prior.mean is None and np.isinf(_on_link_scale(value, link))):
            continue
        centre = (value if prior.mean is None else prior.mean) * prior.mean_factor
        if not np.isfinite(mean := _on_link_scale(centre, link)):
            name = parameters.names[position]
            raise SettingError(["priors", pattern], f"{centre:g} cannot be the mean of {name}")
        rows.append((position, link, mean, prior.sd))
    positions, links, means, sds = zip(*rows, strict=True) if rows else ((),) * 4
    return Estimated(
        tuple(parameters.names[position] for position in positions),
        np.array(positions, int),
        np.array(links, str),
        np.array(means, float),
        np.array(sds, float),
    )
