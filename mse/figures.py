"""Figures of rules, sweeps and searches (docs/tuning.md) and reference points (refpoints.md)."""

from mse.report.figures import frontier, heat_map, rule_shapes, yearly_risk
from mse.report.target_figures import harvest_rates, stock_status, yield_by_biomass, yield_curves

__all__ = [
    "frontier",
    "harvest_rates",
    "heat_map",
    "rule_shapes",
    "stock_status",
    "yearly_risk",
    "yield_by_biomass",
    "yield_curves",
]
