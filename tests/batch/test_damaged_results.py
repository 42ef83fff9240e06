"""Damage anywhere in results.nc is found before HDF5 reads it."""

import random
import shutil
from pathlib import Path

import pytest

import mse
from support import assert_same_numbers, run

SMALL = {"replicates": 2, "years": 8, "strategies": "ramp"}
RESULTS = Path("run/results.nc")


def spoiled(content, place, generator):
    noise = bytes(byte ^ generator.randrange(1, 256) for byte in content[place : place + 64])
    return content[:place] + noise + content[place + 64 :]


def test_no_command_reads_a_damaged_file(cli):
    run("starter", out="run", **SMALL)
    whole, generator = RESULTS.read_bytes(), random.Random(1)
    size = len(whole)
    places = [0, 8, size - 64, size - 70, size - 3, *generator.sample(range(size - 64), 200)]
    damaged = [spoiled(whole, place, generator) for place in places]
    for content in [*damaged, b"", whole[:-1], whole[:30], whole + b"\n", bytes(size)]:
        RESULTS.write_bytes(content)
        with pytest.raises(mse.InputError, match=r"results\.nc: .* is damaged"):
            mse.open_run("run")
        assert mse.status("run").attrs["damaged"]
    RESULTS.write_bytes(damaged[-1])
    for command in ("table", "report"):
        output = cli(command, "run")
        assert (output.status, output.out, output.err.count("\n")) == (2, "", 1)
        assert "is damaged" in output.err
    assert "is damaged" in cli("status", "run").out


@pytest.mark.slow
def test_every_rerun_after_damage_ends_with_the_right_numbers():
    right = run("starter", out="whole", **SMALL)
    whole, generator = Path("whole/results.nc").read_bytes(), random.Random(16)
    for place in generator.sample(range(len(whole) - 64), 50):
        shutil.copytree("whole", "run")
        RESULTS.write_bytes(spoiled(whole, place, generator))
        assert_same_numbers(run("starter", out="run", **SMALL), right)
        assert Path("run/metrics.csv").read_text() == Path("whole/metrics.csv").read_text()
        assert Path("run/results-damaged-1.nc").exists()
        shutil.rmtree("run")


def test_results_that_another_program_saved_still_open():
    results = run("starter", **SMALL)
    results.to_netcdf("saved.nc")
    assert_same_numbers(mse.open_run("saved.nc"), results)
