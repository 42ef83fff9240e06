"""Help where people are: docstrings, `mse list NAME`, `mse schema`, and cautions from Python."""

import inspect
import json
import tomllib
import warnings

import jsonschema
import pytest

import mse
from mse.interfaces.docstrings import meanings_in
from mse.study.examples import examples
from mse_hcrs.general import hockey_stick
from support import ROOT, run


@pytest.fixture(scope="module")
def schema():
    return mse.schema()


def test_every_public_function_documents_its_arguments_and_result():
    for module in (mse, mse.figures):
        for name in module.__all__:
            function = getattr(module, name)
            if inspect.isfunction(function):
                assert list(meanings_in(function)) == list(inspect.signature(function).parameters)
                assert "\nReturns:\n" in inspect.getdoc(function), name


def test_every_key_of_a_study_has_its_meaning(schema):
    tables = {"study": schema}
    for name, definition in schema["$defs"].items():
        for choice in definition.get("anyOf", [definition]):
            tables[name] = choice if "properties" in choice else tables.get(name, {})
            for case in choice.get("allOf", ()):
                tables[name, case["if"]["properties"]["name"]["const"]] = case["then"]
    undescribed = [
        (table, key)
        for table, keys in tables.items()
        for key, about in keys.get("properties", {}).items()
        # The inputs of a metric or a quantity go by the names of the variables that they read.
        if not about.get("description") and key != "name" and (about or table[0] == "rule")
    ]
    assert len(tables) > 150
    assert not undescribed


@pytest.mark.slow
def test_the_schema_accepts_every_study_that_the_program_does(cli):
    schema = json.loads(cli("schema").out)
    jsonschema.Draft202012Validator.check_schema(schema)
    refused = {"nonsense", "fleet-catch-shares"}  # by the program too
    cases = (ROOT / "tests/data").rglob("study.toml")
    cases = [path for path in cases if refused.isdisjoint(path.parts)]
    files = [*(ROOT / "configs").rglob("*.toml"), *cases]
    assert len(files) > len(examples()) + 20
    validator = jsonschema.Draft202012Validator(schema)
    for file in files:
        faults = validator.iter_errors(tomllib.loads(file.read_text(encoding="utf-8")))
        assert jsonschema.exceptions.best_match(faults) is None, file


@pytest.mark.parametrize(
    "text",
    [
        "replicats = 5",
        'replicates = "many"',
        'outputs = ["dat"]',
        "strategies.a.max_increse = 0.1",
        'strategies.a.rule = { name = "hockey_stick", rat = 0.1 }',
        'estimator = { name = "shortcut", sdd = 1 }',
        'model = { name = "size_structured", fleets.pots.directd = true }',
        'metrics.a = { name = "mean_tac", shown = false }',
        'scenarios.a.role = "robust"',
        "refpoints.steepnes = 0.7",
        "tune.maximise = 'mean_tac'",
    ],
)
def test_the_schema_finds_a_slip(schema, text):
    assert not jsonschema.Draft202012Validator(schema).is_valid(tomllib.loads(text))


def test_list_explains_one_plugin(cli, write):
    text = cli("list", "hockey_stick").out
    assert text.startswith("The rule hockey_stick\n\nClosed below the limit")
    assert '  reference = "bmsy"\n      ' in text
    assert f"  rate = 0.2\n      {meanings_in(hockey_stick.function)['rate'][:30]}" in text
    assert "f_msy (required)" in cli("list", "ices_msy").out
    assert "The estimator shortcut" in cli("list", "shortcut").out
    assert "Examples" in cli("list", "starter").out
    wrong = cli("list", "hokey_stick")
    assert (wrong.status, "did you mean 'hockey_stick'" in wrong.err) == (2, True)

    write(
        "mine.py",
        '''
        import mse

        @mse.rule
        def mine(ssb, share=0.1):
            """A share.

            Args:
                share: Of it.
            """
        ''',
    )
    write("study.toml", 'extends = "starter"\nplugins = ["mine.py"]')
    assert "share = 0.1\n      Of it." in cli("list", "mine", "--study", "study.toml").out
    assert '"const": "mine"' in cli("schema", "study.toml").out


@pytest.mark.slow
def test_python_gives_the_cautions_of_the_command(cli, write, capsys):
    write(
        "study.toml",
        """
        extends = "starter"
        caveats = ["Mind the gap."]
        note = "A note."
        replicates = 2
        years = 8
        only = ["greedy"]
        strategies.greedy.rule = { name = "constant_catch", tac = 1e6 }
        """,
    )
    printed = " ".join(cli("run", "study.toml").out.split())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mse.StudyWarning)
        run("study.toml", progress=True)
    cautions = [" ".join(str(warning.message).split()) for warning in caught]
    assert [caution[:27] for caution in cautions] == [
        "The TAC could not be taken ",
        "Caveats: - Mind the gap.",
    ]
    assert all(caution in printed for caution in cautions)
    said = capsys.readouterr().err
    assert "saw the truth" in said
    assert "A note." in said
