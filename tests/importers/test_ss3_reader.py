"""The reader of Stock Synthesis output, on invented runs and on real ones."""

import gzip
import random
import re
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ss3_data
import ss3_model
import support
from mse.common.errors import InputError
from mse.importers.ss3.run import read_run
from ss3_arithmetic import TOLERANCES, largest_gaps
from ss3_run import VARIANTS, files, truth, write_run

REPORT, COMPS, FORECAST = "Report.sso", "CompReport.sso", "Forecast-report.sso"
RUN = Path("run")
CROSSED = {
    "oldest_seasons": replace(VARIANTS["seasons"], oldest=True, pope=True),
    "varying_discards": replace(VARIANTS["march"], timevary_bio_4srr=True, length_discards=True),
    "oldest_empirical": replace(
        VARIANTS["empirical"], oldest=True, age_discards=True, comp_report=False
    ),
}


def assert_as_printed(read, true):
    assert np.shape(read) == np.shape(true)
    assert_allclose(read, true, rtol=1e-5, atol=1e-12)


def write_texts(texts):
    RUN.mkdir(exist_ok=True)
    for path in RUN.iterdir():
        path.unlink()
    for name, text in texts.items():
        (RUN / name).write_bytes(text.encode("latin-1"))
    return RUN


def read_edited(*edits, variant="plain", file=REPORT):
    """Read a run after replacing each pattern wherever it matches."""
    texts = dict(files(variant))
    for pattern, replacement in edits:
        texts[file], count = re.subn(pattern, replacement, texts[file], flags=re.MULTILINE)
        assert count, pattern
    return read_run(write_texts(texts))


@pytest.mark.parametrize("variant", (VARIANTS | CROSSED).values(), ids=(VARIANTS | CROSSED).keys())
def test_an_invented_run_is_read_as_it_was_made(variant):
    run = read_run(write_run(RUN, variant))
    model, data = truth(variant)
    assert all(gap < 2e-5 for gap in largest_gaps(run).values())
    assert len(run.notes) == variant.oldest  # which does not say when fish spawn
    assert run.calendar.spawning_is_printed != variant.oldest
    assert run.has_empirical_weights == variant.empirical == (run.lengths is None)
    assert_array_equal(run.years, ss3_model.YEARS)
    assert_as_printed(run.numbers, model.numbers[:-1])
    assert_as_printed(run.next_numbers, model.numbers[-1, 0])
    assert_as_printed(run.natural_mortality, model.natural_mortality)
    assert_as_printed(run.stock_weights, model.stock_weights)
    assert_as_printed(run.fecundity, model.fecundity)
    points = run.reference_points
    assert points.spr_target == (ss3_model.SPR_TARGET if variant.forecast_report else None)
    assert (points.forecast_relative_f is not None) == variant.forecast_report
    if variant.oldest:
        assert points.report_relative_f is None
    else:
        assert_as_printed(points.report_relative_f, model.relative_f)
    if run.lengths is not None:
        assert_as_printed(run.lengths.means, model.mean_lengths)
    check_fleets(run, model, data)
    check_compositions(run, data, variant)


def check_fleets(run, model, data):
    for position, (fleet, true) in enumerate(zip(run.fleets, model.fleets, strict=True)):
        assert (fleet.number, fleet.name, fleet.type) == (position + 1, true.name, true.type)
        assert (fleet.catch_units, fleet.survey_units) == (true.catch_units, true.survey_units)
        assert_as_printed(fleet.gear.age_selectivity, true.age_selectivity)
        assert_as_printed(fleet.gear.age_retention, true.age_retention)
        if fleet.gear.by_length is not None:
            assert_as_printed(fleet.gear.by_length.kept, true.kept)
            assert_as_printed(fleet.gear.by_length.dead, true.dead)
        if true.fishes:
            assert_as_printed(fleet.catches.observed, data.catches[position])
            assert (fleet.catches.se == ss3_data.CATCH_SE).all()
        else:
            assert fleet.catches is None
    rows = [row for fleet in run.fleets for row in fleet.index]
    assert_as_printed(
        [(row.subseason, row.month, row.observed, row.vulnerable, row.used) for row in rows],
        [
            (true.date.subseason, true.date.month, true.observed, true.vulnerable, true.used)
            for true in data.indices
        ],
    )


def check_compositions(run, data, variant):
    compositions = run.compositions
    marginal = [sample for sample in data.compositions if sample.length_bin is None]
    conditional = [sample.fleet + 1 for sample in data.compositions if sample.length_bin]
    assert compositions.conditional_counts == {fleet: len(conditional) for fleet in conditional}
    assert compositions.has_proportions == variant.comp_report
    assert_array_equal(compositions.length_bins, ss3_data.LENGTH_BINS)
    assert_array_equal(compositions.age_bins, ss3_data.READ_AGES)
    for sample, true in zip(compositions.samples, marginal, strict=True):
        assert sample.kind.upper().startswith(true.kind)
        assert (sample.fleet, sample.year) == (true.fleet + 1, run.years[true.date.year])
        assert (sample.season, sample.subseason) == (true.date.season, true.date.subseason)
        assert (sample.month, sample.sexes, sample.part) == (true.date.month, true.sexes, true.part)
        assert (sample.size, sample.used) == (true.size, true.used)
        assert sample.ageing_key == (true.ageing_key or None)
        proportions = sample.proportions
        if variant.comp_report:
            assert list(zip(proportions.sexes, proportions.lower_edges, strict=True)) == true.bins
            assert np.abs(proportions.observed - true.observed).max() < 2e-6
            assert not proportions.observed[true.observed == 0].any()
        else:
            assert proportions is None


def test_files_are_found_in_any_case_and_unpacked_by_their_content():
    texts = files("plain")
    write_texts({"REPORT.SSO.GZ": texts[REPORT], "forecast-report.sso": texts[FORECAST]})
    (RUN / "compreport.sso").write_bytes(gzip.compress(texts[COMPS].encode(), 1))
    names = [path.name for path in read_run(RUN).files]
    assert names == ["REPORT.SSO.GZ", "compreport.sso", "forecast-report.sso"]


def test_columns_are_found_by_name_in_any_order_and_case():
    swapped = read_edited(("Vuln_bio Obs Exp", "OBS vuln_bio Exp")).fleets[2].index[0]
    true = truth("plain")[1].indices[0]
    assert_as_printed([swapped.observed, swapped.vulnerable], [true.vulnerable, true.observed])


def test_a_name_in_utf8_stays_one_word():
    name = "Città".encode().decode("latin-1")
    assert read_edited(("Longline", name)).fleets[1].name.startswith("Citt")


def test_the_arrays_cannot_be_changed():
    run = read_run(write_run(RUN))
    with pytest.raises(ValueError, match="read-only"):
        run.fleets[2].gear.by_length.kept[0] = 0


@pytest.mark.parametrize(
    "edit",
    [
        (r"^(Asel2|F|bodywt|Fecund) \S+ 1998 .*\n", ""),
        (r"^((?:Asel2|F|bodywt|Fecund) \S+ 1998 \d \d \d \S+) .*", r"\1" + " 0" * 8),
    ],
    ids=["absent", "zeros"],
)
def test_the_last_year_stands_in_for_a_blank_benchmark_year(edit):
    run = read_edited(edit, variant="discards")
    selectivity = run.fleets[0].gear.selectivity
    assert_array_equal(selectivity[-1], selectivity[-2])
    assert run.reference_points.report_relative_f is None
    assert run.notes == (
        "The last year stands in for the benchmark year where the report has no rows for it: "
        "Fecund, Asel2, bodywt.",
    )


def test_stock_weights_that_skip_years_are_held_with_a_note():
    run = read_edited((r"^1 20(?!04|10)\d\d 1( \S+){8}\n", ""), variant="march")
    true = truth("march")[0].stock_weights
    assert_as_printed(run.stock_weights, true[[3] * 9 + [9] * 6 + [15]])
    assert "does not give stock weights for every year" in run.notes[0]


def test_what_may_be_absent_is_none():
    run = read_edited(
        (r"^SSB_MSY .*\n", ""),
        (r"^SSB_SPR \S+", "SSB_SPR 0"),
        (r"^.* FORE .*\n", ""),
        (r"^(2001( \S+){4}) .* Main .*", r"\1 _ _ Fixed"),
        (r"^Lsel 3 .*\n", ""),
    )
    assert run.reference_points.ssb_msy is run.reference_points.ssb_spr is run.next_numbers is None
    assert np.isnan([run.recruitment.deviations[0], run.recruitment.mature_biomass[0]]).all()
    assert (run.fleets[2].gear.by_length.dead == 1).all()


def test_super_periods_are_marked_and_other_years_left_out():
    run = read_edited(
        (r"^(3 Survey 2001 .*) _ 1$", r"\1 beg_SuprPer 1"), ("Survey 2015", "Survey 2016")
    )
    assert [row.super_period for row in run.fleets[2].index] == [True] + [False] * 13
    assert run.notes == ("Index values outside the history's years are left out: 1.",)
    run = read_edited((r"^(2001 .*) _ _$", r"\1 Sup _"), file=COMPS)
    assert all(sample.super_period == (sample.year == 2001) for sample in run.compositions.samples)


def test_a_repeated_sample_is_a_second_sample():
    run = read_edited((r"((?:^2003 \S+ 1 2 \S+ 2 1 0 LEN .*\n)+)", r"\1\1"), file=COMPS)
    assert [sample.year for sample in run.compositions.samples if sample.fleet == 2][:2] == [
        2003
    ] * 2


def test_padding_that_no_empty_bin_reveals_is_left_in_with_a_note():
    texts = dict(files("oldest"))
    head = texts[COMPS][: texts[COMPS].index("Used?")]
    rows = [
        f"2001 1 2001.50 1 1 0 LEN 0 0 1 1 1 {edge} {share} {share} 50 _ _"
        for edge, share in ((22, 0.25), (28, 0.75))
    ]
    texts[COMPS] = "\n".join([head + "Used?", *rows, "End_comp_data\n"])
    run = read_run(write_texts(texts))
    assert_array_equal(run.compositions.samples[0].proportions.observed, [0.25, 0.75])
    assert "length compositions of Trawl have no empty bin" in run.notes[-1]


def test_what_may_mislead_is_noted():
    assert "may be from another run" in read_edited(("12:00", "11:00"), file=COMPS).notes[0]
    assert "varies in time" in read_edited(("SR_regime", "SR_BH_steep_BLK1repl_2008")).notes[0]
    run = read_edited(("^FIT_AGE_COMPS", "OTHER"), variant="report_only")
    assert "FIT_AGE_COMPS is missing" in run.notes[0]


LAST_MALES = r"^1 1 2 1 1 1 2 (2015 1 B TIME)"
REFUSALS = [
    (r"\A#V3.30.24.00", "#V3.24Z", r"line 1: .*version 3.24Z; only version 3.30"),
    (r"\A#V3.30.24.00", "year,catch", "not a Stock Synthesis report"),
    (LAST_MALES, r"2 1 2 1 1 1 2 \1", "2 areas; several areas are not supported"),
    (LAST_MALES, r"1 2 2 1 1 1 2 \1", "2 growth patterns"),
    (LAST_MALES, r"1 1 2 1 2 1 2 \1", "2 settlements"),
    (LAST_MALES, r"1 1 2 1 1 2 2 \1", "2 platoons"),
    ("SR_regime", "Herm_Infl_age", r"line \d+: .*sex change \(Herm_Infl_age\)"),
    ("^2 1 -1 1 2", "2 4 -1 1 2", "Longline is a predator fleet"),
    ("^3 # SR_Function", "2 # SR_Function", r"stock-recruit function 2 \(Ricker\)"),
    ("Season_Durations: 1", "Season_Durations: 0.25", "treat seasons as years"),
    ("^End_year: 2015", "End_year: 2016", "End_year is 2016, but NUMBERS_AT_AGE has 2015"),
    ("SR_sigmaR", "SR_other", "the parameter SR_sigmaR is missing"),
    ("F_Method:=2", "F_Method:=7", "no F_Method from 1 to 4"),
    (" ret_bio ", " other ", "the column ret_bio is missing"),
    (r"^1 Trawl 2004 .*\n", "", "no row for the catch of Trawl in 2004, season 1"),
    (r"^(1 Trawl 2004 .*) NA", r"\1", "the row has 13 columns, but its header has 14"),
    (r"^Asel2 2 2004 1 2 .*\n", "", "no row for Asel2 of Longline in 2004, season 1, sex 2"),
    (r"^Asel2 2 2004 1 2", "Asel2 2 2004 1 1", "an earlier row gives other values for Asel2"),
    (r"^Keep 1 2001 .*\n", "", "no row for Keep of Trawl in 2001"),
    (r"^Dead 1 .*\n", "", "no row for Dead of Trawl"),
    (r"(2004_Fecund) 0", r"\1 nan", "should be a number, but is 'nan'"),
    (r"(2004_Fecund) 0", r"\1 -1", "has a value below 0"),
    (r"(2004_Fecund) 0", r"\1", "should have 8 values, but has 7"),
    ("^3 Survey 2009", "\n3 Survey 2009", "INDEX_2: a blank line interrupts the rows"),
    ("Sub_Seas: 2   Morph: 2", "Sub_Seas: 2   Morph: 1", "this key is repeated"),
    ("^KEY: 2", "KEY: 3", "key 2 is missing, but ages use it"),
]


@pytest.mark.parametrize(("pattern", "replacement", "message"), REFUSALS)
def test_a_report_is_refused_with_its_cause(pattern, replacement, message):
    with pytest.raises(InputError, match=rf"Report\.sso.*{message}"):
        read_edited((pattern, replacement))


@pytest.mark.parametrize(
    "keyword",
    [
        *("DEFINITIONS", "PARAMETERS", "DERIVED_QUANTITIES", "RECRUITMENT_DIST", "EXPLOITATION"),
        *("CATCH", "TIME_SERIES", "SPAWN_RECRUIT", "INDEX_2", "LEN_SELEX", "AGE_SELEX", "BIOLOGY"),
        *("NUMBERS_AT_AGE", "Natural_Mortality", "MEAN_BODY_WT(Begin)", "MEAN_SIZE_TIMESERIES"),
        *("AGE_LENGTH_KEY", "AGE_AGE_KEY"),
    ],
)
def test_a_missing_table_is_named(keyword):
    with pytest.raises(InputError, match=re.escape(f"the table {keyword} is missing")):
        read_edited((f"^{re.escape(keyword)} ", "OTHER "))


@pytest.mark.parametrize(
    ("file", "pattern", "replacement", "message"),
    [
        (COMPS, r"^ End_comp_data\n", "", "cut short"),
        (COMPS, r"^2001 .* LEN 0 0 1 1 1 46 .*\n", "", r"line \d+: this sample's proportions sum"),
        (COMPS, r"_ skip$", "_ maybe", "should hold _ or skip"),
        (FORECAST, r" 0\n#", "\n#", "line 4: .*should have 3 values, but has 2"),
        (FORECAST, "SPR_target 0.45", "SPR_target 45", "at most 1"),
    ],
)
def test_the_other_files_are_refused_with_their_cause(file, pattern, replacement, message):
    with pytest.raises(InputError, match=f"{file}.*{message}"):
        read_edited((pattern, replacement), file=file)


def test_an_error_names_the_right_line():
    lines = files("plain")[REPORT].split("\n")
    number = next(at for at, line in enumerate(lines, start=1) if "2004_Fecund" in line)
    with pytest.raises(InputError, match=f"Report.sso, line {number}: AGE_SELEX"):
        read_edited(("2004_Fecund 0", "2004_Fecund x"))


def test_a_folder_without_a_sound_report_is_refused():
    with pytest.raises(InputError, match="there is no such folder"):
        read_run(RUN)
    with pytest.raises(InputError, match=r"there is no Report\.sso"):
        read_run(write_texts({}))
    packed = gzip.compress(files("plain")[REPORT].encode(), 1)
    for damaged in (packed[:-20], packed[:500] + bytes(50) + packed[550:]):
        (RUN / "Report.sso.gz").write_bytes(damaged)
        with pytest.raises(InputError, match="the gzipped file is damaged"):
            read_run(RUN)
    with pytest.raises(InputError, match="this is not a folder"):
        read_run(RUN / "Report.sso.gz")


def test_a_gzipped_file_over_the_limit_is_refused_before_memory_is_taken():
    megabyte = gzip.compress(bytes(1_000_000))
    (write_texts({}) / "Report.sso.gz").write_bytes(megabyte * 201)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="unpacked, the file is over the limit of 200,000,000"):
            read_run(RUN)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 10_000_000


@pytest.mark.parametrize(
    ("module", "limit", "value"),
    [
        ("output_files", "MAX_SS3_BYTES", 1000),
        ("output_files", "MAX_SS3_LINES", 100),
        ("tables", "MAX_SS3_LINE_LENGTH", 50),
        ("frame", "MAX_SS3_CELLS", 1000),
        ("read_definitions", "MAX_YEARS", 14),
        ("read_definitions", "MAX_SS3_AGES", 7),
        ("read_definitions", "MAX_SS3_FLEETS", 2),
        ("read_lengths", "MAX_SS3_LENGTHS", 11),
        ("read_lengths", "MAX_SS3_AGEING_KEYS", 1),
        ("read_observations", "MAX_SS3_OBSERVATIONS", 14),
        ("read_compositions", "MAX_SS3_OBSERVATIONS", 14),
    ],
)
def test_each_limit_holds(monkeypatch, module, limit, value):
    monkeypatch.setattr(f"mse.importers.ss3.{module}.{limit}", value)
    with pytest.raises(InputError, match=rf"(limit|over|from 2 to).* {value:,}\b"):
        read_run(write_run(RUN))


ODD_WORDS = [
    "",
    "0",
    "-1",
    "2",
    "0.5",
    "1e-320",
    "1e49",
    "1e999",
    "9" * 30,
    "nan",
    "_",
    "#",
    "\xb2",
]


def damage(text, rng):
    lines = text.split("\n")
    # Headers and settings are few, so pick them as often as rows of numbers.
    wordy = [at for at, line in enumerate(lines) if not line.rstrip()[-1:].isdigit() or ":" in line]
    at = rng.choice(wordy) if rng.random() < 0.5 else rng.randrange(len(lines))
    action = rng.randrange(8)
    if action == 0:
        return text[: rng.randrange(len(text))]
    if action == 1:
        del lines[at : at + rng.choice([1, 1, 30])]
    elif action == 2:
        lines.insert(at, rng.choice(lines))
    elif action == 3:
        lines[at] = lines[at][: rng.randrange(len(lines[at]) + 1)]
    else:
        words = lines[at].split(" ")
        words[rng.randrange(len(words))] = rng.choice(ODD_WORDS)
        lines[at] = " ".join(words)
    return "\n".join(lines)


@pytest.mark.parametrize("n_runs", [60, pytest.param(2000, marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("error")
def test_damaged_files_are_read_or_refused_and_nothing_else(n_runs):
    rng = random.Random(n_runs)
    n_refused = 0
    for _ in range(n_runs):
        texts = dict(files(rng.choice(list(VARIANTS))))
        name = rng.choice([REPORT, REPORT, *texts])
        texts[name] = damage(texts[name], rng)
        try:
            read_run(write_texts(texts))
        except InputError:
            n_refused += 1
    assert n_refused > n_runs / 4


# The last year, its SSB, and how many compositions there are: whole, and conditional on length.
REAL_RUNS = {
    "simple_small": (2022, 9552.99, 32, 0),
    "hake_2018": (2017, 2286740, 55, 0),
    "bothnian_herring": (2018, 779999, 68, 0),
    "big_skate_2019": (2018, 1987.88, 61, 410),
    "yellowtail_2017": (2016, 11.4818, 249, 341),
    "aleutian_cod_2023": (2023, 36521.2, 59, 1154),
    "adriatic_hake": (2019, 3278.79, 105, 483),
    "albacore_seasons": (2017, 30670.4, 585, 0),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL_RUNS)
def test_a_real_run_is_replayed_from_what_is_read(name):
    folder = support.external("ss3") / name
    run = read_run(folder)
    compositions = run.compositions
    counts = len(compositions.samples), sum(compositions.conditional_counts.values())
    assert (run.years[-1], run.recruitment.ssb[-1], *counts) == REAL_RUNS[name]
    tolerances = dict(TOLERANCES)
    if name == "adriatic_hake":
        # Most of this gap is age 0 in the survey's June samples. The key puts them all in the
        # first bin, and SS3's expected lengths leave them out.
        tolerances["proportions"] = 0.011
    gaps = largest_gaps(run)
    assert {name: gap for name, gap in gaps.items() if not gap <= tolerances[name]} == {}


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL_RUNS)
def test_a_real_report_alone_gives_the_same_samples(name):
    def described(run):
        return sorted(
            repr(replace(sample, proportions=None)) for sample in run.compositions.samples
        )

    full = read_run(support.external("ss3") / name)
    RUN.mkdir()
    (RUN / full.files[0].name).symlink_to(full.files[0])
    alone = read_run(RUN)
    assert described(alone) == described(full)
    assert alone.compositions.conditional_counts == full.compositions.conditional_counts
