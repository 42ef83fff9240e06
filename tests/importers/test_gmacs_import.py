"""Any fitted GMACS run becomes a study, or is refused with its place."""

import random
import re
import shutil
import tomllib
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from gmacs_run import SIZES, Invented, logistic
from mse.importers.gmacs.assessment import translate
from mse.importers.gmacs.data_file import read_data
from mse.importers.gmacs.folder import find_inputs
from mse.importers.gmacs.printed import read_run
from support import DATA, external, model_of, run

pytestmark = pytest.mark.filterwarnings(
    "ignore:(GMACS's reference points give|Indices are simul|GMACS's own assessment cannot)"
)

# Unit; rows of catch, indices, sizes and growth; SSB, B_MSY, F_MSY, F_OFL and the two OFLs.
REAL = {
    "snow_2020": ("kt", (152, 84, 309, 110), (207189, 113659, 1.6474, 1.6474, 184906, 184906)),
    "snow_2025": ("kt", (166, 86, 343, 294), (136700, 184768, 35.863, 30.460, 44001, 55674)),
    "bbrkc_2024": ("t", (243, 110, 392, 0), (18653.8, 18726.9, 0.40417, 0.32498, 5017.7, 5061.2)),
    "smbkc_2024": ("t", (111, 58, 73, 0), (1405.66, 2934.66, 0.23, 0.10766, 129.455, 129.461)),
    "wag_2025": ("t", (108, 43, 73, 0), (3662.39, 5071.17, 0.55517, 0.4139, 837.51, 844.7)),
}


def edit(path, old, new):
    text = Path(path).read_bytes().decode("latin-1")
    assert old in text
    Path(path).write_bytes(text.replace(old, new, 1).encode("latin-1"))


@pytest.mark.parametrize("name", REAL)
@pytest.mark.slow
def test_real_runs_import_and_go_on_from_where_gmacs_stopped(name):
    (unit, rows, figures), folder = REAL[name], external(f"gmacs/{name}")
    data = read_data(find_inputs(folder).data)
    assert tuple(map(len, (data.catches, data.indices, data.compositions, data.increments))) == rows
    summary = mse.import_gmacs(folder, unit=unit, out="imported", idealised=True)
    assert summary.attrs["numbers_error"] < (2e-4 if name == "snow_2020" else 1e-7)
    assert summary.value[0] == pytest.approx(figures[0], rel=1e-4)
    assert summary.value.tolist() == pytest.approx(figures, rel=1e-3)
    pd.testing.assert_frame_equal(pd.read_csv("imported/summary.csv"), summary, check_dtype=False)

    results = run("imported", replicates=3, years=5).sel(scenario="base")
    assert not results.failed.any()
    assert results.ofl.isel(year=0).values == pytest.approx(figures[-2], rel=1e-3)
    assert (results.tac.sel(strategy="federal") > 0).any()
    assert not results.retained_catch.sel(strategy="no_fishing").any()


@pytest.mark.parametrize("name", ["smbkc_2024", pytest.param("bbrkc_2024", marks=pytest.mark.slow)])
def test_idealised_imports_can_be_refitted(name):
    mse.import_gmacs(external(f"gmacs/{name}"), unit="t", out="imported", idealised=True)
    estimator = {"name": "assessment", "starts": 1}
    results = run("imported", replicates=1, years=8, strategies="federal", estimator=estimator)
    assert results.converged.all()
    assert 0.001 < abs(results.ofl_seen / results.ofl - 1).median() < 0.5


@pytest.mark.slow
def test_the_data_follow_the_real_ones():
    mse.import_gmacs(external("gmacs/bbrkc_2024"), unit="t", out="red", idealised=True)
    model = model_of("red")
    history = model.history().data
    assert 2020 not in history["NMFS_Trawl_male_index"]  # that survey was cancelled
    assert history["NMFS_Trawl_sizes"][2022].shape == (2, 20)
    assert history["NMFS_Trawl_sizes"][2022].sum() == 180
    assert model.data["NMFS_Trawl_male_index"].precision.by_year()[1976] == 0.207
    assert model.data["BSFRF_male_index"].last_year == 2016
    with pytest.warns(mse.StudyWarning, match="give Pot_Fishery a discard mortality of 0,"):
        mse.import_gmacs(external("gmacs/smbkc_2024"), unit="t", out="blue", idealised=True)
    # This fishery has been closed since 2016, but its catch would be reported again.
    assert model_of("blue").data["Pot_Fishery_retained"].last_year is None


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"worded": True, "sexes": 1, "shells": 1},
        {"maturities": 2, "worded": True},
        {"maturities": 2, "shells": 1, "numbers_season": 2},
        {"growth_season": 0, "recruit_season": 1, "numbers_season": 3},
        {"growth_season": 2, "recruit_season": 0, "numbers_season": 1, "sexes": 1},
    ],
    ids=str,
)
def test_other_layouts_match_an_independent_calculation(layout):
    invented = Invented(**layout)
    summary = mse.import_gmacs(invented.write("run"), unit="t", out="imported").dropna()
    assert summary.value.tolist() == pytest.approx(summary.reported.tolist(), rel=1e-6)
    assert summary.attrs["numbers_error"] < 1e-7
    model = model_of("imported")
    assert list(model.fleets) == ["East", "West", "Trawl_season_1", "Trawl_season_3"]
    assert all(own.rows.years == (2001, 2007) for own in model.growth.values())
    assert not run("imported", replicates=2, years=3).failed.any()


def test_a_study_that_an_earlier_release_imported_still_runs():
    shutil.copytree(DATA / "import-format-1", "old")
    stored = pd.read_csv("old/summary.csv", index_col="quantity").value
    results = run("old", replicates=2, years=3, strategies="federal", estimator="assessment")
    assert results.converged.all()
    first = results.isel(year=0)
    assert first.ofl.values == pytest.approx(stored.ofl_removals, rel=1e-6)
    assert first.bmsy.values == pytest.approx(stored.bmsy, rel=1e-6)


def test_both_data_formats_give_one_study():
    for name, worded in (("codes", False), ("words", True)):
        mse.import_gmacs(Invented(worded=worded).write(name), unit="t", out=f"{name}-study")
    assert repr(model_of("codes-study")) == repr(model_of("words-study"))


def test_units_and_the_legal_size(cli):
    folder = Invented().write("run")
    tonnes = mse.import_gmacs(folder, unit="t", out="kept")
    pounds = mse.import_gmacs(folder, unit="1000 lb", out="sized", legal_size=100)
    assert pounds.value[0] == pytest.approx(tonnes.value[0] * 0.45359237)
    for study, expected in (("kept", logistic(105, 3)), ("sized", SIZES > 100)):
        view = model_of(study).start(1).view
        legal = view.rates.legal
        np.testing.assert_allclose(legal[0, 0], expected, atol=1e-7)
        assert not legal[1].any()
    for unit, cause in (("stone", "unknown unit of mass"), ("kg", "the largest crab would weigh")):
        output = cli("import", "gmacs", folder, "--unit", unit)
        assert (output.status, cause in output.err) == (2, True)


def test_the_command_writes_a_study_that_can_be_moved(cli):
    output = cli("import", "gmacs", Invented().write("=crab"), "--unit", "t")
    assert output.status == 0
    assert "single crab" in output.out
    shutil.rmtree("=crab")
    shutil.move("runs/_crab", "elsewhere")
    assert cli("run", "elsewhere", "--replicates", 2, "--years", 2, "--jobs", 1).status == 0
    assert tomllib.loads(Path("elsewhere/study.toml").read_text())["title"].startswith("=crab")


def test_an_edited_study_is_not_replaced(cli):
    command = ("import", "gmacs", Invented().write("run"), "--unit", "t", "--out", "mine")
    assert cli(*command).status == cli(*command).status == 0
    edit("mine/study.toml", "years = 50", "years = 7")
    refused = cli(*command)
    assert (refused.status, "--overwrite" in refused.err) == (2, True)
    assert "years = 7" in Path("mine/study.toml").read_text()
    assert cli(*command, "--overwrite").status == 0
    assert "years = 50" in Path("mine/study.toml").read_text()


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("Gmacsall.out", "Version 2.20.14", "Verison 2.01.M.10", r"line 1: .*version 2\.01\.M\.10"),
        ("Gmacsall.out", "## GMACS Version", "Something", r"line 1: expected '## GMACS Version"),
        ("Gmacsall.out", "m_prop:", "other:", r"line \d+: expected a block m_prop"),
        ("Gmacsall.out", "2004 male mature 0.25", "2004 male mature nan ", r"line \d+: expected"),
        (
            "Gmacsall.out",
            "2004 male mature 0.25",
            "2004 male mature 0.26",
            r"numbers of 2005 to follow",
        ),
        (
            "Gmacsall.out",
            "2004 male mature 0.25",
            "2003 male mature 0.25",
            r"just one row for 2003",
        ),
        ("crab.dat", "\r\n9999", "", r"line \d+: expected the closing mark, but the file ends"),
        ("crab.dat", "9999", "9999 5", r"expected nothing after 9999"),
        ("crab.dat", "1 0 1 1\r\n0 4", "0 4\r\n1 0 1 1", r"line 7: expected whether a season"),
        ("crab.dat", "0 0\r\n9999", "0 2\r\n9999", r"environmental series, but found 2"),
        (
            "crab.dat",
            "0.20000000\r\n",
            "0.90000000\r\n",
            r"to follow from those of the year before",
        ),
        ("crab.prj", "2008 2010", "2008 2030", r"line 5: expected the last year of mean F"),
        ("crab.prj", "\n4\n", "\n5\n", r"line 11: expected 3 or 4 for the tier"),
        ("crab.prj", "9999", "", r"line \d+: expected the closing mark"),
    ],
)
def test_bad_files_are_refused_with_their_place(cli, file, old, new, message):
    folder = Invented().write("run")
    edit(folder / file, old, new)
    output = cli("import", "gmacs", folder, "--unit", "t", "--out", "imported")
    assert output.status == 2
    assert re.search(message, output.err), output.err
    assert re.match(r"Error: run.\w+\.\w+, line \d+: ", output.err)
    assert not Path("imported").exists()


def test_reference_points_that_differ_are_not_passed_over():
    folder = Invented().write("run")
    edit(folder / "crab.prj", "0.25 1 0.75", "0.25 1.5 0.75")
    with pytest.warns(mse.StudyWarning) as warned:
        mse.import_gmacs(folder, unit="t", idealised=True)
    assert "fmsy is" in str(warned[0].message)


@pytest.mark.parametrize("old", ["0 4 9", "4 4 2 2 1 7", "0 1 1 10", "0 0\r\n0 0"])
@pytest.mark.parametrize("count", ["99999", "1e12"])
def test_a_count_allocates_nothing(old, count):
    folder = Invented().write("run")
    edit(
        folder / "crab.dat",
        old,
        f"2 {count} 0 0" if "\n" in old else f"{old.rpartition(' ')[0]} {count}",
    )
    tracemalloc.start()
    with pytest.raises(mse.InputError, match=r"crab\.dat, line \d+"):
        read_run(folder)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6


def spoilt(content, draw):
    lines = content.splitlines(keepends=True)
    at, other = draw.randrange(len(lines)), draw.randrange(len(lines))
    kind = draw.choice(["cut", "drop", "repeat", "swap", "token", "token", "token", "byte"])
    if kind == "cut":
        return content[: draw.randrange(len(content))]
    if kind == "swap":
        lines[at], lines[other] = lines[other], lines[at]
    elif kind == "token" and (cells := lines[at].split()):
        odd = [b"0", b"-1", b"1", b"2", b"0.5", b"1e14", b"1e-300", b"1e999", b"nan", b"x", b""]
        cells[draw.randrange(len(cells))] = draw.choice(odd)
        lines[at] = b" ".join(cells) + b"\n"
    elif kind == "byte":
        lines[at] = draw.randbytes(3) + lines[at]
    else:
        lines[at] *= 2 * (kind == "repeat")
    return b"".join(lines)


def fuzz(folder, names, read, rounds):
    """The share of spoilt copies that were refused. Any other exception fails the test."""
    draw, refused = random.Random(1), 0
    for _ in range(rounds):
        path = folder / draw.choice(names)
        content = path.read_bytes()
        path.write_bytes(spoilt(content, draw))
        try:
            read(folder)
        except mse.InputError:
            refused += 1
        path.write_bytes(content)
    return refused / rounds


@pytest.mark.filterwarnings("ignore::mse.StudyWarning")
@pytest.mark.parametrize("worded", [False, True])
@pytest.mark.slow
def test_a_fuzzed_import_never_ends_in_a_traceback(worded):
    folder = Invented(worded=worded, maturities=1 + worded).write("run")
    names = ["gmacs.dat", "crab.prj", *["crab.dat", "Gmacsall.out"] * 3]
    assert 0.4 < fuzz(folder, names, lambda own: mse.import_gmacs(own, unit="t"), 120) < 1


@pytest.mark.slow
def test_fuzzed_2020_files_never_end_in_a_traceback():
    folder = Path(
        shutil.copytree(external("gmacs/snow_2020"), "run", copy_function=shutil.copyfile)
    )
    folder.chmod(0o755)
    names = ["snow.ctl", "snow.ctl", "snow.dat", "gmacs.par"]
    assert 0.2 < fuzz(folder, names, lambda own: translate(own, "kt", "gmacs.par"), 80) < 1
    assert 0 < fuzz(folder, ["gmacs.rep"], read_run, 20) < 1
