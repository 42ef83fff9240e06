"""The public function that applies a study's rules to a table of stock statuses: `mse.advise`."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.api.advise_data import read_series
from mse.common.arrays import Array
from mse.common.errors import InputError, RunError, StudyWarning
from mse.interfaces.data import Series
from mse.interfaces.operating_model import fixed_values
from mse.interfaces.rules import DATA_PREFIX, FORECAST, MEMORY, VIEW, HarvestControlRule
from mse.loop.remarks import REASON, joined
from mse.loop.rulebook import Rulebook
from mse.loop.ruling import Ruling
from mse.study.draft import Draft, StudySource, read_draft, study_quantities
from mse.study.quantities import Quantities
from mse.study.registry import Definition
from mse.study.strategies import WrittenStrategy
from mse.tables import Table, read_table
from mse.tables.conversion import MILLIONS, PER_YEAR, in_percent

# The units to which columns are converted, and what a message calls a value in each.
_NOUN_OF_UNIT = {"t": "a mass", MILLIONS: "a number of animals", PER_YEAR: "a rate"}


def advise(
    study: StudySource,
    statuses: str | os.PathLike[str] | pd.DataFrame,
    *,
    strategies: str | Sequence[str] | None = None,
    plugins: Iterable[Definition] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    data: str | os.PathLike[str] | pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Apply each strategy's rule and TAC limits to a table of stock statuses, with no simulation.

        advice = mse.advise("study.toml", "statuses.csv", strategies="ramp")

    A limit whose column the table lacks is not applied, with a `StudyWarning`.

    Args:
        study: A TOML file, an example's name, or the same tables as a dictionary.
        statuses: A file or a DataFrame, with one status a row and a column for each quantity that
            the rules read. The limits read `last_tac`, `last_open_tac` and `abc`.
        strategies: Apply only these strategies, given as a list or as "a,b".
        plugins: Plugins that are at hand in Python, as in `mse.run`.
        sheet: The sheet to read, if the file is a workbook.
        decimal: The file's decimal mark, "." or ","; by default it is found from the cells.
        data: A file or a DataFrame of `series`, `year`, `value` and for compositions `bin`, for
            rules that read data. It serves every status.

    Returns:
        A row for each status and strategy: the table's columns, then `strategy` and `tac`, and any
        `reason` and notes that the rules give. The TAC and the masses that were read are in tonnes.

    Raises:
        InputError: The study or a table is bad. Or a rule sets a fishing rate, or reads earlier
            years, the view or the forecast.
        RunError: A rule fails.
    """
    draft = read_draft(study, plugins, strategies=strategies)
    table = _as_table(statuses, decimal, sheet)
    for name in ("strategy", "tac"):
        _require_free(table, name)

    series = {} if data is None else read_series(_as_table(data, decimal), len(table.rows))

    columns = _Columns(draft, table)
    _check_data(series, draft, columns)
    series |= {DATA_PREFIX + name: one for name, one in series.items()}
    tacs, remarks = {}, []
    for name, strategy in draft.strategies.items():
        ruling = _ask_rule(name, strategy, columns, series)
        tacs[name] = _apply_limits(name, strategy, ruling, columns)
        remarks.append(ruling.remarks)

    frame = columns.as_frame()
    if isinstance(statuses, pd.DataFrame):  # columns that were not read keep their types
        for heading in statuses:
            if heading in frame and heading not in columns.read:
                frame[heading] = statuses[heading].to_numpy()
    advice = _with_row_for_each_strategy(frame, tacs)
    for name, by_strategy in joined(remarks, [len(frame)] * len(tacs)).items():
        _require_free(table, name)
        values = by_strategy.reshape(len(tacs), -1).T.ravel()
        advice[name] = np.strings.decode(values, "utf-8") if name == REASON else values
    return advice


def _check_data(series: Mapping[str, Series], draft: Draft, columns: "_Columns") -> None:
    """Warn of series that no rule reads, and refuse data from after the year of a status."""
    rules = [rule for strategy in draft.strategies.values() for rule in _rules_of(strategy)]
    read = {need.removeprefix(DATA_PREFIX) for rule in rules for need in rule.needs()}
    if unread := [name for name in series if name not in read]:
        text = f"no rule reads the series {', '.join(unread)}, so check that they are not misspelt"
        warnings.warn(text, StudyWarning, stacklevel=3)
    years = [year for name in read & series.keys() for year in series[name].years.tolist()]
    if years and "year" in columns.table and (is_early := columns["year"] < max(years)).any():
        place = columns.table.place(int(is_early.argmax()), "year")
        raise InputError(f"{place}: the data run to {max(years)}, and every row would see them all")


def _rules_of(strategy: WrittenStrategy) -> list[HarvestControlRule]:
    return list(strategy.management.rules_with(strategy.rule).values())


def _require_free(table: Table, name: str) -> None:
    if name in table:
        raise InputError(f"{table.path}: the output has its own column {name!r}; rename this one")


def _as_table(
    source: str | os.PathLike[str] | pd.DataFrame, decimal: str | None, sheet: str | None = None
) -> Table:
    if isinstance(source, pd.DataFrame):
        return _table_from_frame(source)
    return read_table(source, sheet=sheet, decimal=decimal)


def _table_from_frame(frame: pd.DataFrame) -> Table:
    """Turn a DataFrame into a table of text, so that its units are read as a file's would be."""
    rows = tuple(
        tuple("" if pd.isna(cell) else str(cell) for cell in row)
        for row in frame.itertuples(index=False)
    )
    if not rows:
        raise InputError("the table has no rows")
    return Table(
        path=Path("the table"),
        headings=tuple(map(str, frame.columns)),
        row_numbers=tuple(range(1, len(rows) + 1)),
        rows=rows,
        delimiter=None,
        decimal=".",
    )


def _with_row_for_each_strategy(statuses: pd.DataFrame, tacs: Mapping[str, Array]) -> pd.DataFrame:
    """Repeat each status once for each strategy in `tacs`, and add its name and its TAC."""
    repeated = statuses.loc[statuses.index.repeat(len(tacs))].reset_index(drop=True)
    by_status_and_strategy = np.column_stack(list(tacs.values()))
    return repeated.assign(strategy=list(tacs) * len(statuses), tac=by_status_and_strategy.ravel())


class _Columns:
    """The columns of the table of statuses, each read as numbers when a rule first needs it."""

    def __init__(self, draft: Draft, table: Table) -> None:
        self.table = table
        self.read: dict[str, Array] = {}  # the columns read so far, by the quantity's name
        self._draft = draft
        self._quantities = Quantities(study_quantities(draft), draft.registry)

    def learn_units_from(self, rules: Iterable[HarvestControlRule]) -> None:
        """Take in the quantities that these rules define, so that their columns are converted."""
        self._quantities = self._quantities.with_defaults_of(rules)

    def __getitem__(self, name: str) -> Array:
        """Return a quantity for each row: from its column, or else the model's fixed value."""
        if name not in self.table and name in self._fixed_values:
            return np.full(len(self.table.rows), self._fixed_values[name], float)
        if name not in self.read:
            self.read[name] = self._read_column(name)
        return self.read[name]

    def as_frame(self) -> pd.DataFrame:
        """Return the table, with the columns that were read as numbers and the others as text."""
        name_of_heading = {self.table.heading_of(name): name for name in self.read}
        columns: dict[str, Any] = {}
        for heading, cells in zip(self.table.headings, self.table.text_columns(), strict=True):
            if heading in name_of_heading:
                name = name_of_heading[heading]
                columns[name] = self.read[name]
            else:
                columns[heading] = list(cells)
        return pd.DataFrame(columns)

    @cached_property
    def _fixed_values(self) -> Mapping[str, Any]:
        """The values that the study's model holds fixed, such as its reference points."""
        model_table = self._draft.table.model
        if not model_table:
            return {}
        with self._draft.document.at("model"):
            return fixed_values(self._draft.registry.build("operating model", model_table))

    def _read_column(self, name: str) -> Array:
        """Return a column's numbers in its quantity's unit; a negative amount is refused."""
        unit = self._unit(name)
        values = self.table.numbers(name, unit=unit)
        negative_rows = np.flatnonzero(values < 0)
        if unit and negative_rows.size:
            place = self.table.place(negative_rows[0], name)
            raise InputError(f"{place}: {_NOUN_OF_UNIT[unit]} cannot be negative")
        return values.astype(int) if name == "year" else values

    def _unit(self, name: str) -> str | None:
        """Return the unit to which a column is converted, or None to take it as it is written."""
        try:
            unit = self._quantities.declare(name).unit
        except InputError:
            # It is a model's own value, of unknown unit. All but years and shares may be masses.
            heading, cells = self.table.heading_of(name), self.table.text(name)
            is_share = in_percent(heading) or any(cell.endswith("%") for cell in cells)
            return None if name == "year" or is_share else "t"
        return unit if unit in _NOUN_OF_UNIT else None


def _ask_rule(
    name: str, strategy: WrittenStrategy, columns: _Columns, series: Mapping[str, Series]
) -> Ruling:
    """Return the TAC and cap that the strategy called `name` sets for each row, before limits."""
    plan = strategy.management.rebuilding
    rules = _rules_of(strategy)
    needs = [need for rule in rules for need in rule.needs()]
    if plan:
        needs += [plan.biomass, plan.target]
    if "earlier" in needs:
        raise InputError(
            f"strategy {name}: its rule reads earlier years, but each row stands alone"
        )
    for need in (VIEW, FORECAST):
        if need in needs and need not in columns.table:
            raise InputError(
                f"strategy {name}: its rule reads the {need}, which only a model can give; leave "
                "it out with --strategies"
            )
    columns.learn_units_from(rules)
    not_quantities = {
        need
        for need in {*series, MEMORY}.intersection(needs)
        if need not in columns.table and not any(rule.takes_only_a_quantity(need) for rule in rules)
    }
    if MEMORY in not_quantities:
        text = f"strategy {name}: each row stands alone, so its rule's memory is empty in each"
        warnings.warn(text, StudyWarning, stacklevel=3)
    try:
        status: dict[str, Any] = {**series}
        status |= {need: columns[need] for need in needs if need not in not_quantities}
    except InputError as error:
        listed = ", ".join(dict.fromkeys(needs))
        raise InputError(
            f"{error} (strategy {name} reads {listed}; add any column that is missing, or leave "
            "it out with --strategies, and give any data series with --data)"
        ) from None

    # Each row takes the place of one replicate in the loop.
    table = columns.table
    every_row = np.ones(len(table.rows), bool)
    rulebook = Rulebook(strategy.rule, plan, len(table.rows), not_quantities)
    ruling = rulebook.ask(status.__getitem__, every_row)
    if ruling.errors:
        row, cause = next(iter(ruling.errors.items()))
        raise RunError(f"{table.path}, row {table.row_numbers[row]}, strategy {name}: {cause}")
    if ruling.is_rate.any():
        raise InputError(
            f"strategy {name}: its rule sets a fishing rate, which only a model can turn into a TAC"
        )
    return ruling


def _apply_limits(name: str, strategy: WrittenStrategy, ruling: Ruling, columns: _Columns) -> Array:
    """Return each row's TAC under those of the strategy's limits whose columns the table has."""
    limits = strategy.management

    def column_or_warn(column: str, limit: str) -> Array | None:
        if column in columns.table:
            return columns[column]
        text = f"strategy {name}: {limit} is not applied, for want of a column {column}"
        warnings.warn(text, StudyWarning, stacklevel=4)
        return None

    limits_change = limits.max_increase is not None or limits.max_decrease is not None
    last_tac = column_or_warn("last_tac", "the limit on yearly change") if limits_change else None
    if last_tac is None:
        last_tac = np.zeros(len(columns.table.rows))  # no change from a closure is limited

    last_open_tac = last_tac
    follows_closure = last_tac == 0
    if limits_change and limits.reopening == "from_last_open" and follows_closure.any():
        before_closure = column_or_warn("last_open_tac", "the limit on reopening")
        if before_closure is not None:
            last_open_tac = np.where(last_tac > 0, last_tac, before_closure)

    settings = {limits.abc_cap: "the ABC cap"} if limits.cap_at_abc else {}
    if limits.change_limits_lapse:
        settings |= dict.fromkeys(limits.change_limits_lapse.quantities(), "change_limits_lapse")
    found = {column: column_or_warn(column, setting) for column, setting in settings.items()}
    believed = {column: values for column, values in found.items() if values is not None}
    return limits.apply(ruling.amount, ruling.cap, believed, last_tac, last_open_tac).tac
