"""`mse advise`."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.common.arrays import Array
from mse.common.errors import InputError, RunError, StudyWarning
from mse.interfaces.operating_model import fixed_values
from mse.loop.rulebook import Rulebook
from mse.study.draft import Draft, StudySource, read_draft, study_quantities
from mse.study.quantities import Quantities
from mse.study.registry import Definition
from mse.study.strategies import WrittenStrategy
from mse.tables import Table, read_table
from mse.tables.conversion import MILLIONS, PER_YEAR, in_percent


def advise(
    study: StudySource,
    statuses: str | os.PathLike[str] | pd.DataFrame,
    *,
    strategies: str | Sequence[str] | None = None,
    plugins: Iterable[Definition] = (),
    sheet: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Apply each strategy's rule and TAC limits to a table of stock statuses, one a row.

    Returns the table's columns, `strategy` and `tac`. The masses that were read are in tonnes.
    """
    draft = read_draft(study, plugins, strategies=strategies)
    if isinstance(statuses, pd.DataFrame):
        table = _from_frame(statuses)
    else:
        table = read_table(statuses, sheet=sheet, decimal=decimal)
    for name in ("strategy", "tac"):
        if name in table:
            raise InputError(
                f"{table.path}: the output has its own column {name!r}; rename this one"
            )
    columns = _Columns(draft, table)
    tacs = [_tacs(name, written, columns) for name, written in draft.strategies.items()]

    by_heading = {table.heading_of(name): name for name in columns.read}
    given = {
        by_heading.get(heading, heading): columns.read[by_heading[heading]]
        if heading in by_heading
        else list(cells)
        for heading, cells in zip(table.headings, table.text_columns(), strict=True)
    }
    frame = pd.DataFrame(given)
    if isinstance(statuses, pd.DataFrame):
        frame = frame.assign(
            **{
                str(name): statuses[name].to_numpy()
                for name in statuses
                if name in frame and name not in columns.read
            }
        )
    frame = frame.loc[frame.index.repeat(len(tacs))].reset_index(drop=True)
    return frame.assign(
        strategy=list(draft.strategies) * len(table.rows), tac=np.column_stack(tacs).ravel()
    )


def _from_frame(frame: pd.DataFrame) -> Table:
    rows = tuple(
        tuple("" if pd.isna(cell) else str(cell) for cell in row)
        for row in frame.itertuples(index=False)
    )
    if not rows:
        raise InputError("the table of statuses has no rows")
    return Table(
        Path("the table"),
        tuple(map(str, frame.columns)),
        tuple(range(1, len(rows) + 1)),
        rows,
        None,
        ".",
    )


class _Columns:
    """The table's columns, each read when a rule first needs it."""

    def __init__(self, draft: Draft, table: Table) -> None:
        self.table, self.read = table, dict[str, Array]()
        self._draft = draft
        self._quantities = Quantities(study_quantities(draft), draft.registry)

    @cached_property
    def _fixed(self) -> Mapping[str, Any]:
        """The base model's, which stand in for columns that the table lacks."""
        if not self._draft.table.model:
            return {}
        with self._draft.document.at("model"):
            return fixed_values(
                self._draft.registry.build("operating model", self._draft.table.model)
            )

    def _unit(self, name: str) -> str | None:
        """The one to which the column is converted, if it has any."""
        try:
            unit = self._quantities.declare(name).unit
        except InputError:  # a model's own named value: a unit of mass, if written, is converted
            heading, cells = self.table.heading_of(name), self.table.text(name)
            is_share = in_percent(heading) or any(cell.endswith("%") for cell in cells)
            return None if name == "year" or is_share else "t"
        return unit if unit in ("t", MILLIONS, PER_YEAR) else None

    def __getitem__(self, name: str) -> Array:
        if name not in self.table and name in self._fixed:
            return np.full(len(self.table.rows), self._fixed[name], float)
        if name not in self.read:
            unit = self._unit(name)
            values = self.table.numbers(name, unit=unit)
            if unit and (negative := np.flatnonzero(values < 0)).size:
                what = {"t": "a mass", MILLIONS: "a number of animals", PER_YEAR: "a rate"}[unit]
                raise InputError(
                    f"{self.table.place(negative[0], name)}: {what} cannot be negative"
                )
            self.read[name] = values.astype(int) if name == "year" else values
        return self.read[name]


def _tacs(name: str, strategy: WrittenStrategy, columns: _Columns) -> Array:
    rule, limits, table = strategy.rule, strategy.management, columns.table
    plan = limits.rebuilding
    needs = [*rule.needs(), *((*plan.rule.needs(), plan.biomass, plan.target) if plan else ())]
    if "earlier" in needs:
        raise InputError(
            f"strategy {name}: its rule reads earlier years, but each row stands alone"
        )
    try:
        status: Mapping[str, Any] = {need: columns[need] for need in needs}
    except InputError as error:
        read = ", ".join(dict.fromkeys(needs))
        raise InputError(f"{error} (strategy {name} reads {read})") from None
    count = len(table.rows)
    ruling = Rulebook(rule, plan, count).ask(status.__getitem__, np.ones(count, bool))
    for row, cause in ruling.errors.items():
        raise RunError(f"{table.path}, row {table.row_numbers[row]}, strategy {name}: {cause}")
    if ruling.is_rate.any():
        raise InputError(
            f"strategy {name}: its rule sets a fishing rate, which only a model can turn into a TAC"
        )

    def optional(column: str, needed: bool, limit: str) -> Array | None:
        if needed and column not in table:
            warnings.warn(
                f"strategy {name}: {limit} is not applied, for want of a column {column}",
                StudyWarning,
                stacklevel=4,
            )
        return columns[column] if needed and column in table else None

    changes = limits.max_increase is not None or limits.max_decrease is not None
    last_tac = optional("last_tac", changes, "the limit on yearly change")
    last_tac = np.zeros(count) if last_tac is None else last_tac
    reopens = changes and limits.reopening == "from_last_open" and not last_tac.all()
    last_open = optional("last_open_tac", reopens, "the limit on reopening")
    last_open = last_tac if last_open is None else np.where(last_tac > 0, last_tac, last_open)
    abc = optional("abc", limits.cap_at_abc, "the ABC cap")
    return limits.apply(ruling.amount, ruling.cap, abc, last_tac, last_open).tac
