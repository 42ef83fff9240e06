"""The labels and roles that a study's variables have in its headings and figures."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from mse.interfaces.operating_model import OperatingModel
from mse.interfaces.variables import LabelsVariables, Variable
from mse.loop.trial import Trial
from mse.study.quantities import Quantities


def labelled(
    variables: Mapping[str, Variable],
    trials: Iterable[Trial],
    base: OperatingModel,
    quantities: Quantities,
) -> dict[str, Variable]:
    """Return the variables with the label, long name and role on which all trials' models agree.

    The base model must agree too, because fixed reference points come from it.
    """
    versions = {name: [_as_labelled(base, variable)] for name, variable in variables.items()}
    for trial in trials:
        redefined = set(quantities.defined)
        for rule in trial.strategy.rules.values():
            redefined.update(rule.quantities())
        for name, variable in trial.variables.items():
            # A model cannot vouch for a quantity that the study defines in its own way.
            version = variable if name in redefined else _as_labelled(trial.model, variable)
            versions[name].append(version)
    return {name: _agreed(variables[name], versions[name]) for name in variables}


def _as_labelled(model: OperatingModel, variable: Variable) -> Variable:
    return model.label_variable(variable) if isinstance(model, LabelsVariables) else variable


def _agreed(plain: Variable, versions: list[Variable]) -> Variable:
    """Return `plain` with each of the label, long name and role that all its `versions` share."""
    labels = {version.label for version in versions}
    long_names = {version.long_name for version in versions}
    roles = {version.role for version in versions}
    # An estimate is declared as a copy of the true variable, but only the truth has the role.
    is_estimate = plain.name.endswith("_seen")
    return replace(
        plain,
        label=labels.pop() if len(labels) == 1 else "",
        long_name=long_names.pop() if len(long_names) == 1 else plain.long_name,
        role=roles.pop() if len(roles) == 1 and not is_estimate else None,
    )
