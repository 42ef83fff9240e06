"""CSV in which users' text stays text when a spreadsheet opens it."""

import re

import pandas as pd

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def _as_text(value: object) -> object:
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula and not _NUMBER.fullmatch(str(value)) else value


def to_csv(table: pd.DataFrame) -> str:
    safe = table.map(_as_text).rename(columns=lambda name: str(_as_text(name)))
    return safe.to_csv(index=False, lineterminator="\n", na_rep="NaN")
