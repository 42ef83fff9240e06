"""Users' plugins: where they come from, and what happens when they fail."""

import ast
import importlib
import os
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mse
from mse.study.study import load_study
from support import ROOT, Toy, run, scripted, toy

FIVE_LINES = """
import mse

@mse.rule
def fixed_rate(mmb, mmb_ave, rate=0.15):
    return 0.0 if mmb < 0.25 * mmb_ave else rate * mmb
"""
STUDY = """
extends = "starter"
replicates = 3
years = 7
only = ["mine", "flat"]
strategies.mine.rule = { name = "fixed_rate", rate = 0.12 }
"""
FIVE_KINDS = """
import numpy as np
import mse

class Pond(mse.OperatingModel):
    size: float = 100.0
    def start_year(self): return 1
    def provides(self): return [mse.Variable("fish", "t", "Fish")]
    def start(self, replicates): return np.full(replicates, self.size)
    def truth(self, state, year): return mse.SimpleView({"fish": state})
    def advance(self, state, advice, year, streams):
        return state - advice.tac, {"retained_catch": advice.tac}

class Hopeful(mse.EstimationMethod):
    sees_truth = True
    def estimate(self, memory, seen, year, streams): return mse.Estimate(seen.scaled(2.0))

@mse.quantity(unit="t", describes="this_year")
def half(fish): return fish / 2

@mse.rule
def tenth(half): return half / 10

@mse.metric(unit="t")
def least(tac): return tac.min(axis=1)
"""
POND = """
model = "pond"
estimator = "hopeful"
years = 3
replicates = 2
metrics = ["least"]
strategies = { a.rule = "tenth", b.rule = "tenth" }
"""


def assert_pond(folder):
    assert mse.open_run(folder).tac.values.ravel() == pytest.approx([10, 9, 8.1] * 4)
    assert pd.read_csv(f"{folder}/metrics.csv").value[0] == pytest.approx(8.1)


def assert_fixed_rate(results):
    mine = results.sel(strategy="mine")
    np.testing.assert_allclose(mine.tac, 0.12 * mine.mmb_seen)


@pytest.mark.slow
def test_a_rule_in_hcrs_py_runs_in_workers_from_the_command_and_from_scripts(python, write):
    write("hcrs.py", FIVE_LINES)
    write("study.toml", 'plugins = ["hcrs.py"]' + STUDY)
    write("bare.toml", STUDY)
    write(
        "script.py",
        """
        import hcrs
        import mse
        mse.run("study.toml", jobs=2, out="by_file")
        mse.run("bare.toml", jobs=2, out="by_object", plugins=[hcrs.fixed_rate])
        """,
    )
    assert python("-m", "mse", "run", "study.toml", "--jobs", 2, "--out", "by_command").status == 0
    assert python("script.py").status == 0
    for folder in ("by_command", "by_file", "by_object"):
        assert_fixed_rate(mse.open_run(folder))


def test_a_plugin_file_that_changes_directory_as_it_loads_does_no_harm(write):
    Path("elsewhere").mkdir()
    write("hcrs.py", f"import os\nos.chdir({str(Path('elsewhere').resolve())!r})" + FIVE_LINES)
    write("study.toml", 'plugins = ["hcrs.py"]' + STUDY)
    start = Path.cwd()
    assert "mine" in set(mse.lookup("study.toml").strategy)  # which reads the study twice
    assert Path.cwd() == start


def test_a_model_that_changes_directory_as_it_is_checked_does_no_harm(tmp_path, monkeypatch):
    class Wanderer(Toy):
        def check(self, years):
            os.chdir(tmp_path.parent)

    monkeypatch.chdir(tmp_path)
    study = {"model": "wanderer", "estimator": "perfect", "strategies": {"a": {"rule": scripted}}}
    load_study(study, [Wanderer])
    assert Path.cwd() == tmp_path


def test_a_closure_runs_in_workers():
    def make(scale):
        return mse.rule(lambda mmb, rate=1.0: scale * rate * mmb, name="made")

    study = {"extends": "starter", "strategies": {"mine": {"rule": make(0.12)}}}
    assert_fixed_rate(run(study, strategies="mine,flat", replicates=2, years=7, jobs=2))


@pytest.mark.slow
def test_all_five_kinds_come_from_a_file(python, write):
    write("estimators.py", FIVE_KINDS)
    write("study.toml", 'plugins = ["estimators.py"]' + POND)
    run("study.toml", out="run", jobs=2)
    assert_pond("run")
    Path("estimators.py").unlink()
    fresh = python("-c", "import mse; print(mse.performance_table(mse.open_run('run')).value[0])")
    assert float(fresh.out) == pytest.approx(8.1)


@pytest.mark.slow
def test_all_five_kinds_come_from_a_notebook(python, write):
    write("study.toml", POND)
    last_cell = (
        "mse.run('study.toml', out='run', jobs=2, plugins=[Pond, Hopeful, half, tenth, least])\n"
    )
    for _ in range(2):  # the second time finds its code unchanged
        output = python("-", input=FIVE_KINDS + last_cell)
        assert output.status == 0, output.err
    assert "nothing is left to run" in output.err
    assert_pond("run")


@pytest.mark.slow
def test_all_five_kinds_come_from_a_package_installed_with_pip(python, write):
    groups = {
        "operating_models": "Pond",
        "estimators": "Hopeful",
        "quantities": "half",
        "hcrs": "tenth",
        "metrics": "least",
    }
    points = "".join(
        f"[mse.{group}]\n{name.lower()} = pond:{name}\n" for group, name in groups.items()
    )
    with zipfile.ZipFile("pond-1.0-py3-none-any.whl", "w") as wheel:
        wheel.writestr("pond.py", FIVE_KINDS)
        wheel.writestr(
            "pond-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: pond\nVersion: 1.0\n"
        )
        wheel.writestr(
            "pond-1.0.dist-info/WHEEL",
            "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        )
        wheel.writestr("pond-1.0.dist-info/entry_points.txt", points)
        wheel.writestr("pond-1.0.dist-info/RECORD", "")
    installed = python("-m", "pip", "install", "--no-index", "--target", "site", wheel.filename)
    assert installed.status == 0, installed.err
    write("study.toml", POND)
    environment = os.environ | {"PYTHONPATH": str(Path("site").resolve())}
    assert (
        python(
            "-m", "mse", "run", "study.toml", "--jobs", 2, "--out", "run", env=environment
        ).status
        == 0
    )
    assert_pond("run")


def test_two_plugins_with_one_name_are_both_named(write):
    def refusal(*files):
        write("study.toml", f"plugins = {list(files)}" + STUDY)
        with pytest.raises(mse.InputError) as refused:
            run("study.toml")
        return str(refused.value)

    write("one.py", FIVE_LINES)
    write("two.py", FIVE_LINES)
    write("twice.py", FIVE_LINES * 2)
    write("built_in.py", FIVE_LINES.replace("fixed_rate", "tier3"))
    write("broken.py", "import mse\nundefined\n")
    assert re.search(r"one\.py, line 3.*two\.py, line 3", refusal("one.py", "two.py"))
    assert re.search("line 4.*line 10", refusal("twice.py"))
    assert re.search(r"fishery-mse.*built_in\.py", refusal("built_in.py"))
    assert "broken.py, line 2: undefined" in refusal("broken.py")


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("return 1 / 0", "bad.py, line 6: return 1 / 0"),
        ("raise SystemExit", "raised SystemExit"),
        ("return float('nan')", "returned nan"),
        ("return -1", "returned -1"),
        ("return 'five'", "returned 'five'"),
        ("return None", "returned None"),
        ("return mmb > 0", "which is not a number"),
        ("return mse.Advice(tac=1, cap=np.nan)", "returned cap = nan"),
    ],
)
@pytest.mark.slow
def test_a_failing_rule_costs_only_its_own_replicates(cli, write, fault, cause, vectorized):
    write(
        "bad.py",
        f"""
        import numpy as np
        import mse
        @mse.rule(vectorized={vectorized})
        def fixed_rate(mmb, rate=0.1, above=1e9):
            if np.any(mmb > above):
                {fault}
            return rate * mmb
        """,
    )
    write("study.toml", 'plugins = ["bad.py"]' + STUDY)
    sound = run("study.toml", replicates=8).squeeze()
    highest = sound.mmb_seen.sel(strategy="mine").max("year")
    limit = float(highest.median())
    output = cli(
        "run",
        "study.toml",
        "--replicates",
        8,
        "--jobs",
        1,
        "--out",
        "run",
        "--set",
        f"strategies.mine.rule.above={limit}",
    )

    results = mse.open_run("run").squeeze()
    expected = (sound.mmb_seen > limit).cumsum("year").astype(bool) & (sound.strategy == "mine")
    np.testing.assert_array_equal(results.failed, expected)
    np.testing.assert_array_equal(results.tac, sound.tac.where(~expected))
    replicate, year = np.argwhere(expected.values[0])[0]
    assert output.status == 1
    assert f"replicate {replicate + 1}, year {2025 + year}" in output.err
    assert "inputs: mmb=" in output.err
    assert cause in output.err
    assert "bad.py, line" in output.err
    assert "4 of 16 replicates FAILED" in output.out
    metrics = pd.read_csv("run/metrics.csv").set_index(["strategy", "metric"]).value
    assert metrics["mine", "failed_replicates"] == 4
    assert metrics["mine", "mean_tac"] == pytest.approx(
        sound.tac[0, highest.values <= limit, 5:].mean()
    )
    with pytest.warns(mse.StudyWarning, match=r"leave out failed replicates: mine \(4 of 8\)"):
        mse.performance_table(mse.open_run("run"))


def test_a_failing_model_or_estimator_costs_only_its_own_replicates():
    class Fragile(Toy):
        def advance(self, state, advice, year, streams):
            if (streams.normal("luck", year) > 1).any():
                raise ValueError("too lucky")
            return super().advance(state, advice, year, streams)

    class Fickle(mse.EstimationMethod):
        sees_truth = True

        def estimate(self, memory, seen, year, streams):
            return mse.Estimate(seen, converged=streams.uniform("fit", year) < 0.7)

    sound = toy("constant_catch", 3, replicates=9)
    with pytest.warns(mse.StudyWarning, match="too lucky|leave out"):
        results = toy(
            "constant_catch", 3, replicates=9, model={"name": "fragile"}, plugins=[Fragile]
        )
    np.testing.assert_array_equal(results.failed, (sound.luck > 1).cumsum("year") > 0)
    assert 0 < results.failed.any("year").sum() < 9
    results = toy(
        "constant_catch",
        3,
        replicates=9,
        estimator="fickle",
        plugins=[Fickle],
        on_failed_fit="close",
    )
    np.testing.assert_array_equal(results.closed, ~results.converged)
    assert 0 < results.closed.sum() < 27


def test_a_failing_metric_loses_no_results(cli, write):
    write("mine.py", "import mse\n@mse.metric\ndef broken(tac):\n    return tac.nothing\n")
    write(
        "study.toml", 'extends = "starter"\nplugins = ["mine.py"]\nmetrics = ["broken", "mean_tac"]'
    )
    with pytest.warns(mse.StudyWarning, match="mine.py, line 4"):
        assert cli("run", "study.toml", "--replicates", 2, "--jobs", 1, "--out", "run").status == 1
    assert pd.read_csv("run/metrics.csv").value[:2].isna().tolist() == [True, False]


def test_built_in_plugins_use_only_public_names():
    public = {
        name: importlib.import_module(name).__all__
        for name in ("mse", "mse.population", "mse.reference", "mse.assessment")
    }
    paths = [
        path
        for folder in ("operating_models", "estimators", "hcrs", "configs")
        for path in (ROOT / folder).rglob("*.py")
    ]
    assert len(paths) > 10
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "mse":
                assert {alias.name for alias in node.names} <= set(public[node.module]), path
    assert all(getattr(mse, name) is not None for name in mse.__all__)


@pytest.mark.slow
def test_jax_loads_only_for_a_study_that_asks_for_it(python):
    script = (
        "import mse, sys; mse.catalogue(); mse.run('starter', years=7, replicates=1, "
        "estimator='assessment', strategies='flat', "
        "jobs=1); print('jax' in sys.modules)"
    )
    assert python("-c", script).out == "False\n"
