"""Reads the stock-recruit curve and its parameters, and the recruits of each year."""

import math
import re

from mse.importers.ss3.contents import Recruitment
from mse.importers.ss3.frame import ByYear, Frame
from mse.importers.ss3.tables import OutputFile, Row, Table

_BEVERTON_HOLT = 3
_OTHER_CURVES = {
    2: "Ricker",
    4: "no curve",
    5: "hockey stick",
    6: "flat-topped Beverton-Holt",
    7: "survivorship",
    8: "Shepherd",
    9: "Ricker-power",
}
_ALWAYS_PRINTED = ("SpawnBio", "exp_recr", "with_regime", "pred_recr")
_PRINTED_WITH_DEVIATIONS = ("dev", "biasadjuster", "mature_bio")
_VARYING_CURVE = re.compile(r"(SR_LN\(R0\)|SR_BH_steep|SR_sigmaR)_.+", re.IGNORECASE)


def refuse_sex_change(report: OutputFile) -> None:
    for row in report.table("PARAMETERS").rows("Label", "Value"):
        if _label(row).lower().startswith("herm_"):
            raise row.error(f"the run has sex change ({_label(row)}), which is not supported")


def refuse_other_curves(report: OutputFile) -> None:
    table = report.table("SPAWN_RECRUIT")
    found = table.search(r"\bFunction:[ \t]*(\d{1,3})\s") or table.search(
        r"\n[ \t]*(\d{1,3})[ \t]*#[ \t]*SR_Function"
    )
    if found is None:
        raise table.error("the stock-recruit function is not stated")
    function = int(found[1])
    if function != _BEVERTON_HOLT:
        name = f" ({_OTHER_CURVES[function]})" if function in _OTHER_CURVES else ""
        raise table.error(
            f"the run has stock-recruit function {function}{name}; "
            f"only function {_BEVERTON_HOLT} (Beverton-Holt) is supported"
        )


def read_recruitment(frame: Frame) -> Recruitment:
    table = frame.report.table("SPAWN_RECRUIT")
    names = _ALWAYS_PRINTED + _PRINTED_WITH_DEVIATIONS
    by_year = ByYear(frame, table, "recruitment", {}, len(names))
    for row in table.rows("Yr", "pred_recr"):
        year = row.word("Yr")  # or a word, such as Virg
        if year.isdecimal() and row.whole("Yr") in frame.years:
            values = [row.amount(name) for name in _ALWAYS_PRINTED]
            values += [_if_printed(row, name) for name in _PRINTED_WITH_DEVIATIONS]
            by_year.put(row, (frame.years.index(row.whole("Yr")),), values)
    columns = dict(zip(names, by_year.history().T, strict=True))

    parameters = frame.report.table("PARAMETERS")
    for row in parameters.rows("Label", "Value"):
        if _VARYING_CURVE.fullmatch(_label(row)):
            frame.notes.append(
                f"The stock-recruit curve varies in time ({_label(row)}); "
                "only its base parameters are read."
            )
            break
    flag = table.search(r"\n[ \t]*(\d)[ \t]*#[ \t]*timevary_bio_4SRR")
    return Recruitment(
        steepness=_parameter(parameters, "SR_BH_steep", 0.2, 1),
        sigma=_parameter(parameters, "SR_sigmaR", 0, 10),
        autocorrelation=_parameter(parameters, "SR_autocorr", -1, 1),
        fraction_female=_parameter(parameters, "FracFemale", 0, 1),
        timevary_bio_4srr=flag is not None and flag[1] == "1",
        ssb=columns["SpawnBio"],
        expected=columns["exp_recr"],
        with_regime=columns["with_regime"],
        recruits=columns["pred_recr"],
        deviations=columns["dev"],
        bias_adjustment=columns["biasadjuster"],
        mature_biomass=columns["mature_bio"],
    )


def _if_printed(row: Row, name: str) -> float:
    """Rows of years with no deviation have blanks, and stop short."""
    if not row.header.has(name) or row.header.position(name) >= len(row.line.words):
        return math.nan
    return row.number(name, may_be_blank=True)


def _label(row: Row) -> str:
    """A parameter's label; or nothing for the counts that may follow the parameters."""
    return row.word("Label") if len(row.line.words) > row.header.position("Value") else ""


def _parameter(table: Table, label: str, lowest: float, highest: float) -> float:
    # FracFemale's label ends with its growth pattern.
    pattern = re.compile(rf"{label}(_GP_?\d+)?", re.IGNORECASE)
    for row in table.rows("Label", "Value"):
        if pattern.fullmatch(_label(row)):
            value = row.number("Value")
            if not lowest <= value <= highest:
                raise row.error(f"{label} should be from {lowest} to {highest}, but is {value:g}")
            return value
    raise table.error(f"the parameter {label} is missing")
