"""Growing, refusing, repairing and moving a run."""

import errno
import json
import shutil
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest

import mse
import numerics
from mse.api.execution import execute
from mse.batch import assembly, dispatch
from mse.batch.units import Unit
from mse.study.study import load_study
from support import DATA, assert_same_numbers, run

RULES = """
import mse

SCALE = 1.0

def shape(mmb):
    return SCALE * mmb

@mse.rule
def mine(mmb, rate=0.1):
    return rate * shape(mmb)

@mse.quantity(unit="t", describes="last_year")
def twice(mmb):
    return 2 * mmb

@mse.metric
def highest(tac):
    return tac.max(axis=1)
"""
STUDY = """
extends = "stock/study.toml"
plugins = ["rules.py"]
replicates = 12
years = 8
only = ["mine", "ramp"]
strategies.mine.rule = "mine"
quantities.twice = {}
metrics.highest = {}
"""


@pytest.fixture(autouse=True)
def _study(_in_scratch_folder, write):
    mse.init("starter", "stock")
    write("rules.py", RULES)
    write("mine.toml", STUDY)


@pytest.fixture
def simulated(monkeypatch):
    """The replicates of every unit that is run in this process."""
    done, work = [], dispatch.work
    monkeypatch.setattr(dispatch, "work", lambda task: done.append(task.replicates) or work(task))
    return done


@pytest.fixture
def command(cli):
    return lambda *options: cli("run", "mine.toml", "--out", "run", "--jobs", 1, *options)


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_whole(folder="run", **options):
    unbroken = run("mine.toml", out="unbroken", overwrite=True, **options)
    assert_same_numbers(mse.open_run(folder), unbroken)
    assert Path(folder, "metrics.csv").read_text() == Path("unbroken/metrics.csv").read_text()
    assert not Path(folder, "units").exists()


def test_a_run_grows_by_replicates_strategies_and_scenarios(command, simulated):
    command("--replicates", 2, "--strategies", "ramp")
    assert "2 of 12 replicates are already stored" in command("--strategies", "ramp").err
    command()
    assert "nothing is left to run" in command().err
    assert simulated == [range(2), range(2, 12), range(12)]
    edit("mine.toml", "years = 8", "years = 8\nscenarios.harsh.model.natural_mortality.all = 0.3")
    command()
    assert len(simulated) == 5
    assert_whole()


@pytest.mark.slow
def test_a_new_rule_in_the_same_file_reuses_what_is_stored(command, simulated):
    command()
    edit(
        "rules.py",
        "@mse.quantity",
        "OTHER = 3\n@mse.rule\ndef more(c_msy):\n    return c_msy / OTHER\n@mse.quantity",
    )
    edit(
        "rules.py",
        "    return rate * shape(mmb)",
        '    """Documented."""\n    return rate*shape(mmb)  # tidied',
    )
    edit("mine.toml", '"ramp"]', '"ramp", "more"]\nstrategies.more.rule = "more"')
    assert command().status == 0
    assert len(simulated) == 3
    assert_whole()


def test_metrics_and_display_rerun_nothing(command, simulated):
    command()
    edit("rules.py", "tac.max(", "tac.min(")
    output = command(
        "--set",
        "unit=kt",
        "--set",
        "burn_in=2",
        "--set",
        "metrics.median_tac={}",
        "--set",
        "title=New",
    )
    assert (output.status, len(simulated)) == (0, 2)
    assert "(kt)" in output.out
    assert_whole(settings={"burn_in": 2, "metrics.median_tac": {}})


@pytest.mark.slow
def test_work_that_a_smaller_study_leaves_out_is_kept(command, simulated):
    command()
    assert (
        "leave out 21 finished replicates" in command("--replicates", 3, "--strategies", "mine").err
    )
    assert dict(mse.open_run("run").tac.sizes) == {
        "scenario": 1,
        "strategy": 1,
        "replicate": 3,
        "year": 8,
    }
    command()
    assert len(simulated) == 2
    assert_whole()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "old", "new", "named"),
    [
        ("mine.toml", "years = 8", "years = 8\nseed = 2", "seed changed, from 1 to 2"),
        ("mine.toml", "years = 8", "years = 9", "years changed"),
        (
            "mine.toml",
            "years = 8",
            "years = 8\nestimator.sd = 0.2",
            "estimator.sd changed in strategy mine",
        ),
        ("mine.toml", "years = 8", "years = 8\nmanagement.ceiling = 900", "ceiling changed"),
        ("mine.toml", "years = 8", "years = 8\nquantities.c_msy = {}", "c_msy is now needed"),
        (
            "stock/study.toml",
            "all = 0.2",
            "all = 0.21",
            "model.natural_mortality.all.value changed, from 0.2 to 0.21",
        ),
        ("stock/study.toml", "legal = true", "legal = false", "quantity legal_biomass"),
        ("stock/starter/history.csv", "2001,", "2001,1", "model.recruitment.history changed"),
        ("rules.py", "rate=0.1", "rate=0.2", "rule.rate changed in strategy mine, from 0.1 to 0.2"),
        ("rules.py", "SCALE = 1.0", "SCALE = 1.1", "the code of rule 'mine'"),
        ("rules.py", "SCALE * mmb", "SCALE + mmb", "the code of rule 'mine'"),
        ("rules.py", "2 * mmb", "3 * mmb", "quantity twice"),
        ("run/mse-run.json", 'numerics": "', 'numerics": "0', "the version of the numerics"),
    ],
)
def test_a_change_to_stored_numbers_is_refused_by_name(command, path, old, new, named):
    command()
    edit(path, old, new)
    before = contents("run")
    output = command()
    assert output.status == 2
    assert named in output.err
    assert contents("run") == before
    assert command("--overwrite").status == 0
    assert_whole()


def test_a_changed_closure_is_refused():
    def study(rate):
        rule = mse.rule(lambda mmb: rate * mmb, name="made")
        return {"extends": "mine.toml", "strategies": {"mine": {"rule": rule}}}

    run(study(0.1), out="run")
    run(study(0.1), out="run")
    with pytest.raises(mse.InputError, match="the code of rule 'made'"):
        run(study(0.2), out="run")


def test_a_change_in_an_imported_helper_is_refused(write, monkeypatch):
    monkeypatch.syspath_prepend(write("my_helper.py", "RATE = 0.1\n").resolve().parent)
    edit("rules.py", "import mse", "import mse, my_helper")
    edit("rules.py", "SCALE * mmb", "my_helper.RATE * mmb")
    run("mine.toml", out="run")
    monkeypatch.setattr("my_helper.RATE", 0.2)
    with pytest.raises(mse.InputError, match="the code of rule 'mine'"):
        run("mine.toml", out="run")


def test_overwriting_removes_only_our_files(command, write):
    command()
    theirs = [
        write(f"run/{name}", "mine")
        for name in ("notes.txt", "units/notes.unit", "inputs/notes.csv")
    ]
    write("precious.txt", "mine")
    edit("run/mse-run.json", '"files": [', '"files": ["../precious.txt",')
    assert command("--overwrite", "--seed", 2).status == 0
    assert [path.read_text() for path in (*theirs, Path("precious.txt"))] == ["mine"] * 4


def test_a_folder_that_is_not_a_run_is_never_touched(command, cli, write):
    write("run/results.nc", "someone else's")
    before = contents("run")
    for output in (command(), command("--overwrite"), cli("status", "run")):
        assert (output.status, "not a run folder" in output.err) == (2, True)
    assert contents("run") == before


@pytest.mark.parametrize("damage", ["truncated", "flipped", "emptied"])
def test_a_damaged_unit_is_redone(command, cli, damage):
    command("--shard", "1/2")
    (unit,) = Path("run/units").iterdir()
    content = bytearray(unit.read_bytes())
    content[-300] ^= 1
    unit.write_bytes(
        {"truncated": unit.read_bytes()[:-50], "flipped": content, "emptied": b""}[damage]
    )
    assert "is damaged" in cli("status", "run").out
    assert "is damaged" in command().err
    assert_whole()


def test_damaged_results_are_redone(command):
    command()
    results = Path("run/results.nc")
    results.write_bytes(results.read_bytes()[:20_000])
    assert "is damaged" in command().err
    assert Path("run/results-damaged-1.nc").stat().st_size == 20_000
    assert_whole()


def test_shards_share_the_work_and_status_follows(command, cli, simulated):
    edit("mine.toml", "replicates = 12", "replicates = 250")
    assert command("--shard", "1/3").out == ""
    status = mse.status("run")
    assert (status.done.sum(), status.missing.sum()) == (200, 300)
    assert status.seconds_left.sum() == pytest.approx(1.5 * status.seconds.sum())
    assert "300 of 500 replicates are missing" in cli("status", "run").out
    with pytest.raises(mse.InputError, match="not finished"):
        mse.open_run("run")
    command("--shard", "3/3")
    assert "Strategy" in command("--shard", "2/3").out
    assert sum(map(len, simulated)) == 500
    assert "All work is done." in cli("status", "run").out
    assert_whole()


@pytest.mark.slow
@pytest.mark.parametrize("failing", ["unit", "results"])
def test_a_full_disk_leaves_the_folder_usable(command, monkeypatch, failing):
    command("--replicates", 2)

    def full(*arguments, **options):
        if failing == "results":
            arguments[0].write_bytes(b"half")
            raise RuntimeError("NetCDF: HDF error")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(*((Unit, "save") if failing == "unit" else (assembly, "write_results")), full)
        output = command()
    assert output.status == 1
    assert "cannot write to run" in output.err
    assert "run the same command again" in output.err
    assert mse.open_run("run").sizes["replicate"] == 2
    assert command().status == 0
    assert_whole()


def test_a_moved_folder_goes_on_without_the_original_files(command, cli, simulated):
    expected = run("mine.toml")
    command("--replicates", 5)
    shutil.move("run", "far/away")
    shutil.rmtree("stock")
    Path("rules.py").unlink()
    assert str(Path.cwd()) not in "".join(
        Path("far/away", name).read_text() for name in ("study.toml", "mse-run.json")
    )
    assert cli("run", "far/away/study.toml", "--replicates", 12, "--jobs", 1).status == 0
    assert simulated[-2:] == [range(5, 12)] * 2
    assert_same_numbers(mse.open_run("far/away"), expected)


@pytest.mark.slow
def test_the_tanner_study_as_run_is_the_same_study(cli, simulated):
    options = [
        "--estimator",
        "perfect",
        "--replicates",
        1,
        "--years",
        12,
        "--strategies",
        "HCR7",
        "--jobs",
        1,
    ]
    first = cli("run", "tanner-published", *options)
    assert cli("run", "runs/tanner-published/study.toml").out == first.out
    assert len(simulated) == 1


def test_a_run_stored_in_format_1_opens_whole():
    shutil.copytree(DATA / "run-format-1", "old")
    results = mse.open_run("old")
    assert dict(results.tac.sizes) == {"scenario": 1, "strategy": 2, "replicate": 2, "year": 8}
    pd.testing.assert_frame_equal(mse.performance_table(results), pd.read_csv("old/metrics.csv"))
    assert mse.status("old").done.tolist() == [2, 2]
    manifest = json.loads(Path("old/mse-run.json").read_text())
    manifest["plan"]["replicates"] = 3  # the third replicate lies in unit files
    Path("old/mse-run.json").write_text(json.dumps(manifest))
    assert mse.status("old").done.tolist() == [3, 3]
    again = run("old/study.toml")
    for name in results.data_vars:
        np.testing.assert_allclose(again[name], results[name], rtol=1e-7, atol=1e-9, err_msg=name)


def test_a_run_stored_in_format_2_opens_with_its_histories():
    shutil.copytree(DATA / "run-format-2", "old")
    results = mse.open_run("old")
    assert (results.attrs["format_version"], results.attrs["histories"]) == (2, 2)
    pd.testing.assert_frame_equal(mse.performance_table(results), pd.read_csv("old/metrics.csv"))
    assert mse.status("old").done.tolist() == [4]


def test_the_stored_sample_goes_on(cli):
    shutil.copytree(numerics.SAMPLE, "run")
    assert list(Path("run/units").iterdir())
    output = cli("run", "run/study.toml", "--replicates", 4, "--jobs", 1)
    assert output.status == 0, output.err
    assert "9 of 12 replicates are already stored" in output.err
    results, unbroken = mse.open_run("run"), run("run/study.toml")
    for name in ("tac", "mmb", "half_seen"):
        np.testing.assert_allclose(results[name], unbroken[name], rtol=numerics.TOLERANCE)


def test_a_folder_of_an_earlier_release_says_why_it_cannot_go_on(cli):
    shutil.copytree(DATA / "run-format-1", "old")
    output = cli("run", "old/study.toml", "--jobs", 1)
    assert output.status == 2
    assert "an earlier release (0.1.0+0ff135b1) made them" in " ".join(output.err.split())
    assert mse.open_run("old").sizes["replicate"] == 2


def test_a_role_is_stored_but_is_no_part_of_the_fingerprint():
    def as_run(folder, role):
        study = load_study("mine.toml")
        study.variables["mmb"] = replace(study.variables["mmb"], role=role)
        results = execute(study, Path(folder), jobs=1, progress=False, report=False).results
        return results, json.loads(Path(folder, "mse-run.json").read_text())

    plain, plain_manifest = as_run("plain", None)
    marked, marked_manifest = as_run("marked", "biomass")
    assert "role" not in plain.mmb.attrs
    assert marked.mmb.attrs["role"] == "biomass"
    assert marked_manifest == plain_manifest


def test_a_newer_format_is_refused(command, cli):
    command()
    with netCDF4.Dataset("run/results.nc", "a") as file:
        file.format_version = np.int32(99)
    with pytest.raises(mse.InputError, match="format version 99"):
        mse.open_run("run")
    edit("run/mse-run.json", '"format_version": 1', '"format_version": 99')
    for output in (command(), command("--overwrite"), cli("status", "run")):
        assert (output.status, "upgrade fishery-mse" in output.err) == (2, True)
