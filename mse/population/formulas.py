"""Parameters that follow from others, written as in a spreadsheet: "=m * exp(offset)".

A formula reads the stock's `named` parameters. It has numbers, + - * / **, brackets, exp and log.
"""

import ast
import keyword
import math
import numbers
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np

from mse.common.arrays import Array, Backend
from mse.common.errors import InputError, unknown

_FUNCTIONS = ("exp", "log")
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)
_LONGEST = 400  # characters
_NAME = re.compile(r"[A-Za-z]\w{0,79}", re.ASCII)
_ALLOWED = "a formula may have numbers, named parameters, + - * / **, brackets, exp() and log()"


class Formula(str):
    """A formula as a study writes it, with the values of the study's `named` parameters."""

    named: Mapping[str, float]

    def value(self) -> float:
        """Work the formula out, and refuse it unless that gives a finite number."""
        check_formula(self, self.named)
        try:
            with np.errstate(all="ignore"):
                result = evaluate(self, self.named, np)
        except ArithmeticError:
            result = math.nan
        if not (isinstance(result, numbers.Real) and math.isfinite(result)):
            raise InputError(f"{self} does not give a finite number")
        return float(result)


def is_formula(given: object) -> bool:
    return isinstance(given, str) and given.startswith("=")


def check_name(name: str) -> str:
    """Refuse a name by which a formula could not call a parameter."""
    if not _NAME.fullmatch(name) or keyword.iskeyword(name) or name in _FUNCTIONS:
        raise InputError("a formula cannot use this name; use a letter, then letters, digits and _")
    return name


def with_formulas(stock: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a study's table of a stock, with each text that starts with = as a `Formula`."""
    written = stock.get("named")
    named = {
        name: float(value)
        for name, value in (written.items() if isinstance(written, Mapping) else ())
        if isinstance(value, float) or (type(value) is int and abs(value) < 1e300)
    }

    def marked(given: Any) -> Any:
        if is_formula(given):
            formula = Formula(given)
            formula.named = named
            return formula
        if isinstance(given, Mapping):
            return {key: marked(part) for key, part in given.items()}
        return [marked(part) for part in given] if isinstance(given, list) else given

    return {key: marked(part) for key, part in stock.items()}


def _checked(node: ast.expr) -> ast.expr:
    """Return a part of a formula, or refuse anything but arithmetic. So running it is safe."""
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            node.value = float(number)  # a power of whole numbers could take for ever
        case ast.Name(id=name) if name not in _FUNCTIONS:
            pass
        case ast.BinOp(left, operator, right) if isinstance(operator, _OPERATORS):
            _checked(left)
            _checked(right)
        case ast.UnaryOp(operator, operand) if isinstance(operator, _OPERATORS):
            _checked(operand)
        case ast.Call(ast.Name(id=name), [argument], []) if name in _FUNCTIONS:
            _checked(argument)
        case _:
            raise InputError(f"{_ALLOWED}, but not {ast.unparse(node)}")
    return node


@lru_cache(maxsize=10_000)
def _compiled(formula: str) -> CodeType:
    if len(formula) > _LONGEST:
        raise InputError(f"a formula may have at most {_LONGEST} characters")
    try:
        tree = ast.parse(formula.removeprefix("=").strip(), mode="eval")
        _checked(tree.body)
    except InputError:
        raise
    except (SyntaxError, ValueError, OverflowError):
        raise InputError(f"{formula} cannot be read; {_ALLOWED}") from None
    return compile(tree, "a formula", "eval")


def names_in(formula: str) -> list[str]:
    """The named parameters that a formula reads."""
    return [name for name in _compiled(formula).co_names if name not in _FUNCTIONS]


def check_formula(formula: str, named: Collection[str]) -> None:
    """Refuse a formula that is not arithmetic on these named parameters."""
    for name in names_in(formula):
        if name not in named:
            raise InputError(unknown("named parameter", name, named))


def evaluate(formula: str, named: Mapping[str, Any], xp: Backend) -> Any:
    """The value of a formula, at these values of the named parameters."""
    return eval(_compiled(formula), {"__builtins__": {}, "exp": xp.exp, "log": xp.log}, named)


@dataclass(frozen=True, eq=False)
class Derived:
    """Which of a stock's parameters are formulas. Positions are those in the parameter vector."""

    named: Mapping[str, int]  # the position of each named parameter
    formulas: Mapping[int, str]  # by position

    def named_values(self, values: Array) -> dict[str, Any]:
        return {name: values[position] for name, position in self.named.items()}

    def readers(self) -> dict[int, list[int]]:
        """For the position of each named parameter in use, those of the formulas that read it."""
        readers: dict[int, list[int]] = {}
        for position, formula in self.formulas.items():
            for name in names_in(formula):
                readers.setdefault(self.named[name], []).append(position)
        return readers

    def applied(self, values: Array, xp: Backend = np) -> Any:
        """Return the parameter vector with every formula worked out from its named parameters."""
        if not self.formulas:
            return values
        named = self.named_values(values)
        distinct = {text: place for place, text in enumerate(dict.fromkeys(self.formulas.values()))}
        results = xp.asarray([evaluate(text, named, xp) for text in distinct])
        # JAX cannot assign into an array, so each parameter looks up its result; -1 is none.
        source = np.full(len(values), -1)
        source[list(self.formulas)] = [distinct[text] for text in self.formulas.values()]
        return xp.where(source >= 0, results[np.maximum(source, 0)], values)
