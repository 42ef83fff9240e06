"""Fitting a stock to data (docs/methods/assessment.md). Numba loads at the first fit."""

from mse.assessment.cautions import missing_catches
from mse.assessment.die_offs import with_die_offs
from mse.assessment.fitting import Fit, cold_fit, polished, refit
from mse.assessment.model import AssessmentModel
from mse.assessment.optimiser import Stopping
from mse.assessment.production import ProductionData, ProductionFit, ProductionModel
from mse.assessment.revisions import mohns_rho, remembering

__all__ = [
    "AssessmentModel",
    "Fit",
    "ProductionData",
    "ProductionFit",
    "ProductionModel",
    "Stopping",
    "cold_fit",
    "missing_catches",
    "mohns_rho",
    "polished",
    "refit",
    "remembering",
    "with_die_offs",
]
