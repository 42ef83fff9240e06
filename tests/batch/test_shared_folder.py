"""Runs that share a folder, with locks and without. One runs inside another, at a chosen step."""

import contextlib
import errno
import os
from pathlib import Path

import filelock
import pytest

import mse
from mse.api import execution
from mse.batch import assembly, atomic, locking
from mse.batch.folder import RunFolder
from mse.batch.progress import Reporter
from mse.batch.units import Unit
from support import assert_same_numbers, run

fcntl = pytest.importorskip("fcntl")
STUDY = {"extends": "starter", "replicates": 6, "years": 8, "burn_in": 2, "only": ["ramp"]}
READS_A_FILE = """
from pathlib import Path
import mse

@mse.rule
def mine(mmb):
    return float(Path("tac").read_text())
"""


@pytest.fixture
def _locks_do_nothing(monkeypatch):
    monkeypatch.setattr(locking, "holding", lambda path: contextlib.nullcontext())


def interrupt(monkeypatch, owner, name, action):
    """Do the action just before the first call of this function."""
    usual = getattr(owner, name)

    def interrupted(*arguments, **options):
        monkeypatch.setattr(owner, name, usual)
        action()
        return usual(*arguments, **options)

    monkeypatch.setattr(owner, name, interrupted)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_run_goes_on_where_files_cannot_be_locked(monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    run(STUDY, out="run", replicates=2)  # which leaves a lock file
    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(mse.StudyWarning, match="cannot be locked"):
        assert run(STUDY, out="run").sizes["replicate"] == 6


def test_a_wait_says_what_it_waits_for(monkeypatch):
    held, said = filelock.FileLock("lock"), []
    held.acquire()
    monkeypatch.setattr(locking, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(Reporter, "say", lambda _, line: said.append(line) or held.release())
    with locking.holding(Path("lock")):
        assert "Waiting for another run" in said[0]


@pytest.mark.usefixtures("_locks_do_nothing")
@pytest.mark.parametrize(("outer", "inner"), [(6, 6), (3, 6), (6, 3)])
@pytest.mark.parametrize(
    ("owner", "step"),
    [
        (assembly, "write_results"),
        (assembly, "_set_aside"),
        (RunFolder, "is_being_assembled"),
        (execution, "read_results"),
        (execution, "_write"),
    ],
)
@pytest.mark.slow
def test_two_assemblies_at_once_lose_nothing(monkeypatch, owner, step, outer, inner):
    def run_and_check(replicates):
        results = run(STUDY, out="run", replicates=replicates)
        assert_same_numbers(results, whole.isel(replicate=slice(replicates)))

    whole = run(STUDY)
    monkeypatch.setattr(execution, "page_of", lambda *_: b"")
    monkeypatch.setattr(RunFolder, "_is_foreign", lambda *_: False)
    interrupt(monkeypatch, owner, step, lambda: run_and_check(inner))
    run_and_check(outer)
    table = execution.to_csv(mse.performance_table(mse.open_run("run")))
    assert Path("run/metrics.csv").read_bytes() == table.encode()
    monkeypatch.setattr(execution, "do_missing", lambda *_: None)  # so all must be stored
    run_and_check(6)
    assert not list(Path("run").rglob("*.partial"))


def test_only_abandoned_partial_files_are_swept(write):
    run(STUDY, out="run")
    live, old = (write(f"run/.x.00000000-1.{digit * 12}.partial", "") for digit in "12")
    os.utime(old, (0, 0))
    dead = write(f"run/.x.{atomic._machine()}-999999999.{'3' * 12}.partial", "")
    RunFolder(Path("run")).sweep()
    assert [path.exists() for path in (live, old, dead)] == [True, False, False]


@pytest.mark.usefixtures("_locks_do_nothing")
@pytest.mark.parametrize(
    ("owner", "step"), [(Unit, "save"), (assembly, "_set_aside"), (execution, "read_results")]
)
def test_an_overwrite_stops_a_live_run_and_takes_none_of_its_work(monkeypatch, owner, step):
    # No key knows of a file that a rule opens, so both runs' units have the same names.
    Path("rules.py").write_text(READS_A_FILE)
    strategies = {"mine": {"rule": "mine"}}
    study = STUDY | {"plugins": ["rules.py"], "only": ["mine"], "strategies": strategies}

    def overwrite():
        Path("tac").write_text("20")
        run(study, out="run", overwrite=True, replicates=3)

    Path("tac").write_text("10")
    interrupt(monkeypatch, owner, step, overwrite)
    with pytest.raises(mse.RunError, match="another run started it afresh"):
        run(study, out="run")
    assert (run(study, out="run").rule_tac == 20).all()
