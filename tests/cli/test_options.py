"""The shared options are picked out by name, so a slip in a name would drop one silently."""

import importlib

import pytest

import mse

CHANGES = {
    "replicates": 3,
    "years": 4,
    "seed": 5,
    "scenarios": "a",
    "strategies": "b",
    "estimator": "c",
}
LACKING = {"run": [], "check": ["seed"], "tune": ["scenarios", "strategies"]}


@pytest.mark.parametrize("command", LACKING)
def test_every_shared_option_reaches_the_study(command, cli, monkeypatch):
    received = []

    def load_study(*_, **changes):
        received.append({name: value for name, value in changes.items() if value})
        raise mse.InputError("no further")

    function = getattr(mse, command)
    for module in (function.__module__, "mse.study.study"):
        monkeypatch.setattr(importlib.import_module(module), "load_study", load_study)
    changes = {name: value for name, value in CHANGES.items() if name not in LACKING[command]}
    flags = [f"--{name}={value}" for name, value in changes.items()]
    if command == "tune":
        flags.append("--out=tuned")  # or the command would read the study for its name

    assert "no further" in cli(command, "study.toml", *flags, "--set", "burn_in=1").err
    with pytest.raises(mse.InputError, match="no further"):
        function("study.toml", settings={"burn_in": 1}, **changes)
    assert received == [changes | {"settings": {"burn_in": 1}}] * 2
