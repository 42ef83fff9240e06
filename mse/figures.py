"""Figures of rules, sweeps and searches (docs/tuning.md)."""

from mse.report.figures import frontier, heat_map, rule_shapes, yearly_risk

__all__ = ["frontier", "heat_map", "rule_shapes", "yearly_risk"]
