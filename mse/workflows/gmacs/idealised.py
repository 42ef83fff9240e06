"""Imports a run from its output alone. The stock is GMACS's, but data and assessment are not."""

import numpy as np

from mse.importers.gmacs.caveats import assumptions, cautions
from mse.importers.gmacs.imported import Importer
from mse.importers.gmacs.printed import Printed
from mse.importers.gmacs.replay import Replay, summary_of
from mse.importers.gmacs.sources import Table
from mse.importers.gmacs.stock_parts import units_of
from mse.importers.replayed import refusing_an_invalid_stock
from mse.workflows.gmacs.written import (
    Imported,
    mismatches,
    written,
)
from mse.workflows.imported_study import population_of

_ABOUT = (
    "Its data are simulated, in the real years and with the CVs, sample sizes and weights that "
    "GMACS fitted them with."
)


def import_idealised(run: Printed, unit: str, legal_size: float | None) -> Imported:
    """Return the stock that a run printed, or refuse a run that the stock does not replay."""
    units = units_of(unit, run.weight)
    importer = Importer(run, units)
    sources = importer.sources
    with refusing_an_invalid_stock(run.source):
        stock, population = written(_completed_model(importer), legal_size)
        replay = Replay(run, units, population)
        errors = replay.check()
        summary = summary_of(replay.trajectory, sources, units, run)
    facts = {
        "assessment": "idealised",
        "heaviest_kg": float(run.weight.max() * units.to_kg),
        "numbers_error": errors.numbers,
        "ssb_error": errors.ssb,
    }
    warned = [*mismatches(summary), *importer.cautions, *cautions(run, sources)]
    assumed = list(assumptions(run, sources))
    return Imported(run.version, sources, units, stock, summary, _ABOUT, facts, warned, assumed)


def _completed_model(importer: Importer) -> Table:
    """Return the stock's table, after finding in turn each thing that GMACS does not print.

    Each is found by replaying a draft of the stock, which has stand-ins for what is still unknown.
    """
    run = importer.run

    def replay_of(draft: Table) -> Replay:
        return Replay(run, importer.units, population_of(draft))

    years, sexes = run.recruits.shape
    no_growth = np.tile(np.eye(run.data.classes), (years, sexes, 1, 1))
    even_sizes = [np.ones(run.data.classes)] * sexes
    first_printed = run.numbers[0]
    found = replay_of(importer.model(no_growth, even_sizes, first_printed)).unprinted()
    growth, recruit_sizes = found.growth, found.recruit_sizes
    first_numbers = replay_of(importer.model(growth, recruit_sizes, first_printed)).first_numbers()
    fmsy = replay_of(importer.model(growth, recruit_sizes, first_numbers)).fmsy()
    return importer.model(growth, recruit_sizes, first_numbers, fmsy)
