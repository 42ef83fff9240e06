"""Sorts out the printed samples of lengths and ages, and gives each its true proportions."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mse.common.arrays import Array
from mse.common.input_limits import MAX_SS3_OBSERVATIONS
from mse.importers.ss3 import padding
from mse.importers.ss3.contents import (
    JOINT,
    WHOLE_CATCH,
    AgeingKey,
    Calendar,
    Compositions,
    Kind,
    Lengths,
    Proportions,
    Sample,
)
from mse.importers.ss3.frame import Frame
from mse.importers.ss3.read_definitions import FleetDefinition
from mse.importers.ss3.read_samples import PrintedSample, samples_of_database, samples_of_fit_tables
from mse.importers.ss3.tables import OutputFile

_COMBINED_SEXES: dict[Kind, str] = {
    "length": "Combine_males_with_females_thru_sizedata_bin",
    "age": "Combine_males_with_females_thru_Age_Data_bin:",
}
_SUM_TOLERANCE = 1e-3


def read_compositions(
    frame: Frame,
    comp_report: OutputFile | None,
    calendar: Calendar,
    fleets: list[FleetDefinition],
    lengths: Lengths | None,
    ageing_keys: dict[int, AgeingKey],
) -> Compositions:
    file = comp_report or frame.report
    if comp_report is None:
        source = samples_of_fit_tables(frame, calendar, fleets)
    else:
        source = samples_of_database(frame, comp_report, calendar, fleets)
    printed = list(itertools.islice(source, MAX_SS3_OBSERVATIONS + 1))
    if len(printed) > MAX_SS3_OBSERVATIONS:
        raise file.error(f"there are more compositions than the limit of {MAX_SS3_OBSERVATIONS:,}")
    if n_outside := sum(entry.sample.year not in frame.years for entry in printed):
        frame.notes.append(f"Compositions outside the history's years are left out: {n_outside}.")

    whole_ranges = _whole_ranges(printed, lengths)
    conditional_counts: Counter[int] = Counter()
    marginal = []
    for entry in printed:
        if entry.sample.year not in frame.years:
            continue
        if entry.length_range is None or entry.length_range in whole_ranges:
            marginal.append(entry)
        else:
            conditional_counts[entry.sample.fleet] += 1
    if any(math.isnan(entry.sample.size) for entry in marginal):
        fits = samples_of_fit_tables(frame, calendar, fleets)
        whole = (fit.sample for fit in fits if fit.length_range in {None, *whole_ranges})
        marginal = _with_sizes(frame, marginal, whole)
    used_keys = {entry.sample.ageing_key for entry in marginal}
    _check_ageing_keys(frame.report, ageing_keys, {key for key in used_keys if key is not None})

    data_bins = _data_bins(frame.report, ageing_keys)
    if comp_report is None:
        samples = [entry.sample for entry in marginal]
    else:
        samples = _with_proportions(frame, comp_report, marginal, fleets, data_bins)
    return Compositions(
        samples=tuple(samples),
        has_proportions=comp_report is not None,
        conditional_counts=dict(conditional_counts),
        length_bins=data_bins.get("length"),
        age_bins=data_bins.get("age"),
    )


def _with_sizes(
    frame: Frame, printed: list[PrintedSample], fits: Iterator[Sample]
) -> list[PrintedSample]:
    """An older CompReport.sso leaves a skipped sample's size blank; the tables of fit have it."""

    def identity(sample: Sample) -> tuple[object, ...]:
        date = (sample.year, sample.season, sample.subseason)
        return (sample.kind, *date, sample.fleet, sample.sexes, sample.part, sample.ageing_key)

    sizes: dict[tuple[object, ...], list[float]] = defaultdict(list)
    for fit in itertools.islice(fits, MAX_SS3_OBSERVATIONS):
        if not fit.used:
            sizes[identity(fit)].append(fit.size)
    for entry in printed:
        if math.isnan(entry.sample.size) and (found := sizes[identity(entry.sample)]):
            entry.sample = replace(entry.sample, size=found.pop(0))
    sized = [entry for entry in printed if not math.isnan(entry.sample.size)]
    if n_blank := len(printed) - len(sized):
        frame.notes.append(
            f"Compositions that SS3 skipped and gave no size are left out: {n_blank}."
        )
    return sized


def _whole_ranges(
    printed: list[PrintedSample], lengths: Lengths | None
) -> set[tuple[float, float]]:
    """The ways to print the whole range of lengths: by the bins' edges, or by their numbers."""
    if lengths is not None:
        edges = lengths.lower_edges
        return {(float(edges[0]), float(edges[-1])), (1, len(edges))}
    # With no length tables, take the range that all the samples span.
    ranges = [entry.length_range for entry in printed if entry.length_range is not None]
    if not ranges:
        return set()
    return {(min(low for low, _ in ranges), max(high for _, high in ranges))}


def _check_ageing_keys(report: OutputFile, keys: dict[int, AgeingKey], used: set[int]) -> None:
    for number in sorted(used):
        if number not in keys:
            raise report.table("AGE_AGE_KEY").error(f"key {number} is missing, but ages use it")
        if np.abs(keys[number].chances.sum(axis=1) - 1).max() > _SUM_TOLERANCE:
            raise report.table("AGE_AGE_KEY").error(f"the chances of key {number} do not sum to 1")


def _data_bins(report: OutputFile, ageing_keys: dict[int, AgeingKey]) -> dict[Kind, Array]:
    """The lower edges of the data's bins, which end the headers of OVERALL_COMPS."""
    bins: dict[Kind, Array] = {}
    labels: dict[str, Kind] = {"len_bins": "length", "age_bins": "age"}
    table = report.find("OVERALL_COMPS")
    for line in table.lines() if table else ():
        for label in labels.keys() & line.words:
            start = line.words.index(label) + 1
            words = line.words[start:]
            if words and words[0][0].isdigit():  # else a remark that there are none
                # The bins may be printed again for males.
                bins[labels[label]] = np.unique(line.numbers(start, len(words), label))
    if "age" not in bins and ageing_keys:
        bins["age"] = next(iter(ageing_keys.values())).read_ages
    return bins


def _with_proportions(
    frame: Frame,
    comp_report: OutputFile,
    printed: list[PrintedSample],
    fleets: list[FleetDefinition],
    data_bins: dict[Kind, Array],
) -> list[Sample]:
    sound = [entry for entry in printed if _sums_to_one(comp_report, entry)]
    if n_unsound := len(printed) - len(sound):
        frame.notes.append(
            f"Compositions that SS3 skipped and that hold no proportions are left out: {n_unsound}."
        )
    constants = _padding_constants(frame, sound, fleets)
    combined = {
        kind: _bins_of_combined_sexes(comp_report, kind, len(fleets)) for kind in _COMBINED_SEXES
    }
    samples = []
    for entry, constant in zip(sound, constants, strict=True):
        sample = entry.sample
        observed, expected = np.array(entry.observed), np.array(entry.expected)
        if not padding.is_padded_by(observed, constant):
            cause = f"a proportion is below what the run's addtocomp of {constant:g} allows"
            raise comp_report.error(cause, entry.line_number)
        n_combined = combined[sample.kind].get((sample.fleet, sample.part), 0)
        proportions = Proportions(
            sexes=np.array([sex for sex, _ in entry.bins]),
            lower_edges=np.array([edge for _, edge in entry.bins]),
            observed=padding.without_padding(observed, constant),
            expected=padding.without_padding(expected, constant),
            males_as_females_below=_edge_of_males(entry, n_combined, data_bins.get(sample.kind)),
        )
        samples.append(replace(sample, proportions=proportions))
    return samples


def _sums_to_one(comp_report: OutputFile, entry: PrintedSample) -> bool:
    """A fitted sample that does not has lost rows. A skipped one may be a mere placeholder."""
    for values in (entry.observed, entry.expected):
        if not (abs(sum(values) - 1) <= _SUM_TOLERANCE and min(values) >= 0):
            if entry.sample.used:
                cause = f"this sample's proportions sum to {sum(values):g}, or one is below 0"
                raise comp_report.error(cause, entry.line_number)
            return False
    return True


def _padding_constants(
    frame: Frame, printed: list[PrintedSample], fleets: list[FleetDefinition]
) -> list[float]:
    """Each sample's constant: as stated, or as an empty bin of its fleet's reveals."""
    stated = padding.stated_constants(frame.report, len(fleets))
    padded: dict[tuple[Kind, int], list[Array]] = defaultdict(list)
    for entry in printed:
        kind, fleet = entry.sample.kind, entry.sample.fleet
        if (kind, fleet) not in stated:
            padded[kind, fleet] += [np.array(entry.observed), np.array(entry.expected)]
    revealed = {series: padding.revealed_constant(values) for series, values in padded.items()}
    for (kind, fleet), values in padded.items():
        constant = revealed[kind, fleet]
        if constant is None:
            constant = padding.shared_constant(revealed.values(), values)
        if constant is None:
            frame.notes.append(
                f"The {kind} compositions of {fleets[fleet - 1].name} have no empty bin to "
                "show the small constant that SS3 adds, so it is left in."
            )
        stated[kind, fleet] = {WHOLE_CATCH: constant or 0.0}
    constants = []
    for entry in printed:
        by_part = stated[entry.sample.kind, entry.sample.fleet]
        # Where only one is given, it serves every part of the catch.
        constants.append(by_part.get(entry.sample.part, next(iter(by_part.values()))))
    return constants


def _bins_of_combined_sexes(
    comp_report: OutputFile, kind: Kind, n_fleets: int
) -> dict[tuple[int, int], int]:
    """By fleet and part, in how many of the data's first bins males are counted as females."""
    table = comp_report.find(_COMBINED_SEXES[kind])
    if table is None:
        return {}
    title, *later = itertools.islice(table.lines(), 3)
    by_part = [title.numbers(1, n_fleets, "the line", signed=True)]
    # Later versions add a line for discards, and one for the kept catch.
    if len(later) == 2 and all(line.words[0].isdigit() for line in later):
        by_part += [line.numbers(0, n_fleets, "the line", signed=True) for line in later]
    else:
        by_part *= 3
    return {
        (fleet, part): int(count)
        for part, counts in enumerate(by_part)
        for fleet, count in enumerate(counts, start=1)
    }


def _edge_of_males(entry: PrintedSample, n_combined: int, data_bins: Array | None) -> float:
    """The length or age below which males are counted as females."""
    if entry.sample.sexes != JOINT or n_combined <= 0:
        return 0.0
    if data_bins is not None and n_combined < len(data_bins):
        return float(data_bins[n_combined])
    return min((edge for sex, edge in entry.bins if sex == 1), default=np.inf)
