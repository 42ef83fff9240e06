"""A value for each of a GMACS model's parameters: its published estimate, or its start."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mse.importers.gmacs.blocks import Block, Blocks, NamedValues, read_parameters
from mse.importers.gmacs.data_file import DataFile
from mse.importers.gmacs.real.control import Control
from mse.importers.gmacs.real.control_biology import FREE_NUMBERS
from mse.importers.gmacs.real.rows import Parameter

_LOGGED = ("S", "log_add_cv", "log_vn")  # these vectors hold the logs of the control file's values
_IN_ORDER = ("theta", "G", "M", "S")  # the vectors with which the printed table starts
_LARGEST_LOG = 200.0
Occasion = tuple[int, int]  # a year, and a season from 0


class Estimates(ABC):
    """Gives values on the control file's scales, and fishing rates and deviations as logs."""

    def __init__(self, control: Control, data: DataFile) -> None:
        self.control, self.data = control, data

    @abstractmethod
    def value(self, parameter: Parameter) -> float: ...

    @abstractmethod
    def ln_rate(self, fleet: int, *, of_females: bool) -> float:
        """Return a fleet's mean ln F, or the females' offset to it."""

    @abstractmethod
    def rate_deviations(
        self, fleet: int, occasions: Sequence[Occasion], *, of_females: bool
    ) -> list[float]:
        """Return the deviations from that, for all the occasions that have one, in order."""

    @abstractmethod
    def by_recruit_year(self, *, of_sex_ratio: bool) -> list[float]:
        """Return recruitment's deviations, or the logits of the males' share, in their years."""

    @property
    def _recruit_years(self) -> range:
        first, last = self.control.switches.deviation_years
        return range(first, last + 1)


def _start_within(start: float, low: float, high: float) -> float:
    """GMACS moves a start that is outside its bounds to their middle, even if it is fixed."""
    return start if low <= start <= high else (low + high) / 2


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


class Starts(Estimates):
    """The control file's starting values, with every deviation at 0."""

    def value(self, parameter: Parameter) -> float:
        start, low, high = parameter.start, parameter.low, parameter.high
        if parameter.vector in _LOGGED and low > 0 and high > 0:
            return math.exp(_start_within(_log(start), math.log(low), math.log(high)))
        if parameter.is_estimated and parameter in self._cells_with_no_start():
            start = self.value(self.control.leading.ln_mean_recruits) - 2
        return _start_within(start, low, high)

    def _cells_with_no_start(self) -> list[Parameter]:
        """Return the first year's log numbers if they all start at 0, and otherwise none.

        Their author then started from a file that is not published. A start at one crab in a class
        leads a fit astray, so they start at about a seventh of a year's recruits.
        """
        if self.control.switches.initial_conditions != FREE_NUMBERS:
            return []
        groups = self.control.leading.cells.values()
        cells = [cell for group in groups for cell in group if cell and cell.is_estimated]
        return [] if any(cell.start for cell in cells) else cells

    def ln_rate(self, fleet: int, *, of_females: bool) -> float:
        fishing = self.control.fishing[fleet]
        if of_females:
            return _start_within(_log(fishing.female_ratio), *fishing.female_bounds)
        return _start_within(_log(fishing.start), *fishing.mean_bounds)

    def rate_deviations(
        self, fleet: int, occasions: Sequence[Occasion], *, of_females: bool
    ) -> list[float]:
        return [0.0] * len(occasions)

    def by_recruit_year(self, *, of_sex_ratio: bool) -> list[float]:
        switches = self.control.switches
        start = 0.0
        if of_sex_ratio and switches.sex_ratio_phase <= 0:  # those that are estimated sum to 0
            share = float(np.clip(switches.male_share, 1e-6, 1 - 1e-6))
            start = math.log(share / (1 - share))
        return [start] * len(self._recruit_years)


class _Published(Estimates):
    @abstractmethod
    def stored(self, parameter: Parameter) -> float:
        """Return a parameter's value on the scale on which GMACS keeps it."""

    def value(self, parameter: Parameter) -> float:
        value = self.stored(parameter)
        if parameter.vector in _LOGGED:
            value = math.exp(min(value, _LARGEST_LOG))
        # Rounding may have put an estimate just past its bound.
        rounding = 1e-6 * max(abs(parameter.low), abs(parameter.high))
        within = float(np.clip(value, parameter.low, parameter.high))
        return within if parameter.is_estimated and abs(value - within) < rounding else value


class _FromParameterFile(_Published):
    """The estimates in gmacs.par, which has twelve digits."""

    def __init__(self, control: Control, data: DataFile, saved: Blocks) -> None:
        super().__init__(control, data)
        self._saved = saved

    def _vector(self, name: str, count: int) -> list[float]:
        return list(self._saved[name].matrix(count, low=-_LARGEST_LOG, high=_LARGEST_LOG).tolist())

    def stored(self, parameter: Parameter) -> float:
        names = {vector: f"{vector}_pars_est" for vector in _IN_ORDER}
        names["theta"] = "T_pars_est" if self.control.layout.theta_is_a_set else "theta"
        name = f"{names.get(parameter.vector, parameter.vector)}[{parameter.position + 1}]"
        return float(self._saved[name].matrix(1, low=-math.inf).item())

    def ln_rate(self, fleet: int, *, of_females: bool) -> float:
        return self._vector(f"{'log_foff' if of_females else 'log_fbar'}[{fleet + 1}]", 1)[0]

    def rate_deviations(
        self, fleet: int, occasions: Sequence[Occasion], *, of_females: bool
    ) -> list[float]:
        name = f"{'log_fdov' if of_females else 'log_fdev'}[{fleet + 1}]"
        return self._vector(name, len(occasions)) if occasions else []

    def by_recruit_year(self, *, of_sex_ratio: bool) -> list[float]:
        name = "logit_rec_prop_est" if of_sex_ratio else "rec_dev_est"
        return self._vector(name, len(self._recruit_years))


class _FromTable(_Published):
    """The estimates in the output's table of parameters, which has eight decimals."""

    def __init__(self, control: Control, data: DataFile, table: Block) -> None:
        super().__init__(control, data)
        self._named = NamedValues(table, skip=1)
        leading = [one for one in control.parameters if one.vector in _IN_ORDER]
        printed = self._named.all_before("Log_fbar")
        if len(printed) != len(leading):
            cause = f"expected the {len(leading)} leading parameters of {control.path.name}"
            raise table.error(f"{cause}, but found {len(printed)},")
        self._vectors: dict[str, list[float]] = {vector: [] for vector in _IN_ORDER} | {
            "survey_q": self._named.starting_with("Survey_q"),
            "log_add_cv": self._named.starting_with("Log_add_cv"),
            "log_vn": self._named.starting_with("Log_vn"),
        }
        for parameter, value in zip(leading, printed, strict=True):
            self._vectors[parameter.vector].append(value)
        self._table = table

    def stored(self, parameter: Parameter) -> float:
        vector = self._vectors[parameter.vector]
        if parameter.position >= len(vector):
            raise self._table.error(f"expected a row for {parameter.name}")
        return vector[parameter.position]

    def _log_or_0(self, name: str) -> float:
        if name not in self._named:
            return 0.0
        return float(np.clip(self._named[name], -_LARGEST_LOG, _LARGEST_LOG))

    def ln_rate(self, fleet: int, *, of_females: bool) -> float:
        return self._log_or_0(
            f"{'Log_foff' if of_females else 'Log_fbar'}_{self.data.fleets[fleet]}"
        )

    def rate_deviations(
        self, fleet: int, occasions: Sequence[Occasion], *, of_females: bool
    ) -> list[float]:
        stem = f"{'Log_fdov' if of_females else 'Log_fdev'}_{self.data.fleets[fleet]}"
        return [
            self._log_or_0(f"{stem}_year_{year}_season_{season + 1}") for year, season in occasions
        ]

    def by_recruit_year(self, *, of_sex_ratio: bool) -> list[float]:
        stem = "Logit_rec_prop_est" if of_sex_ratio else "Rec_dev_est"
        return [self._log_or_0(f"{stem}_{year}") for year in self._recruit_years]


def published(control: Control, data: DataFile, output: Blocks, saved: Path) -> Estimates:
    """Return a run's estimates: from gmacs.par (`saved`) if that is of the same run as `output`."""
    table = output["Estimated parameters"]
    if saved.exists():
        from_file = _FromParameterFile(control, data, read_parameters(saved))
        leading = [from_file.stored(one) for one in control.parameters if one.vector == "theta"]
        printed = NamedValues(table, skip=1).all_before("Log_fbar")[: len(leading)]
        if len(printed) == len(leading) and np.allclose(leading, printed, rtol=1e-6, atol=1e-6):
            return from_file
    return _FromTable(control, data, table)
