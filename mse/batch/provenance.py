"""What results.nc says about how it was made."""

import functools
import importlib.metadata
import importlib.util
import json
import platform
from typing import Any

from mse.batch.code_digest import code_digest, digest_of, module_of
from mse.batch.fingerprint import Fingerprint
from mse.common.version import NUMERICS, own_version
from mse.interfaces.plugins import Plugin
from mse.study.study import Study
from mse.study.user_modules import is_ours


@functools.cache
def library_versions() -> dict[str, str]:
    """The version of each library that does the arithmetic."""
    names = ["numpy", "scipy", "numba"]
    if importlib.util.find_spec("jax"):  # it is an extra
        names.append("jax")
    return {name: importlib.metadata.version(name) for name in names}


def package_versions() -> dict[str, str]:
    return {"fishery-mse": own_version(), "python": platform.python_version(), **library_versions()}


def plugin_hashes(study: Study) -> dict[str, str]:
    """A digest of the code of each plugin in use. A built-in one has the numerics' version."""
    plugins: list[Plugin] = [*study.scenarios.values()]
    for trial in study.trials.values():
        recipes = [*trial.true_quantities.values(), *trial.seen_quantities.values()]
        plugins += [
            *trial.strategy.rules.values(),
            trial.strategy.estimator,
            *(quantity for _, quantity in recipes if quantity),
        ]
    plugins += [measure.metric for measure in study.measures.values()]
    sources = {f"{plugin.kind} {plugin.plugin_name()}": plugin.plugin_code() for plugin in plugins}
    hashes = {}
    for name in sorted(sources):
        if is_ours(module_of(sources[name])):
            hashes[name] = f"numerics {NUMERICS}"
        else:
            hashes[name] = code_digest(sources[name]).removeprefix("digest ")
    return hashes


def attributes(study: Study, fingerprint: Fingerprint) -> dict[str, Any]:
    """The global attributes of results.nc."""
    keys = [[*trial, fingerprint.key(*trial)] for trial in study.trials]
    reads_histories = any(trial.meets_histories for trial in study.trials.values())
    lags = {name: strategy.management.advice_lag for name, strategy in study.strategies.items()}
    return {
        "title": study.table.title or study.draft.name,
        "unit": study.table.unit,
        "descriptions": json.dumps(study.descriptions),
        "seed": study.table.seed,
        "histories": study.table.histories if reads_histories else 0,
        "package_versions": json.dumps(package_versions()),
        "study_hash": digest_of((keys, study.table.replicates, list(study.variables))),
        "plugin_hashes": json.dumps(plugin_hashes(study)),
        "metrics": json.dumps(
            {name: measure.written for name, measure in study.measures.items()}, default=str
        ),
        "comparison": json.dumps(study.design._asdict()),
        "first_year": study.years.start,
        "metrics_from": study.years.start + study.table.burn_in,
        "advice_lags": json.dumps({name: lag for name, lag in lags.items() if lag}),
        # Results without this mark hold rule_tac after the cap, so their tac_limit hides it.
        "rule_tac_before_cap": 1,
    }
