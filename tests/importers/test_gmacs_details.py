"""An import keeps what GMACS used or says that it does not, and is not refused over details."""

import math
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from test_gmacs_import import edit

import mse
from gmacs_run import Invented, Weighted
from support import external, model_of, run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")


def imported(folder, unit="t"):
    """The data series of the idealised study, and its caveats as one text."""
    mse.import_gmacs(folder, unit=unit, out="study", overwrite=True, idealised=True)
    caveats = tomllib.loads(Path("study/study.toml").read_text())["caveats"]
    return model_of("study").data, "\n".join(caveats)


def combined(cv, added, weight=1):
    return round(math.sqrt((1 + cv**2) ** (1 / weight) * (1 + added**2) - 1), 6)


@pytest.mark.parametrize("shared", [False, True])
def test_the_data_have_the_weights_that_gmacs_fitted(shared):
    data, caveats = imported(Weighted(shares_added_cv=shared).write("run"))
    survey, cpue = data["Survey_male_index"], data["East_cpue_male_index"]
    assert survey.cv == pytest.approx(combined(0.2, 0.3, 0.5))
    assert survey.precision.by_year()[2001] == pytest.approx(survey.cv)
    assert cpue.cv == pytest.approx(combined(0.05, 0.3 if shared else 0.15))
    assert (cpue.weight, data["East_retained_male"].weight) == (3, 4)
    sizes = data["Survey_sizes"]
    assert sizes.by == ("sex",)
    assert sizes.precision.by_year()[2001] == pytest.approx((80 + 45) * 0.25 * 2)
    assert data["Trawl_season_1_total_sizes"].weight < 1e-6
    assert "no emphasis to Trawl_season_1_total_sizes" in caveats
    assert "could not be read" not in caveats


@pytest.mark.parametrize("fault", ["missing", "of another run"])
def test_sample_sizes_are_the_printed_ones_if_the_control_file_does_not_give_them(fault):
    folder = Weighted().write("run")
    if fault == "missing":
        (folder / "crab.ctl").unlink()
    else:
        edit(folder / "crab.ctl", "0.25 0.25 1", "0.5 0.5 1")
    data, caveats = imported(folder)
    assert data["Survey_sizes"].sample_size == pytest.approx(62.5, abs=1)
    assert ("the lambdas of indices" in caveats) == (fault == "missing")


def test_a_run_that_tells_no_weights_says_so():
    _, caveats = imported(Invented().write("run"))
    assert "the added CVs" in caveats
    assert "the lambdas of sample sizes" in caveats


def test_a_closed_fishery_has_no_cpue():
    data, _ = imported(Weighted().write("run"))
    assert data["East_cpue_male_index"].while_fishing == ("East",)
    assert data["Survey_male_index"].while_fishing == ()
    history = model_of("study").history().data["East_cpue_male_index"]
    assert (2004 in history, 2005 in history) == (False, True)
    assert all(0 < value < np.inf for value in history.values())  # its q is printed as 0.0000


def test_the_caveats_reach_the_command_and_a_study_that_extends_the_import(cli):
    output = cli("import", "gmacs", Weighted().write("run"), "--unit", "t", "--out", "study")
    assert "assessment is not GMACS's" in output.out
    Path("mine.toml").write_text('extends = "study/study.toml"\nreplicates = 2\nyears = 2')
    printed = cli("run", "mine.toml", "--jobs", 1, "--out", "out").out
    for text in (printed, Path("out/report.html").read_text(encoding="utf-8")):
        assert "their timing is not used" in text
        assert "assessment is not GMACS" in text


def test_a_cv_above_10_is_lowered():
    folder = Invented().write("run")
    edit(folder / "crab.dat", "50.00000000 0.05000000", "50.00000000 357")
    with pytest.warns(mse.StudyWarning, match=r"CVs above 10 \(up to 357\) were lowered"):
        data, caveats = imported(folder)
    assert data["East_retained_male"].precision.by_year()[2001] == 10
    assert "lowered to 10 in East_retained_male" in caveats


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("crab.dat", "0 0\r\n9999", "9999"),  # no environmental section
        ("crab.dat", "1 0 1 1\r\n0 4", "1 0 1 1\r\n0 0 4"),  # a flag after the catches' format
        ("crab.dat", "1 0 1 1\r\n0 4", "1 0 1 1\r\n0 1 4"),
        ("crab.dat", "0 1 1 10\r\n", "0 1 1 11\r\n1 1990 1 4 1 0 9 0.9 2 0\r\n"),  # too early
        ("crab.dat", "0 4 9 9 10 10\r\n", "0 4 10 9 10 10\r\n2011 2 1 1 5 0.9 1 1 1 0 0.2\r\n"),
        ("crab.prj", "9999", "9999\nnotes after the end"),
    ],
)
def test_details_that_decide_no_number_change_nothing(file, old, new):
    folder = Invented().write("run")
    mse.import_gmacs(folder, unit="t", out="plain")
    edit(folder / file, old, new)
    mse.import_gmacs(folder, unit="t", out="edited")
    assert repr(model_of("edited")) == repr(model_of("plain"))


@pytest.mark.parametrize(
    ("pattern", "new", "fault"),
    [
        ("--Derived quatities", "Other", "absent"),
        (r"(?m)^(BMSY|OFL\(tot\)|Fmsy \(\d\)|Fofl \(\d\)) : \S+", r"\1 : 0.0", "0"),
        (r"(?m)^(OFL\(tot\)) : \S+", r"\1 : nan", "partly absent"),
        (r"(?m)^BMSY : (\S+)", r"Bcurr/BMSY : \1\nBMSY : \1", "inconsistent"),
        (r"(?m)^(Fofl \(1\)) : \S+", r"\1 : 7.0", "inconsistent"),
    ],
)
def test_reference_points_that_cannot_be_compared_get_a_caveat(pattern, new, fault):
    folder = Invented().write("run")
    usual, output = mse.import_gmacs(folder, unit="t"), folder / "Gmacsall.out"
    output.write_text(re.sub(pattern, new, output.read_text()))
    with pytest.warns(mse.StudyWarning, match=f"GMACS printed are {fault}"):
        summary = mse.import_gmacs(folder, unit="t", out="study").set_index("quantity")
    assert summary.value.tolist() == usual.value.tolist()
    assert np.isnan(summary.reported["ofl"])
    caveats = Path("study/study.toml").read_text()
    assert (f"printed are {fault}" in caveats, "history matches" in caveats) == (True, False)


@pytest.mark.parametrize("version", ["2.20.06", "2.20.45b"])
def test_another_version_is_named_and_not_taken_for_damage(version):
    folder = Invented().write("run")
    edit(folder / "Gmacsall.out", "2.20.14", version)
    assert f"GMACS {version} is outside the versions" in imported(folder)[1]
    edit(folder / "Gmacsall.out", "m_prop: dataframe", "#m_prop")
    with pytest.raises(mse.InputError, match=f"GMACS version {version} is not supported"):
        mse.import_gmacs(folder, unit="t")


def test_an_unknown_layout_and_a_retrospective_run_are_named():
    folder = Invented().write("run")
    edit(folder / "crab.dat", "0 0\r\n9999", "0 0 0\r\n9999")
    with pytest.raises(mse.InputError, match="a layout that is not supported"):
        mse.import_gmacs(folder, unit="t")
    edit(folder / "Gmacsall.out", "invented", "\nYear_range: 2001 2008 # data end in 2010")
    with pytest.raises(mse.InputError, match="retrospective run"):
        mse.import_gmacs(folder, unit="t")


def test_golden_king_crab_has_its_added_cv_and_lambdas():
    folder = Path(shutil.copytree(external("gmacs/wag_2025"), "run", copy_function=shutil.copyfile))
    folder.chmod(0o755)
    data, caveats = imported(folder)
    indices = [series for name, series in data.items() if "cpue" in name]
    assert all(series.while_fishing == ("Directed_Fishery",) for series in indices)
    cvs = [series.precision.by_year().get(1995) for series in indices]
    assert pytest.approx(combined(0.026, 0.15659), rel=1e-3) in cvs
    retained = "Directed_Fishery_retained_sizes"
    assert data[retained].precision.by_year()[1985] == pytest.approx(346 * 0.1313)
    assert "could not be read" not in caveats
    (folder / "WAG_23_1c.ctl").unlink()
    data, _ = imported(folder)
    assert data[retained].precision.by_year()[1985] == pytest.approx(346 * 0.1313, rel=2e-3)


@pytest.mark.slow
def test_tanner_crab_imports_and_runs():
    _, caveats = imported(external("gmacs/tanner_2025"), "kt")
    assert "printed are inconsistent" in caveats
    assert "CVs above 10" in caveats
    assert "could not be read" not in caveats
    assert not run("study", replicates=2, years=3).failed.any()
    # GMACS prints this three rows too low, as the fourth fleet's.
    assert model_of("study").start(1).view.conditions.fmsy == pytest.approx(13.284107, rel=1e-6)


def test_f35_leaves_out_bycatch_with_no_row_in_the_year_of_growth():
    folder = Invented().write("run")
    edit(folder / "crab.prj", "0 0 1 1", "0 1 1 1")  # West is bycatch, and was closed in 2004
    edit(folder / "crab.prj", "\n0\n0 0\n0.35\n4", "\n2004\n0 0\n0.35\n3")
    assert "F35 leaves out the bycatch of West" in imported(folder)[1]

    def conditions(settings):
        return model_of("study", **settings).start(1).view.conditions

    counted = {"model.reference.spr_without": []}
    harmless = counted | {"model.fleets.West.relative_rate": {"male": 0, "female": 0}}
    assert conditions({}).fmsy == pytest.approx(conditions(harmless).fmsy)
    assert conditions({}).fmsy > 1.1 * conditions(counted).fmsy
    assert conditions({}).bycatch.tolist() == conditions(counted).bycatch.tolist()
    with pytest.raises(mse.InputError, match="unknown bycatch fleet 'East'"):
        conditions({"model.reference.spr_without": ["East"]})
