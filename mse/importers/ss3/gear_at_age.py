"""Turns a fleet's curves of length and age into curves of age alone.

Throughout, `row` is a row of the run's arrays by year, and results are by (sex, age).
"""

from typing import NamedTuple

import numpy as np

from mse.common.arrays import Array, ratio
from mse.importers.ss3.contents import DISCARDED, KEPT, Fleet, Lengths, Run
from mse.importers.study_tables import changes
from mse.population.age_keys import normal_shares

_NEARLY_NONE = 1e-9


class GearAtAge(NamedTuple):
    """A gear in our stock's terms."""

    selectivity: Array
    retention: Array
    handling_mortality: Array
    weight: Array  # kg, of a fish that is kept
    discard_weight: Array


def age_length_key(lengths: Lengths, row: int, season: int, subseason: int) -> Array:
    """Return the key as (sex, age, length). Only the last year's is printed.

    Another year's is normal about its own mean lengths, with the printed CV at those lengths.
    """
    printed_means = lengths.key_means[season, subseason]
    means = lengths.means[row, season, subseason]
    if np.allclose(means, printed_means, rtol=2e-5):
        return np.asarray(lengths.keys[season, subseason])
    printed_cvs = ratio(lengths.key_sds[season, subseason], printed_means)
    sds = np.empty(means.shape)
    for sex, order in enumerate(np.argsort(printed_means)):
        cvs = np.interp(means[sex], printed_means[sex, order], printed_cvs[sex, order])
        sds[sex] = cvs * means[sex]
    return normal_shares(means, sds, edges=np.append(lengths.lower_edges, np.inf))


def is_mid_season(run: Run, subseason: int) -> bool:
    return subseason == run.calendar.n_subseasons // 2


def gear_at_age(run: Run, fleet: Fleet, row: int, season: int, subseason: int) -> GearAtAge:
    """Return what a fleet selects, keeps and kills, when fish have that sub-season's lengths."""
    gear = fleet.gear
    selected, weight = gear.selectivity[row, season], gear.body_weights[row, season]
    # Of the fish selected, the shares that are kept and that die: in numbers, and in weight.
    kept = dead = kept_mass = dead_mass = np.ones(selected.shape)
    if gear.by_length is not None and run.lengths is not None:
        key = age_length_key(run.lengths, row, season, subseason)
        at_length = gear.by_length.selected[row], gear.by_length.kept[row], gear.by_length.dead[row]
        in_numbers = in_mass = [_over_lengths(key, curve) for curve in at_length]
        if run.lengths.weights is not None and not run.has_empirical_weights:
            in_mass = [_over_lengths(key, curve * run.lengths.weights) for curve in at_length]
        kept, dead = (_share(part, in_numbers[0]) for part in in_numbers[1:])
        kept_mass, dead_mass = (_share(part, in_mass[0]) for part in in_mass[1:])
        # Asel2 and bodywt are exact, but only for the middle of the season.
        if not is_mid_season(run, subseason):
            selected = gear.age_selectivity[row] * in_numbers[0]
            weight = weight if run.has_empirical_weights else ratio(in_mass[0], in_numbers[0])

    kept_by_age = gear.age_retention[row]
    dead_by_age = kept_by_age + (1 - kept_by_age) * gear.age_discard_mortality[row]
    kept, kept_mass = kept * kept_by_age, kept_mass * kept_by_age
    dead, dead_mass = dead * dead_by_age, dead_mass * dead_by_age
    return GearAtAge(
        selectivity=selected,
        retention=np.clip(kept, 0, 1),
        handling_mortality=np.clip(_share(dead - kept, 1 - kept), 0, 1),
        weight=weight * _share(kept_mass, kept),
        discard_weight=weight * np.maximum(_share(dead_mass - kept_mass, dead - kept), 0),
    )


def gear_by_year(run: Run, fleet: Fleet, season: int, subseasons: Array) -> GearAtAge:
    """The same as (year + 1, sex, age), with a sub-season for each of those rows."""
    gear = fleet.gear
    inputs = [subseasons, gear.selectivity[:, season], gear.body_weights[:, season]]
    inputs += [gear.age_selectivity, gear.age_retention, gear.age_discard_mortality]
    if gear.by_length is not None and run.lengths is not None:
        inputs += [*vars(gear.by_length).values(), run.lengths.means[:, season]]
    # Most years are like the one before.
    is_step = np.any([changes(by_year) for by_year in inputs], axis=0)
    steps = [
        gear_at_age(run, fleet, row, season, subseasons[row])
        for row in np.flatnonzero(is_step).tolist()
    ]
    step_of_row = is_step.cumsum() - 1
    return GearAtAge(*(np.array(curves)[step_of_row] for curves in zip(*steps, strict=True)))


def lengths_sampled(fleet: Fleet, key: Array, row: int, part: int) -> Array:
    """Return, for each sex and age, how the fish in a part of the catch are spread over lengths."""
    assert fleet.gear.by_length is not None
    caught = key * fleet.gear.by_length.selected[row][:, None]
    kept = key * fleet.gear.by_length.kept[row][:, None] * fleet.gear.age_retention[row][..., None]
    sampled = {KEPT: kept, DISCARDED: np.maximum(caught - kept, 0)}.get(part, caught)
    # An age that is never sampled needs lengths all the same.
    sampled = np.where(sampled.any(axis=-1, keepdims=True), sampled, key)
    return ratio(sampled, sampled.sum(axis=-1, keepdims=True))


def _over_lengths(key: Array, by_length: Array) -> Array:
    """Return the mean, at each age, of something given as (sex, length)."""
    return np.asarray((key * by_length[:, None]).sum(axis=-1))


def _share(part: Array, whole: Array) -> Array:
    """Return part / whole, or 1 where there is next to nothing to share."""
    return np.where(whole > _NEARLY_NONE, ratio(part, whole), 1.0)
