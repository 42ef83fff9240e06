"""Arithmetic on GMACS's parameters that keeps its formulas, for a study's `named` parameters."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mse.assessment.prior_densities import Lognormal, Normal
from mse.importers.gmacs.real.estimates import Estimates
from mse.importers.gmacs.real.rows import LOGNORMAL, UNIFORM, Parameter, Varying
from mse.importers.gmacs.sources import Table
from mse.population.formulas import is_formula, names_in

_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a formula holds together


@dataclass(frozen=True)
class Expression:
    """A value, with the formula that gives it if it depends on an estimated parameter."""

    value: float
    formula: str | None = None
    tightness: int = _ATOM

    @property
    def written(self) -> float | str:
        """The number, or the formula as a study writes it."""
        return self.value if self.formula is None else f"={self.formula}"

    def as_formula(self) -> str:
        """Return it as a formula, even if it is a plain number."""
        return f"={self.formula or format(self.value, '.12g')}"

    def _text(self, least_tightness: int) -> str:
        text = f"{self.value:.12g}" if self.formula is None else self.formula
        is_loose = self.tightness < least_tightness or text.startswith("-")
        return f"({text})" if is_loose else text

    def _joined(self, sign: str, other: "Expression", value: float, tightness: int) -> "Expression":
        if self.formula is None and other.formula is None:
            return Expression(value)
        left = self._text(_ATOM if sign == "**" else tightness)
        return Expression(value, f"{left} {sign} {other._text(tightness + 1)}", tightness)

    def __add__(self, other: "Expression | float") -> "Expression":
        other = _as_expression(other)
        return self._joined("+", other, self.value + other.value, _SUM)

    def __sub__(self, other: "Expression | float") -> "Expression":
        other = _as_expression(other)
        return self._joined("-", other, self.value - other.value, _SUM)

    def __mul__(self, other: "Expression | float") -> "Expression":
        other = _as_expression(other)
        if Expression(1.0) in (self, other):
            return other if self == Expression(1.0) else self
        return self._joined("*", other, self.value * other.value, _PRODUCT)

    def __truediv__(self, other: "Expression | float") -> "Expression":
        other = _as_expression(other)
        return self._joined("/", other, float(np.divide(self.value, other.value)), _PRODUCT)

    def __pow__(self, other: "Expression") -> "Expression":
        return self._joined("**", other, float(np.power(self.value, other.value)), _POWER)

    def __neg__(self) -> "Expression":
        return Expression(-self.value, self.formula and f"-{self._text(_ATOM)}", _SUM)

    def exp(self) -> "Expression":
        return Expression(float(np.exp(self.value)), self.formula and f"exp({self.formula})")

    def log(self) -> "Expression":
        return Expression(float(np.log(self.value)), self.formula and f"log({self.formula})")


def _as_expression(given: Expression | float) -> Expression:
    return given if isinstance(given, Expression) else Expression(float(given))


def in_steps(by_year: Mapping[int, Expression | Sequence[Expression]]) -> Any:
    """Write a value for each year, or a list by size, with a step only where it changes."""
    steps: dict[int, Any] = {}
    for year, given in by_year.items():
        written = given.written if isinstance(given, Expression) else [one.written for one in given]
        if not steps or written != next(reversed(steps.values())):
            steps[year] = written
    return steps if len(steps) > 1 else next(iter(steps.values()))


class Named:
    """Gives each estimated parameter a name that formulas can read, and keeps its prior."""

    def __init__(self, estimates: Estimates) -> None:
        self._estimates = estimates
        self._names: dict[tuple[str, int], str] = {}  # by vector and position
        self._values: dict[str, float] = {}
        self._priors: dict[str, Table] = {}

    def new(self, wanted_name: str, value: float, prior: Table) -> Expression:
        """Add an estimated parameter, under this name or one like it."""
        stem = re.sub(r"\W", "_", wanted_name, flags=re.ASCII)[-70:]
        stem = stem if stem[0].isalpha() else f"p{stem}"
        name, number = stem, 1
        while name in self._values:
            number += 1
            name = f"{stem}_{number}"
        self._values[name], self._priors[name] = value, prior
        return Expression(value, name)

    def of(self, parameter: Parameter) -> Expression:
        """Return a row of the control file: a plain number if it is fixed."""
        value = self._estimates.value(parameter)
        if not parameter.is_estimated:
            return Expression(value)
        key = parameter.vector, parameter.position
        if key not in self._names:
            prior: Table = {"bounds": [parameter.low, parameter.high], "phase": parameter.phase}
            if parameter.prior != UNIFORM:
                prior |= {"mean": parameter.mean, "sd": parameter.sd}
                prior["lognormal"] = parameter.prior == LOGNORMAL
            self._names[key] = str(self.new(parameter.name, value, prior).formula)
        return Expression(value, self._names[key])

    def in_year(self, varying: Varying, year: int) -> Expression:
        """Return a parameter's value in a year: that of its block, or else its base."""
        place = varying.block_in(year)
        if place is None:
            return self.of(varying.base)
        _, parameter = varying.blocks[place]
        if parameter.is_relative:
            return self.of(varying.base) * self.of(parameter).exp()
        return self.of(parameter)

    def tables(self, model: Table) -> Table:
        """Return the `named` and `priors` of the parameters that a stock's formulas read."""
        used = set(_names_read_in(model))
        return {
            "named": {name: value for name, value in self._values.items() if name in used},
            "priors": {f"named.{name}": one for name, one in self._priors.items() if name in used},
        }

    def constant_of_priors(self, named: Mapping[str, float]) -> float:
        """Return what GMACS's priors add that those of a stock with these `named` do not.

        That is ln(high - low) for each uniform prior, and the prior of any parameter that GMACS
        estimates though nothing depends on it.
        """
        constant = 0.0
        for parameter in self._estimates.control.parameters:
            if not parameter.is_estimated:
                continue
            if parameter.prior == UNIFORM:
                constant += math.log(parameter.high - parameter.low)
            elif self._names.get((parameter.vector, parameter.position)) not in named:
                density = Normal(parameter.mean, parameter.sd)
                if parameter.prior == LOGNORMAL:
                    density = Lognormal(math.log(parameter.mean), parameter.sd)
                constant += float(density.term(self._estimates.value(parameter)))
        return constant


def _names_read_in(part: Any) -> Iterator[str]:
    if is_formula(part):
        yield from names_in(part)
    elif isinstance(part, Mapping | list):
        for inner in part.values() if isinstance(part, Mapping) else part:
            yield from _names_read_in(inner)
