"""Joins a strategy to a scenario's model as a trial, and refuses any pair that could not run."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from mse.common.errors import InputError, SettingError, unknown
from mse.interfaces.data import DataSeries
from mse.interfaces.estimation import EstimationMethod
from mse.interfaces.functions import FunctionPlugin
from mse.interfaces.operating_model import HasFleets, OperatingModel, ReportsOfTruth
from mse.interfaces.quantities import Quantity
from mse.interfaces.rules import DATA_PREFIX, KNOWN_TO_MANAGER, ON_REQUEST, HarvestControlRule
from mse.interfaces.variables import RESERVED_NAMES, Variable
from mse.interfaces.views import View
from mse.loop.trial import LOOP_VARIABLES, REBUILDING, Strategy, Trial
from mse.management.limits import Limits
from mse.management.management import Management
from mse.study.quantities import AvailableQuantities, Quantities, UnavailableError
from mse.study.schema import StudyTable
from mse.study.view_readers import check_view_readers, why_no_forecast

_UNITS_KNOWN_TO_MANAGER = {"last_tac": "t", "year": "year"}


def make_trial(
    model: OperatingModel,
    strategy: Strategy,
    *,
    study: StudyTable,
    quantities: Quantities,
    assumed: object,
    measured: Collection[str],
) -> Trial:
    """Return the trial of a strategy on a model: what is computed, generated and stored in it.

    `assumed` is what the estimator may take as known, and `measured` names the variables that the
    study's metrics read.
    """
    years = range(model.start_year(), model.start_year() + study.years)
    series = model.series()
    _check_schedule(strategy.management, series, years)
    _check_allocation(strategy.management, model)

    quantities = quantities.of_model(model)
    all_quantities = quantities.including(_quantities_defined_by_rules(strategy))
    all_quantities = all_quantities.with_defaults_of(strategy.rules.values())
    truth = AvailableQuantities(model.provides(), all_quantities)
    seen_values = _provided_by_estimator(strategy.estimator, assumed, model, quantities)
    seen = AvailableQuantities(seen_values, all_quantities, has_past=strategy.estimator.has_past())
    strategy = replace(strategy, not_quantities=_not_quantities(strategy, series, seen, truth))
    inputs = _require_inputs(strategy, seen, truth, series)
    _check_units(strategy, seen, series)
    check_view_readers(strategy, seen)

    reported = [*model.reported(), *quantities.defined, *inputs]
    of_truth = model.reported_of_truth() if isinstance(model, ReportsOfTruth) else []
    of_truth = list(filter(all_quantities.is_built_in, of_truth))
    recorded = _recorded_variables(model, strategy, measured)
    declared = [
        *(one for one in recorded if not (one.gives_way and truth.gives(one.name))),
        *_quantity_variables(reported, [*measured, *of_truth], strategy.estimator, truth, seen),
        *(_as_data(name, one_series) for name, one_series in series.items()),
    ]
    variables = _stored_variables(declared, study.outputs, measured)
    return Trial(
        model=model,
        strategy=strategy,
        seed=study.seed,
        years=years,
        true_quantities=truth.recipes,
        seen_quantities=seen.recipes,
        series=_series_read_by(strategy.estimator, series),
        variables=variables,
        no_forecast=why_no_forecast(strategy.estimator, seen),
    )


def _check_schedule(management: Management, series: Mapping[str, DataSeries], years: range) -> None:
    """Refuse a schedule that names data that the model lacks, or assesses before the first year."""
    sources = {one_series.source for one_series in series.values()}
    surveys = {one_series.source for one_series in series.values() if one_series.survey}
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


def _check_allocation(management: Management, model: OperatingModel) -> None:
    """Refuse shares that leave out a directed fleet, or that name any other."""
    if not management.allocation:
        return
    if not isinstance(model, HasFleets):
        raise SettingError(["allocation"], f"the model {model.plugin_name()!r} has no fleets")
    fleets = model.directed_fleets()
    for name in management.allocation:
        if name not in fleets:
            raise SettingError(["allocation", name], unknown("directed fleet", name, fleets))
    for name in fleets:
        if name not in management.allocation:
            raise SettingError(["allocation"], f"needs a share for {name} too, if only 0")


def _quantities_defined_by_rules(strategy: Strategy) -> dict[str, Quantity]:
    """Return the quantities that a strategy's rules define, and refuse two meanings of one name."""
    defined: dict[str, Quantity] = {}
    for rule_keys, rule in strategy.rules.items():
        for name, quantity in rule.quantities().items():
            if defined.setdefault(name, quantity) != quantity:
                cause = (
                    f"it defines {name!r} otherwise than the strategy's rule; only one of them may"
                )
                raise SettingError(rule_keys, cause)
    return defined


def _provided_by_estimator(
    estimator: EstimationMethod, assumed: object, model: OperatingModel, quantities: Quantities
) -> Iterable[Variable | type[View]]:
    """Return the named values in an estimator's view, and the view's class if it gives one.

    A value that the estimator only names is declared as the model, or else a quantity, declares it.
    """
    provided = estimator.provides(assumed)
    if provided is None:  # its view has all that the true one has
        return model.provides()
    model_values = {item.name: item for item in model.provides() if isinstance(item, Variable)}
    declared: list[Variable | type[View]] = []
    for item in provided:
        if isinstance(item, str):
            declared.append(model_values.get(item) or quantities.declare(item))
        else:
            declared.append(item)
    return declared


def _not_quantities(
    strategy: Strategy,
    series: Mapping[str, DataSeries],
    seen: AvailableQuantities,
    truth: AvailableQuantities,
) -> frozenset[str]:
    """Return those of the rules' needs that are series or `ON_REQUEST`, and no quantity."""
    with_prefix = [DATA_PREFIX + name for name in series]
    offered = {*series, *with_prefix, *ON_REQUEST}.difference(KNOWN_TO_MANAGER)
    found = set()
    for name in offered:
        readers = [rule for rule in strategy.rules.values() if name in rule.needs()]
        if not readers or any(rule.takes_only_a_quantity(name) for rule in readers):
            continue
        is_a_quantity = seen.gives(name) or truth.gives(name)
        if not is_a_quantity:
            found.add(name)
    return frozenset(found)


class _Reader(NamedTuple):
    """The rule or setting that reads a quantity."""

    key: str  # dotted, within the strategy's table
    words: str  # what an error calls it


def _require_inputs(
    strategy: Strategy,
    seen: AvailableQuantities,
    truth: AvailableQuantities,
    series: Collection[str],
) -> list[str]:
    """Require of the estimator's view each quantity that the rules and limits read.

    Returns their names. The true view serves only to word the error for one that is lacking.
    """
    readers = {
        name: _Reader(".".join(rule_keys), f"the rule {rule.plugin_name()!r}")
        for rule_keys, rule in strategy.rules.items()
        for name in rule.needs()
        if name not in (*KNOWN_TO_MANAGER, *strategy.not_quantities)
    }
    for name, setting in strategy.management.quantities().items():
        readers.setdefault(name, _Reader(setting, "this setting"))
    for name, reader in readers.items():
        try:
            seen.require(name)
            if strategy.estimator.withholds(name):
                raise UnavailableError(name)
        except UnavailableError as error:
            lacking = str(error)  # the quantity itself, or one that it rests on
            cause = _why_lacking(lacking, reader.key, strategy.estimator, seen, truth)
            if lacking in series and truth.gives(lacking):
                cause += f" (for the data series of that name, read {DATA_PREFIX}{lacking})"
            elif lacking in series:
                cause = "that is a data series, but only a quantity can stand there"
            elif reader.key.endswith("rule") and series and not truth.gives(lacking):
                cause += f" (the data series are {', '.join(series)})"
            raise SettingError(
                reader.key.split("."), f"{reader.words} needs {name!r}: {cause}"
            ) from None
    return list(readers)


def _why_lacking(
    quantity: str,
    key: str,
    estimator: EstimationMethod,
    seen: AvailableQuantities,
    truth: AvailableQuantities,
) -> str:
    """Say why the rule or setting at `key` cannot have a quantity, and what to do about it."""
    valid = [name for name in seen.names() if not estimator.withholds(name)]
    fault, _, remedy = unknown("quantity", quantity, [*valid, *KNOWN_TO_MANAGER]).partition("; ")
    if truth.gives(quantity) or quantity in ("ofl", "abc", "abc_retained"):
        fault = f"the estimator {estimator.plugin_name()!r} does not provide {quantity!r}"
    if key in Limits.model_fields and (truth.gives(quantity) or key != "change_limits_lapse"):
        remedy = f"set {key} = false, or use another estimator"
    return f"{fault}; {remedy}"


def _check_units(
    strategy: Strategy, seen: AvailableQuantities, series: Mapping[str, DataSeries]
) -> None:
    """Refuse a strategy whose rules, limits or rebuilding plan read a quantity in the wrong unit.

    A share of a number of animals would otherwise pass for a TAC in tonnes.
    """
    units_of_series = dict.fromkeys(strategy.not_quantities, "1")
    units_of_series |= {
        need: series[name].unit for need, name in strategy.series_in(series).items()
    }
    for rule_keys, rule in strategy.rules.items():
        _check_units_of_rule(rule, rule_keys, seen, units_of_series)
    # `Limits.quantities` leaves out those of the rebuilding plan, which need not be masses.
    for name, setting in Limits.quantities(strategy.management).items():
        unit = seen.require(name).unit
        if unit != "t":
            raise SettingError([setting], f"it needs {name!r} in t, but that is in {unit}")
    if plan := strategy.management.rebuilding:
        biomass, target = seen.require(plan.biomass), seen.require(plan.target)
        if biomass.unit != target.unit:
            cause = f"its biomass is in {biomass.unit}, but its target in {target.unit}"
            raise SettingError(["rebuilding"], cause)


def _check_units_of_rule(
    rule: HarvestControlRule,
    rule_keys: tuple[str, ...],
    seen: AvailableQuantities,
    other_units: Mapping[str, str],
) -> None:
    """Refuse the rule at `rule_keys` if a quantity is not in the unit that the rule asks for."""
    names = {*rule.needs(), *rule.units()}.difference(KNOWN_TO_MANAGER, other_units)
    units = {name: seen.require(name).unit for name in names}
    units |= {**other_units, **_UNITS_KNOWN_TO_MANAGER}
    for name, wanted in rule.units().items():
        if units.get(name, wanted) != wanted:
            cause = f"it needs {name!r} in {wanted}, but that is in {units[name]}"
            raise SettingError(rule_keys, cause)
    if isinstance(rule, FunctionPlugin):
        try:
            rule.call.check_units(units)
        except SettingError as error:
            raise error.under(*rule_keys) from None


def _recorded_variables(
    model: OperatingModel, strategy: Strategy, measured: Collection[str]
) -> list[Variable]:
    """Return the variables that the loop, the model and the estimator record by themselves.

    The model's projections with no strategy, such as with no fishing, count only if `measured`.
    """
    variables = list(LOOP_VARIABLES)
    if strategy.management.rebuilding:
        variables.append(REBUILDING)
    variables += model.records()
    variables += [yardstick for yardstick in model.yardsticks() if yardstick.name in measured]
    variables += strategy.estimator.diagnostics()
    return variables


def _quantity_variables(
    reported: Collection[str],
    measured: Collection[str],
    estimator: EstimationMethod,
    truth: AvailableQuantities,
    seen: AvailableQuantities,
) -> list[Variable]:
    """Require the quantities that are to be stored, and return their variables.

    Each one that is `reported` is stored both as it truly is and as the estimator sees it, where
    the view can give it. Those `measured` are stored as named: "ssb" is true, and "ssb_seen" seen.
    """
    measured_as_seen = [name.removesuffix("_seen") for name in measured if name.endswith("_seen")]
    true_names = [name for name in dict.fromkeys([*reported, *measured]) if truth.gives(name)]
    seen_names = [
        name
        for name in dict.fromkeys([*reported, *measured_as_seen])
        if seen.gives(name) and not estimator.withholds(name)
    ]
    true_variables = [truth.require(name) for name in true_names]
    seen_variables = [_as_seen(seen.require(name)) for name in seen_names]
    return true_variables + seen_variables


def _as_seen(variable: Variable) -> Variable:
    """Return the variable that stores the estimator's belief about a true one."""
    when = ", for the year before" if variable.describes == "last_year" else ""
    long_name = f"As believed when the TAC was set{when}: {variable.long_name}"
    return replace(variable, name=f"{variable.name}_seen", long_name=long_name)


def _as_data(name: str, series: DataSeries) -> Variable:
    """Return the variable that stores a series of generated data, if the study asks for those."""
    long_name = f"Generated data from {series.source}, before any is skipped or lagged"
    return Variable(f"data_{name}", series.unit, long_name, extra="data", axes=series.axes)


def _stored_variables(
    declared: Iterable[Variable], outputs: Collection[str], measured: Collection[str]
) -> dict[str, Variable]:
    """Return the variables to store, by name, and refuse names that clash.

    A variable that is an extra is stored only if the study's `outputs` ask for its kind, or it is
    `measured` by a metric.
    """
    variables: dict[str, Variable] = {}
    for variable in declared:
        if variable.name in variables or variable.name in RESERVED_NAMES:
            raise InputError(f"two results would be called {variable.name!r}; rename one")
        if variable.extra is None or variable.extra in outputs or variable.name in measured:
            variables[variable.name] = variable
    axes = {axis for variable in variables.values() for axis in variable.axes}
    if clashes := sorted(axes & variables.keys()):
        raise InputError(f"a result and an axis would both be called {clashes[0]!r}; rename one")
    return variables


def _series_read_by(
    estimator: EstimationMethod, series: Mapping[str, DataSeries]
) -> dict[str, DataSeries]:
    """Return those of the model's data `series` that an estimator needs; it must have them all."""
    needed = {}
    for name in estimator.needs(series):
        if name not in series:
            raise SettingError(["estimator"], f"it needs an {unknown('data series', name, series)}")
        needed[name] = series[name]
    return needed
