"""Reads what a fitted GMACS run printed, whether by version 2.20 or by the 2020 build."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse.common.arrays import Array
from mse.common.errors import InputError
from mse.common.input_limits import MAX_GMACS_OUTPUT_BYTES
from mse.importers.gmacs.blocks import (
    Block,
    Blocks,
    NamedValues,
    read_gmacsall,
    read_parameters,
    read_report,
)
from mse.importers.gmacs.control_file import read_weights
from mse.importers.gmacs.data_file import LEGACY, RECENT, DataFile, read_data
from mse.importers.gmacs.folder import Inputs, find, find_inputs
from mse.importers.gmacs.projected import seasons_last_fished
from mse.importers.gmacs.projection_file import Projection, read_projection
from mse.importers.gmacs.reported import Reported, reported_2020, reported_recent
from mse.importers.gmacs.stock_parts import recruit_sizes
from mse.importers.gmacs.tokens import FormatError, read_lines
from mse.importers.gmacs.weighting import (
    RecentWeighting,
    emphasised_2020,
    fitted_indices,
    weighted_2020,
)

_VERSION = re.compile(r"#+ ?GMACS Ver[si]{2}on (?P<version>[^ ;]{1,20})", re.IGNORECASE)
CHECKED_BUILDS = range(14, 35)  # of 2.20
_SUPPORTED = (
    f"The import reads 2.20.{CHECKED_BUILDS[0]} to 2.20.{CHECKED_BUILDS[-1]}, and the 2020 build"
)
_OPENING_LINES = 40
_LARGEST_SHARE = 1 + 1e-6  # a printed share may pass 1 by rounding


@dataclass(frozen=True)
class Printed:
    """A fitted run's inputs and estimates, in the run's own units.

    Maturity states run mature, immature. Fleets are GMACS's, surveys included.
    """

    version: str
    data: DataFile
    projection: Projection
    source: Path  # the output file
    # The largest error that the printed decimals allow in a year's replay, as a share of a sex.
    error_limit: float
    # (year, sex, stage, size), at the start of the data file's `numbers_season`. If that is the
    # first season, there is one more year.
    numbers: Array
    numbers_lines: list[int]  # the line of `source` on which each year's numbers begin
    weight: Array  # (year, sex, maturity, size)
    mortality: Array  # natural mortality, by (year, sex, maturity, size)
    capture: Array  # selectivity, by (year, sex, fleet, size)
    retention: Array  # (year, sex, fleet, size)
    molting: Array  # the chance of a molt, by (year, sex, size)
    maturity: Array  # likewise the chance of maturing; with one maturity state, the share mature
    f: Array  # the fully selected capture rate, by (year, sex, fleet, season)
    shares: Array  # of natural mortality, by (year, season)
    recruits: Array  # (year, sex)
    growth: list[list[Array]]  # by sex: the matrices among which each year's is, as (from, to)
    recruit_sizes: list[list[Array]]  # by sex: the distributions among which the true one is
    catchability: list[float]  # of each row of indices
    female_ratios: list[float]  # by fleet: female F over male F, in projections
    fishes_later: Array  # (season, fleet): whether it fishes in projections
    base_mortality: float  # the M of mature males, for Tier 4
    ssb: Array  # by year
    reported: Reported
    unknown_weights: list[str]  # what the run's files do not tell of the weights of its data

    @property
    def is_checked_build(self) -> bool:
        """Whether the import was made for the run's version of GMACS."""
        return self.version == "2020" or build_of(self.version) in CHECKED_BUILDS


def read_run(folder: Path) -> Printed:
    """Read the fitted run in a folder. The first line of its Gmacsall.out tells its version."""
    inputs = find_inputs(folder)
    gmacsall = find(folder, "Gmacsall.out")
    if gmacsall.exists():
        opening = read_lines(gmacsall, MAX_GMACS_OUTPUT_BYTES, _OPENING_LINES)
        first_line = " ".join(opening[0]) if opening else ""
        stamp = _VERSION.match(first_line)
        if stamp:
            _refuse_a_retrospective_run(gmacsall, opening)
            return _read_stamped(inputs, gmacsall, stamp["version"])
        if not first_line.startswith("#Likelihoods_by_type"):
            cause = (
                "expected '## GMACS Version 2.20.NN', or the 2020 build's '#Likelihoods_by_type', "
                f"but found {first_line[:60]!r}. Other versions are not supported"
            )
            raise FormatError(gmacsall, 1, cause)
    report = find(folder, "gmacs.rep")
    if not report.exists():
        raise InputError(
            f"{folder}: expected a fitted run, with the Gmacsall.out of GMACS 2.20 or the "
            "gmacs.rep of the 2020 build"
        )
    return _read_2020(inputs, read_report(report), read_parameters(find(folder, "gmacs.par")))


def build_of(version: str) -> int | None:
    """Return the NN of a version 2.20.NN, or None for a version of another form."""
    found = re.match(r"2\.20\.(?P<build>\d+)", version)
    return int(found["build"]) if found else None


def _refuse_a_retrospective_run(path: Path, opening: list[list[str]]) -> None:
    """Refuse a run whose output says, in its `opening` lines, that it ends before its data do."""
    for line_number, cells in enumerate(opening, 1):
        if cells[:1] != ["Year_range:"]:
            continue
        years = re.findall(r"\d+", " ".join(cells))
        if len(years) != 3:
            continue
        _first, last_fitted, last_of_data = years
        if last_fitted != last_of_data:
            cause = (
                f"this is a retrospective run, which ends in {last_fitted} while its data go on to "
                f"{last_of_data}. That is not supported; import the full run"
            )
            raise FormatError(path, line_number, cause)


def _read_stamped(inputs: Inputs, gmacsall: Path, version: str) -> Printed:
    """Read a run that states its version. Any build of 2.20 is tried, and no other version.

    If an unchecked build cannot be read, the error blames its version and not its files.
    """
    build = build_of(version)
    if build is None:
        raise FormatError(gmacsall, 1, f"GMACS version {version} is not supported. {_SUPPORTED}")
    try:
        return _read_recent(inputs, read_gmacsall(gmacsall), version)
    except FormatError as error:
        if build in CHECKED_BUILDS:
            raise
        cause = (
            f"GMACS version {version} is not supported, as its files have another layout (first "
            f"at line {error.line} of {error.path.name}). {_SUPPORTED}"
        )
        raise FormatError(gmacsall, 1, cause) from None


def _as_stages(numbers: Array) -> Array:
    """Turn numbers by (year, sex, maturity, shell, size) into (year, sex, stage, size).

    With one maturity state, the stages are the shell states. With two, they are the immature of
    any shell, and then the mature by shell.
    """
    maturity_states = numbers.shape[2]
    if maturity_states == 1:
        return numbers[:, :, 0]
    mature = numbers[:, :, 0]
    immature = numbers[:, :, 1].sum(axis=2, keepdims=True)
    return np.concatenate([immature, mature], axis=2)


def _growth_matrices(blocks: Blocks, classes: int, sexes: Sequence[object]) -> list[list[Array]]:
    """Return, for each of the labels in `sexes`, every printed growth matrix as (from, to)."""

    def read_matrix(block: Block) -> Array:
        matrix = block.matrix(classes, classes, high=_LARGEST_SHARE).T  # printed as (to, from)
        # Classes above a sex's largest are printed as zeros; animals there would stay put.
        is_empty = matrix.sum(axis=1) == 0
        matrix = matrix + np.diag(is_empty)
        wrong_classes = np.flatnonzero(abs(matrix.sum(axis=1) - 1) > 0.01)
        if wrong_classes.size:
            raise block.error(f"expected column {wrong_classes[0] + 1} to sum to 1")
        return np.asarray(matrix)

    return [
        [read_matrix(block) for block in blocks.numbered(f"growth_matrix_{sex}_")] for sex in sexes
    ]


def _years_with_numbers(data: DataFile) -> range:
    """Return the years with printed numbers. Those of a first season go a year past the fit."""
    if data.numbers_season == 0:
        return range(data.years.start, data.years.stop + 1)
    return data.years


def _read_recent(inputs: Inputs, output: Blocks, version: str) -> Printed:
    """Read a run of GMACS 2.20, from its input files and its Gmacsall.out (`output`)."""
    data = read_data(inputs.data, RECENT)
    projection = read_projection(inputs.projection, data, legacy=False)
    # The labels that stand at the start of the output's rows.
    years, sexes, fleets = data.years, data.sexes, data.fleets
    states = ("mature", "immature")[: data.maturities]
    state_codes = range(1, data.maturities + 1)
    shells = ("new_shell", "old_shell")[: data.shells]
    seasons = range(1, data.seasons + 1)
    classes = data.classes

    def chances(name: str) -> Array:
        """Return a block of probabilities as (year, sex, size)."""
        return output[name].keyed([sexes, years], classes, _LARGEST_SHARE).swapaxes(0, 1)

    numbers_block = output["N(sex_maturity_shell_con)"]
    if data.maturities == 2:
        maturity = chances("mature_probability")
    else:
        share_mature = output["maturity"].matrix(len(sexes), classes, high=1)
        maturity = np.tile(share_mature, (len(years), 1, 1))
    summary = output["Summary"]
    parameters = NamedValues(output["Estimated parameters"], skip=1)
    weighting = RecentWeighting(data, output, parameters, inputs.control)
    possible_sizes = _possible_recruit_sizes(output, data, parameters)
    f_block = output["Fully-selected_FM_by_season_sex_and_fishery"]
    f = f_block.keyed([sexes, fleets, years], len(seasons))
    weighted_data = weighting.weighted()
    numbers_years = _years_with_numbers(data)
    numbers = numbers_block.keyed([numbers_years, sexes, states, shells], classes)
    first_rows = numbers_block.find(numbers_years, sexes[:1], states[:1], shells[:1])
    weight = output["BiomassByXM"].keyed([sexes, state_codes, years], classes)

    def yearly(column: str) -> list[float]:
        return [summary.cell(row, summary.column(column)) for row in summary.find(years)]

    return Printed(
        version=version,
        data=weighted_data,
        projection=projection,
        source=output.path,
        error_limit=1e-7,
        numbers=_as_stages(numbers),
        numbers_lines=[row.number for row in first_rows],
        weight=np.moveaxis(weight, 2, 0),
        mortality=output["Natural_mortality-by-class"].keyed([years, sexes, states], classes),
        capture=output["slx_capture"].keyed([years, sexes, fleets], classes),
        retention=output["slx_retaind"].keyed([years, sexes, fleets], classes, _LARGEST_SHARE),
        molting=chances("Molt probability"),
        maturity=maturity,
        f=np.moveaxis(f, 2, 0),
        shares=output["m_prop"].keyed([years], len(seasons), high=1),
        recruits=np.column_stack([yearly(f"Recruit_{sex}") for sex in sexes]),
        growth=_growth_matrices(output, classes, sexes),
        recruit_sizes=possible_sizes,
        catchability=_catchability(output, data, parameters),
        female_ratios=_female_ratios(data, parameters),
        fishes_later=output["fhitfut"].keyed([seasons], len(fleets), high=1) > 0,
        base_mortality=parameters["M_base_male_mature"] if projection.tier == 4 else np.nan,
        ssb=np.array(yearly("SSB")),
        reported=reported_recent(output, projection),
        unknown_weights=weighting.unknown,
    )


def _possible_recruit_sizes(
    output: Blocks, data: DataFile, parameters: NamedValues
) -> list[list[Array]]:
    """Return, by sex, recruits' shares by size if they enter 1, 2 and so on up to all classes.

    GMACS prints the mean (ra) and scale (rb) of their gamma distribution, but not where it is cut
    off. Females' parameters are log ratios to males'.
    """

    def cut_at_each_class(mean: float, scale: float) -> list[Array]:
        return [recruit_sizes(data, mean, scale, count) for count in range(1, data.classes + 1)]

    mean = parameters["Recruitment_ra-males"]
    scale = parameters["Recruitment_rb-males"]
    if min(mean, scale) <= 0:
        raise output["Estimated parameters"].error("expected Recruitment_ra and rb above 0")
    by_sex = [cut_at_each_class(mean, scale)]
    if len(data.sexes) == 2:
        female_mean = mean * parameters.exp("Recruitment_ra-females")
        female_scale = scale * parameters.exp("Recruitment_rb-females")
        by_sex.append(cut_at_each_class(female_mean, female_scale))
    return by_sex


def _female_ratios(data: DataFile, parameters: NamedValues) -> list[float]:
    """Return each fleet's mean female F over its male F; 1 if it has no catch or no females."""
    fishing = {row.fleet for row in data.catches}
    has_females = len(data.sexes) == 2
    return [
        parameters.exp(f"Log_foff_{name}") if has_females and fleet in fishing else 1.0
        for fleet, name in enumerate(data.fleets)
    ]


def _catchability(output: Blocks, data: DataFile, parameters: NamedValues) -> list[float]:
    """Return the catchability q of each row of indices, as precisely as the run printed it.

    The table of fits gives each row's q to four decimals, and a parameter has eight. But q may be
    analytic, shared or vary by year. So a parameter is used only if it agrees with the table: the
    one of the row's number if that does, or else the nearest.
    """
    if not data.indices:
        return []
    block = output["Index_fit_summary"]
    estimates = parameters.starting_with("Survey_q")
    found = []
    for line, index in zip(fitted_indices(block, data), data.indices, strict=True):
        printed = block.entry(line, "q")
        named = parameters.or_nan(f"Survey_q_survey_{index.q + 1}")
        nearest_first = sorted(estimates, key=lambda q: abs(q - printed))
        agreeing = [q for q in (named, *nearest_first) if abs(q - printed) < 1e-4]
        found.append(agreeing[0] if agreeing else printed)
    return found


def _read_2020(inputs: Inputs, report: Blocks, saved: Blocks) -> Printed:
    """Read a run of the 2020 build, from its input files, gmacs.rep and gmacs.par (`saved`)."""
    data = read_data(inputs.data, LEGACY)
    if data.maturities != 2 or data.shells != 1:
        raise InputError(
            f"{data.path}: a run of the 2020 build is supported only with two maturity states and "
            "one shell state"
        )
    projection = read_projection(inputs.projection, data, legacy=True)
    # How many there are of each.
    years, sexes, fleets, classes = len(data.years), len(data.sexes), len(data.fleets), data.classes
    sex_codes = range(1, sexes + 1)
    curve_labels = [data.years, sex_codes, range(1, fleets + 1)]

    numbers = _numbers_2020(report, data)
    weight = read_weights(inputs.control, data)[:, None]  # (sex, 1, size)
    # In this build the immature always molt, and this block holds their chance of maturing.
    maturing = report["molt_probability"].matrix(sexes, years, classes, high=1).swapaxes(0, 1)
    f = report["ft"].matrix(fleets, sexes, years, data.seasons)
    q_count = max((row.q for row in data.indices), default=0) + 1
    q = report["survey_q"].matrix(q_count)
    log_female_ratios = [
        saved[f"log_foff[{number}]"].matrix(1, low=-500, high=30).item()
        for number in range(1, fleets + 1)
    ]
    emphasised = emphasised_2020(data, inputs.control)
    return Printed(
        version="2020",
        data=weighted_2020(emphasised or data, report, saved),
        projection=projection,
        source=report.path,
        error_limit=2e-4,
        numbers=numbers,
        numbers_lines=[row.number for row in report["N_males"].rows],
        weight=np.broadcast_to(weight, (years, sexes, 2, classes)),
        mortality=np.moveaxis(report["M"].matrix(sexes, 2, years, classes), 2, 0),
        capture=report["slx_capture"].keyed(curve_labels, classes),
        retention=report["slx_retaind"].keyed(curve_labels, classes, high=1),
        molting=np.ones_like(maturing),
        maturity=maturing,
        f=np.transpose(f, (2, 1, 0, 3)),
        shares=report["m_prop"].matrix(years, data.seasons, high=1),
        recruits=report["recruits"].matrix(sexes, years).T,
        growth=_growth_matrices(report, classes, sex_codes),
        recruit_sizes=[[shares] for shares in report["rec_sdd"].matrix(sexes, classes, high=1)],
        catchability=[q[row.q] for row in data.indices],
        female_ratios=np.exp(log_female_ratios).tolist(),
        fishes_later=seasons_last_fished(data),
        base_mortality=saved["theta[1]"].matrix(1)[0],
        ssb=report["ssb"].matrix(years),
        reported=reported_2020(report, projection),
        unknown_weights=[] if emphasised else ["the emphasis of each series", "its lambda"],
    )


def _numbers_2020(report: Blocks, data: DataFile) -> Array:
    """Return numbers by (year, sex, stage, size), from the 2020 build's totals and mature crab."""

    def by_sex(suffix: str) -> Array:
        shape = (len(data.years) + 1, data.classes)
        return np.stack([report[f"N_{sex}s{suffix}"].matrix(*shape) for sex in data.sexes], axis=1)

    total = by_sex("")
    mature = by_sex("_mature")
    immature = np.maximum(total - mature, 0)
    by_maturity = np.stack([mature, immature], axis=2)[: len(_years_with_numbers(data))]
    return _as_stages(by_maturity[:, :, :, None])  # with an axis for the one shell state
