"""The length and age compositions of an SS3 run, as a study's data series."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mse.common.arrays import Array
from mse.importers.future_series import TYPICAL
from mse.importers.ss3.contents import (
    DISCARDED,
    FEMALES,
    JOINT,
    KEPT,
    MALES,
    Fleet,
    Proportions,
    Sample,
)
from mse.importers.ss3.fleets import seasons_fished
from mse.importers.ss3.gear_at_age import age_length_key, lengths_sampled
from mse.importers.ss3.layout import Layout
from mse.importers.ss3.surveys import Surveys, ending, in_series, samples_its_catch
from mse.importers.study_tables import changes, key_from

_LEAST_SHARE = 1e-7  # a smaller one is not written
_CATCHES = {DISCARDED: "discarded", KEPT: "retained"}
_OF_ONE_SEX = {FEMALES: "female", MALES: "male"}


class Composition(NamedTuple):
    name: str
    table: dict[str, Any]
    samples: list[Sample]
    lower_edges: Array  # of the series' bins, which are those of all its samples together


def compositions_of(
    layout: Layout, fleet: Fleet, surveys: Surveys, taken: set[str], notes: list[str]
) -> Iterator[Composition]:
    """Yield a fleet's series, under names not yet `taken`. The `notes` get what is left out."""
    samples = _usable_samples(layout, fleet, notes)
    for series in in_series(samples, lambda one: (one.kind, one.season, one.sexes, one.part)):
        first = series[0]
        words = [layout.fleet_names[fleet.number][:20], _CATCHES.get(first.part, "")]
        words += [f"{first.kind}s", f"s{first.season + 1}" * (len(layout.seasons) > 1)]
        name = key_from(" ".join(words), taken)
        taken.add(name)
        edges = _lower_edges(layout, series)
        table = _source(layout, fleet, series, surveys)
        table |= _values(layout, name, series, edges)
        table["bins"] = _bins(layout, fleet, name, series, edges)
        table |= ending(layout, [sample.year for sample in series])
        table |= layout.run.fitting.weight_key(first.kind, fleet.number)
        yield Composition(name, table, series, edges)


def _usable_samples(layout: Layout, fleet: Fleet, notes: list[str]) -> list[Sample]:
    compositions = layout.run.compositions
    has_conditional = fleet.number in compositions.conditional_counts
    samples = [
        sample
        for sample in compositions.samples
        if sample.fleet == fleet.number
        and (sample.used or (has_conditional and sample.kind == "age"))
    ]
    usable = [
        sample
        for sample in samples
        if sample.size > 0
        and not sample.super_period
        and (sample.kind == "age" or fleet.gear.by_length is not None)
        and (sample.proportions is None or len(set(sample.proportions.lower_edges)) > 1)
    ]
    if has_conditional:
        stand_ins = sum(not sample.used for sample in usable)
        instead = f" Its {stand_ins} whole-range samples, which SS3 skipped, stand in for them."
        notes.append(f"{fleet.name}'s ages at length are left out." + instead * bool(stand_ins))
    if len(usable) < len(samples):
        notes.append(
            f"{len(samples) - len(usable)} of {fleet.name}'s compositions are left out, as they "
            "are of super-periods, or have no sample size, a single bin or no key."
        )
    if any(one.proportions and one.proportions.males_as_females_below for one in usable):
        notes.append(f"{fleet.name}'s small fish were not sexed, so half are put with each sex.")
    return usable


def _source(
    layout: Layout, fleet: Fleet, samples: list[Sample], surveys: Surveys
) -> dict[str, Any]:
    """Return the keys that say which fish a series samples."""
    first = samples[0]
    keys: dict[str, Any]
    if fleet.catches and samples_its_catch(layout, fleet, samples):
        keys = {"source": layout.fleet_names[fleet.number]}
        rows = [sample.year - layout.years[0] for sample in samples]
        is_whole_catch = len(seasons_fished(layout.run, fleet)) == 1
        if not (is_whole_catch and fleet.catches.rate[rows, first.season].all()):
            keys |= {"season": layout.seasons[first.season], "timing": "mean"}
        sorts_its_catch = True
    else:
        survey = surveys.for_series(fleet, samples)
        keys = {"source": survey.name} | ({"timing": "mean"} if fleet.timing < 0 else {})
        sorts_its_catch = survey.sorts_its_catch
    if first.part in _CATCHES and sorts_its_catch:
        keys["catch"] = _CATCHES[first.part]
    if len(layout.sexes) == 2 and first.sexes == JOINT:
        keys["by"] = ["sex"]
    if len(layout.sexes) == 2 and first.sexes in _OF_ONE_SEX:
        keys["sex"] = _OF_ONE_SEX[first.sexes]
    return keys


def _lower_edges(layout: Layout, samples: list[Sample]) -> Array:
    """Return the edges that any sample uses; if none has any, the data's or else the model's."""
    used = [sample.proportions.lower_edges for sample in samples if sample.proportions]
    if used:
        return np.unique(np.concatenate(used))
    run, is_length = layout.run, samples[0].kind == "length"
    printed = run.compositions.length_bins if is_length else run.compositions.age_bins
    if printed is not None:
        return printed
    return run.lengths.lower_edges if is_length and run.lengths else np.array(layout.ages, float)


def _labels(sample: Sample, lower_edges: Array) -> Array:
    """Return the bins' ages, or the midpoints of their lengths."""
    if sample.kind == "age":
        return lower_edges
    return np.asarray((lower_edges + _upper_edges(lower_edges)) / 2)


def _upper_edges(lower_edges: Array) -> Array:
    return np.append(lower_edges[1:], 2 * lower_edges[-1] - lower_edges[-2])


def _values(layout: Layout, name: str, samples: list[Sample], edges: Array) -> dict[str, Any]:
    sizes = {sample.year: sample.size for sample in samples}
    keys: dict[str, Any] = {
        "sample_size": max(round(float(np.median(list(sizes.values())[-TYPICAL:]))), 1),
        "precision": layout.tables.by_year(f"{name}.sample_size", sizes),
        # A real fish may be in a bin where the model has next to none.
        "likelihood": "floored_multinomial",
    }
    rows = layout.sexes if samples[0].sexes == JOINT and len(layout.sexes) == 2 else ["all"]
    observed = [_observed(one.proportions, edges, len(rows)) for one in samples if one.proportions]
    if not observed:
        return keys
    headings = [f"{label:g}" for label in _labels(samples[0], edges)]
    keys["observed_sizes"] = {
        row: layout.tables.wide(f"{name}.{row}", list(sizes), headings, shares.round(8))
        for row, shares in zip(rows, np.swapaxes(observed, 0, 1), strict=True)
    }
    return keys


def _observed(proportions: Proportions, edges: Array, row_count: int) -> Array:
    """Return a sample's shares as (sex or 1, the series' bin)."""
    shares = np.zeros((row_count, len(edges)))
    columns = np.searchsorted(edges, proportions.lower_edges)
    shares[proportions.sexes % row_count, columns] = np.maximum(proportions.observed, 0)
    is_unsexed = edges < proportions.males_as_females_below
    shares[:, is_unsexed] = shares[:, is_unsexed].mean(axis=0)
    return shares


def _bins(
    layout: Layout, fleet: Fleet, name: str, samples: list[Sample], edges: Array
) -> dict[str, Any]:
    """Return the setting for how each age is recorded, in the samples' years and the future."""
    years = [*(sample.year for sample in samples), layout.years.stop]
    rows = [(sample, sample.year - layout.years[0]) for sample in samples] + [(samples[-1], -1)]
    shares = np.array([_recorded(layout, fleet, sample, row, edges) for sample, row in rows])
    shares = shares[:, :, layout.first_age :].round(10)
    is_step = changes(shares)
    axes: dict[str, Any] = {"year": np.array(years)[is_step]} if is_step.sum() > 1 else {}
    shares = shares[is_step]
    if (shares == shares[:, :1]).all():
        shares = shares[:, :1]
    else:
        axes["sex"] = layout.sexes
    axes |= {"age": layout.ages, "bin": _labels(samples[0], edges)}
    # Every bin needs some share, if only of the oldest fish.
    is_written = shares >= _LEAST_SHARE
    is_written[-1, -1, -1] |= ~is_written.any(axis=(0, 1, 2))
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    frame = pd.DataFrame({"share": np.maximum(shares, _LEAST_SHARE).ravel()}, index)
    pointer = layout.tables.frame(f"{name}.key", frame[is_written.ravel()])
    return pointer | ({"are_ages": True} if samples[0].kind == "age" else {})


def _recorded(layout: Layout, fleet: Fleet, sample: Sample, row: int, edges: Array) -> Array:
    """Return the share of sampled fish in each bin, as (sex, age, bin)."""
    run = layout.run
    if sample.kind == "length":
        assert run.lengths is not None
        # The future, which is row -1, has the last year's key.
        key_row = len(layout.years) - 1 if row < 0 else row
        key = age_length_key(run.lengths, key_row, sample.season, sample.subseason)
        by_length = lengths_sampled(fleet, key, row, sample.part)
        return np.asarray(by_length @ into_bins(run.lengths.lower_edges, edges))
    as_read = into_bins(run.ages, edges)
    if sample.ageing_key in run.ageing_keys:
        ageing = run.ageing_keys[sample.ageing_key]
        as_read = ageing.chances @ into_bins(ageing.read_ages, edges)
    return np.array([as_read / as_read.sum(axis=1, keepdims=True)] * run.n_sexes)


def into_bins(class_edges: Array, bin_edges: Array) -> Array:
    """Return the share of each class in each bin, from their lower edges.

    The end bins take the tails, and a class that spans an edge is split by width.
    """
    widths = _upper_edges(class_edges) - class_edges
    share_below = np.clip((bin_edges[1:] - class_edges[:, None]) / widths[:, None], 0, 1)
    return np.asarray(np.diff(share_below, prepend=0, append=1))
