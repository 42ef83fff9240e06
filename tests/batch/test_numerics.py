"""An upgrade lets a run go on if, and only if, it changes no result."""

import dataclasses
import json
from pathlib import Path

import pytest

import numerics
from mse.batch import fingerprint, worker
from mse.batch.fingerprint import Fingerprint
from mse.batch.packing import Packer
from mse.common.errors import RunError
from mse.common.version import NUMERICS
from mse.study import study as studies
from mse.study.study import load_study
from mse_estimators.from_truth import Shortcut

ADVICE = "raise NUMERICS in mse/common/version.py, then run `python tests/numerics.py`"
STORED = json.loads(numerics.BASELINE.read_text())


def test_the_baseline_is_of_this_version():
    assert STORED["numerics"] == NUMERICS, "run `python tests/numerics.py`"


@pytest.mark.parametrize("name", numerics.STUDIES)
def test_results_change_only_with_the_version(name):
    changes = numerics.changed_results(name, STORED["results"][name], numerics.results_of(name))
    assert not changes, ADVICE


def test_defaults_change_only_with_the_version():
    assert not numerics.changed_defaults(STORED["defaults"], numerics.defaults()), ADVICE


def test_changed_numbers_are_stored_only_under_a_new_version(monkeypatch):
    path = Path("baseline.json")
    numerics.renew(path, {"a": {"tac": [1.0, 0]}}, {"sd": "0.1"})
    before = path.read_text()
    for tac, sd in ((1.00001, "0.1"), (1.0, "0.2")):
        with pytest.raises(SystemExit, match="Raise NUMERICS"):
            numerics.renew(path, {"a": {"tac": [tac, 0]}}, {"sd": sd})
    assert path.read_text() == before
    monkeypatch.setattr(numerics, "NUMERICS", NUMERICS + 1)
    numerics.renew(path, {"a": {"tac": [2.0, 0]}}, {})
    assert json.loads(path.read_text())["results"] == {"a": {"tac": [2.0, 0]}}


def test_other_numerics_are_refused_by_a_folder_and_by_a_worker(monkeypatch):
    study = load_study("starter", strategies="flat")
    stored = Fingerprint.of(study)
    task = Packer(study, print).task("base", "flat", "key", range(1))
    monkeypatch.setattr(fingerprint, "NUMERICS", NUMERICS + 1)
    (change,) = Fingerprint.of(study).changes_from(stored)
    assert f"numerics changed, from {NUMERICS} to {NUMERICS + 1}" in change
    with pytest.raises(RunError, match="install the same release"):
        worker.work(dataclasses.replace(task, numerics=NUMERICS + 1))


def _after_upgrade(monkeypatch, fields, **settings):
    """As if our shortcut estimator had been moved, renamed and given these fields."""
    members = {"__module__": "mse_estimators.moved", "name": "shortcut", **fields}
    members["__annotations__"] = dict.fromkeys(fields, float)
    upgraded = type("Renamed", (Shortcut,), members)
    monkeypatch.setattr(studies, "_build_estimator", lambda *_: upgraded(**settings))
    return Fingerprint.of(load_study("starter", strategies="flat"))


def test_a_new_setting_at_its_default_is_no_change_but_a_changed_default_is(monkeypatch):
    stored = Fingerprint.of(load_study("starter", strategies="flat"))
    at_default = _after_upgrade(monkeypatch, {"skew": 0.0})
    assert not at_default.changes_from(stored)
    assert at_default.key("base", "flat") == stored.key("base", "flat")
    assert _after_upgrade(monkeypatch, {"skew": 0.0}, skew=1).changes_from(stored) == [
        "estimator.skew changed in strategy flat, from not set to 1"
    ]
    assert _after_upgrade(monkeypatch, {"sd": 0.2}).changes_from(stored) == [
        "estimator.sd changed in strategy flat, from 0.1 to 0.2"
    ]
