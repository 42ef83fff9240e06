"""The fish of an SS3 run, as a study's keys: their year, biology, recruitment and first numbers."""

from typing import Any

import numpy as np

from mse.common.arrays import Array, ratio
from mse.importers.ss3.contents import Run
from mse.importers.ss3.layout import SETTLEMENT, Layout
from mse.importers.toml_text import Assumed

SPAWNING_OUTPUT = "SS3 spawning output"
_USUAL_SPR = 0.4


def is_in_tonnes(run: Run) -> bool:
    """Whether the run's SSB is a biomass, and not such as a number of eggs."""
    ssb, mature_biomass = run.recruitment.ssb, run.recruitment.mature_biomass
    is_printed = np.isfinite(mature_biomass)
    is_alike = np.allclose(ssb[is_printed], mature_biomass[is_printed], rtol=1e-3)
    return run.has_empirical_weights or is_alike


def settlers_per_recruit(run: Run) -> Array:
    """Return the fish that start the settlement season for each recruit, as (year + 1, sex)."""
    calendar, female = run.calendar, run.recruitment.fraction_female
    shares = np.array([female, 1 - female] if run.n_sexes == 2 else [1.0])
    natural = run.natural_mortality[:, calendar.settlement_season, :, calendar.settlement_age]
    return np.asarray(shares * np.exp(natural * calendar.settlement_time))


def spr_target(run: Run) -> float | None:
    """Return the run's SPR target: as printed, or from its SSB there; None if it has none."""
    points, steepness = run.reference_points, run.recruitment.steepness
    if points.spr_target is not None or not (points.ssb_spr and points.ssb_unfished):
        return points.spr_target
    depletion = points.ssb_spr / points.ssb_unfished
    return round((depletion * (5 * steepness - 1) + 1 - steepness) / (4 * steepness), 3)


def biology(layout: Layout, ssb_factor: float) -> dict[str, Any]:
    """Return the stock's keys but its fleets and data. `ssb_factor` multiplies the fecundity."""
    run, calendar = layout.run, layout.run.calendar
    durations = calendar.season_durations / calendar.season_durations.sum()
    seasons: list[dict[str, Any]] = [
        {"name": name, "natural_mortality": share} | ({"fishing": "pope"} if run.uses_pope else {})
        for name, share in zip(layout.seasons, durations, strict=True)
    ]
    seasons[-1]["growth"] = True
    seasons.insert(calendar.settlement_season, {"name": SETTLEMENT, "recruitment": True})
    yearly_mortality = (run.natural_mortality * durations[:, None, None]).sum(axis=1)

    first_numbers = run.numbers[0, 0, :, layout.first_age :] / 1000
    first_numbers[:, 0] = 0  # they are the first year's recruits
    model: dict[str, Any] = {
        "name": "age_structured",
        "first_year": layout.years[0],
        "last_year": layout.years[-1],
        "sexes": layout.sexes,
        "classes": {"ages": [layout.ages[0], layout.ages[-1]]},
        "accepted": True,
        "seasons": seasons,
        "natural_mortality": layout.curves("natural_mortality", yearly_mortality),
        "weight": layout.weights("weight", run.stock_weights),
        "initial_numbers": {
            sex: layout.tables.by_age(f"initial_numbers_{sex}", numbers)
            for sex, numbers in zip(layout.sexes, first_numbers, strict=True)
        },
    }
    if calendar.spawning_time > 0:
        duration = calendar.season_durations[calendar.spawning_season]
        model["before_spawning"] = calendar.spawning_time / duration
    spr = spr_target(run) or Assumed(_USUAL_SPR, "the run prints no SPR target")
    reference = {"mating_season": layout.seasons[calendar.spawning_season], "currency": "female"}
    return model | {
        **_spawning(layout, ssb_factor),
        "recruitment": _recruitment(layout),
        "reference": reference | {"spr": spr, "msy_of": "dead"},
    }


def _spawning(layout: Layout, ssb_factor: float) -> dict[str, Any]:
    run = layout.run
    fecundity = run.fecundity.copy()
    fecundity[:, 0] = 0  # those fish are not yet born
    mature = ratio(fecundity[-1], run.stock_weights[-1, 0])[layout.first_age :]
    keys: dict[str, Any] = {}
    if not is_in_tonnes(run):
        keys["spawning_unit"] = SPAWNING_OUTPUT
        mature = ratio(mature, mature.max())
        fecundity *= 1000  # SS3's is for a thousand fish, and ours for a million
    maturity = layout.tables.by_age("maturity", np.minimum(mature, 1).round(4))
    by_age = layout.weights("fecundity", ssb_factor * fecundity[:, None])
    return keys | {
        "fecundity": {"female": by_age["all"]},
        "maturity": {"all": Assumed(maturity, "fecundity over weight; it plays no part in SSB")},
    }


def _recruitment(layout: Layout) -> dict[str, Any]:
    run, calendar, recruitment = layout.run, layout.run.calendar, layout.run.recruitment
    entered = run.numbers[:, calendar.settlement_season, :, layout.first_age].sum(axis=1) / 1000
    settlers = settlers_per_recruit(run)
    steepness, unfished_recruits = _curve_at_benchmark(run)
    # A correction goes with the year of entry. Later years will have data, so get the fullest.
    by_spawning_year = np.clip(np.nan_to_num(recruitment.bias_adjustment), 0, 1)
    correction = np.append(np.zeros(layout.first_age), by_spawning_year)[: len(layout.years)]
    correction = np.append(correction, by_spawning_year.max())
    future: dict[str, Any] = {"name": "lognormal", "sd": recruitment.sigma}
    if recruitment.autocorrelation:
        future |= {"autocorrelation": recruitment.autocorrelation, "from_history": True}
    keys = {
        "history": layout.tables.by_year("recruits", dict(zip(layout.years, entered, strict=True))),
        "labelled_by": "entry",
        "future": future,
        "curve": {
            "name": "beverton_holt",
            "steepness": steepness,
            "unfished_recruitment": unfished_recruits * settlers[-1].sum() / 1000,
            "lag": layout.first_age,
        },
    }
    if recruitment.sigma > 0:
        keys["curve"]["sd"] = recruitment.sigma
        keys["curve"]["bias_correction"] = layout.steps("bias_correction", correction)
    if run.n_sexes == 2:
        keys["male_share"] = layout.steps("male_share", settlers[:, 1] / settlers.sum(axis=1))
    return keys


def _curve_at_benchmark(run: Run) -> tuple[float, float]:
    """Return the steepness and R0 of the curve on which SS3's reference points lie."""
    points, steepness = run.reference_points, run.recruitment.steepness
    if not (run.recruitment.timevary_bio_4srr and points.ssb_unfished and points.recruits_unfished):
        return steepness, points.recruits_virgin
    # The curve is the first year's. Where a recruit now spawns k times as much:
    #   R0' = R0 (4 h - (1 - h) / k) / (5 h - 1),  and  h' = h k / (h k + 1 - h)
    per_recruit = points.ssb_unfished / points.recruits_unfished
    k = per_recruit / (points.ssb_virgin / points.recruits_virgin)
    share_of_virgin = (4 * steepness - (1 - steepness) / k) / (5 * steepness - 1)
    return steepness * k / (steepness * k + 1 - steepness), points.recruits_virgin * share_of_virgin
