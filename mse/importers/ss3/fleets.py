"""The fishing fleets of an SS3 run, and their catches, as a study's tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mse.common.arrays import Array
from mse.importers.ss3.contents import CATCH_FLEET, Catches, Fleet, Run
from mse.importers.ss3.gear_at_age import GearAtAge, gear_by_year
from mse.importers.ss3.layout import Layout
from mse.importers.toml_text import Assumed

_LEAST_CV = 0.01


def fishing_fleets(run: Run) -> Iterator[tuple[Fleet, Catches]]:
    return ((fleet, fleet.catches) for fleet in run.fleets if fleet.catches is not None)


def capture_rates(run: Run, fleet: Fleet) -> Array:
    """Return a fleet's rate over each whole season, as (year + 1, season).

    The last row is its part in the reference points, where only the fleets' ratios matter.
    """
    assert fleet.catches is not None
    points = run.reference_points
    benchmark = fleet.catches.rate[-1]
    for relative_f in (points.report_relative_f, points.forecast_relative_f):  # the last wins
        if relative_f is not None:
            benchmark = relative_f[:, fleet.number - 1]
    rates = np.vstack([fleet.catches.rate, benchmark])
    # Pope's rates are already the season's own. Others are yearly.
    return rates if run.uses_pope else np.asarray(rates * run.calendar.season_durations)


def seasons_fished(run: Run, fleet: Fleet) -> list[int]:
    if fleet.catches is None:
        return []
    return list(np.flatnonzero(capture_rates(run, fleet).any(axis=0)).tolist()) or [0]


def fleet_table(layout: Layout, fleet: Fleet) -> dict[str, Any]:
    run, name = layout.run, layout.fleet_names[fleet.number]
    seasons = seasons_fished(run, fleet)
    rates = capture_rates(run, fleet)[:, seasons]
    yearly = rates.sum(axis=1)
    mid_season = np.full(len(rates), run.calendar.n_subseasons // 2)
    gears = [gear_by_year(run, fleet, season, mid_season) for season in seasons]
    names = [layout.seasons[season] for season in seasons]
    past_rates = dict(zip(layout.years, yearly, strict=False))
    table: dict[str, Any] = {
        "season": names if len(names) > 1 else names[0],
        "capture_rate": layout.tables.by_year(f"{name}.capture_rate", past_rates),
    }
    if yearly[:-1].any():
        why = "with this key, our assessment puts no prior on the fleet's rates, as SS3 puts none"
        table["mean_rate"] = Assumed(float(f"{yearly[:-1].mean():.3g}"), why)
    if fleet.type == CATCH_FLEET:
        table = {"directed": True, **table, "future_rate": yearly[-1]}
    else:
        table["lands"] = True
    table |= {"handling_mortality": 1} | _curves(layout, f"{name}.", gears[0], usual=None)
    if len(seasons) == 1:
        return table

    # A year with no fishing keeps the shares of the last that had some.
    fished = np.flatnonzero(yearly)
    shares = layout.held({layout.years_and_future[row]: rates[row] / yearly[row] for row in fished})
    table["in_season"] = {
        season: {"share": layout.steps(f"{name}.{season}_share", share)}
        | _curves(layout, f"{name}.{season}_", gear, usual=gears[0])
        for season, share, gear in zip(names, shares.T, gears, strict=True)
    }
    return table


def _curves(layout: Layout, stem: str, gear: GearAtAge, usual: GearAtAge | None) -> dict[str, Any]:
    """Return the settings of those of a gear's curves that differ from its `usual` ones."""
    writers = {
        "selectivity": layout.selectivities,
        "retention": layout.curves,
        "weight": layout.weights,
    }
    if (gear.retention < 1).any():
        writers |= {"handling_mortality": layout.curves, "discard_weight": layout.weights}
    return {
        key: write(stem + key, getattr(gear, key))
        for key, write in writers.items()
        if usual is None or not np.array_equal(getattr(gear, key), getattr(usual, key))
    }


def catch_series(layout: Layout, fleet: Fleet, catches: Catches) -> dict[str, Any]:
    """Return the series from which the assessment learns a fleet's rates."""
    name = layout.fleet_names[fleet.number]
    landings = catches.retained_biomass.sum(axis=1)
    errors = catches.se[(catches.retained_biomass > 0) & (catches.se > 0)]
    cv: Any = Assumed(_LEAST_CV, "SS3 takes these catches as exact")
    if errors.size and not layout.run.uses_pope:
        cv = max(round(float(np.sqrt(np.expm1(np.median(errors[-5:]) ** 2))), 4), _LEAST_CV)
    if catches.rate.any() and not landings.any():  # it lands nothing, so this one is simulated
        return {"source": name, "cv": cv}
    by_year = dict(zip(layout.years, landings, strict=True))
    observed = layout.tables.by_year(f"{name}.landings", by_year)
    return {"source": name, "catch": "retained", "cv": cv, "observed": observed}
