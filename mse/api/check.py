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
    """A plugin broke a promise. `findings` has a row for each plugin and promise."""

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

    The promises are such as giving the same answer twice, and coping with an empty stock. A bad
    study raises `InputError`, and a broken promise `ContractError`, so a call makes a whole test
    for pytest.

    Otherwise it returns a row for each plugin and promise. The table's `attrs` estimate the full
    run's `seconds` of work and its `bytes` on disk. The arguments describe that run, and mean the
    same as in `mse.run`.
    """
    loaded = load_study(study, plugins, **study_changes(locals()))
    findings = check_study(loaded)
    if not findings["kept"].all():
        raise ContractError(findings)
    return findings
