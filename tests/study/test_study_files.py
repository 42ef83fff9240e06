"""Reading study files, and refusing bad ones before any work."""

import copy
import random
import tomllib
from pathlib import Path

import pytest
import tomli_w

import mse
from mse.study.document import data_files, load
from mse.study.examples import examples
from mse.study.study import load_study

RULE = "[strategies.mine]\nrule = "


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("replicate = 3", ["study.toml: replicate", "did you mean 'replicates'"]),
        (RULE + '"female_dimer"', ["strategies.mine.rule", "did you mean 'female_dimmer'"]),
        (
            RULE + '{ name = "male_ramp", maxrate = 0.1 }',
            ["rule.maxrate", "did you mean 'max_rate'"],
        ),
        (
            RULE + '{ name = "male_ramp", max_rate = 20 }',
            ["rule.max_rate", "less than or equal to 1"],
        ),
        (RULE + '{ name = "male_ramp", max_rate = true }', ["needs a number"]),
        (RULE + '{ name = "male_ramp", max_rate = nan }', ["rule.max_rate"]),
        (RULE + '{ nmae = "male_ramp" }', ["did you mean 'name'"]),
        (RULE + '{ name = "constant_rate", biomass = "mbm" }', ["needs 'mbm'", "mmb"]),
        (RULE + '"no_fishing"\ncieling = 3', ["strategies.mine.cieling", "did you mean 'ceiling'"]),
        (RULE + '"no_fishing"\nfloor = "5 milion lb"', ["floor", "did you mean 'million lb'"]),
        (
            RULE + '"no_fishing"\ndata_lags = { NMSF = 1 }',
            ["data_lags.NMSF", "did you mean 'NMFS'"],
        ),
        (RULE + '"no_fishing"\non_failed_fit = "closed"', ["did you mean 'close'"]),
        (RULE + '"no_fishing"\nassessment_years = [1, 3]', ["calendar years"]),
        ('[strategies.a]\nlike = "b"\n[strategies.b]\nlike = "a"', ["cycle: a -> b -> a"]),
        ('estimator = "shortcat"', ["estimator.name", "did you mean 'shortcut'"]),
        ('estimator = { name = "shortcut", sdd = 1 }', ["estimator.sdd", "did you mean 'sd'"]),
        ('estimator = "survey"\nonly = ["HCR3"]', ["'survey' does not provide 'abc_legal'"]),
        (
            'estimator = "survey"\nonly = ["HCR1"]',
            ["management.stop_at_ofl", "set stop_at_ofl = false"],
        ),
        ('only = ["HCR41"]', ["only", "did you mean 'HCR4_1'"]),
        ('metrics = ["mean_tca"]', ["did you mean 'mean_tac'"]),
        ('[metrics.x]\nname = "mean"\nof = "tacs"', ["metrics.x", "did you mean 'tac'"]),
        ("[model.growth.male]\nscael = 1", ["model.growth.male.scael", "did you mean 'scale'"]),
        ("[model.natural_mortality]\nall = 0.2", ["study.toml", "overlaps 'mature_female'"]),
        ("[model.natural_mortality]\nimmature = { 2030 = 0.2 }", ["give a value from 1948"]),
        (
            '[model.priors]\n"growth.male.scael" = { sd = 1 }',
            ["study.toml", "did you mean 'growth.male.scale'"],
        ),
        (
            "[scenarios.x.model.weight]\nmale = [1, 2]",
            ["scenarios.x.model.weight.male", "has 2 values"],
        ),
        (
            '[quantities.x]\nname = "animals"\nseason = "matting"',
            ["quantities.x", "did you mean 'mating'"],
        ),
        ('[quantities.x]\nname = "average"\nof = "x"', ["x -> x"]),
        (
            '[quantities.x]\nname = "average"\nof = "mmb"\nyears = [2000, 2030]',
            ["outside the history"],
        ),
        ('[quantities.tac]\nname = "animals"', ["two results would be called 'tac'"]),
        ('plugins = ["absent.py"]', ["absent.py: there is no such file"]),
        ("years = 5\nseed = = 3", ["not valid TOML", "line 3"]),
        ("replicates = 1_000_000_000", ["replicates", "1000000"]),
        ("replicates = 1_000_000\nyears = 1000", ["simulated years; the limit"]),
        ("years = 100_000", ["years", "1000"]),
        ("[model.classes]\ncount = 1_000_000_000", ["model.classes.count", "300"]),
        (
            RULE + f'"male_ramp"\nsweep = {{ min_rate = {[0.1] * 999}, max_rate = {[0.1] * 999} }}',
            ["limit of 10,000"],
        ),
        ("x = " + "[" * 5000 + "]" * 5000, ["nested deeper"]),
        ("x" + ".y" * 100_000 + " = 1", ["nested deeper"]),
        ("# " + "x" * 6_000_000, ["the limit is 5,000,000"]),
    ],
    ids=lambda value: value[-40:] if isinstance(value, str) else "",
)
def test_bad_input_is_refused_before_any_work(cli, write, text, expected):
    write("study.toml", f'extends = "tanner"\n{text}\n')
    output = cli("run", "study.toml")
    assert output.status == 2
    for part in expected:
        assert part in output.err
    assert len(output.err.splitlines()) == 1
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["tannner"], "did you mean 'tanner'"),
        (["absent.toml"], "no such study file"),
        (
            ["starter", "--strategies", "flatt"],
            "--strategies: only: unknown strategy 'flatt'; did you mean 'flat'",
        ),
        (["starter", "--set", "estimator.sdd=1"], "--set: estimator.sdd"),
        (["starter", "--set", "years"], "key.path=value"),
        (["starter", "--replicates", "0"], "--replicates"),
        (["starter", "--jobs", "0"], "--jobs"),
        (["starter", "--shard", "0/3"], "I from 1 to N"),
    ],
)
def test_bad_options_are_refused(cli, arguments, expected):
    output = cli("run", *arguments)
    assert (output.status, expected in output.err, Path("runs").exists()) == (2, True, False)


def test_extends_may_not_loop_or_go_on_for_ever(write):
    write("a.toml", 'extends = "b.toml"')
    write("b.toml", 'extends = "./a.toml"')
    with pytest.raises(mse.InputError, match="cycle"):
        load_study("a.toml")
    for depth in range(30):
        write(f"{depth}.toml", f'extends = "{depth + 1}.toml"')
    with pytest.raises(mse.InputError, match="limit of 20"):
        load_study("0.toml")


def test_tables_merge_lists_replace_plugins_add_and_paths_follow_their_file(write):
    for name in ("base/one", "two"):
        write(
            f"{name}.py",
            f"import mse\n@mse.rule\ndef {Path(name).name}(mmb, rate=0.1, "
            "floor=0):\n    return rate * mmb",
        )
    write(
        "base/study.toml",
        """
        extends = "starter"
        plugins = ["one.py"]
        estimator = { name = "shortcut", sd = 0.3 }
        only = ["flat"]
        [strategies]
        kept.rule = { name = "one", rate = 0.2 }
        swapped.rule = { name = "one", rate = 0.2 }
        """,
    )
    write(
        "study.toml",
        """
        extends = "base/study.toml"
        plugins = ["two.py"]
        estimator.bias = 0.1
        only = ["kept", "swapped", "grid"]
        [strategies]
        kept.rule.floor = "2 kt"
        swapped.rule = "two"
        grid = { like = "kept", sweep = { rate = [0.1, 0.15] }, estimator = "perfect" }
        """,
    )
    strategies = load_study("study.toml").strategies
    assert {name: own.rule.call.parameters for name, own in strategies.items()} == {
        "kept": {"rate": 0.2, "floor": 2000},
        "swapped": {"rate": 0.1, "floor": 0},
        "grid[rate=0.1]": {"rate": 0.1, "floor": 2000},
        "grid[rate=0.15]": {"rate": 0.15, "floor": 2000},
    }
    assert (strategies["kept"].estimator.sd, strategies["kept"].estimator.bias) == (0.3, 0.1)
    for name in ("shortcut", "survey"):
        overridden = load_study("study.toml", estimator=name).strategies.values()
        assert {own.estimator.name for own in overridden} == {name}


@pytest.mark.parametrize("example", list(examples()))
@pytest.mark.slow
def test_init_copies_a_study_that_stands_alone(cli, example):
    assert cli("init", example, "mine").status == 0
    document = load("mine/study.toml")
    assert all(Path("mine").resolve() in path.resolve().parents for path in document.files)
    assert str(examples()[example].parent) not in repr(document.values)
    assert all(Path(table["file"]).is_file() for table in data_files(document.values))
    if "strategies" in document.values:
        assert load_study("mine").strategies.keys() == load_study(example).strategies.keys()
    Path("mine/study.toml").write_text("# edited")
    assert cli("init", example, "mine").status == 2
    assert Path("mine/study.toml").read_text() == "# edited"


def test_list_shows_examples_and_parameters(cli):
    output = cli("list").out
    for expected in (
        "tanner-published",
        "female_dimmer",
        "max_rate=0.2",
        "autocorrelation=0.7",
        "p_closure",
    ):
        assert expected in output
    assert max(map(len, output.splitlines())) <= 100


ODD_VALUES = [
    0,
    -1,
    1,
    2,
    0.5,
    1e-300,
    1e300,
    10**30,
    float("nan"),
    float("inf"),
    True,
    "",
    "all",
    "5 kt",
    "a/b",
    "\0",
]
ODD_VALUES += [
    [],
    [0],
    [[]],
    ["x"],
    [2000, 1990],
    {},
    {"name": 3},
    {"file": "x"},
    {"1990": 1},
    {"name": "mean"},
]


def _places(value):
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from _places(value[key])


@pytest.mark.filterwarnings("ignore::mse.StudyWarning")
@pytest.mark.slow
def test_a_fuzzed_study_ends_in_a_study_or_a_clear_error():
    path = mse.init("starter", "fuzz")
    text = path.read_text()
    original, generator, outcomes = tomllib.loads(text), random.Random(1), []
    for trial in range(900):
        if trial % 6 == 0:
            at = generator.randrange(len(text))
            path.write_bytes(
                text[:at].encode()
                + generator.randbytes(generator.randrange(3))
                + text[at + generator.randrange(40) :].encode()
            )
        else:
            study = copy.deepcopy(original)
            table, key = generator.choice(list(_places(study)))
            if generator.random() < 0.15:
                del table[key]
            else:
                table[key] = generator.choice(ODD_VALUES)
            path.write_text(tomli_w.dumps(study))
        try:
            load_study(path)
            outcomes.append("loaded")
        except mse.InputError as error:
            outcomes.append(str(error))
    assert 50 < outcomes.count("loaded") < 600
    for message in outcomes:
        assert message == "loaded" or "study.toml" in message
        assert "it raised" not in message  # that wording is for faults in a user's own code
