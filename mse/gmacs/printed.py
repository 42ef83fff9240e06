"""What a fitted GMACS run printed, from either family of versions, in its own units."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mse.arrays import Array
from mse.bounds import MAX_GMACS_OUTPUT_BYTES
from mse.errors import InputError
from mse.gmacs.blocks import Block, Blocks, Line, read_gmacsall, read_parameters, read_report
from mse.gmacs.control_file import read_weights
from mse.gmacs.data_file import DataFile, read_data
from mse.gmacs.folder import Inputs, find, find_inputs
from mse.gmacs.projection_file import Projection, read_projection
from mse.gmacs.stock_parts import recruit_sizes
from mse.gmacs.tokens import FormatError, read_lines

_VERSION = re.compile(r"#+ ?GMACS Ver[si]{2}on ([^ ;]{1,20})", re.IGNORECASE)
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
    reported: dict[str, Any]  # fmsy and f_ofl are by fleet


def read_run(folder: Path) -> Printed:
    inputs, everything = find_inputs(folder), find(folder, "Gmacsall.out")
    lines = read_lines(everything, MAX_GMACS_OUTPUT_BYTES, 1) if everything.exists() else []
    first = " ".join(lines[0]) if lines else ""
    if version := _VERSION.match(first):
        if not re.fullmatch(r"2\.20\.\d+\w?", version[1]):
            cause = f"expected GMACS 2.20 or the 2020 build, but found version {version[1]}"
            raise FormatError(everything, 1, cause)
        return _read_recent(inputs, read_gmacsall(everything), version[1])
    if everything.exists() and not first.startswith("#Likelihoods_by_type"):
        cause = "expected '## GMACS Version 2.20.NN', or the 2020 build's '#Likelihoods_by_type'"
        raise FormatError(everything, 1, f"{cause}, but found {first[:60]!r}")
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


class _Named:
    """A block whose rows are a name, ending in a colon, and a value."""

    def __init__(self, block: Block, skip: int) -> None:
        self._block, self._rows = block, dict[str, Line]()
        for line, cells in block.rows:
            name, _, rest = " ".join(cells[skip:]).partition(":")
            # A remark may follow the name, as "(ln-scale offset to males!)" does.
            self._rows.setdefault(re.sub(r" \([^)]{5,}\)", "", name).strip(), (line, rest.split()))

    def __contains__(self, name: str) -> bool:
        return name in self._rows

    def __getitem__(self, name: str) -> float:
        if name not in self._rows:
            raise self._block.error(f"expected a row for {name}")
        return self._block.cell(self._rows[name], 0, -np.inf)

    def exp(self, name: str) -> float:
        return float(np.exp(min(self[name], 30)))


def _read_recent(inputs: Inputs, out: Blocks, version: str) -> Printed:
    data = read_data(inputs.data, ("2.20", "2.20.29"))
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
    summary, parameters = out["Summary"], _Named(out["Estimated parameters"], 1)
    derived = _Named(out["Derived quatities"], 0)

    def yearly(column: str) -> list[float]:
        return [summary.cell(row, summary.column(column)) for row in summary.find(years)]

    gammas = [[parameters[f"Recruitment_r{part}-males"] for part in "ab"]]
    if min(gammas[0]) <= 0:
        raise out["Estimated parameters"].error("expected Recruitment_ra and rb above 0")
    if len(sexes) == 2:
        offsets = [parameters.exp(f"Recruitment_r{part}-females") for part in "ab"]
        gammas.append([male * offset for male, offset in zip(gammas[0], offsets, strict=True)])
    codes = list[object](range(1, data.maturities + 1))
    seasons = list[object](range(1, data.seasons + 1))
    rates = out["Fully-selected_FM_by_season_sex_and_fishery"].keyed(
        [sexes, fleets, years], len(seasons)
    )
    return Printed(
        version=version,
        data=data,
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
        catchability=_catchability(out["Index_fit_summary"], data, parameters),
        female_ratios=[
            parameters.exp(f"Log_foff_{fleet}") if len(sexes) == 2 else 1.0 for fleet in fleets
        ],
        fishes_later=out["fhitfut"].keyed([seasons], len(fleets), 1) > 0,
        base_mortality=parameters["M_base_male_mature"] if projection.tier == 4 else np.nan,
        ssb=np.array(yearly("SSB")),
        reported={
            "bmsy": derived["BMSY"],
            "fmsy": [derived[f"Fmsy ({at + 1})"] for at in range(len(fleets))],
            "f_ofl": [derived[f"Fofl ({at + 1})"] for at in range(len(fleets))],
            "ofl": derived["OFL(tot)"],
        },
    )


def _catchability(block: Block, data: DataFile, parameters: _Named) -> list[float]:
    """The table has four decimals; the parameter has eight, but q may be analytic or vary."""
    found = []
    for row, index in zip(block.sized(len(data.indices)), data.indices, strict=True):
        q, name = (
            block.cell(row, block.column("q") - len(block.header)),
            f"Survey_q_survey_{index.q + 1}",
        )
        found.append(
            parameters[name] if name in parameters and abs(parameters[name] - q) < 1e-4 else q
        )
    return found


def _read_2020(inputs: Inputs, report: Blocks, saved: Blocks) -> Printed:
    data = read_data(inputs.data, ("2020",))
    if (data.maturities, data.shells) != (2, 1):
        raise InputError(
            f"{data.path}: expected two maturity states and one shell state of a 2020 run"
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
    return Printed(
        version="2020",
        data=data,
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
        reported={
            "bmsy": report["spr_bmsy"].matrix(1)[0],
            "fmsy": report["sd_fmsy"].matrix(fleets),
            "f_ofl": report["sd_fofl"].matrix(fleets),
            "ofl": report["spr_cofl"].matrix(1)[0],
        },
    )
