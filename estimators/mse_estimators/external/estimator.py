"""The estimator that runs a program: what it is told to run, and one fit from data to view."""

import os
import shutil
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

import mse
from mse.population import Population, Stock
from mse.reference import StockView, view_from_numbers
from mse_estimators.external import inputs, outputs
from mse_estimators.external.program import PRINTED, Scratch, run_program

_FULL_VIEW = "numbers"
_MOST_BYTES_KEPT = 20_000_000  # of one failed fit
_LINES_SHOWN = 5  # of what a failed program printed
_MOST_BYTES_SHOWN = 1000
_A_YEAR = 365 * 86_400  # seconds


class Provided(mse.Settings):
    """A row of estimates.csv. It needs a `unit` only if the study has no quantity of its name.

    Attributes:
        name: The quantity's name, as the file's column `quantity` has it.
        unit: The unit of its value, such as "t" or "millions".
    """

    name: str
    unit: str | None = None

    @property
    def may_be_negative(self) -> bool:
        return self.unit not in (None, "t", "millions")


def _as_table(provided: object) -> object:
    return {"name": provided} if isinstance(provided, str) else provided


@dataclass(frozen=True)
class _Memory:
    """What one fit hands on to the next."""

    data_file: inputs.DataFile
    parameter_names: tuple[str, ...]  # those that the program estimates
    scratch: Scratch | None = None  # None before a replicate's first fit, and after a failed one

    def duplicate(self) -> "_Memory":
        return replace(self, scratch=self.scratch and self.scratch.duplicate())


class External(mse.EstimationMethod):
    """Any program, such as an R script. It reads data.csv, and writes estimates.csv.

    Attributes:
        command: The program and its arguments, as a list, such as ["Rscript", "fit.R"]. There is no
            shell. The program is on the PATH, or has a whole path, or is one of the `files`.
        provides: The quantities in estimates.csv, each as a name or as a table with its unit. Or
            ["numbers"] alone, if the program writes numbers.csv and fishing.csv, from which every
            quantity follows.
        files: Scripts and other files that the program needs, by their paths from the study's
            folder. They are copied to the scratch folder in which it runs.
        timeout: The seconds that one fit may take. The program is then killed, and the fit fails.
        series: The names of the data series to write to data.csv. Without it, all are written.
        estimated: With `provides = ["numbers"]`, patterns of the stock's parameters that the
            program estimates, such as "natural_mortality.*". Each parameter needs a row in
            estimates.csv.
    """

    block_size: ClassVar[int] = 1

    command: Annotated[list[Annotated[str, Field(pattern=r"^[^\x00]*$")]], Field(min_length=1)]
    provides_: Annotated[
        list[Annotated[Provided, BeforeValidator(_as_table)]], Field(alias="provides", min_length=1)
    ]
    files: list[mse.InputFile] = []
    timeout: Annotated[float, Field(gt=0, le=_A_YEAR)] = 600.0
    series: list[str] | None = None
    estimated: list[str] = []  # patterns of the stock's parameters

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        if self._gives_numbers and len(self.provides_) > 1:
            cause = f"{_FULL_VIEW!r} gives every quantity, so it should stand alone"
            raise mse.SettingError(["provides"], cause)
        if self.estimated and not self._gives_numbers:
            raise mse.SettingError(["estimated"], f'it goes with provides = ["{_FULL_VIEW}"]')
        taken = {*inputs.NAMES, *outputs.NAMES, PRINTED}
        for position, file in enumerate(self.files, 1):
            if file.called.casefold() in taken:
                cause = (
                    f"another file in the scratch folder is called {file.called}; rename this one, "
                    'or write { file = "...", called = "..." }'
                )
                raise mse.SettingError(["files", position], cause)
            taken.add(file.called.casefold())
        return self

    @property
    def _gives_numbers(self) -> bool:
        return any(item.name == _FULL_VIEW for item in self.provides_)

    @property
    def _own_program(self) -> str | None:
        """The name of the program in the scratch folder, if it is one of the `files`."""
        name = Path(self.command[0]).as_posix()
        return name if any(file.called == name for file in self.files) else None

    def provides(self, assumed: object) -> Sequence[str | mse.Variable | type[mse.View]]:
        if self._gives_numbers:
            return [StockView]
        return [
            mse.Variable(item.name, item.unit, f"The program's {item.name}")
            if item.unit
            else item.name
            for item in self.provides_
        ]

    def has_past(self) -> bool:
        return self._gives_numbers

    def needs(self, offered: Mapping[str, mse.DataSeries]) -> Collection[str]:
        return list(offered) if self.series is None else self.series

    def check(self, assumed: object) -> None:
        if self._gives_numbers and not isinstance(assumed, Stock):
            cause = f"{_FULL_VIEW!r} needs a size_structured or age_structured model"
            raise mse.SettingError(["provides"], cause)
        if self.estimated and isinstance(assumed, Stock):
            self._parameter_names(Population(assumed))

    def _parameter_names(self, population: Population) -> tuple[str, ...]:
        """Return the name of each parameter that matches a pattern of `estimated`."""
        known = population.parameters
        names: list[str] = []
        for position, pattern in enumerate(self.estimated, 1):
            try:
                matches = known.matching(pattern)
            except mse.InputError as error:
                raise mse.SettingError(["estimated", position], str(error)) from None
            if any(match in known.formulas for match in matches):
                cause = "it follows from a formula; name the parameters of that instead"
                raise mse.SettingError(["estimated", position], cause)
            names += [known.names[match] for match in matches]
        return tuple(names)

    def check_machine(self) -> None:
        program = self.command[0]
        is_relative_path = os.path.dirname(program) and not Path(program).is_absolute()  # noqa: PTH120
        if not self._own_program and (is_relative_path or not shutil.which(program)):
            hint = "add it to `files`, or give its whole path"
            if " " in program:
                hint = 'there is no shell, so give each word alone, as in ["Rscript", "fit.R"]'
            raise mse.SettingError(["command"], f"there is no program {program!r}; {hint}")
        for argument in self.command[1:]:
            if os.path.isabs(argument) and os.path.isfile(argument):  # noqa: PTH113, PTH117
                warnings.warn(
                    f"the command names {argument}, which is not watched for changes or copied to "
                    "the run folder; add it to `files`, and give the command its bare name",
                    mse.StudyWarning,
                    stacklevel=2,
                )

    def prepare(self, assumed: object, history: mse.Data, year: int) -> _Memory:
        """Write the history's data as text, once for all replicates. The program is not run."""
        population = Population(assumed) if isinstance(assumed, Stock) else None
        data_file = inputs.DataFile(population).brought_up_to(history)
        return _Memory(data_file, self._parameter_names(population) if population else ())

    def estimate(
        self, memory: _Memory, seen: mse.Data, year: int, streams: mse.Streams
    ) -> mse.Estimate:
        """Run the program in the replicate's scratch folder, and read what it wrote."""
        scratch = memory.scratch or self._new_scratch()
        memory = replace(memory, data_file=memory.data_file.brought_up_to(seen), scratch=scratch)
        for name, content in inputs.input_files(memory.data_file, seen, year, streams).items():
            scratch.write(name, content)
        for name in (*outputs.NAMES, PRINTED):  # or last year's would pass for this year's
            (scratch.path / name).unlink(missing_ok=True)

        program = str(scratch.path / self._own_program) if self._own_program else self.command[0]
        fault = run_program([program, *self.command[1:]], scratch.path, self.timeout)
        if fault is None:
            try:
                return mse.Estimate(self._read_view(scratch.path, memory, year), memory)
            except mse.InputError as error:
                fault = str(error).replace(f"{scratch.path}{os.sep}", "")
        return mse.Estimate(
            None,
            replace(memory, scratch=None),  # half-written files could spoil every later fit
            converged=False,
            cause=fault + _last_lines(scratch.path / PRINTED),
            files=scratch.contents(_MOST_BYTES_KEPT),
        )

    def _new_scratch(self) -> Scratch:
        scratch = Scratch()
        for file in self.files:
            # Any of them may be a program that the first one starts.
            scratch.write(file.called, file.content).chmod(0o700)
        return scratch

    def _read_view(self, folder: Path, memory: _Memory, year: int) -> mse.View:
        population = memory.data_file.population
        if self._gives_numbers and population:
            parameters = outputs.read_estimates(folder, memory.parameter_names)
            numbers, capture_rates = outputs.read_numbers(folder, population, year)
            return view_from_numbers(population, year, numbers, capture_rates, parameters)
        values = outputs.read_estimates(folder, [item.name for item in self.provides_])
        for item in self.provides_:
            if values[item.name] < 0 and not item.may_be_negative:
                raise mse.InputError(f"{outputs.ESTIMATES}: {item.name} is {values[item.name]:g}")
        return mse.SimpleView(values)


def _last_lines(printed: Path) -> str:
    """Return the end of what a program printed, as words to add to the cause of its failure."""
    if not printed.is_file():
        return ""
    with printed.open("rb") as file:
        file.seek(max(printed.stat().st_size - _MOST_BYTES_SHOWN, 0))
        lines = file.read().decode(errors="replace").splitlines()
    shown = ["".join(filter(str.isprintable, line)) for line in lines if line.strip()]
    return "\n  ".join([". It printed:", *shown[-_LINES_SHOWN:]]) if shown else ""
