"""Reference points: catch at a fishing rate, per-recruit sums, Tier 3, and a view that has them."""

from mse.reference.by_replicate import TrajectoryByReplicate
from mse.reference.conditions import Conditions
from mse.reference.fbar import mean_fishing_mortality
from mse.reference.from_numbers import view_from_numbers
from mse.reference.harvest import Effort, Harvest
from mse.reference.msy import Steady
from mse.reference.trajectory import Trajectory
from mse.reference.view import StockView
from mse.reference.yields import maximin, per_recruit

__all__ = [
    "Conditions",
    "Effort",
    "Harvest",
    "Steady",
    "StockView",
    "Trajectory",
    "TrajectoryByReplicate",
    "maximin",
    "mean_fishing_mortality",
    "per_recruit",
    "view_from_numbers",
]
