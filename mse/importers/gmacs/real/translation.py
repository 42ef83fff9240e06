"""Translates a GMACS 2.20 model into the `[model]` of a study, whose objective is then GMACS's."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mse.importers.gmacs import stock_parts
from mse.importers.gmacs.projected import mean_over, then
from mse.importers.gmacs.projection_file import Span
from mse.importers.gmacs.real import biology, gear, observations
from mse.importers.gmacs.real.penalties import Penalties
from mse.importers.gmacs.real.run import Run
from mse.importers.gmacs.real.terms import Term, data_terms, growth_data_terms
from mse.importers.gmacs.sources import Table


class Translation(NamedTuple):
    """A stock's table, and how its terms make those of GMACS's objective."""

    model: Table
    terms: list[Term]

    @property
    def assessment(self) -> Table:
        """The keys of an `[assessment]` table with which a fit's objective is GMACS's."""
        return {"objective_constant": sum(term.emphasis * term.constant for term in self.terms)}


def translate(run: Run) -> Translation:
    """Translate a run, but for those of its future conditions that `future.py` works out."""
    data, projection, sources = run.data, run.projection, run.sources
    shares = np.array(data.shares)
    shares = then(shares, mean_over(shares, projection.shares, data))
    tier4_mortality = biology.base_mortality(run, run.control.mortality[0]).written
    model = stock_parts.outline(data, projection, shares, tier4_mortality)
    male_weight = run.control.switches.male_weight
    if male_weight < 1 and len(data.sexes) == 2:
        model["reference"]["currency"] = {"sex": "both", "male_weight": male_weight}
    fleets: Table = {}
    for fleet in dict.fromkeys(one.fleet for one in sources.fleets.values()):
        fleets |= gear.fleets_of(run, fleet)
    model |= {
        **biology.biology(run),
        "fleets": fleets,
        "surveys": {name: gear.survey(run, name) for name in sources.surveys},
        "data": {name: observations.series_table(run, one) for name, one in sources.series.items()},
        **observations.growth_observations(run),
    }
    penalties = Penalties(run, fleets)
    model |= {"averaged": _averaged(run, model), "phases": _phases(run, fleets)}
    model |= {"penalties": penalties.table}
    model |= run.named.tables(model)

    constant = run.named.constant_of_priors(model["named"])
    terms = [
        *data_terms(run),
        *growth_data_terms(run, has_increments="growth_data" in model),
        *penalties.terms,
        Term("priors", 1, "priors", constant=constant, parts={"priors": 1.0}),
    ]
    return Translation(model, terms)


def _averaged(run: Run, model: Table) -> Table:
    """Return the processes whose mean, in GMACS's reference points, may not be their last value."""
    projection = run.projection
    growth_year = Span(projection.growth_year, projection.growth_year)
    spans = dict.fromkeys(("weight", "growth", "molt_probability", "maturity"), growth_year)
    spans["natural_mortality"] = projection.mortality
    tables = {key: model[key] for key in spans}
    for name, fleet in model["fleets"].items():
        for part in fleet.keys() & {"selectivity", "availability", "retention"}:
            spans[f"fleets.{name}.{part}"] = projection.selectivity
            tables[f"fleets.{name}.{part}"] = fleet[part]
    return {
        key: list(span)
        for key, span in sorted(spans.items())
        if _last_step(tables[key]) > span.first
    }


def _last_step(table: Any) -> int:
    """Return the last year in which any number of a nested table takes a step; 0 if none does."""
    if not isinstance(table, Mapping):
        return 0
    steps = [key if isinstance(key, int) else _last_step(inner) for key, inner in table.items()]
    return max(steps, default=0)


def _phases(run: Run, fleets: Table) -> Table:
    """Return the phase in which each yearly setting is freed."""
    switches = run.control.switches
    phases = {
        "recruitment.history": switches.recruitment_phase,
        "recruitment.sex_factor": switches.sex_ratio_phase,
    }
    for name, table in fleets.items():
        fishing = run.control.fishing[run.sources.fleets[name].fleet]
        phases[f"fleets.{name}.capture_rate"] = fishing.phase
        if "female_factor" in table:
            phases[f"fleets.{name}.female_factor"] = fishing.female_phase
    return {key: phase for key, phase in phases.items() if phase > 1}
