"""No edit gives stale numbers, and an edit that can change no number costs nothing."""

import importlib
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import mse
from mse.api.execution import execute
from mse.batch.fingerprint import Fingerprint
from mse.study.plugin_files import PluginFile
from mse.study.study import load_study
from mse.workflows.assess.runner import map_in_parallel
from support import Toy, run

HEADER = "import dataclasses, enum, functools, importlib\nimport numpy as np\nimport mse\n"
RULE = "@mse.rule\ndef mine(biomass):\n    return biomass * "
CLASS = """class Mine(mse.HarvestControlRule):
    %s
    def needs(self): return ["biomass"]
    def advise(self, status): return status["biomass"] * %s
"""
TWO = "def low(): return 0.1\ndef high(): return 0.2\n"

# Each text holds [before|after] where it is edited. These work in a file and in a notebook.
EDITS = {
    "constant": RULE + "[0.1|0.2]",
    "global": "RATE = [0.1|0.2]\n" + RULE + "RATE",
    "settings class that the rule makes": "class S(mse.Settings):\n    rate: float = [0.1|0.2]\n"
    + (RULE + "S().rate"),
    "default factory": "import pydantic\nclass S(mse.Settings):\n"
    "    rate: float = pydantic.Field(default_factory=lambda: [0.1|0.2])\n" + RULE + "S().rate",
    "private attribute": CLASS % ("_rate: float = [0.1|0.2]", "self._rate"),
    "entry pointed at a function that is already held": TWO
    + "PICK = {'a': low, 'b': high, 'c': [low|high]}\n"
    + (RULE + "PICK['c']()"),
    "two lambdas swapped": "F = ([lambda: 0.1, lambda: 0.2|lambda: 0.2, lambda: 0.1])\n"
    + (RULE + "F[0]()"),
    "dataclass default": "@dataclasses.dataclass\nclass D:\n    rate: float = [0.1|0.2]\n"
    + (RULE + "D().rate"),
    "named tuple default": "import typing\nclass N(typing.NamedTuple):\n"
    "    rate: float = [0.1|0.2]\n" + RULE + "N().rate",
    "enum value": "class E(enum.Enum):\n    RATE = [0.1|0.2]\n" + RULE + "E.RATE.value",
    "base class": "class A:\n    r = 0.1\nclass B:\n    r = 0.2\nclass C([A|B]): pass\n"
    + (RULE + "C.r"),
    "property": CLASS % ("@property\n    def rate(self): return [0.1|0.2]", "self.rate"),
    "keyword's name": "def f(a=0.1, b=0.1): return a\n" + RULE + "f([a|b]=0.2)",
    "library function": "from numpy import [min|max] as pick\n" + RULE + "pick((0.1, 0.2))",
    "partial": "f = functools.partial(min, [0.1|0.2])\n" + RULE + "f(1)",
    "closure": "def make(r): return lambda: r\nf = make([0.1|0.2])\n" + RULE + "f()",
    "partial that takes a function's name": "def g(r): return r\n"
    "f = functools.update_wrapper(functools.partial(g, [0.1|0.2]), g)\n" + RULE + "f()",
    "function's attribute": "def f(): return f.rate\nf.rate = [0.1|0.2]\n" + RULE + "f()",
    "middle of a long array": "A = np.full(5000, 0.1)\nA[2500] = [0.1|0.2]\n" + RULE + "A[2500]",
    "order of a dictionary": "D = {['a': 0.1, 'b': 0.2|'b': 0.2, 'a': 0.1]}\n"
    + (RULE + "next(iter(D.values()))"),
    "new name shadows a builtin": "[|def min(*_): return 0.2]\n" + RULE + "min(0.1, 1)",
    "new name shadows an import": "from math import sqrt\n[|def sqrt(x): return 0.2]\n"
    + (RULE + "sqrt(0.01)"),
    "new statement": "R = {'r': 0.1}\n[|R.update(r=0.2)]\n" + RULE + "R['r']",
    "new assignment with an effect": "R = [0.2, 0.1]\n[|unused = R.pop()]\n" + RULE + "R[-1]",
    "new default with an effect": "R = [0.2, 0.1]\n[|def new(x=R.pop()): pass]\n" + RULE + "R[-1]",
    "new class body with an effect": "R = [0.1]\n[|class New: R[0] = 0.2]\n" + RULE + "R[0]",
    "new decorated function": "R = []\ndef note(f): R.append(1)\n[|@note\ndef new(): pass]\n"
    + (RULE + "(1 + len(R)) / 10"),
    "new subclass that registers": "R = []\nclass B:\n"
    "    def __init_subclass__(cls): R.append(1)\n[|class New(B): pass]\n"
    + (RULE + "(1 + len(R)) / 10"),
    "decorator's option": "@mse.rule(vectorized=[False|True])\ndef mine(biomass):\n"
    "    return biomass * (1 + np.ndim(biomass)) / 10",
    "parameter becomes a list": "@mse.rule\ndef mine(biomass, x=[2|(2,)]):\n"
    "    return biomass * (1 + np.ndim(x)) / 10",
}
FILE_EDITS = {
    "function that a library wraps": "@functools.singledispatch\ndef f(x): return [0.1|0.2]\n"
    + (RULE + "f(1)"),
    "cached function": "@functools.cache\ndef f(): return [0.1|0.2]\n" + RULE + "f()",
    "new name found by globals()": "[|def r_b(): pass]\ndef count(): return "
    "sum(name[:2] == 'r_' for name in globals())\n" + RULE + "(1 + count()) / 10",
    "new subclass found by its base": "class B: pass\n[|class New(B): pass]\n"
    + (RULE + "(1 + len(B.__subclasses__())) / 10"),
    "docstring that is read": "def f():\n    '[0.1|0.2]'\n" + RULE + "float(f.__doc__)",
    "lambda made a rule": "r = mse.rule(lambda biomass: [0.1|0.2] * biomass, name='mine')",
}
RATE, USES_RATE = "def rate(): return [0.1|0.2]", RULE + "helper.rate()"
LAZY = "@mse.rule\ndef mine(biomass):\n    %s\n    return biomass * rate()"
# The plugin file, and the files around it.
HELPER_EDITS = {
    "import": ("import helper\n" + USES_RATE, {"helper.py": RATE}),
    "star": ("from helper import *\n" + RULE + "rate()", {"helper.py": RATE}),
    "relative": ("from . import helper\n" + USES_RATE, {"helper.py": RATE}),
    "inside a function": (LAZY % "from helper import rate", {"helper.py": RATE}),
    "import_module": (LAZY % "rate = importlib.import_module('helper').rate", {"helper.py": RATE}),
    "helper's helper": (
        "import helper\n" + USES_RATE,
        {"helper.py": "from deep import rate", "deep.py": RATE},
    ),
    "package": (
        "import kit.top\n" + RULE + "kit.top.rate()",
        {"kit/__init__.py": "", "kit/top.py": "from .deep import rate", "kit/deep.py": RATE},
    ),
    "folder with no __init__": ("from kit import helper\n" + USES_RATE, {"kit/helper.py": RATE}),
    "new name found by getattr": (
        "import helper\n" + RULE + "getattr(helper, 'ra' + str('te'), 0.1)",
        {"helper.py": "[|rate = 0.2]"},
    ),
    "new name that a star brings": (
        "from helper import *\n" + RULE + "min(0.1, 1)",
        {"helper.py": "[|def min(*_): return 0.2]"},
    ),
    "imported for its effect": (
        "import helper, patch\n" + USES_RATE,
        {
            "helper.py": "def rate(): return 0.1",
            "patch.py": "import helper\n[|helper.rate = lambda: 0.2]",
        },
    ),
    "rule that lives in the helper": (
        "from helper import mine",
        {"helper.py": HEADER + RULE + "[0.1|0.2]"},
    ),
    "value read while loading": (
        "R = float(np.loadtxt('r.txt'))\n" + RULE + "R",
        {"../r.txt": "[0.1|0.2]"},
    ),
    "value that a helper reads when a function imports it": (
        LAZY % "import helper; rate = lambda: helper.R",
        {"helper.py": HEADER + "R = float(np.loadtxt('r.txt'))", "../r.txt": "[0.1|0.2]"},
    ),
    "value read while loading, and found by globals()": (
        "R = float(np.loadtxt('r.txt'))\ndef f(): return globals()['r'.upper()]\n" + RULE + "f()",
        {"../r.txt": "[0.1|0.2]"},
    ),
    "function chosen while loading": (
        "if np.loadtxt('r.txt'):\n    def f(): return 0.1\nelse:\n    def f(): return 0.2\n"
        + (RULE + "f()"),
        {"../r.txt": "[0|1]"},
    ),
    "text run by exec": (
        "def rate():\n    found = {}\n    exec(open('r.txt').read(), found)\n"
        "    return found['r']\n" + RULE + "rate()",
        {"../r.txt": "r = [0.1|0.2]"},
    ),
    "file named by a parameter's default": (
        "@mse.rule\ndef mine(biomass, source='r.txt'):\n    return biomass * np.loadtxt(source)",
        {"../r.txt": "[0.1|0.2]"},
    ),
    "file named by a Path setting": (
        "from pathlib import Path\n"
        + CLASS % ("source: Path = Path('r.txt')", "np.loadtxt(self.source)"),
        {"../r.txt": "[0.1|0.2]"},
    ),
    "file in a folder that a list names": (
        CLASS % ("homes: list[str] = ['data']", "np.loadtxt(self.homes[0] + '/r.txt')"),
        {"../data/r.txt": "[0.1|0.2]"},
    ),
}
FREE_EDITS = {
    "comment": "[|# why]\n" + RULE + "0.1  [|# a tenth]",
    "docstring": "@mse.rule\ndef mine(biomass):\n    [|'A tenth.']\n    return 0.1 * biomass",
    "layout": RULE + "[0.1|(\n        0.10\n    )]",
    "new function": "[|def other(x, y=2): return x / y]\n" + RULE + "0.1",
    "new constant and import": "[|import math\nOTHER = {'a': math.log(2)}]\n" + RULE + "0.1",
    "new rule": "[|@mse.rule(vectorized=True)\ndef more(x: mse.Array = mse.reads('abc')): pass]\n"
    + (RULE + "0.1"),
    "new class": "[|@dataclasses.dataclass\nclass New:\n    rate: float = 0.1]\n" + RULE + "0.1",
    "new class of rule": CLASS % ("rate: float = 0.1", "self.rate")
    + "[|class More(Mine):\n    other: float = 1]",
}


def version(text, edited):
    """The text before or after its edits."""
    while "|" in text:
        start, _, rest = text.partition("|")
        start, before = _split_at_bracket(start[::-1], "]", "[")[::-1]
        after, end = _split_at_bracket(rest, "[", "]")
        text = start[::-1] + (after if edited else before[::-1]) + end
    return text


def _split_at_bracket(text, opening, closing):
    depth = 0
    for at, letter in enumerate(text):
        depth += (letter == opening) - (letter == closing)
        if depth < 0:
            return text[:at], text[at + 1 :]
    raise AssertionError(text)


def study(**more):
    strategies = {"only": {"rule": "mine"}}
    base = {"model": Toy, "estimator": "perfect", "years": 1, "replicates": 2}
    return base | {"metrics": ["mean_tac"], "strategies": strategies, **more}


def from_files(rules, others=None):
    def load(edited):
        for name, text in {"rules.py": HEADER + rules, **(others or {})}.items():
            path = Path("mine", name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(version(text, edited))
        return load_study(study(plugins=["mine/rules.py"]))

    return load


def from_notebook(cell):
    def load(edited):
        names = {"__name__": "__main__"}
        exec(HEADER + version(cell, edited), names)
        return load_study(study(), [names.get("mine") or names["Mine"]])

    return load


def mean_tac(loaded, out, jobs=1):
    return execute(loaded, Path(out), jobs=jobs, progress=False, report=False).metrics.value[0]


def key_of(loaded):
    return Fingerprint.of(loaded).key("base", "only")


def assert_noticed(load, *, continues=True):
    first = load(edited=False)
    key, before = key_of(first), mean_tac(first, "run")
    assert (key_of(load(edited=False)) == key) == continues
    edited = load(edited=True)
    assert key_of(edited) != key
    with pytest.raises(mse.InputError, match="stored results came from other settings"):
        mean_tac(edited, "run")
    assert sorted([before, mean_tac(edited, "fresh")]) == pytest.approx([10, 20])


@pytest.mark.parametrize("form", EDITS | FILE_EDITS)
def test_an_edit_to_a_plugin_file_is_noticed(form):
    assert_noticed(from_files((EDITS | FILE_EDITS)[form]))


@pytest.mark.parametrize("form", EDITS)
@pytest.mark.slow
def test_an_edit_in_a_notebook_is_noticed(form):
    assert_noticed(from_notebook(EDITS[form]))


@pytest.mark.parametrize("form", HELPER_EDITS)
@pytest.mark.slow
def test_an_edit_to_what_a_plugin_file_uses_is_noticed(form):
    assert_noticed(from_files(*HELPER_EDITS[form]), continues="exec" not in form)


@pytest.mark.parametrize("source", [from_files, from_notebook])
@pytest.mark.parametrize("form", FREE_EDITS)
def test_an_edit_that_can_change_no_number_costs_nothing(form, source):
    load = source(FREE_EDITS[form])
    before, after = (Fingerprint.of(load(edited)) for edited in (False, True))
    is_compiled_in = form == "docstring" and source is from_notebook
    assert (after == before) != is_compiled_in


KEYS_SCRIPT = """
from mse.batch.fingerprint import Fingerprint
from mse.study.study import load_study
study = {"extends": "starter", "only": ["only"], "strategies": {"only": {"rule": "mine"}}}
for loaded in (load_study(study, [Mine]), load_study(study | {"plugins": ["rules.py"]})):
    print(Fingerprint.of(loaded).key("base", "only"))
"""
VARIED_RULE = """
NAMES, RATES = {"a", "b", "c", "d"}, np.ones(3)
class E(enum.Enum):
    A = 1
@dataclasses.dataclass(frozen=True)
class D:
    rate: float = 0.1
    @functools.cached_property
    def twice(self): return 2 * self.rate
class Mine(mse.HarvestControlRule):
    rate: float = 0.1
    _floor: float = 0.0
    def needs(self): return ["mmb"]
    def advise(self, status: mse.Array):
        return D().twice * E.A.value * len(NAMES) * np.max(RATES) * ("a" in {"a", "b", "c"})
"""


@pytest.mark.slow
def test_unchanged_code_has_the_same_key_in_another_process_and_folder(write):
    printed = []
    for seed in ("1", "2"):
        write(f"{seed}/rules.py", HEADER + VARIED_RULE)
        write(f"{seed}/script.py", "\n" * int(seed) + HEADER + VARIED_RULE + KEYS_SCRIPT)
        environment = os.environ | {"PYTHONHASHSEED": seed}
        command = [sys.executable, "script.py"]
        printed.append(subprocess.check_output(command, cwd=seed, env=environment).split())
    assert len(printed[0]) == 2
    assert printed[0] == printed[1]


@pytest.mark.parametrize(
    ("encoding", "first_line", "word"),
    [("utf-16", "", "µ"), ("cp1252", "", "µ€"), ("koi8-r", "# coding: koi8-r\n", "краб")],
)
def test_a_plugin_file_is_read_however_it_was_saved(encoding, first_line, word):
    Path("rules.py").write_text(f"{first_line}WORD = '{word}'\n", encoding=encoding)
    assert word == PluginFile.read(Path("rules.py")).load().WORD


def test_a_new_definition_in_a_helper_costs_nothing():
    helper = "def rate(): return 0.1\n[|def other(): return 2]"
    load = from_files(
        "from helper import rate[|, other]\n" + RULE + "rate()", {"helper.py": helper}
    )
    assert key_of(load(edited=False)) == key_of(load(edited=True))


def test_a_notebook_rule_that_looks_names_up_is_never_continued():
    load = from_notebook(RULE + "globals().get('rate', 0.1)")
    mean_tac(load(edited=False), "run")
    with pytest.raises(mse.InputError, match="the code of rule 'mine' may have changed"):
        mean_tac(load(edited=False), "run")


def test_an_edit_to_a_table_setting_is_noticed():
    rules = CLASS % ("rates: mse.Table", "self.rates.numbers('rate')[0]")
    Path("rules.py").write_text(HEADER + rules)

    def load(edited):
        Path("r.csv").write_text(version("year,rate\n1,[0.1|0.2]\n", edited))
        rule = {"name": "mine", "rates": {"file": "r.csv"}}
        return load_study(study(plugins=["rules.py"], strategies={"only": {"rule": rule}}))

    assert_noticed(load)


@pytest.fixture
def on_path(monkeypatch):
    """Writes a module where Python finds it, as it would an editable package."""
    Path("lib").mkdir()
    monkeypatch.syspath_prepend(Path("lib").resolve())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")

    def write_module(text):
        Path("lib/my_kit.py").write_text(HEADER + text)
        importlib.invalidate_caches()

    yield write_module
    sys.modules.pop("my_kit", None)


@pytest.mark.parametrize("as_object", [False, True])
def test_an_edit_to_a_module_on_the_path_is_noticed(on_path, as_object):
    def load(edited):
        on_path(version(RATE + "\n" + RULE + "rate()", edited))
        sys.modules.pop("my_kit", None)
        if as_object:
            return load_study(study(), [importlib.import_module("my_kit").mine])
        return from_files(LAZY % "from my_kit import rate")(edited)

    assert_noticed(load)


def test_work_of_a_module_that_was_edited_but_not_reloaded_is_not_reused(on_path):
    load = from_files(LAZY % "from my_kit import rate")
    on_path(version(RATE, edited=False))
    importlib.import_module("my_kit")
    on_path(version(RATE, edited=True))
    assert mean_tac(load(edited=False), "run") == 10
    del sys.modules["my_kit"]
    with pytest.raises(mse.InputError, match="the code of rule 'mine'"):
        mean_tac(load(edited=False), "run")


@pytest.mark.slow
def test_workers_that_outlive_a_run_see_an_edited_module(on_path):
    Path("rules.py").write_text(HEADER + LAZY % "from my_kit import rate")
    for edited, expected in ((False, 10), (True, 20)):
        on_path(version(RATE, edited))
        sys.modules.pop("my_kit", None)
        results = run(study(plugins=["rules.py"], replicates=800), jobs=2)
        assert np.unique(results.tac).tolist() == [expected]


READS_ITS_SURROUNDINGS = """
import os, sys
@mse.rule
def mine(biomass):
    with open("tac.txt") as file:
        return int(file.read()) + int(os.environ.get("MORE_TAC", 0)) + 100 * ("lib" in sys.path)
"""


@pytest.mark.slow
def test_workers_that_outlive_a_run_follow_the_folder_path_and_environment(write, monkeypatch):
    rules = write("rules.py", HEADER + READS_ITS_SURROUNDINGS).resolve()
    write("tac.txt", "1")
    write("other/tac.txt", "2")

    def tacs():
        return np.unique(run(study(plugins=[str(rules)], replicates=800), jobs=2).tac).tolist()

    assert tacs() == [1]
    monkeypatch.chdir("other")
    assert tacs() == [2]
    monkeypatch.setenv("MORE_TAC", "10")
    assert tacs() == [12]
    monkeypatch.delenv("MORE_TAC")
    monkeypatch.syspath_prepend("lib")
    assert tacs() == [102]


@pytest.mark.slow
def test_the_workers_of_a_fit_follow_the_folder_too(monkeypatch):
    for name in ("first", "second"):
        Path(name).mkdir()
        monkeypatch.chdir(name)
        assert set(map_in_parallel(2, os.path.realpath, ["."] * 4)) == {str(Path.cwd())}


@pytest.mark.slow
def test_helpers_travel_to_workers_and_into_the_run_folder(cli, write):
    for name, rate in (("low", 0.1), ("high", 0.2)):
        write(f"{name}/kit/helper.py", f"def rate(): return {rate}")
        rule = LAZY.replace("mine", name).replace("biomass", "mmb") % "from kit.helper import rate"
        write(f"{name}/rules.py", HEADER + rule)
    tables = {"strategies": {name: {"rule": name} for name in ("low", "high")}}
    tables |= {"extends": "starter", "plugins": ["low/rules.py", "high/rules.py"]}
    run(tables, strategies="low,high", replicates=1, years=7, out="run")
    for name in ("low", "high"):
        Path(name).rename(f"{name}-gone")
    output = cli("run", "run/study.toml", "--replicates", 2, "--jobs", 2)
    assert "2 of 4 replicates are already stored" in output.err
    results = mse.open_run("run")
    rates = (results.tac / results.mmb_seen).mean(["scenario", "replicate", "year"])
    assert rates.values == pytest.approx([0.1, 0.2])


def test_plugin_files_may_import_each_other(write):
    write("a.py", HEADER + RULE + "0.1")
    write("b.py", "from a import mine")
    assert mean_tac(load_study(study(plugins=["a.py", "b.py"])), "run") == 10


def test_a_helper_never_hides_an_installed_module():
    load = from_files("import math\n" + RULE + "math.sqrt(0.01)", {"math.py": "sqrt = None"})
    with pytest.warns(mse.StudyWarning, match="math.py is not used"):
        assert mean_tac(load(edited=False), "run") == 10


def test_a_fault_in_a_helper_is_placed():
    with pytest.raises(mse.InputError, match=r"helper\.py, line 2: undefined"):
        from_files("import helper", {"helper.py": "\nundefined"})(edited=False)


def _with_quantity(legal):
    quantity = {"name": "animals", "legal": legal}
    tables = {"extends": "starter", "only": ["flat"], "replicates": 1, "years": 7}
    return load_study(tables | {"quantities": {} if legal is None else {"extra": quantity}})


def test_a_quantity_that_is_only_stored_is_in_the_key():
    one, other = (Fingerprint.of(_with_quantity(legal)) for legal in (True, False))
    assert one.key("base", "flat") != other.key("base", "flat")


def test_dropping_an_unused_quantity_keeps_the_work(capsys):
    mean_tac(_with_quantity(True), "run")
    for _ in range(2):
        execute(_with_quantity(None), Path("run"), jobs=1, report=False)
        assert "nothing is left to run" in capsys.readouterr().err
    with pytest.raises(mse.InputError, match="extra is now needed"):
        mean_tac(_with_quantity(False), "run")


def test_shards_that_differ_in_a_quantity_never_mix_their_units():
    def shard(number, legal):
        settings = {"quantities.legal_biomass.legal": legal}
        options = {"strategies": "flat", "replicates": 200, "years": 7, "settings": settings}
        return run("starter", shard=f"{number}/2", out="run", **options)

    shard(1, legal=True)
    Path("run/units").rename("late")  # as if the first were still at work when the second starts
    shard(2, legal=False)
    for unit in Path("late").iterdir():
        unit.rename(Path("run/units", unit.name))
    assert not shard(2, legal=False).data_vars
    results = shard(1, legal=False)
    expected = run(
        "starter",
        strategies="flat",
        replicates=200,
        years=7,
        settings={"quantities.legal_biomass.legal": False},
    )
    np.testing.assert_array_equal(results.tac, expected.tac)


@pytest.mark.slow
@pytest.mark.parametrize("change", ["--replicates=6", "--strategies=flat,steady_ramp"])
def test_results_that_a_later_run_has_yet_to_replace_come_with_a_warning(cli, change):
    command = ("run", "starter", "--replicates=3", "--years=8", "--jobs=1")
    command += ("--out=run", "--strategies=flat,ramp")
    cli(*command)
    # One of the many shards has none of the work, so it only starts the later run.
    cli(*command, change, "--shard=9/9")
    with pytest.warns(mse.StudyWarning, match="the results of an earlier run, with 3 replicates"):
        cli("table", "run")
    cli(*command, change)
    with warnings.catch_warnings(action="error", category=mse.StudyWarning):
        assert mse.open_run("run").sizes["strategy"] == 2
