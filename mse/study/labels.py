"""The short names that reference points go by in a study's headings and figures."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from mse.interfaces.operating_model import OperatingModel
from mse.interfaces.variables import LabelsVariables, Variable
from mse.loop.trial import Trial
from mse.study.offers import Quantities


def labelled(
    variables: Mapping[str, Variable],
    trials: Iterable[Trial],
    base: OperatingModel,
    quantities: Quantities,
) -> dict[str, Variable]:
    """A variable has a label only if that label is true in every trial.

    The base model must agree too, because fixed reference points come from it.
    """
    versions = {name: [_as_labelled(base, variable)] for name, variable in variables.items()}
    for trial in trials:
        redefined = set(quantities.own).union(
            *(rule.quantities() for rule in trial.strategy.rules.values())
        )
        for name, variable in trial.variables.items():
            # A model cannot vouch for a quantity that the study defines in its own way.
            version = variable if name in redefined else _as_labelled(trial.model, variable)
            versions[name].append(version)
    return {name: _agreed(variables[name], versions[name]) for name in variables}


def _as_labelled(model: OperatingModel, variable: Variable) -> Variable:
    return model.label_variable(variable) if isinstance(model, LabelsVariables) else variable


def _agreed(plain: Variable, versions: list[Variable]) -> Variable:
    labels = {version.label for version in versions}
    long_names = {version.long_name for version in versions}
    return replace(
        plain,
        label=labels.pop() if len(labels) == 1 else "",
        long_name=long_names.pop() if len(long_names) == 1 else plain.long_name,
    )
