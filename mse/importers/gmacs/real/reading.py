"""Reads a GMACS 2.20 folder as a `Run`, and what its output says of the objective."""

import math
import re
from pathlib import Path

from mse.importers.gmacs.blocks import Blocks, NamedValues
from mse.importers.gmacs.data_file import RECENT, read_data
from mse.importers.gmacs.folder import find, find_inputs
from mse.importers.gmacs.projected import seasons_last_fished
from mse.importers.gmacs.projection_file import read_projection
from mse.importers.gmacs.real.control import read_control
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
        estimates = published(control, data, output, find(folder, "gmacs.par"))
        seasons = range(1, data.seasons + 1)
        fishes_later = output["fhitfut"].keyed([seasons], len(data.fleets), high=1) > 0
    sources = Sources(weighted(data, control, estimates, build, output))
    units = units_of(unit, control.weights)
    return Run(build, control, projection, sources, estimates, units, fishes_later)


def reported_terms(output: Blocks | None) -> dict[tuple[str, int], float]:
    """Return the terms that a run printed, before their emphasis, by kind and number from 1."""
    terms: dict[tuple[str, int], float] = {}
    if output is None:
        return terms
    for kind, (block, row) in _ROWS_OF_TERMS.items():
        values = NamedValues(output[block], skip=0).all_of(row) if block in output else []
        terms |= {(kind, number): value for number, value in enumerate(values, 1)}
    if "Penalties" in output:
        by_name = NamedValues(output["Penalties"], skip=0)
        for name in by_name.names():
            numbered = re.match(r"(\d{1,2})\. ", name)
            if numbered:
                terms["penalty", int(numbered[1])] = by_name.or_nan(name)
    return {key: value for key, value in terms.items() if not math.isnan(value)}
