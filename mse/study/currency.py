"""Keeps metrics from comparing one kind of biomass with a target that is set in another."""

import math
import warnings
from collections.abc import Callable, Mapping

from mse.common.errors import InputError, StudyWarning
from mse.interfaces import conventional_names
from mse.interfaces.variables import Variable, names_by_role
from mse.performance.metric import Measure, read_measures
from mse.study.registry import Registry


def in_currency_of_target(
    name: str,
    measure: Measure,
    variables: Mapping[str, Variable],
    value_at_start: Callable[[str], float | None],
    registry: Registry,
) -> Measure:
    """Return the measure called `name`, or its twin if it compares unlike biomasses.

    A target is set in the stock's spawning currency, the variable with the role "biomass". A metric
    may compare a stand-in with that target, which is right only if the stand-in is that currency.
    If the two differ in the first year, the metric's twin is used, with a warning. The twin has the
    currency's name in place of the stand-in's. A metric with no twin is refused.
    """
    roles = names_by_role({key: variable.role for key, variable in variables.items()})
    if "biomass_stand_in" not in roles or not {"biomass", "target_biomass"} <= roles.keys():
        roles = conventional_names.CURRENCY
    currency, stand_in = roles["biomass"], roles["biomass_stand_in"]
    target = roles["target_biomass"]
    if not {stand_in, target} <= set(measure.metric.needs()):
        return measure

    stand_in_value, currency_value = value_at_start(stand_in), value_at_start(currency)
    if stand_in_value is None or currency_value is None:
        return measure
    if math.isclose(stand_in_value, currency_value):
        return measure

    cause = f"this stock's {target} is in another spawning currency than {stand_in}"
    metric_name = measure.metric.plugin_name()
    twin = metric_name.replace(stand_in, currency)
    if twin == metric_name or twin not in registry.names("metric"):
        raise InputError(f"{cause}; set {currency} against it")
    warnings.warn(f"{cause}, so {name} is measured as {twin}", StudyWarning, stacklevel=2)
    twin_table = {**measure.written, "name": twin}
    return read_measures({name: twin_table}, registry.build)[name]
