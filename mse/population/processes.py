"""Lists a stock's processes, such as natural mortality or a fleet's selectivity, by their keys.

The order in which they are added is the order of the parameter vector.
"""

from collections.abc import Mapping
from typing import Any

from mse.common.errors import SettingError, unknown
from mse.population.curves import Amount, Constant, ConstantShare, FirstClass, Form, Number
from mse.population.description import Stock
from mse.population.fleet_tables import Fleet, InSeason, Survey
from mse.population.gear_switch import switched_processes
from mse.population.growth import Ageing
from mse.population.parameters import Parameters, Process
from mse.population.values import Values

TIER4_MORTALITY = "reference.tier4.natural_mortality"
PROCESS_ERROR = "process_error.history"


class _Processes(dict[str, Process]):
    """Processes by key. Adding one adds its parameters to the vector."""

    def __init__(self, parameters: Parameters) -> None:
        super().__init__()
        self._parameters = parameters

    def add(self, path: str, curves: Form | Mapping[str, Form], **options: Any) -> None:
        """Add one curve for all animals, or a table of them by group."""
        if isinstance(curves, Form):
            self[path] = self._parameters.single(path, curves)
        else:
            self[path] = self._parameters.process(path, curves, **options)

    def add_if_given(self, path: str, curves: Any, **options: Any) -> None:
        if curves:
            self.add(path, curves, **options)


def growth_of(stock: Stock) -> Mapping[str, Any]:
    """Return the stock's growth by sex. By age, animals move up one class."""
    return stock.growth or {"all": Ageing()}


def add_processes(stock: Stock, parameters: Parameters) -> dict[str, Process]:
    """Add every curve of the stock to `parameters`, and return the processes by key."""
    processes = _Processes(parameters)
    _add_biology(processes, stock)
    for name, fleet in stock.fleets.items():
        _add_fleet(processes, f"fleets.{name}", fleet)
    for name, survey in stock.surveys.items():
        _add_survey(processes, f"surveys.{name}", survey)
    for name, series in stock.data.items():
        for key, given in series.likelihood_parameters.items():
            processes.add(f"data.{name}.{key}", Constant(value=given))
    for key, given in _single_numbers(stock).items():
        may_be_negative = key.endswith(("autocorrelation", "bias_correction"))
        processes.add(key, Number(value=given) if may_be_negative else Amount(value=given))
    for key, value in (
        stock.recruitment.curve.parameters().items() if stock.recruitment.curve else ()
    ):
        processes.add(key, Amount(value=Values((value,))))
    if PROCESS_ERROR in processes:
        parameters.change_years.add(stock.last_year + 1)  # when its factors end
    # Only the true stock is resampled. All else takes such a process at its mean.
    for table in ("averaged", "resampled"):
        for path, span in getattr(stock, table).items():
            for key in with_those_of_seasons(path, processes, table):
                processes[key] = parameters.averaged(processes[key], span, stock.last_year + 1)
    return dict(processes) | switched_processes(stock, parameters, processes)


def with_those_of_seasons(path: str, processes: Mapping[str, Process], table: str) -> list[str]:
    """Return a key of the stock's `table`, and those of curves that replace it in some season."""
    if path not in processes:
        raise SettingError([table, path], unknown("process", path, processes))
    owner, _, part = path.rpartition(".")
    of_seasons = [key for key in processes if key.startswith(f"{owner}.in_season.")]
    return [path, *(key for key in of_seasons if key.endswith(f".{part}"))]


def _add_biology(processes: _Processes, stock: Stock) -> None:
    add = processes.add
    add("natural_mortality", stock.natural_mortality)
    for index, season in enumerate(stock.seasons, 1):
        add(f"seasons.{index}.natural_mortality", ConstantShare(value=season.natural_mortality))
    add("weight", stock.weight)
    add("growth", growth_of(stock), by_stage=False)
    add("molt_probability", stock.molt_probability, by_stage=False, default=1.0)
    add("maturity", stock.maturity, by_stage=False)
    add("recruitment.sizes", stock.recruitment.sizes or {"all": FirstClass()}, by_stage=False)
    add("recruitment.male_share", ConstantShare(value=stock.recruitment.male_share))
    add("initial_recruitment", Constant(value=stock.initial_recruitment))
    add("initial_numbers", stock.initial_numbers, default=0.0)
    add("initial_old_shells", stock.initial_old_shells, default=0.0)
    processes.add_if_given("fecundity", stock.fecundity, default=0.0)
    for name, share in stock.before_spawning or ():
        add(f"before_spawning.{name}", share)
    if stock.process_error:
        processes.add_if_given(PROCESS_ERROR, stock.process_error.history, default=1.0)


def _add_fleet(processes: _Processes, path: str, fleet: Fleet) -> None:
    processes.add(f"{path}.selectivity", fleet.selectivity)
    processes.add(f"{path}.availability", fleet.availability, default=1.0)
    processes.add(f"{path}.relative_rate", fleet.relative_rate, default=1.0)
    processes.add(f"{path}.retention", fleet.retention, default=0.0)
    processes.add(f"{path}.handling_mortality", fleet.handling_mortality)
    processes.add(f"{path}.initial_rate", Constant(value=fleet.initial_rate))
    processes.add_if_given(f"{path}.weight", fleet.weight)
    processes.add_if_given(f"{path}.discard_weight", fleet.discard_weight)
    for season, own in fleet.in_season.items():
        _add_season_of_fleet(processes, f"{path}.in_season.{season}", own)


def _add_season_of_fleet(processes: _Processes, path: str, own: InSeason) -> None:
    processes.add_if_given(f"{path}.share", own.share and ConstantShare(value=own.share))
    processes.add_if_given(f"{path}.selectivity", own.selectivity)
    processes.add_if_given(f"{path}.retention", own.retention, default=0.0)
    processes.add_if_given(f"{path}.handling_mortality", own.handling_mortality)
    processes.add_if_given(f"{path}.weight", own.weight)
    processes.add_if_given(f"{path}.discard_weight", own.discard_weight)


def _add_survey(processes: _Processes, path: str, survey: Survey) -> None:
    processes.add(f"{path}.catchability", survey.catchability)
    # A selectivity may be left out, but one that is given must cover every animal.
    default = None if survey.selectivity else 1.0
    processes.add(f"{path}.selectivity", survey.selectivity, default=default)
    processes.add(f"{path}.availability", survey.availability, default=1.0)
    processes.add(f"{path}.retention", survey.retention, default=0.0)
    processes.add_if_given(f"{path}.timing", survey.timing and Constant(value=survey.timing))
    processes.add_if_given(f"{path}.weight", survey.weight)


def _single_numbers(stock: Stock) -> dict[str, Values]:
    """The parameters, by key, that are optional, and no functions of size."""
    by_key: dict[str, object] = {
        f"fleets.{name}.mean_rate": fleet.mean_rate for name, fleet in stock.fleets.items()
    }
    for name, given in stock.recruitment.deviations or ():
        by_key[f"recruitment.deviations.{name}"] = given
    by_key["initial_total"] = stock.initial_total
    by_key[TIER4_MORTALITY] = stock.reference.tier4 and stock.reference.tier4.natural_mortality
    return {key: given for key, given in by_key.items() if isinstance(given, Values)}
