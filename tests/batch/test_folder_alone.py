"""A run folder stands alone: its own metrics, users' edits, plugins' accidents, and readers."""

import os
import pickle
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import mse
from mse.api import run_metrics
from mse.batch import reading
from support import ROOT, assert_same_numbers, run

SMALL = {"extends": "starter", "replicates": 4, "years": 8, "burn_in": 2, "only": ["flat", "ramp"]}
RULES = "import mse\n@mse.rule\ndef mine(mmb):\n    return 0.1 * mmb\n"
STUDY = 'extends = "starter"\nplugins = ["rules.py"]\nreplicates = 2\nyears = 8\nonly = ["mine"]\n'


def with_rule(rule):
    return SMALL | {"only": ["mine"], "strategies": {"mine": {"rule": rule}}}


def test_metrics_that_were_objects_are_shown_without_their_code(cli):
    @mse.metric(unit="t", better="higher", heading="Peak TAC")
    def peak(tac, scale=1.0):
        return scale * tac.max(axis=1)

    study = SMALL | {"metrics": [peak, "mean_tac"], "objective": "peak"}
    compared = mse.compare(run(study, out="run"), baseline="flat")
    table = cli("table", "run").out
    run_metrics._remembered.clear()  # as in a fresh process
    assert "Peak TAC" in table
    assert cli("table", "run").out == table
    assert cli("report", "run").status == 0
    assert "lacks the code of peak" in Path("run/report.html").read_text()
    results = mse.open_run("run")
    pd.testing.assert_frame_equal(mse.compare(results, baseline="flat"), compared)
    assert mse.performance_table(results.sel(strategy="ramp")).value.notna().all()
    for options in (["--by-year"], ["--years", int(results.year[-1])]):
        output = cli("table", "run", *options)
        assert (output.status, "peak cannot be measured" in output.err) == (2, True)
        assert cli("table", "run", "--metrics", "mean_tac", *options).status == 0
    for other in (results.isel(replicate=[0, 1]), results.assign(tac=2 * results.tac)):
        with pytest.warns(mse.StudyWarning, match="not at hand"):
            assert np.isnan(mse.performance_table(other).value[0])


@pytest.mark.slow
@pytest.mark.parametrize("overwrite", [False, True])
def test_edits_are_kept_before_they_are_replaced(write, overwrite):
    write("rules.py", RULES)
    write("mine.toml", STUDY + 'strategies.mine.rule = "mine"')
    run("mine.toml", out="run")
    edited = {
        name: Path("run", name).read_text() + "# my note\n"
        for name in ("study.toml", "inputs/rules.py")
    }
    for name, text in edited.items():
        write(f"run/{name}", text)
    with pytest.warns(mse.StudyWarning, match="study.toml.*edited-1"):
        run("run/study.toml", out="run", overwrite=overwrite)  # which runs the edited plugin
    with pytest.warns(mse.StudyWarning, match="inputs/rules.py.*edited-2"):
        run(SMALL if overwrite else "mine.toml", out="run", overwrite=overwrite)
    assert Path("run/edited-1/study.toml").read_text() == edited["study.toml"]
    assert Path("run/edited-2/inputs/rules.py").read_text() == edited["inputs/rules.py"]
    run(SMALL, out="run", overwrite=True)
    assert not Path("run/edited-3").exists()


@pytest.mark.parametrize("kind", ["rule", "quantity", "metric"])
def test_a_lack_of_memory_is_never_stored(kind):
    def short_of(wanted, value):
        if Path(f"short-{wanted}").exists():
            raise MemoryError
        return value

    @mse.quantity(unit="t", describes="last_year")
    def half(mmb):
        return short_of("quantity" if len(mmb) > 1 else "", mmb / 2)  # not as the study is read

    rule = mse.rule(lambda half, year: short_of("rule", half / 9), name="mine")
    metric = mse.metric(lambda tac: short_of("metric", tac), name="same")
    study = with_rule(rule) | {"quantities": {"half": half}, "metrics": [metric]}
    Path(f"short-{kind}").touch()
    with pytest.raises(mse.RunError, match="out of memory"):
        run(study, out="run")
    assert not Path("run/metrics.csv").exists()
    Path(f"short-{kind}").unlink()
    assert not run(study, out="run").failed.any()


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_rule_that_changes_directory_does_no_harm(jobs):
    start = Path.cwd()
    Path("deeper").mkdir()

    def wandering(mmb):
        os.chdir(start / "deeper")
        return 0.1 * mmb

    study = with_rule(mse.rule(wandering)) | {"replicates": 101}
    assert not run(study, out="run", jobs=jobs).failed.any()
    assert (Path.cwd(), list(Path("deeper").iterdir())) == (start, [])
    assert Path("run/report.html").exists()


@pytest.mark.slow
def test_lazy_results_hold_no_file_and_refuse_a_replaced_one(monkeypatch):
    whole = run(SMALL, out="run")
    monkeypatch.setattr(reading, "_LOADED_WHOLE_BYTES", 0)
    lazy = mse.open_run("run")
    assert pickle.loads(pickle.dumps(lazy)).identical(whole)
    picked = {"replicate": [3, 0], "year": [5, 1, 1], "strategy": 1}
    assert lazy.isel(picked).identical(whole.isel(picked))
    assert not [file for file in psutil.Process().open_files() if "results.nc" in file.path]
    later = run(SMALL, out="run", seed=2, overwrite=True)
    with pytest.raises(mse.InputError, match="replaced"):
        lazy.tac.load()
    assert_same_numbers(later, run(SMALL, seed=2))


@pytest.fixture(scope="module")
def _r_with_ncdf4():
    load_ncdf4 = ["Rscript", "-e", "library(ncdf4)"]
    if not shutil.which("Rscript") or subprocess.run(load_ncdf4, check=False).returncode:
        pytest.skip("needs R, with ncdf4")


@pytest.mark.usefixtures("_r_with_ncdf4")
@pytest.mark.parametrize(
    "changes",
    [
        {"only": ["ramp"], "replicates": 1, "years": 1, "burn_in": 0},
        {"only": ["ramp"]},
        {"scenarios": {"base": {}, "harsh": {"model": {"natural_mortality": {"all": 0.3}}}}},
    ],
)
def test_the_manuals_r_lines_give_the_mean_tac(write, changes):
    run(SMALL | changes | {"metrics": ["mean_tac"]}, out="runs/tanner")
    lines = re.search(
        r"```r\n(.*?)```", (ROOT / "docs/how-to/read-results.md").read_text(), re.DOTALL
    )[1]
    write("lines.R", lines + 'write.csv(means, "means.csv")\n')
    subprocess.run(["Rscript", "lines.R"], check=True, timeout=60)
    means = pd.read_csv("means.csv", index_col=0)
    for row in pd.read_csv("runs/tanner/metrics.csv").query("metric == 'mean_tac'").itertuples():
        assert means.loc[row.strategy, row.scenario] == pytest.approx(row.value)
