"""Programs as estimators: what they are given, and what is made of their answers and failures."""

import json
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import tomli_w

import mse
from crossing import draw_study
from mse.study.study import load_study
from support import assert_same_numbers, run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")
needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")

PYTHON = [sys.executable, "-I", "-S"]
LATEST_INDEX = """
import csv
rows = list(csv.DictReader(open("data.csv")))
year = int(next(csv.DictReader(open("now.csv")))["year"])
index = [float(row["value"]) for row in rows if row["series"] == "index"][-1]
def answer(text):
    open("estimates.csv", "w").write(text)
"""
ANSWERS = LATEST_INDEX + "answer(f'quantity,value\\nssb,{index}\\n')\n"


def study_with(script=ANSWERS, *, name="fit.py", source="starter", **estimator):
    Path(name).write_text(script, encoding="utf-8")
    command = ["Rscript", name] if name.endswith(".R") else [*PYTHON, name]
    table = {"name": "external", "command": command, "files": [name], "provides": ["ssb"]}
    return {
        "extends": source,
        "replicates": 1,
        "years": 3,
        "burn_in": 0,
        "only": ["own"],
        "metrics": ["mean_tac"],
        "estimator": table | estimator,
        "strategies": {"own": {"rule": {"name": "constant_rate", "biomass": "ssb", "rate": 0.05}}},
    }


def with_cause(study, **options):
    """The results, and the warning about the first failed fit."""
    with pytest.warns(mse.StudyWarning) as warned:
        results = run(study, **options).squeeze()
    assert not results.failed.any()
    (cause,) = [str(one.message) for one in warned if "A fit of" in str(one.message)]
    return results, cause


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """Where scratch folders go."""
    folder = tmp_path / "temporary"
    folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return folder


def is_gone(process_id):
    try:
        return psutil.Process(process_id).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def soon(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def test_the_program_gets_the_data_that_have_arrived():
    study = study_with(LATEST_INDEX + "assert year < 2027\n" + ANSWERS)
    study["outputs"] = ["data"]
    study["management"] = {"data_lags": {"pots": 1}, "skipped_surveys": {"summer_survey": [2026]}}
    study["model"] = {"data": {"index": {"added_cv": 0.1}}}
    results, _ = with_cause(study, out="run")
    kept = Path("run/failed-fits/1")
    assert (kept / "data.csv").read_text().startswith("series,year,bin,value,precision\n")
    data = pd.read_csv(kept / "data.csv").set_index(["series", "year"])
    index, landings = data.sort_index().loc["index"], data.sort_index().loc["landings"]
    assert index.index[-3:].tolist() == [2024, 2025, 2027]
    assert index.value[2027] == pytest.approx(results.data_index.sel(year=2027).item(), rel=1e-14)
    assert index.bin.isna().all()
    assert index.precision[2027] == pytest.approx(np.sqrt(1.04 * 1.01 - 1))
    assert landings.index[-1] == 2025
    old_shells = data.sort_index().loc["survey_sizes.old_shell", 2027]
    assert old_shells.bin.tolist() == results["size"].values.tolist()
    assert old_shells.value.tolist() == results.data_survey_sizes.sel(year=2027)[1].values.tolist()
    assert set(old_shells.precision) == {150}
    assert results.data_survey_sizes.sel(year=2027).sum() == 150
    tacs = pd.read_csv(kept / "tacs.csv")
    assert tacs.year.tolist() == [2025, 2026]
    assert tacs.tac.tolist() == pytest.approx(results.tac.values[:2])


COUNTS_CALLS = f"""{LATEST_INDEX}
open("calls", "a").write("x")
answer("quantity,value\\ntrend,-0.1\\nssb," + str(len(open("calls").read())))
"""


def test_each_replicate_has_a_folder_of_its_own_until_a_fit_fails(temporary):
    provides = ["ssb", {"name": "trend", "unit": "1"}]
    study = study_with(COUNTS_CALLS + "assert year != 2027", provides=provides)
    results, _ = with_cause(study, replicates=2, years=5)
    assert results.ssb_seen.values.tolist() == [[1, 2, 2, 1, 2]] * 2
    assert not list(temporary.iterdir())


class LatestIndex(mse.EstimationMethod):
    def provides(self, assumed):
        return ["ssb"]

    def estimate(self, memory, seen, year, streams):
        return mse.Estimate(mse.SimpleView({"ssb": seen["index"].values[:, -1]}))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        ("starter", 1),
        *(pytest.param(("finfish", seed), marks=pytest.mark.slow) for seed in range(5)),
    ],
    ids=str,
)
def test_crossed_a_program_gives_what_the_same_estimator_does_in_python(case):
    drawn = draw_study(*case)
    drawn.set("model.recruitment.future.sd", 0.5)
    for key in ("rebuilding", "cap_at_abc", "stop_at_ofl", "change_limits_lapse"):
        drawn.set(f"strategies.crossed.{key}", False)
    study = drawn.changed(only=["crossed"], metrics=["mean_tac"])
    study["strategies"]["crossed"]["rule"] = study_with()["strategies"]["own"]["rule"]
    by_program = run(study, estimator=study_with()["estimator"])
    assert by_program.converged.all()
    assert_same_numbers(by_program, run(study, estimator=LatestIndex))


@pytest.mark.parametrize(
    ("ending", "cause"),
    [
        ("raise SystemExit('no \\x1b[2Jluck')", "exited with status 1. It printed:\n  no [2Jluck"),
        ("import os; os.abort()", "was ended by signal 6"),
        ("pass", "2026: estimates.csv: there is no such file"),
        ("answer('')", "estimates.csv: the table is empty"),
        ("answer('\\0\\0\\1')", "this is not text"),
        ("answer('quantity,value\\nssb,lots')", "row 2, column 'value': 'lots' is not a number"),
        ("answer('quantity,value\\nssb,NA')", "ssb has no value"),
        ("answer('quantity,value\\nssb,inf')", "row 2, column 'value'"),
        ("answer('quantity,value\\nssb,-1')", "ssb is -1"),
        ("answer('quantity,value (kt)\\nssb,1')", "column 'value (kt)'"),
        ("answer('quantity,value\\nmmb,1')", "there is no row for ssb"),
        ("answer('quantity,value\\nssb,1\\nssb,2')", "row 3, column 'quantity': ssb has two rows"),
        ("answer('quantity,value\\nssb,1\\nConverged,0')", "converged is 0"),
        ("import os; os.mkfifo('estimates.csv')", "this is not an ordinary file"),
    ],
)
def test_a_crash_or_nonsense_is_a_failed_fit(ending, cause):
    script = f"{LATEST_INDEX}\nif year == 2026: {ending}\nelse: answer('quantity,value\\nssb,9')"
    results, warning = with_cause(study_with(script))
    assert results.converged.values.tolist() == [True, False, True]
    assert "strategy own failed in scenario base, replicate 1, year 2026: " in warning
    assert cause in warning


def test_only_ten_failed_fits_are_kept_and_an_overwrite_clears_them():
    with_cause(study_with("open('big', 'wb').truncate(10**8); 1 / 0"), out="run", replicates=4)
    kept = Path("run/failed-fits")
    assert len(list(kept.iterdir())) == 10
    names = {path.name for path in (kept / "10").iterdir()}
    assert names == {
        "data.csv",
        "tacs.csv",
        "now.csv",
        "fit.py",
        "printed.txt",
        "why-it-failed.txt",
    }
    assert mse.status("run").failed_fits.sum() == 12
    run(study_with(), out="run", overwrite=True)
    assert not list(kept.iterdir())


HANGS = """
import os, subprocess, sys, time
sleeper = [sys.executable, "-I", "-S", "-c", "import time; time.sleep(600)"]
children = [subprocess.Popen(sleeper), subprocess.Popen(sleeper, start_new_session=%s)]
with open(sys.argv[1] + ".part", "w") as file:
    print([os.getpid(), *(child.pid for child in children)], file=file)
os.rename(sys.argv[1] + ".part", sys.argv[1])
time.sleep(600)
"""


@pytest.mark.slow
def test_a_timeout_ends_the_programs_children_too(tmp_path):
    ids = tmp_path / "ids"
    study = study_with(HANGS % True, command=[*PYTHON, "fit.py", str(ids)], timeout=1.5)
    _, cause = with_cause(study, years=1)
    assert "stopped at its timeout of 1.5 s" in cause
    assert soon(lambda: all(map(is_gone, json.loads(ids.read_text()))))


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT"])
def test_a_run_that_is_ended_leaves_no_program_or_folder(ending, jobs, tmp_path, temporary):
    ids = tmp_path / "ids"
    script = (HANGS % False).replace('".part"', 'f".{os.getpid()}"')
    study = study_with(script, command=[*PYTHON, "fit.py", str(ids)]) | {"replicates": 2}
    Path("hangs.toml").write_text(tomli_w.dumps(study))
    command = [sys.executable, "-m", "mse", "run", "hangs.toml", "--jobs", str(jobs)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as running:
        assert soon(ids.exists)
        running.send_signal(getattr(signal, ending))
    assert soon(lambda: all(map(is_gone, json.loads(ids.read_text()))))
    assert soon(lambda: not list(temporary.glob("mse-external-*")))


KILLED_AS_A_FOLDER_IS_MADE = """
import os, signal
from mse_estimators.external.program import Scratch
mkdir = os.mkdir
def mkdir_and_die(path, *more):
    mkdir(path, *more)
    print(path, flush=True)
    os.kill(os.getpid(), signal.SIGKILL)
os.mkdir = mkdir_and_die
Scratch()
"""


@pytest.mark.slow
def test_a_worker_killed_as_it_makes_its_first_folder_leaves_none(python, temporary):
    folder = Path(python("-c", KILLED_AS_A_FOLDER_IS_MADE).out.strip())
    assert folder.parent == temporary
    assert soon(lambda: not folder.exists())


def test_there_is_no_shell_and_a_file_may_be_the_program(write):
    text = "$(touch made); `x` > y *"
    checks = f"#!{sys.executable} -IS\nimport sys\nassert sys.argv[1:] == [{text!r}]\n"
    write("lib/helper.txt", "here")
    script = checks + "open('lib/helper.txt')\n" + ANSWERS
    files = ["my fit", "lib/helper.txt"]
    study = study_with(script, name="my fit", command=["./my fit", text], files=files)
    assert run(study).converged.all()


STUDY_FILE = f"""
extends = "starter"
replicates = 1
years = 2
burn_in = 0
only = ["own"]
metrics = ["mean_tac"]
estimator = {{ name = "external", command = {[*PYTHON, "fit.py"]}, provides = ["ssb"] }}
strategies.own.rule = {{ name = "constant_rate", biomass = "ssb" }}
strategies.own.estimator.files = ["fit.py"]
strategies.other = {{ like = "own", estimator.files = ["other/fit.py", "../fit.py"] }}
"""


@pytest.mark.slow
def test_its_files_are_watched_and_travel_with_the_run(cli, write):
    write("project/base/study.toml", STUDY_FILE)
    write("project/mine.toml", 'extends = "base/study.toml"')
    script = write("project/base/fit.py", ANSWERS)
    write("project/fit.py", LATEST_INDEX + "answer('quantity,value\\nssb,7')")
    write("project/base/other/fit.py", "")
    assert cli("run", "project/mine.toml", "--out", "run", "--jobs", 1).status == 0
    whole = run("project/mine.toml", replicates=2)

    script.write_text(ANSWERS + "# edited")
    refused = cli("run", "project/mine.toml", "--out", "run")
    assert refused.status == 2
    assert "estimator.files.1.file" in refused.err

    shutil.rmtree("project")
    Path("run").rename("moved")
    both = run("moved/study.toml", out="moved", replicates=2, strategies=["own", "other"])
    assert_same_numbers(whole, both.sel(strategy=["own"]))
    assert (both.ssb_seen.sel(strategy="other") == 7).all()


def test_another_estimators_files_stay_as_they_were_written():
    class Mine(mse.EstimationMethod):
        files: list = []

        def estimate(self, memory, seen, year, streams):
            raise NotImplementedError

    study = load_study("starter", [Mine], estimator={"name": "mine", "files": ["a.txt"]})
    (name,) = study.strategies["flat"].estimator.files
    assert (name, type(name)) == ("a.txt", str)


@pytest.mark.slow
def test_only_commands_that_run_a_study_start_the_program(cli, tmp_path):
    starts = tmp_path / "starts"
    run(study_with(f"open({str(starts)!r}, 'w')\n" + ANSWERS), out="run")
    starts.unlink()
    study = Path("run/study.toml")
    for command in (
        ["report", "run"],
        ["table", "run"],
        ["status", "run"],
        ["list", study],
        ["lookup", study],
    ):
        assert cli(*command).status == 0, command
    assert not starts.exists()
    assert cli("check", study).status == 0
    assert starts.exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"command": ["no-such-program"]}, "estimator.command: there is no program 'no-such"),
        ({"command": ["Rscript fit.R"]}, "there is no shell"),
        ({"command": ["./fit.py"], "files": []}, "add it to `files`"),
        ({"command": "Rscript fit.R"}, "estimator.command: should be a valid list"),
        ({"command": []}, "estimator.command"),
        ({"files": ["absent.R"]}, "estimator.files.1: .*absent.R: there is no such file"),
        (
            {"files": ["fit.py", "./fit.py"]},
            "files.2: another file in the scratch folder is called",
        ),
        ({"files": [{"file": "fit.py", "called": "data.csv"}]}, "is called data.csv"),
        ({"files": [{"file": "fit.py", "called": "../fit.py"}]}, "should be a name such as"),
        ({"provides": ["sbb"]}, "unknown quantity 'sbb'; did you mean 'ssb'"),
        ({"provides": ["mmb"]}, "the estimator 'external' does not provide 'ssb'"),
        ({"provides": ["ssb", "numbers"]}, "provides: 'numbers' gives every quantity"),
        ({"estimated": ["natural_mortality.*"]}, "estimated: it goes with provides"),
        ({"provides": ["numbers"], "estimated": ["m"]}, "estimated.1: unknown parameter 'm'"),
        ({"series": ["indx"]}, "unknown data series 'indx'"),
        ({"timeout": 0}, "estimator.timeout"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_lost(settings, message):
    run(study_with(), out="run", years=1)
    with pytest.raises(mse.InputError, match=message):
        run(study_with(**settings), out="run", overwrite=True)
    assert mse.open_run("run").tac.size == 1


def test_a_script_that_is_not_among_the_files_is_warned_of(tmp_path):
    with pytest.warns(mse.StudyWarning, match="fit.py, which is not watched"):
        run(study_with(command=[*PYTHON, str(tmp_path / "fit.py")], files=[]), years=1)


def test_an_average_is_the_programs_to_give():
    """The study defines legal_average over past years, of which estimates.csv says nothing."""
    script = LATEST_INDEX + "answer('quantity,value\\nlegal_biomass,900\\nlegal_average,800')"
    study = study_with(script, provides=["legal_biomass"])
    assert not run(study, strategies="flat").failed.any()
    with pytest.raises(mse.InputError, match="does not provide 'legal_average'"):
        run(study, strategies="ramp")
    study = study_with(script, provides=["legal_biomass", "legal_average"])
    assert (run(study, strategies="ramp").tac == 180).all()


@pytest.mark.slow
def test_the_check_allows_a_warm_start_but_not_a_program_that_always_fails():
    mse.check(study_with(COUNTS_CALLS))
    with pytest.raises(mse.ContractError, match=r"(?s)every fit failed.*ZeroDivisionError"):
        mse.check(study_with("1 / 0"))


R_SCRIPT = """
data <- read.csv("data.csv")
now <- read.csv("now.csv")
set.seed(now$seed)
index <- data[data$series == "index", ]
%s
ssb <- exp(mean(log(sample(tail(index$value, 5), 3))))
write.csv(data.frame(quantity = "ssb", value = ssb), "estimates.csv")
"""


@pytest.mark.slow
@needs_r
def test_an_r_script_gives_the_same_on_one_worker_and_two():
    study = study_with(R_SCRIPT % "", name="fit.R") | {"replicates": 3}
    on_two = run(study, jobs=2)
    assert on_two.converged.all()
    assert len(np.unique(on_two.tac)) > 6
    assert_same_numbers(on_two, run(study))


@needs_r
@pytest.mark.slow
@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        ('system("sleep 600")', "stopped at its timeout"),
        ('stop("singular matrix")', "Error: singular matrix"),
        ("tools::pskill(Sys.getpid(), tools::SIGKILL)", "ended by signal 9"),
        ("index$value <- -index$value", "ssb has no value"),
    ],
)
def test_r_scripts_that_hang_crash_and_write_nonsense(trouble, cause):
    study = study_with(R_SCRIPT % f"if (now$year == 2026) {trouble}", name="fit.R", timeout=5)
    results, warning = with_cause(study, replicates=2, jobs=2)
    assert results.converged.values.tolist() == [[True, False, True]] * 2
    assert cause in warning
