"""The public function that checks a study and its plugins before a long run: `mse.check`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from mse.api.options import study_changes
from mse.study.draft import StudySource
from mse.study.registry import Definition
from mse.study.study import load_study
from mse.workflows.check.runner import check_study


class ContractError(AssertionError):
    """A plugin broke a promise that `mse.check` tests. The message names each such promise.

    Attributes:
        findings: A row for each plugin and promise, with the columns kind, plugin, promise, kept
            and detail.
    """

    def __init__(self, findings: pd.DataFrame) -> None:
        self.findings = findings
        broken = findings[~findings["kept"]].to_dict("records")
        lines = [
            f"{row['kind']} {row['plugin']} fails '{row['promise']}': {row['detail']}"
            for row in broken
        ]
        super().__init__("\n".join(lines))


def check(
    study: StudySource,
    *,
    plugins: Iterable[Definition] = (),
    replicates: int | None = None,
    years: int | None = None,
    scenarios: str | Sequence[str] | None = None,
    strategies: str | Sequence[str] | None = None,
    estimator: Any = None,
    settings: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Validate a study, and test in short runs that its plugins keep their promises.

        def test_my_rule():
            mse.check("first.toml")

    The promises are such as giving the same answer twice, and coping with an empty stock. Any fault
    raises an error, so a call makes a whole test for pytest. The arguments describe the full run
    that is to follow.

    Args:
        study: A TOML file, an example's name, or the same tables as a dictionary.
        plugins: Plugins that are at hand in Python, as in `mse.run`.
        replicates: How many replicates the full run has, in place of the study's number.
        years: How many years it projects, in place of the study's number.
        scenarios: Check only these scenarios, given as a list or as "a,b".
        strategies: Check only these strategies, given in the same way.
        estimator: The estimator for every strategy: its name, or its table as a dictionary.
        settings: Changes to the study, by dotted key, as in `mse.run`.

    Returns:
        A row for each plugin and promise, with the columns kind, plugin, promise, kept and detail.
        The table's `attrs` estimate the full run's `seconds` of work and its `bytes` on disk.

    Raises:
        InputError: The study is bad, or this machine lacks what an estimator needs.
        ContractError: A plugin broke a promise.
    """
    loaded = load_study(study, plugins, **study_changes(locals()))
    findings = check_study(loaded)
    if not findings["kept"].all():
        raise ContractError(findings)
    return findings
