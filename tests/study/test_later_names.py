"""A name that a later release gives to a built-in cannot break a study that already used it."""

import tomllib

import mse
from mse.study.registry import ENTRY_POINT_GROUPS, LATER_BUILT_INS
from support import ROOT, run


def test_every_later_built_in_is_listed():
    groups = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]
    built_ins = {
        (kind, name) for kind, group in ENTRY_POINT_GROUPS.items() for name in groups[group]
    }
    assert built_ins >= LATER_BUILT_INS
    assert len(built_ins - LATER_BUILT_INS) == 114  # those of release 0.1.0


@mse.metric(unit="t")
def mohns_rho(tac):
    """Not the built-in."""
    return 0 * tac + 7


def test_a_users_plugin_wins_over_a_later_built_in():
    options = {"replicates": 2, "years": 2, "strategies": "flat", "estimator": "perfect"}
    settings = {"metrics": ["mohns_rho"], "burn_in": 0}
    results = run("starter", plugins=[mohns_rho], settings=settings, **options)
    assert mse.performance_table(results).set_index("metric").value["mohns_rho"] == 7
