"""Joining a strategy to a scenario, and refusing any pair that could not run."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from mse.common.errors import InputError, SettingError, unknown
from mse.interfaces.data import DataSeries
from mse.interfaces.functions import FunctionPlugin
from mse.interfaces.operating_model import OperatingModel
from mse.interfaces.quantities import Quantity
from mse.interfaces.rules import KNOWN_TO_MANAGER
from mse.interfaces.variables import RESERVED_NAMES, Variable
from mse.loop.trial import LOOP_VARIABLES, REBUILDING, Strategy, Trial
from mse.management.limits import Limits
from mse.management.management import Management
from mse.study.quantities import AvailableQuantities, Quantities, UnavailableError
from mse.study.schema import StudyTable

_UNITS_KNOWN_TO_MANAGER = {"last_tac": "t", "year": "year"}


@dataclass(frozen=True)
class Wiring:
    study: StudyTable
    quantities: Quantities
    assumed: object
    measured: Collection[str]  # the variables that the metrics read

    def trial(self, model: OperatingModel, strategy: Strategy) -> Trial:
        years = range(model.start_year(), model.start_year() + self.study.years)
        offered = model.series()
        _check_schedule(strategy.management, offered, years)
        quantities = self.quantities.including(_rules_quantities(strategy))
        truth, seen = (
            AvailableQuantities(model.provides(), quantities),
            self._estimator_offer(model, strategy, quantities),
        )
        needed = _require_inputs(strategy, seen, truth)
        reported = [*model.reported(), *self.quantities.defined, *needed]
        true_names = [name for name in (*reported, *self.measured) if truth.gives(name)]
        asked = [name.removesuffix("_seen") for name in self.measured if name.endswith("_seen")]
        seen_names = [
            name
            for name in (*reported, *asked)
            if seen.gives(name) and not strategy.estimator.withholds(name)
        ]
        declared = [
            *LOOP_VARIABLES,
            *[REBUILDING] * bool(strategy.management.rebuilding),
            *model.records(),
            *(own for own in model.yardsticks() if own.name in self.measured),
            *strategy.estimator.diagnostics(),
            *(truth.require(name) for name in dict.fromkeys(true_names)),
            *(_as_seen(seen.require(name)) for name in dict.fromkeys(seen_names)),
            *(_as_data(name, series) for name, series in offered.items()),
        ]
        variables: dict[str, Variable] = {}
        for variable in declared:
            if variable.name in (*variables, *RESERVED_NAMES):
                raise InputError(f"two results would be called {variable.name!r}; rename one")
            if variable.extra in (None, *self.study.outputs):
                variables[variable.name] = variable
        axes = {axis for about in variables.values() for axis in about.axes}
        for name in axes & variables.keys():
            raise InputError(f"a result and an axis would both be called {name!r}; rename one")
        read = list(strategy.estimator.needs(offered))
        if missing := [name for name in read if name not in offered]:
            raise SettingError(
                ["estimator"], f"it needs an {unknown('data series', missing[0], offered)}"
            )
        series = {name: offered[name] for name in read}
        return Trial(
            model, strategy, self.study.seed, years, truth.recipes, seen.recipes, series, variables
        )

    def _estimator_offer(
        self, model: OperatingModel, strategy: Strategy, quantities: Quantities
    ) -> AvailableQuantities:
        provided = strategy.estimator.provides(self.assumed)
        if provided is None:
            return AvailableQuantities(model.provides(), quantities)
        declared = {item.name: item for item in model.provides() if isinstance(item, Variable)}
        return AvailableQuantities(
            [
                (declared.get(item) or self.quantities.declare(item))
                if isinstance(item, str)
                else item
                for item in provided
            ],
            quantities,
        )


def _rules_quantities(strategy: Strategy) -> dict[str, Quantity]:
    defined: dict[str, Quantity] = {}
    for keys, rule in strategy.rules.items():
        for name, quantity in rule.quantities().items():
            if defined.setdefault(name, quantity) != quantity:
                cause = (
                    f"it defines {name!r} otherwise than the strategy's rule; only one of them may"
                )
                raise SettingError(keys, cause)
    return defined


def _require_inputs(
    strategy: Strategy, seen: AvailableQuantities, truth: AvailableQuantities
) -> list[str]:
    wanted = {
        name: (".".join(keys), f"the rule {rule.plugin_name()!r}")
        for keys, rule in strategy.rules.items()
        for name in rule.needs()
        if name not in KNOWN_TO_MANAGER
    }
    for name, setting in strategy.management.quantities().items():
        wanted.setdefault(name, (setting, "this setting"))
    for name, (key, who) in wanted.items():
        try:
            seen.require(name)
            if strategy.estimator.withholds(name):
                raise UnavailableError(name)
        except UnavailableError as error:
            valid = [own for own in seen.names() if not strategy.estimator.withholds(own)]
            valid += KNOWN_TO_MANAGER
            lacking = str(error)
            cause = unknown("quantity", lacking, valid)
            if truth.gives(lacking) or lacking in ("ofl", "abc"):
                estimator = strategy.estimator.plugin_name()
                cause = (
                    f"the estimator {estimator!r} does not provide "
                    f"{lacking!r}; {cause.partition('; ')[2]}"
                )
            if key in Limits.model_fields:
                cause = f"{cause.partition('; ')[0]}; set {key} = false, or use another estimator"
            raise SettingError(key.split("."), f"{who} needs {name!r}: {cause}") from None
    _check_units(strategy, seen)
    return list(wanted)


def _check_units(strategy: Strategy, seen: AvailableQuantities) -> None:
    """A share of a number of animals would otherwise pass for a TAC in tonnes."""
    for keys, rule in strategy.rules.items():
        read = [name for name in {*rule.needs(), *rule.units()} if name not in KNOWN_TO_MANAGER]
        units = {name: seen.require(name).unit for name in read} | _UNITS_KNOWN_TO_MANAGER
        for name, unit in rule.units().items():
            if units.get(name, unit) != unit:
                raise SettingError(
                    keys, f"it needs {name!r} in {unit}, but that is in {units[name]}"
                )
        if isinstance(rule, FunctionPlugin):
            try:
                rule.call.check_units(units)
            except SettingError as error:
                raise error.under(*keys) from None
    for name, setting in Limits.quantities(strategy.management).items():
        if (unit := seen.require(name).unit) != "t":
            raise SettingError([setting], f"it needs {name!r} in t, but that is in {unit}")
    if plan := strategy.management.rebuilding:
        biomass, target = seen.require(plan.biomass), seen.require(plan.target)
        if biomass.unit != target.unit:
            cause = f"its biomass is in {biomass.unit}, but its target in {target.unit}"
            raise SettingError(["rebuilding"], cause)


def _as_seen(variable: Variable) -> Variable:
    about = ", for the year before" if variable.describes == "last_year" else ""
    long_name = f"As believed when the TAC was set{about}: {variable.long_name}"
    return replace(variable, name=f"{variable.name}_seen", long_name=long_name)


def _as_data(name: str, series: DataSeries) -> Variable:
    long_name = f"Generated data from {series.source}, before any is skipped or lagged"
    return Variable(f"data_{name}", series.unit, long_name, extra="data", axes=series.axes)


def _check_schedule(
    management: Management, offered: Mapping[str, DataSeries], years: range
) -> None:
    sources = {series.source for series in offered.values()}
    surveys = {series.source for series in offered.values() if series.survey}
    for key, what, valid in (
        ("data_lags", "data source", sources),
        ("survey_intervals", "survey", surveys),
        ("skipped_surveys", "survey", surveys),
    ):
        for source in getattr(management, key):
            if source not in valid:
                raise SettingError([key, source], unknown(what, source, valid))
    if early := [year for year in management.assessment_years or () if year < years.start]:
        cause = (
            f"{early[0]} is before the first projected year; give calendar years from {years.start}"
        )
        raise SettingError(["assessment_years"], cause)
