"""The arguments by which `run`, `check` and `tune` change a study, from Python or a command."""

from collections.abc import Mapping
from typing import Any

# `mse.run` says what each one means, and `mse.study.overrides.override` applies them.
_STUDY_OPTIONS = ("replicates", "years", "seed", "scenarios", "strategies", "estimator", "settings")


def study_changes(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick out those of a function's arguments that change the study, to pass to `load_study`.

    A function passes `locals()`, which holds its arguments by name. So its signature can name
    each option for users, while its body need not list them again.
    """
    return {name: arguments[name] for name in _STUDY_OPTIONS if name in arguments}
