"""Reads composition samples as they are printed, in CompReport.sso or in Report.sso."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from mse.importers.ss3.contents import (
    JOINT,
    KEPT,
    MALES,
    POOLED,
    WHOLE_CATCH,
    Calendar,
    Kind,
    Sample,
)
from mse.importers.ss3.frame import Frame
from mse.importers.ss3.read_definitions import FleetDefinition
from mse.importers.ss3.read_observations import read_date, read_month
from mse.importers.ss3.tables import OutputFile, Row

_KINDS: dict[str, Kind] = {"LEN": "length", "AGE": "age"}
_FIT_TABLES: dict[Kind, str] = {"length": "FIT_LEN_COMPS", "age": "FIT_AGE_COMPS"}
_LIKELIHOODS: dict[Kind, str] = {"length": "Length_comp", "age": "Age_comp"}
_SAMPLE_COLUMNS = ("Kind", "Yr", "Seas", "Time", "Fleet", "Repl.", "Sexes", "Part")
_AGE_COLUMNS = ("Ageerr", "Lbin_lo", "Lbin_hi")


@dataclass
class PrintedSample:
    """A sample as it is printed: perhaps conditional on length, and still padded."""

    sample: Sample
    line_number: int
    length_range: tuple[float, float] | None  # of an age sample
    bins: list[tuple[int, float]] = field(default_factory=list)  # sex and lower edge
    observed: list[float] = field(default_factory=list)
    expected: list[float] = field(default_factory=list)


def samples_of_fit_tables(
    frame: Frame, calendar: Calendar, fleets: list[FleetDefinition]
) -> Iterator[PrintedSample]:
    """The report's tables of fit have a row for each sample, and no proportions."""
    for kind, keyword in _FIT_TABLES.items():
        table = frame.report.find(keyword)  # SS3 leaves it out if there are no such data
        if table is not None:
            for row in table.rows("Fleet", "Yr"):
                has_month = row.header.has("Month")
                yield _start_sample(frame, row, kind, calendar, fleets, has_month=has_month)
        elif frame.report.find(_LIKELIHOODS[kind]):
            frame.notes.append(
                f"The run has {kind} compositions, but they are left out, as {keyword} is missing."
            )


def samples_of_database(
    frame: Frame, comp_report: OutputFile, calendar: Calendar, fleets: list[FleetDefinition]
) -> Iterator[PrintedSample]:
    """The database has a row for each bin, and after each sex's bins a short row."""
    table = comp_report.table("Composition_Database", past_blank_lines=True)
    header = table.header("Yr", "Kind")
    identifying = {
        "length": [header.position(name) for name in _SAMPLE_COLUMNS],
        "age": [header.position(name) for name in _SAMPLE_COLUMNS + _AGE_COLUMNS],
    }
    entry: PrintedSample | None = None
    entry_identity: list[str] = []
    for row in table.rows("Yr", "Kind"):
        words = row.line.words
        if words[0].lower() == "end_comp_data":
            if entry is not None:
                yield entry
            return
        kind = _KINDS.get(row.word("Kind").upper())
        if kind is None:
            continue
        if len(words) == header.position("Bin"):
            # Only the short row has the true month. The others cut off any fraction.
            if entry is not None and header.has("Month"):
                entry.sample = replace(entry.sample, month=read_month(row))
            continue
        row.check_width()
        identity = [words[position] for position in identifying[kind]]
        this_bin = (frame.sex(row), row.number("Bin"))
        # Bins that start again belong to another sample, even if all else is the same.
        if entry is None or identity != entry_identity or this_bin <= entry.bins[-1]:
            if entry is not None:
                yield entry
            entry = _start_sample(frame, row, kind, calendar, fleets, has_month=False)
            entry_identity = identity
        may_be_blank = not entry.sample.used
        entry.bins.append(this_bin)
        entry.observed.append(row.number("Obs", may_be_blank=may_be_blank))
        entry.expected.append(row.number("Exp", may_be_blank=may_be_blank))
    raise table.error("End_comp_data is missing, so the file is cut short")


def _start_sample(
    frame: Frame,
    row: Row,
    kind: Kind,
    calendar: Calendar,
    fleets: list[FleetDefinition],
    *,
    has_month: bool,
) -> PrintedSample:
    fleet = fleets[row.position("Fleet", len(fleets))]
    date = read_date(row, calendar, fleet, has_month=has_month)
    use = row.word("Use").lower()
    if use not in ("_", "skip"):
        raise row.error(f"the column of use should hold _ or skip, but holds {use[:40]!r}")
    sexes = row.between("Sexes", POOLED, JOINT)
    if frame.n_sexes == 1 and sexes == MALES:
        raise row.error("the sample is of males, but the run has one sex")
    used = use == "_"
    sample = Sample(
        kind=kind,
        year=row.whole("Yr"),
        season=date.season,
        subseason=date.subseason,
        month=date.month,
        fleet=fleet.number,
        sexes=sexes if frame.n_sexes == 2 else POOLED,
        part=row.between("Part", WHOLE_CATCH, KEPT),
        ageing_key=row.whole("Ageerr") if kind == "age" else None,
        size=row.amount("Nsamp_adj") if used else abs(row.number("Nsamp_adj", may_be_blank=True)),
        used=used,
        super_period=row.word("SuprPer") != "_",
        proportions=None,
    )
    length_range = (row.number("Lbin_lo"), row.number("Lbin_hi")) if kind == "age" else None
    return PrintedSample(sample, row.line.line_number, length_range)
