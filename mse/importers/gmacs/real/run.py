"""`Run`: a GMACS model's input files and parameter values, as each part of a translation needs."""

from dataclasses import dataclass
from functools import cached_property

from mse.common.arrays import Array
from mse.importers.gmacs.data_file import DataFile
from mse.importers.gmacs.projection_file import Projection
from mse.importers.gmacs.real.control import Control
from mse.importers.gmacs.real.estimates import Estimates
from mse.importers.gmacs.real.expressions import Named
from mse.importers.gmacs.sources import Sources
from mse.importers.gmacs.stock_parts import Units


@dataclass(frozen=True)
class Run:
    """`sources.data` has the rows of the data file with their weights, and its sizes joined."""

    build: int  # the NN of its version, 2.20.NN
    control: Control
    projection: Projection
    sources: Sources
    estimates: Estimates
    units: Units
    fishes_later: Array  # (season, fleet): whether it fishes in projections

    @property
    def data(self) -> DataFile:
        return self.sources.data

    @cached_property
    def named(self) -> Named:
        return Named(self.estimates)
