"""Writes invented Stock Synthesis runs, so that a clone can test the import.

`write_run(folder, "seasons")` writes one of `VARIANTS`; or pass a `Variant` of your own.
"""

import functools
import gzip
import itertools
import re
from pathlib import Path

from ss3_data import Data
from ss3_model import LOWER_EDGES, SPR_TARGET, YEARS, Model, Variant
from ss3_report import PADDING, STARTED, Report, first_line, line, time_of

VARIANTS = {
    "plain": Variant(),
    "oldest": Variant(oldest=True, pope=True, eggs=True, length_discards=True, cpue=True),
    "discards": Variant(
        length_discards=True, age_discards=True, blocks=True, bycatch=True, cpue=True, gzipped=True
    ),
    "seasons": Variant(
        durations=(0.25, 0.75), spawning_season=1, settlement_season=1, cpue=True, more_indices=True
    ),
    # SS3 gives a settlement in month 0 the time -1/12.
    "march": Variant(
        n_sexes=1,
        spawning_time=2 / 12,
        settlement_age=1,
        settlement_time=-1 / 12,
        varying_biology=True,
        more_indices=True,
    ),
    "late_settlement": Variant(spawning_time=0.25, settlement_time=0.5, more_indices=True),
    "empirical": Variant(n_sexes=1, empirical=True, blocks=True, more_indices=True),
    "report_only": Variant(length_discards=True, comp_report=False, forecast_report=False),
    "female_ssb": Variant(n_sexes=1, female_ssb=True, more_indices=True),
    "small_males": Variant(combined_bins=2),
}


def write_run(folder, variant="plain"):
    """Write the run's files into `folder`, and return that folder."""
    variant = _settings(variant)
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files(variant).items():
        content = text.encode("latin-1")
        if variant.gzipped:
            (folder / f"{name}.gz").write_bytes(gzip.compress(content, compresslevel=1, mtime=0))
        else:
            (folder / name).write_bytes(content)
    return folder


def _settings(variant):
    return VARIANTS[variant] if isinstance(variant, str) else variant


@functools.cache
def _truth(variant):
    model = Model(variant)
    return model, Data(model)


def truth(variant):
    """The `Model` and `Data` behind a run, unrounded. They are shared, so do not change them."""
    return _truth(_settings(variant))


@functools.cache
def files(variant):
    """The text of each file, by its name."""
    model, data = truth(variant)
    variant = model.variant
    texts = {"Report.sso": Report(model, data).text()}
    if variant.comp_report:
        texts["CompReport.sso"] = "\n".join(_comp_report(model, data))
    if variant.forecast_report:
        texts["Forecast-report.sso"] = "\n".join(_forecast_report(model))
    if variant.oldest:
        # As from Windows, with three digits in exponents.
        for name, text in texts.items():
            texts[name] = re.sub(r"(\de[-+])(\d\d)\b", r"\g<1>0\2", text).replace("\n", "\r\n")
    return texts


def _forecast_report(model):
    yield from (first_line(model.variant), STARTED, "Bmark_relF(by_fleet_&seas)")
    yield from (line("", shares) for shares in model.relative_f)
    yield from ("#", line("SPR_target", SPR_TARGET), "")


def _comp_report(model, data):
    variant, n_fleets = model.variant, len(model.fleets)
    yield from (first_line(variant), f"StartTime: {STARTED}", "")
    combined = [variant.combined_bins] * n_fleets
    yield line("Combine_males_with_females_thru_sizedata_bin", combined)
    if not variant.oldest:
        yield from [line("", combined)] * 2
    yield line("Combine_males_with_females_thru_Age_Data_bin:", [0] * n_fleets)
    yield from ("", "Composition_Database")
    bins = "Kind Part Ageerr Sex Lbin_lo Lbin_hi Bin Obs Exp"
    if variant.oldest:
        yield f"Yr Seas Yr.frac Fleet Rep Pick_sex {bins} N SuprPer Used?"
    else:
        sizes = "Nsamp_adj Nsamp_in"
        yield f"Yr Month Seas Subseas Time Fleet Repl. Sexes {bins} {sizes} SuprPer Used?"
    for sample in data.compositions:
        yield from _sample_rows(sample, variant.oldest)
    yield from (line([-1] * 18), " End_comp_data", "")


def _sample_rows(sample, is_oldest):
    date = sample.date

    def start(month, sex):
        when = (
            line(date.season + 1) if is_oldest else line(month, date.season + 1, date.subseason + 1)
        )
        what = line(sample.fleet + 1, 1, sample.sexes, sample.kind, sample.part, sample.ageing_key)
        ends = [0, -1] if sample.length_bin is None else [sample.length_bin] * 2
        lengths = LOWER_EDGES[ends] if sample.kind == "AGE" else (1, 1)
        return line(YEARS[date.year], when, time_of(date), what, sex + 1, lengths)

    sizes = line(sample.size, 2 * sample.size)
    if is_oldest:
        sizes = line(sample.size) if sample.used else "NA"
    total = 1 + PADDING * len(sample.bins)
    observed, expected = (sample.observed + PADDING) / total, (sample.expected + PADDING) / total
    for sex, bins in itertools.groupby(enumerate(sample.bins), key=lambda entry: entry[1][0]):
        # A bin's row cuts off the month's fraction, which the short row after them has.
        bin_start = start(int(date.month), sex)
        for at, (_, edge) in bins:
            amounts = (edge, observed[at], expected[at])
            yield line(bin_start, amounts, sizes, "_", "_" if sample.used else "skip")
        yield start(date.month, sex)
