"""Reads a GMACS 2.20 folder as a `Run`, and what its output says of the objective."""

import math
import re
from pathlib import Path

from mse.common.errors import InputError
from mse.importers.gmacs.blocks import Blocks, NamedValues
from mse.importers.gmacs.data_file import RECENT, read_data
from mse.importers.gmacs.folder import find, find_inputs
from mse.importers.gmacs.projected import seasons_last_fished
from mse.importers.gmacs.projection_file import read_projection
from mse.importers.gmacs.real.control import Control, read_control
from mse.importers.gmacs.real.estimates import Estimates, Starts, published
from mse.importers.gmacs.real.run import Run
from mse.importers.gmacs.real.weighted_rows import weighted
from mse.importers.gmacs.sources import Sources
from mse.importers.gmacs.stock_parts import units_of

# For each kind of term, the output's block and the row of it that has those terms.
_ROWS_OF_TERMS = {
    "catch": ("Catches", "Raw_likelihood"),
    "index": ("Index", "Raw_likelihood"),
    "sizes": ("Size_composition", "Raw_likelihood"),
    "recruitment": ("Recruitment_penalities", "Penalities"),
    "tagging": ("Tagging", "Raw_likelihood"),
    "increments": ("Growth_likelihood", "Raw_likelihood"),
    "priors": ("Likelihoods_by_type", "Priors"),
    "initial": ("Likelihoods_by_type", "Initial_size_structure"),
    "objective": ("Likelihoods_by_type", "Total"),
}
_PRINTED_WEIGHT = 1e-7  # the output has eight decimals


def read_model(
    folder: Path, unit: str, build: int | None, output: Blocks | None, *, at_estimates: bool
) -> Run:
    """Read the input files of GMACS 2.20.`build`, whose biomass is in `unit`.

    Its parameters are at the estimates in its `output` if `at_estimates`, or else at their starts.
    With no `build`, it is taken to be the latest that has the control file's layout.
    """
    inputs = find_inputs(folder)
    data = read_data(inputs.data, RECENT)
    projection = read_projection(inputs.projection, data, legacy=False)
    control = read_control(inputs.control, data, build)
    build = build or control.layout.last_build
    estimates: Estimates = Starts(control, data)
    fishes_later = seasons_last_fished(data)
    if output and at_estimates:
        _check_weights(control, output)
        estimates = published(control, data, output, find(folder, "gmacs.par"))
        seasons = range(1, data.seasons + 1)
        fishes_later = output["fhitfut"].keyed([seasons], len(data.fleets), high=1) > 0
    sources = Sources(weighted(data, control, estimates, build, output))
    units = units_of(unit, control.weights)
    return Run(build, control, projection, sources, estimates, units, fishes_later)


def _check_weights(control: Control, output: Blocks) -> None:
    """Refuse a control file that weighs a term otherwise than the output says.

    The terms themselves would not show that, as they are compared before their emphasis.
    """
    emphasis = control.emphasis
    by_kind = {
        "catch": dict(enumerate(emphasis.catches, 1)),
        "index": {number: index.emphasis for number, index in enumerate(control.indices, 1)},
        "sizes": {matrix.joined + 1: matrix.emphasis for matrix in control.matrices},
        "tagging": {1: emphasis.tagging},
        "penalty": dict(enumerate(emphasis.penalties, 1)),
    }
    for (kind, number), printed in _reported_weights(output).items():
        given = by_kind[kind].get(number, printed)
        if abs(given - printed) > _PRINTED_WEIGHT:
            raise InputError(
                f"{control.path}: the {kind} term {number} has a weight of {given:g} here and "
                f"{printed:g} in the output, which may be older than the input files"
            )


def _reported_weights(output: Blocks) -> dict[tuple[str, int], float]:
    weights: dict[tuple[str, int], float] = {}
    for kind in ("catch", "index", "sizes", "tagging"):
        block, _ = _ROWS_OF_TERMS[kind]
        values = NamedValues(output[block], skip=0).all_of("Emphasis") if block in output else []
        weights |= {(kind, number): value for number, value in enumerate(values, 1)}
    for number, values in _reported_penalties(output).items():
        weights["penalty", number] = values[1] if len(values) > 1 else math.nan
    return weights


def _reported_penalties(output: Blocks) -> dict[int, list[float]]:
    """Return each penalty's value, its weight and their product, by its number."""
    if "Penalties" not in output:
        return {}
    by_name = NamedValues(output["Penalties"], skip=0)
    matches = [(re.match(r"(\d{1,2})\. ", name), name) for name in by_name.names()]
    return {int(numbered[1]): by_name.all_of(name) for numbered, name in matches if numbered}


def reported_terms(output: Blocks | None) -> dict[tuple[str, int], float]:
    """Return the terms that a run printed, before their emphasis, by kind and number from 1."""
    terms: dict[tuple[str, int], float] = {}
    if output is None:
        return terms
    for kind, (block, row) in _ROWS_OF_TERMS.items():
        values = NamedValues(output[block], skip=0).all_of(row) if block in output else []
        terms |= {(kind, number): value for number, value in enumerate(values, 1)}
    for number, values in _reported_penalties(output).items():
        terms["penalty", number] = values[0] if values else math.nan
    return {key: value for key, value in terms.items() if not math.isnan(value)}
