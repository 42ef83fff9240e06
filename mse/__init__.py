"""Management strategy evaluation for fisheries."""

import importlib
from typing import TYPE_CHECKING, Any

from mse.version import RELEASE

__version__ = RELEASE

# Names load on first use, so that `mse --help` does not wait for NumPy and xarray.
_MODULES = {
    "mse.advice": ["Advice"],
    "mse.api.advise": ["advise"],
    "mse.api.assess": ["assess", "fit_stock"],
    "mse.api.catalogue": ["catalogue", "init"],
    "mse.api.check": ["ContractError", "check"],
    "mse.api.gmacs": ["import_gmacs"],
    "mse.api.lookup": ["lookup", "past_tacs"],
    "mse.api.refpoints": ["refpoints"],
    "mse.api.report": ["decision_table", "write_report"],
    "mse.api.results": ["calibrate", "compare", "open_run", "performance_table", "status"],
    "mse.api.run": ["run"],
    "mse.api.tune": ["tune"],
    "mse.arrays": ["Array", "ratio"],
    "mse.data": ["Data", "DataSeries"],
    "mse.errors": ["InputError", "RunError", "SettingError", "StudyWarning"],
    "mse.estimation": ["Estimate", "EstimationMethod"],
    "mse.functions": ["Unit", "reads"],
    "mse.operating_model": ["History", "OperatingModel"],
    "mse.performance.metric": ["metric"],
    "mse.quantities": ["Average", "Quantity", "Status", "quantity"],
    "mse.rules": ["HarvestControlRule", "rule"],
    "mse.settings": ["Settings"],
    "mse.streams": ["Streams"],
    "mse.tables": ["Table", "read_table"],
    "mse.units": ["Mass"],
    "mse.variables": ["Variable"],
    "mse.views": ["SimpleView", "View"],
}

__all__ = [
    "Advice",
    "Array",
    "Average",
    "ContractError",
    "Data",
    "DataSeries",
    "Estimate",
    "EstimationMethod",
    "HarvestControlRule",
    "History",
    "InputError",
    "Mass",
    "OperatingModel",
    "Quantity",
    "RunError",
    "SettingError",
    "Settings",
    "SimpleView",
    "Status",
    "Streams",
    "StudyWarning",
    "Table",
    "Unit",
    "Variable",
    "View",
    "advise",
    "assess",
    "calibrate",
    "catalogue",
    "check",
    "compare",
    "decision_table",
    "fit_stock",
    "import_gmacs",
    "init",
    "lookup",
    "metric",
    "open_run",
    "past_tacs",
    "performance_table",
    "quantity",
    "ratio",
    "read_table",
    "reads",
    "refpoints",
    "rule",
    "run",
    "status",
    "tune",
    "write_report",
]

if TYPE_CHECKING:
    from mse.advice import Advice
    from mse.api.advise import advise
    from mse.api.assess import assess, fit_stock
    from mse.api.catalogue import catalogue, init
    from mse.api.check import ContractError, check
    from mse.api.gmacs import import_gmacs
    from mse.api.lookup import lookup, past_tacs
    from mse.api.refpoints import refpoints
    from mse.api.report import decision_table, write_report
    from mse.api.results import calibrate, compare, open_run, performance_table, status
    from mse.api.run import run
    from mse.api.tune import tune
    from mse.arrays import Array, ratio
    from mse.data import Data, DataSeries
    from mse.errors import InputError, RunError, SettingError, StudyWarning
    from mse.estimation import Estimate, EstimationMethod
    from mse.functions import Unit, reads
    from mse.operating_model import History, OperatingModel
    from mse.performance.metric import metric
    from mse.quantities import Average, Quantity, Status, quantity
    from mse.rules import HarvestControlRule, rule
    from mse.settings import Settings
    from mse.streams import Streams
    from mse.tables import Table, read_table
    from mse.units import Mass
    from mse.variables import Variable
    from mse.views import SimpleView, View


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(module), name)
            return globals()[name]
    raise AttributeError(f"module 'mse' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
