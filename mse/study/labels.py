"""The labels and roles that a study's variables have in its headings and figures."""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import replace

from mse.interfaces.operating_model import OperatingModel
from mse.interfaces.variables import LabelsVariables, Role, Variable, names_by_role
from mse.loop.failures import PLUGIN_ERRORS
from mse.loop.trial import Trial
from mse.study.quantities import AvailableQuantities, Quantities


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
        # A model has its say even on a variable that it lacks, so that no figure rests on that.
        for name, variable in {**variables, **trial.variables}.items():
            version = _as_labelled(trial.model, variable)
            if name in redefined:
                # It plays the same part, but the model cannot vouch for what it is called.
                version = replace(variable, role=version.role)
            versions[name].append(version)
    return {name: _agreed(variables[name], versions[name]) for name in variables}


def declared_roles(model: OperatingModel, quantities: Quantities) -> dict[Role, str]:
    """Return the name that has each role, among the values and quantities that a model can give."""
    available = AvailableQuantities(model.provides(), quantities)
    named_values = [item.name for item in model.provides() if isinstance(item, Variable)]
    role_of = {}
    for name in [*named_values, *quantities.names()]:
        with contextlib.suppress(*PLUGIN_ERRORS):  # the model cannot give this quantity
            role_of[name] = _as_labelled(model, available.require(name)).role
    return names_by_role(role_of)


def _as_labelled(model: OperatingModel, variable: Variable) -> Variable:
    """Return the variable with the role and the words that the model has for one of its name."""
    for declared in model.provides():
        if isinstance(declared, Variable) and declared.name == variable.name:
            variable = replace(variable, role=declared.role or variable.role)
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
