"""The terms of GMACS's objective: the stock's penalties that make them, and their values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mse.assessment.components import unweighted_series_terms
from mse.assessment.penalties import negative_log_prior, unweighted_penalty
from mse.assessment.prior_densities import LOG_ROOT_2_PI
from mse.assessment.side_data import growth_terms, tagging_terms
from mse.assessment.stock_fit import StockFit
from mse.assessment.yearly_values import recruitment_term
from mse.importers.gmacs.real.observations import BUILD_WITH_INCREMENTS_AS_TAGS
from mse.importers.gmacs.real.run import Run


@dataclass
class Term:
    """One number that GMACS prints, as the sum of a stock's terms and a constant."""

    kind: str
    number: int  # its place among those of its kind in the output, from 1
    name: str
    emphasis: float = 1.0
    constant: float = 0.0
    parts: dict[str, float] = field(default_factory=dict)  # a factor for each of the stock's terms


def data_terms(run: Run) -> Iterator[Term]:
    """Yield a term for each of GMACS's series of catches, indices and joined compositions."""
    control, data = run.control, run.data
    size_emphasis = [0.0] * len(control.sample_factors)
    for matrix in control.matrices:
        size_emphasis[matrix.joined] = matrix.emphasis
    emphasis_by_kind = {
        "catch": control.emphasis.catches,
        "index": [index.emphasis for index in control.indices],
        "sizes": size_emphasis,
    }
    for kind, by_number in emphasis_by_kind.items():
        for number, emphasis in enumerate(by_number):
            names = [
                name
                for name, series in run.sources.series.items()
                if series.kind == kind
                and number == (series.rows[0].block if kind == "catch" else series.rows[0].series)
            ]
            term = Term(kind, number + 1, " + ".join(names) or "no data", emphasis)
            term.parts = {f"data.{name}": 1.0 for name in names}
            if kind == "catch":  # a row with neither catch nor effort keeps its constant
                rows = [row for row in data.catches if row.block == number and row.cv]
                cvs = [row.cv for row in rows if row.value <= 0 and row.effort <= 0]
                term.constant = sum(math.log(math.log1p(cv**2)) / 2 + LOG_ROOT_2_PI for cv in cvs)
            yield term


def growth_data_terms(run: Run, *, has_increments: bool) -> Iterator[Term]:
    """Yield each sex's term of tags, and of molt increments."""
    are_tags = run.build == BUILD_WITH_INCREMENTS_AS_TAGS
    for number, sex in enumerate(run.data.sexes, 1):
        parts = {f"tagging.{sex}": 1.0} if run.data.tags else {}
        if has_increments and are_tags and number == 1:
            parts = {f"increments.{one}": 1.0 for one in run.data.sexes}
        yield Term("tagging", number, sex, run.control.emphasis.tagging, parts=parts)
    for number, sex in enumerate(run.data.sexes if has_increments and not are_tags else (), 1):
        yield Term("increments", number, sex, parts={f"increments.{sex}": 1.0})


def _unweighted(fit: StockFit) -> dict[str, float]:
    """Return each term of a fit before its weight, by the names that `Term.parts` has."""
    model, stock, population = fit.model, fit.model.stock, fit.model.population
    values, yearly = fit.problem.values(fit.point), fit.problem.for_penalties(fit.point)
    found = {f"data.{name}": value for name, value in unweighted_series_terms(fit).items()}
    for name in stock.penalties:
        found[f"penalties.{name}"] = unweighted_penalty(model, name, values, yearly)
    found["recruitment"] = recruitment_term(model, values, yearly, np)
    found["priors"] = negative_log_prior(model.estimated.priors, values, np)
    for sex in stock.sexes:
        if molts := stock.growth_data:
            by_animal = growth_terms(population, molts, values, np)
            found[f"increments.{sex}"] = by_animal[np.array(molts.sex) == sex].sum()
        if tags := stock.tagging:
            by_row = tagging_terms(population, tags, values, np)
            found[f"tagging.{sex}"] = by_row[np.array(tags.sex) == sex].sum()
    return found


def term_table(
    terms: list[Term], fit: StockFit, reported: dict[tuple[str, int], float]
) -> pd.DataFrame:
    """Return the rows of terms.csv: each term before its emphasis, beside what GMACS printed."""
    unweighted = _unweighted(fit)
    rows = []
    for term in terms:
        value = term.constant + sum(unweighted[part] * times for part, times in term.parts.items())
        printed = reported.get((term.kind, term.number), math.nan)
        rows.append((term.kind, term.number, term.name, float(value), printed, term.emphasis))
    return pd.DataFrame(rows, columns=["kind", "number", "term", "value", "reported", "emphasis"])
