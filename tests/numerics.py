"""The results and defaults that the version of the numerics stands for.

After raising NUMERICS in mse/common/version.py, renew them with `python tests/numerics.py`.
"""

import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import mse
from mse.batch.facts import AT_DEFAULT, Describer
from mse.common.version import NUMERICS
from mse.study.registry import ENTRY_POINT_GROUPS, Registry
from mse.study.study import load_study

BASELINE = Path(__file__).parent / "data" / "numerics.json"
SAMPLE = Path(__file__).parent / "data" / "run-to-continue"

SHORT = {"replicates": 2, "years": 6, "burn_in": 0, "metrics": ["mean_tac"]}
RAMP = {"like": "steady_ramp"}
STUDIES = {
    "tanner": {"extends": "tanner", "estimator": "shortcut"},
    "tanner scenarios": {"extends": "tanner-robustness", "estimator": "perfect", "only": ["HCR7"]},
    "finfish": {"extends": "finfish", "estimator": "shortcut"},
    "gulf": {"extends": "gulf", "only": ["T5B", "T6D", "T7D"]},
    "gulf in a closed loop": {"extends": "gulf-closed-loop", "only": ["T5B"]},
    "starter": {
        "extends": "starter",
        "strategies": {
            "late": RAMP | {"estimator": "survey", "data_lags": {"summer_survey": 1}},
            "gear": RAMP | {"gear": {"legal_size": 145, "from_year": 2027}},
            "federal": {"rule": "tier3", "cap_at_abc": True, "assessment_interval": 2},
        },
        "scenarios": {
            "base": {},
            "curve": {"model": {"recruitment": {"curve": {"name": "ricker", "steepness": 0.7}}}},
        },
    },
    "refits": {
        "extends": "starter",
        "estimator": "assessment",
        "only": ["late"],
        "strategies": {"late": RAMP | {"data_lags": {"pots": 1}}},
        "replicates": 1,
        "years": 3,
    },
}
# Another CPU rounds differently, and a fit amplifies that up to its own tolerance.
TOLERANCE, REFIT_TOLERANCE = 1e-6, 2e-3
_PATH_OF_THE_FIT = ("evaluations", "fallback", "audit_ssb", "audit_ofl", "survey_residual")
_SMALL_DIFFERENCES_OF_FITS = ("mohns_rho",)


def results_of(name):
    """For each variable, a sum in which every cell has another weight, and the count of NaNs."""
    with warnings.catch_warnings(action="ignore", category=mse.StudyWarning):
        results = mse.run(SHORT | STUDIES[name], jobs=1, progress=False)
    assert not results.failed.any()
    sums = {}
    for variable, stored in results.data_vars.items():
        is_steady = variable not in (*_PATH_OF_THE_FIT, *_SMALL_DIFFERENCES_OF_FITS)
        if stored.dtype.kind in "fiub" and is_steady:
            cells = stored.values.astype(float).ravel()
            weighted = np.nansum(cells * np.linspace(1, 2, cells.size))
            sums[variable] = [float(f"{weighted:.10g}"), int(np.isnan(cells).sum())]
    return sums


def defaults():
    """Of every built-in plugin, and of every table in the studies above."""
    registry, found, kinds = Registry(), {}, set()
    for kind in ENTRY_POINT_GROUPS.keys() - {"metric"}:
        for name in registry.names(kind):
            for key, default in registry.find(kind, name).parameters().items():
                if isinstance(default, str | float | int | None):
                    found[f"{kind} {name}.{key}"] = repr(default)
                elif hasattr(default, "quantity"):
                    found[f"{kind} {name}.{key}"] = repr(default.quantity)
    for tables in STUDIES.values():
        with warnings.catch_warnings(action="ignore", category=mse.StudyWarning):
            study = load_study(SHORT | tables)
        parts = [("model", model) for model in study.scenarios.values()]
        parts += [("management", strategy.management) for strategy in study.strategies.values()]
        for part, settings in parts:
            facts = Describer([]).facts(part, settings)
            for key, fact in facts.items():
                # One of each kind is enough: a stock has many fleets, and many curves of one form.
                table, _, setting = key.rpartition(".")
                kind = (*table.split(".")[:2], facts.get(table), setting, fact)
                if fact.endswith(AT_DEFAULT) and kind not in kinds:
                    kinds.add(kind)
                    found[f"{tables['extends']} {key}"] = fact.removesuffix(AT_DEFAULT)
    return dict(sorted(found.items()))


def changed_results(name, stored, now):
    """A new variable is no change, but a lost one is."""
    tolerance = REFIT_TOLERANCE if name == "refits" else TOLERANCE
    return [
        f"{name}: {variable} was {before}, and is {now.get(variable)}"
        for variable, before in stored.items()
        if variable not in now or not np.allclose(now[variable], before, tolerance, 1e-9)
    ]


def changed_defaults(stored, now):
    """A new setting is no change."""
    return [
        f"the default of {key} was {stored[key]}, and is {now[key]}"
        for key in stored
        if now.get(key, stored[key]) != stored[key]
    ]


def renew(path, results, found_defaults):
    """Under an unchanged version, it only adds what is new."""
    stored = json.loads(path.read_text()) if path.exists() else {"numerics": 0}
    if stored["numerics"] >= NUMERICS:
        changes = changed_defaults(stored["defaults"], found_defaults)
        for name, before in stored["results"].items():
            changes += changed_results(name, before, results.get(name, {}))
        if changes:
            sys.exit("\n".join([*changes, "Raise NUMERICS in mse/common/version.py first."]))
        results = {name: now | stored["results"].get(name, {}) for name, now in results.items()}
    baseline = {"numerics": NUMERICS, "results": results, "defaults": found_defaults}
    text = json.dumps(baseline, indent=1).replace("[\n    ", "[").replace(",\n    ", ", ")
    path.write_text(text.replace("\n   ]", "]") + "\n")


RULES = """import mse
from shapes import ramp


class Limits(mse.Settings):
    floor: float = 0.25


@mse.quantity(unit="t", describes="last_year")
def half(mmb):
    return mmb / 2


@mse.rule
def mine(half, average=mse.reads("mmb_ave"), rate=0.2):
    return rate * half * ramp(half / average, Limits().floor)
"""
SHAPES = "def ramp(status, floor):\n    return min(status, 1.0) if status > floor else 0.0\n"


def remake_sample():
    """Two replicates in results.nc, and a third in units/."""
    shutil.rmtree(SAMPLE, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "rules.py").write_text(RULES)
        Path(scratch, "shapes.py").write_text(SHAPES)
        study = {"extends": "starter", "plugins": [f"{scratch}/rules.py"], "years": 8}
        study["strategies"] = {"mine": {"rule": "mine"}, "federal": {"rule": "tier3"}}
        study["only"] = ["mine", "steady_ramp", "federal"]
        for replicates in (3, 2):
            mse.run(study, out=SAMPLE, replicates=replicates, jobs=1, progress=False).close()
    for name in ("report.html", ".mse-lock"):
        (SAMPLE / name).unlink(missing_ok=True)


def sample_is_current():
    manifest = SAMPLE / "mse-run.json"
    shared = json.loads(manifest.read_text())["fingerprint"]["shared"] if manifest.exists() else {}
    return shared.get("the version of the numerics") == str(NUMERICS)


if __name__ == "__main__":
    renew(BASELINE, {name: results_of(name) for name in STUDIES}, defaults())
    if not sample_is_current():  # under one version it must go on working as it is
        remake_sample()
