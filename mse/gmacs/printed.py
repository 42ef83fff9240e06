"""What a fitted GMACS run printed, from either family of versions, in its own units."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mse.arrays import Array
from mse.bounds import MAX_GMACS_OUTPUT_BYTES
from mse.errors import InputError
from mse.gmacs.blocks import Block, Blocks, Named, read_gmacsall, read_parameters, read_report
from mse.gmacs.control_file import read_weights
from mse.gmacs.data_file import LEGACY, RECENT, DataFile, read_data
from mse.gmacs.folder import Inputs, find, find_inputs
from mse.gmacs.projection_file import Projection, read_projection
from mse.gmacs.reported import Reported, reported_2020, reported_recent
from mse.gmacs.stock_parts import recruit_sizes
from mse.gmacs.tokens import FormatError, read_lines
from mse.gmacs.weighting import RecentWeighting, emphasised_2020, fitted_indices, weighted_2020

_VERSION = re.compile(r"#+ ?GMACS Ver[si]{2}on ([^ ;]{1,20})", re.IGNORECASE)
CHECKED_BUILDS = range(14, 35)  # of 2.20
_SUPPORTED = (
    f"The import reads 2.20.{CHECKED_BUILDS[0]} to 2.20.{CHECKED_BUILDS[-1]}, and the 2020 build"
)
_OPENING_LINES = 40
_SHARE = 1 + 1e-6  # a printed share may pass 1 by rounding


@dataclass(frozen=True)
class Printed:
    """Axes are (year, sex, ..., size). Maturity states run mature, immature."""

    version: str
    data: DataFile
    projection: Projection
    source: Path
    limit: float  # of a year's replay, as a share of a sex's numbers, given the decimals printed
    numbers: (
        Array  # (stage), as the stock has them; a year longer if they stand at the first season
    )
    lines: list[int]  # of each year's numbers
    weight: Array  # (maturity)
    mortality: Array  # (maturity)
    capture: Array  # (fleet)
    retention: Array  # (fleet)
    molting: Array
    maturity: Array  # the chance of maturing, or with one maturity state the share mature
    f: Array  # (year, sex, fleet, season)
    shares: Array  # (year, season)
    recruits: Array  # (year, sex)
    growth: list[list[Array]]  # by sex: the matrices among which each year's is, as (from, to)
    recruit_sizes: list[list[Array]]  # by sex: the distributions among which the true one is
    catchability: list[float]  # of each row of indices
    female_ratios: list[float]  # by fleet, in projections
    fishes_later: Array  # (season, fleet)
    base_mortality: float
    ssb: Array
    reported: Reported
    unknown_weights: list[str]  # what the run's files do not tell of the weights of its data

    @property
    def is_checked_build(self) -> bool:
        return self.version == "2020" or _build(self.version) in CHECKED_BUILDS


def _build(version: str) -> int | None:
    """The NN of 2.20.NN."""
    found = re.match(r"2\.20\.(\d+)", version)
    return int(found[1]) if found else None


def _refuse_a_peel(path: Path, opening: list[list[str]]) -> None:
    for number, cells in enumerate(opening, 1):
        years = re.findall(r"\d+", " ".join(cells)) if cells[:1] == ["Year_range:"] else []
        if len(years) == 3 and years[1] != years[2]:
            cause = (
                f"this is a retrospective run, which ends in {years[1]} while its data go on to "
                f"{years[2]}. That is not supported; import the full run"
            )
            raise FormatError(path, number, cause)


def _read_stamped(inputs: Inputs, everything: Path, version: str) -> Printed:
    if _build(version) is None:
        raise FormatError(everything, 1, f"GMACS version {version} is not supported. {_SUPPORTED}")
    try:
        return _read_recent(inputs, read_gmacsall(everything), version)
    except FormatError as error:
        if _build(version) in CHECKED_BUILDS:
            raise
        cause = (
            f"GMACS version {version} is not supported, as its files have another layout (first "
            f"at line {error.line} of {error.path.name}). {_SUPPORTED}"
        )
        raise FormatError(everything, 1, cause) from None


def read_run(folder: Path) -> Printed:
    inputs, everything = find_inputs(folder), find(folder, "Gmacsall.out")
    lines = []
    if everything.exists():
        lines = read_lines(everything, MAX_GMACS_OUTPUT_BYTES, _OPENING_LINES)
    first = " ".join(lines[0]) if lines else ""
    if version := _VERSION.match(first):
        _refuse_a_peel(everything, lines)
        return _read_stamped(inputs, everything, version[1])
    if everything.exists() and not first.startswith("#Likelihoods_by_type"):
        cause = "expected '## GMACS Version 2.20.NN', or the 2020 build's '#Likelihoods_by_type'"
        cause += f", but found {first[:60]!r}. Other versions are not supported"
        raise FormatError(everything, 1, cause)
    if not (report := find(folder, "gmacs.rep")).exists():
        raise InputError(
            f"{folder}: expected a fitted run, with the Gmacsall.out of GMACS 2.20 or the "
            "gmacs.rep of the 2020 build"
        )
    return _read_2020(inputs, read_report(report), read_parameters(find(folder, "gmacs.par")))


def _as_stages(numbers: Array) -> Array:
    """From (year, sex, maturity, shell, size). Immature animals' shells are not kept apart."""
    if numbers.shape[2] == 1:
        return numbers[:, :, 0]
    return np.concatenate([numbers[:, :, 1].sum(axis=2, keepdims=True), numbers[:, :, 0]], axis=2)


def _growth(blocks: Blocks, data: DataFile, sexes: list[object]) -> list[list[Array]]:
    def matrix(block: Block) -> Array:
        rows = block.matrix(data.classes, data.classes, high=_SHARE).T
        # Classes above a sex's largest are printed as zeros; animals there would stay put.
        rows = rows + np.diag(rows.sum(axis=1) == 0)
        if (wrong := np.flatnonzero(abs(rows.sum(axis=1) - 1) > 0.01)).size:
            raise block.error(f"expected column {wrong[0] + 1} to sum to 1")
        return np.asarray(rows)

    return [list(map(matrix, blocks.numbered(f"growth_matrix_{sex}_"))) for sex in sexes]


def _read_recent(inputs: Inputs, out: Blocks, version: str) -> Printed:
    data = read_data(inputs.data, RECENT)
    projection = read_projection(inputs.projection, data, legacy=False)
    years, sexes, fleets = (
        list[object](data.years),
        list[object](data.sexes),
        list[object](data.fleets),
    )
    states, size = list[object](("mature", "immature")[: data.maturities]), data.classes
    shells = list[object](("new_shell", "old_shell")[: data.shells])
    numbered = years + [data.years.stop] * (data.numbers_season == 0)
    numbers = out["N(sex_maturity_shell_con)"]

    def by_sex_and_year(name: str) -> Array:
        return out[name].keyed([sexes, years], size, _SHARE).swapaxes(0, 1)

    if data.maturities == 2:
        maturity = by_sex_and_year("mature_probability")
    else:
        maturity = np.tile(out["maturity"].matrix(len(sexes), size, high=1), (len(years), 1, 1))
    summary, parameters = out["Summary"], Named(out["Estimated parameters"], 1)
    weighting = RecentWeighting(data, out, parameters, inputs.control)

    def yearly(column: str) -> list[float]:
        return [summary.cell(row, summary.column(column)) for row in summary.find(years)]

    gammas = [[parameters[f"Recruitment_r{part}-males"] for part in "ab"]]
    if min(gammas[0]) <= 0:
        raise out["Estimated parameters"].error("expected Recruitment_ra and rb above 0")
    if len(sexes) == 2:
        offsets = [parameters.exp(f"Recruitment_r{part}-females") for part in "ab"]
        gammas.append([male * offset for male, offset in zip(gammas[0], offsets, strict=True)])
    fishing = {row.fleet for row in data.catches}
    codes = list[object](range(1, data.maturities + 1))
    seasons = list[object](range(1, data.seasons + 1))
    rates = out["Fully-selected_FM_by_season_sex_and_fishery"].keyed(
        [sexes, fleets, years], len(seasons)
    )
    return Printed(
        version=version,
        data=weighting.weighted(),
        projection=projection,
        source=out.path,
        limit=1e-7,
        numbers=_as_stages(numbers.keyed([numbered, sexes, states, shells], size)),
        lines=[line for line, _ in numbers.find(numbered, sexes[:1], states[:1], shells[:1])],
        weight=np.moveaxis(out["BiomassByXM"].keyed([sexes, codes, years], size), 2, 0),
        mortality=out["Natural_mortality-by-class"].keyed([years, sexes, states], size),
        capture=out["slx_capture"].keyed([years, sexes, fleets], size),
        retention=out["slx_retaind"].keyed([years, sexes, fleets], size, _SHARE),
        molting=by_sex_and_year("Molt probability"),
        maturity=maturity,
        f=np.moveaxis(rates, 2, 0),
        shares=out["m_prop"].keyed([years], len(seasons), 1),
        recruits=np.column_stack([yearly(f"Recruit_{sex}") for sex in sexes]),
        growth=_growth(out, data, sexes),
        recruit_sizes=[
            [recruit_sizes(data, mean, scale, count + 1) for count in range(size)]
            for mean, scale in gammas
        ],
        catchability=_catchability(out, data, parameters),
        female_ratios=[
            parameters.exp(f"Log_foff_{name}") if len(sexes) == 2 and at in fishing else 1.0
            for at, name in enumerate(fleets)
        ],
        fishes_later=out["fhitfut"].keyed([seasons], len(fleets), 1) > 0,
        base_mortality=parameters["M_base_male_mature"] if projection.tier == 4 else np.nan,
        ssb=np.array(yearly("SSB")),
        reported=reported_recent(out, projection),
        unknown_weights=weighting.unknown,
    )


def _catchability(out: Blocks, data: DataFile, parameters: Named) -> list[float]:
    """The table has four decimals and a parameter eight, but q may be analytic, shared or vary."""
    if not data.indices:
        return []
    block, estimates, found = out["Index_fit_summary"], parameters.starting("Survey_q"), []
    for row, index in zip(fitted_indices(block, data), data.indices, strict=True):
        printed, named = block.entry(row, "q"), parameters.or_nan(f"Survey_q_survey_{index.q + 1}")
        candidates = [named, *sorted(estimates, key=lambda q: abs(q - printed))]
        found.append(next((q for q in candidates if abs(q - printed) < 1e-4), printed))
    return found


def _read_2020(inputs: Inputs, report: Blocks, saved: Blocks) -> Printed:
    data = read_data(inputs.data, LEGACY)
    if (data.maturities, data.shells) != (2, 1):
        raise InputError(
            f"{data.path}: a run of the 2020 build is supported only with two maturity states and "
            "one shell state"
        )
    projection = read_projection(inputs.projection, data, legacy=True)
    years, sexes, fleets, size = len(data.years), len(data.sexes), len(data.fleets), data.classes
    keys = [list[object](own) for own in (data.years, range(1, sexes + 1), range(1, fleets + 1))]
    everyone, mature = (
        np.stack([report[f"N_{sex}s{part}"].matrix(years + 1, size) for sex in data.sexes], axis=1)
        for part in ("", "_mature")
    )
    numbered = years + (data.numbers_season == 0)
    numbers = np.stack([mature, np.maximum(everyone - mature, 0)], axis=2)[:numbered, :, :, None]
    weight = read_weights(inputs.control, data)[:, None]
    maturing = report["molt_probability"].matrix(sexes, years, size, high=1).swapaxes(0, 1)
    rates = np.transpose(report["ft"].matrix(fleets, sexes, years, data.seasons), (2, 1, 0, 3))
    last_fished = {row.fleet: row.year for row in sorted(data.catches, key=lambda row: row.year)}
    fishes_later = np.zeros((data.seasons, fleets), bool)
    for row in data.catches:
        fishes_later[row.season, row.fleet] |= row.year == last_fished[row.fleet]
    q = report["survey_q"].matrix(max((row.q for row in data.indices), default=0) + 1)
    offsets = [saved[f"log_foff[{at + 1}]"].matrix(1, low=-500, high=30)[0] for at in range(fleets)]
    emphasised = emphasised_2020(data, inputs.control)
    return Printed(
        version="2020",
        data=weighted_2020(emphasised or data, report, saved),
        projection=projection,
        source=report.path,
        limit=2e-4,
        numbers=_as_stages(numbers),
        lines=[line for line, _ in report["N_males"].rows],
        weight=np.broadcast_to(weight, (years, sexes, 2, size)),
        mortality=np.moveaxis(report["M"].matrix(sexes, 2, years, size), 2, 0),
        capture=report["slx_capture"].keyed(keys, size),
        retention=report["slx_retaind"].keyed(keys, size, 1),
        molting=np.ones_like(maturing),
        maturity=maturing,
        f=rates,
        shares=report["m_prop"].matrix(years, data.seasons, high=1),
        recruits=report["recruits"].matrix(sexes, years).T,
        growth=_growth(report, data, keys[1]),
        recruit_sizes=[[own] for own in report["rec_sdd"].matrix(sexes, size, high=1)],
        catchability=[q[row.q] for row in data.indices],
        female_ratios=np.exp(offsets).tolist(),
        fishes_later=fishes_later,
        base_mortality=saved["theta[1]"].matrix(1)[0],
        ssb=report["ssb"].matrix(years),
        reported=reported_2020(report, projection),
        unknown_weights=[] if emphasised else ["the emphasis of each series", "its lambda"],
    )
