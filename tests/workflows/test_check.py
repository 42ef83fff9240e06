"""`mse check` passes sound plugins, and names the promise that a faulty one breaks."""

import threading
from pathlib import Path

import pytest

import mse

HEADER = "import random, threading\nimport numpy as np\nimport mse\n"
ESTIMATOR = """
class Faulty(mse.EstimationMethod):
    def provides(self, assumed): return [mse.Variable("index", "t", "Index")]
    def prepare(self, assumed, history, year): return {"calls": 0}
    def estimate(self, memory, seen, year, streams):
        index = seen["index"].values[:, -1]
        %s
        return mse.Estimate(mse.SimpleView({"index": index}), memory)
"""
MODEL = """
from mse_operating_models.size_structured import SizeStructured
class Faulty(SizeStructured):
    def advance(self, state, advice, year, streams):
        result = super().advance(state, advice, year, streams)
        %s
        return result
"""
USES = {
    "rule": 'strategies.mine.rule = "faulty"',
    "estimator": 'strategies.mine.rule = { name = "constant_rate", biomass = "index" }\n'
    'estimator = "faulty"',
    "quantity": 'strategies.mine.rule = { name = "constant_rate", biomass = "faulty" }',
    "metric": 'strategies.mine.rule = "tier3"\nmetrics = ["faulty"]',
}
RULE, VECTOR = (
    "@mse.rule\ndef faulty(mmb):\n    ",
    "@mse.rule(vectorized=True)\ndef faulty(mmb):\n    ",
)
QUANTITY = '@mse.quantity(unit="t", describes="last_year")\ndef faulty(mmb):\n    '
METRIC = "@mse.metric\ndef faulty(tac):\n    "


@pytest.mark.parametrize(
    ("kind", "code", "promise"),
    [
        (
            "rule",
            f"seen = []\n{RULE}seen.append(mmb)\n    return 0.1 * np.mean(seen)",
            "keeps no state",
        ),
        (
            "rule",
            f"best = 0\n{RULE}global best\n    best = max(best, mmb)\n    return 0.1 * best",
            "keeps no state",
        ),
        ("rule", f"{RULE}faulty.last = mmb\n    return 0.1 * mmb", "keeps no state"),
        (
            "rule",
            "@mse.rule\ndef faulty(mmb, seen=[]):\n    seen.append(mmb)\n    return seen[0] / 9",
            "keeps no state",
        ),
        ("rule", f"{VECTOR}mmb *= 0.1\n    return mmb", "leaves its inputs alone"),
        (
            "rule",
            f"{RULE}return 0.1 * mmb * np.random.default_rng().random()",
            "answers the same twice",
        ),
        ("rule", f"{RULE}return 0.1 * mmb * (random.random() < 2)", "draws random numbers only"),
        ("rule", f"{VECTOR}return 0.1 * mmb.mean()", "alone and in a block"),
        ("rule", f"{RULE}return 1e6 / mmb", "copes with an empty stock"),
        ("rule", f"{RULE}return -mmb", "runs without an error"),
        ("estimator", ESTIMATOR % 'memory["calls"] += 1', "leaves its inputs alone"),
        ("estimator", ESTIMATOR % "index *= 2", "leaves its inputs alone"),
        (
            "estimator",
            ESTIMATOR % "index = index * np.random.lognormal()",
            "draws random numbers only",
        ),
        ("estimator", ESTIMATOR % "index = np.sort(index)", "alone and in a block"),
        (
            "estimator",
            ESTIMATOR % 'list(seen["index"].years).index(year)',
            "copes with a missing survey",
        ),
        (
            "quantity",
            f"{QUANTITY}return mmb * np.random.default_rng().random()",
            "answers the same twice",
        ),
        ("metric", f"{METRIC}return tac / tac.mean()", "alone and in a block"),
        ("metric", f"{METRIC}return 1 / tac", "copes with an empty stock"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.slow
def test_a_broken_promise_is_named(cli, write, kind, code, promise):
    write("faulty.py", HEADER + code)
    write(
        "study.toml", f'extends = "starter"\nplugins = ["faulty.py"]\nonly = ["mine"]\n{USES[kind]}'
    )
    output = cli("check", "study.toml")
    failures = [line for line in output.out.splitlines() if line.startswith("FAIL")]
    assert output.status == 1
    assert any(promise in line for line in failures), output.out
    assert all(line.startswith(f"FAIL  {kind} faulty") for line in failures), output.out


def test_a_model_that_changes_its_state_is_caught(write):
    study = mse.init("starter", ".")
    study.write_text(
        'plugins = ["faulty.py"]\n' + study.read_text().replace('"size_structured"', '"faulty"')
    )
    write("faulty.py", HEADER + MODEL % "state.view.last_moments[-1][...] = 0")
    with pytest.raises(
        mse.ContractError, match="operating model faulty fails 'leaves its inputs alone'"
    ):
        mse.check(study, strategies="flat")


def test_an_object_that_cannot_be_pickled_is_caught():
    lock = threading.Lock()

    @mse.rule
    def locking(mmb):
        with lock:
            return 0.1 * mmb

    study = {"extends": "starter", "only": ["mine"], "strategies": {"mine": {"rule": locking}}}
    with pytest.raises(mse.ContractError, match="survives pickling"):
        mse.check(study)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["perfect", "shortcut", "survey", "assessment"])
def test_built_in_estimators_keep_the_contract(estimator):
    findings = mse.check("starter", estimator=estimator, strategies="ramp", years=8)
    assert set(findings.kind) == {"operating model", "estimator", "rule", "quantity", "metric"}
    assert findings.kept.all()


@pytest.mark.slow
def test_every_built_in_rule_keeps_the_contract(cli):
    # ICES's rule needs ages, and is checked with its own tests.
    rules = mse.catalogue().query("kind == 'rule' and name != 'ices_msy'").name
    strategies = {name: {"rule": name} for name in rules}
    strategies["snow_state"]["rule"] = {"name": "snow_state", "reference": "60 kt"} | {
        "survey_tmb": "survey_biomass",
        "survey_mmb": "mmb",
        "exploitable_males": "elm",
    }
    points = {"b_usr": "30 kt", "f_lim": 0.2, "biomass": "mmb"}
    strategies["precautionary"]["rule"] = {"name": "precautionary", **points}
    series = {"index": "survey_mature_males", "lengths": "retained_sizes"}
    strategies["rfb"]["rule"] = {"name": "rfb", "l_infinity": 180, "k": 0.15, **series}
    animals = {"name": "animals", "measure": "numbers"}
    quantities = dict.fromkeys(("mature_males", "mature_females", "legal_males"), animals)
    quantities["mature_males_ave"] = {"name": "average", "of": "mature_males"}
    quantities["legal_weight"] = animals | {"measure": "mean_weight"}
    findings = mse.check(
        {
            "extends": "tanner",
            "strategies": strategies,
            "only": list(rules),
            "quantities": quantities,
        },
        estimator="shortcut",
        replicates=3,
    )
    assert set(findings.query("kind == 'rule'").plugin) == set(rules)
    assert (
        cli(
            "check", "tanner-published", "--estimator", "shortcut", "--strategies", "HCR3,HCR7"
        ).status
        == 0
    )


@pytest.mark.slow
def test_the_disk_is_estimated(cli):
    estimate = mse.check("starter", strategies="flat,ramp").attrs["bytes"]
    mse.run("starter", strategies="flat,ramp", out="run", jobs=1, progress=False)
    assert estimate == pytest.approx(Path("run/results.nc").stat().st_size, rel=0.4)
    assert "Time: about" in cli("check", "starter", "--strategies", "flat").out
