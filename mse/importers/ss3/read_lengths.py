"""Reads the length bins, the age-length keys and the keys of ageing error."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mse.common.arrays import Array
from mse.common.input_limits import MAX_SS3_AGEING_KEYS, MAX_SS3_AGES, MAX_SS3_LENGTHS
from mse.importers.ss3.contents import AgeingKey, Lengths
from mse.importers.ss3.frame import ByYear, Frame
from mse.importers.ss3.tables import Header, Line, Table


@dataclass(frozen=True)
class _PrintedKey:
    """One block of AGE_LENGTH_KEY."""

    lower_edges: list[float]
    chances: Array  # (age, length)
    means: list[float]
    sds: list[float]


def read_lengths(frame: Frame, n_subseasons: int, has_empirical_weights: bool) -> Lengths | None:
    """The length tables, which only a run with empirical weights may lack."""
    report = frame.report
    look_for = report.find if has_empirical_weights else report.table
    table = look_for("AGE_LENGTH_KEY", past_blank_lines=True)
    if table is None:
        return None
    shape = (frame.n_seasons, n_subseasons, frame.n_sexes)
    printed = _age_length_keys(frame, table, shape)
    lower_edges = np.array(printed[0].lower_edges)
    key_means = np.array([key.means for key in printed]).reshape(*shape, frame.n_ages)

    biology = look_for("BIOLOGY")
    if biology is None:
        widths = np.diff(lower_edges)
        midpoints, weights = lower_edges + np.append(widths, widths[-1]) / 2, None
    else:
        midpoints, weights = _biology(frame, biology, lower_edges)

    mean_sizes = look_for("MEAN_SIZE_TIMESERIES")
    if mean_sizes is None:
        means = np.broadcast_to(key_means, (frame.n_years + 1, *key_means.shape))
        frame.notes.append("The report has no mean lengths by year, so the last year's are used.")
    else:
        means = _mean_lengths(frame, mean_sizes, n_subseasons)
    return Lengths(
        lower_edges=lower_edges,
        midpoints=midpoints,
        weights=weights,
        keys=np.array([key.chances for key in printed]).reshape(*shape, frame.n_ages, -1),
        key_means=key_means,
        key_sds=np.array([key.sds for key in printed]).reshape(*shape, frame.n_ages),
        means=means,
    )


def _age_length_keys(frame: Frame, table: Table, shape: tuple[int, int, int]) -> list[_PrintedKey]:
    """Every block, in the order of season, then sub-season, then sex."""
    places = list(np.ndindex(shape))
    found: dict[tuple[int, ...], _PrintedKey] = {}
    first: _PrintedKey | None = None
    lines = table.lines()
    for line in lines:
        if line.words[0].lower() != "seas:":
            if found and not line.words[0].startswith("#"):
                break  # the next table
            continue
        # As in "Seas: 1 Sub_Seas: 2 Morph: 1".
        sex = frame.sex_of_morph.get(line.whole(5, "Morph"), -1)
        place = (line.whole(1, "Seas") - 1, line.whole(3, "Sub_Seas") - 1, sex)
        if place not in places or place in found:
            raise line.error("this key is repeated, or of an unknown season, sub-season or morph")
        key = found[place] = _one_key(frame, line, lines)
        first = first or key
        if key.lower_edges != first.lower_edges:
            raise line.error("this key's lengths differ from the first key's")
        if len(found) == len(places):
            break
    for place in places:
        if place not in found:
            season, subseason, sex = (position + 1 for position in place)
            raise table.error(
                f"there is no key for season {season}, sub-season {subseason}, sex {sex}"
            )
    return [found[place] for place in places]


def _one_key(frame: Frame, title: Line, lines: Iterator[Line]) -> _PrintedKey:
    def next_line() -> Line:
        line = next(lines, None)
        if line is None:
            raise title.error("this key is cut short")
        return line

    frame.check_ages(Header(next_line()))
    edges: list[float] = []
    rows: list[list[float]] = []
    while (line := next_line()).words[0].lower() != "mean":
        edge = line.number(0, "the length")
        if edges and edge >= edges[-1]:
            raise line.error("the lengths should descend")
        if len(edges) == MAX_SS3_LENGTHS:
            raise line.error(f"there are more lengths than the limit of {MAX_SS3_LENGTHS:,}")
        frame.reserve(frame.n_ages)
        edges.append(edge)
        rows.append(line.numbers(1, frame.n_ages, "the row"))
    if len(edges) < 2:
        raise title.error("this key has fewer than two lengths")
    means = line.numbers(1, frame.n_ages, "mean", signed=True)
    line = next_line()
    if line.words[0].lower() != "sdsize":
        raise line.error("sdsize should follow mean")
    sds = line.numbers(1, frame.n_ages, "sdsize", signed=True)
    return _PrintedKey(edges[::-1], np.array(rows[::-1]).T, means, sds)


def _biology(frame: Frame, table: Table, lower_edges: Array) -> tuple[Array, Array]:
    """The bins' midpoints, and weight by (sex, length)."""
    # A one-sex run may head a column Wt_len_M, and put fecundity under it.
    weight_columns = ("Wt_F", "Wt_M")[: frame.n_sexes]
    midpoints: list[float] = []
    weights: list[list[float]] = []
    for position, row in enumerate(table.rows("Len_lo", "Wt_F")):
        if position >= len(lower_edges) or not np.isclose(
            row.number("Len_lo"), lower_edges[position]
        ):
            raise row.error("the lengths differ from those of AGE_LENGTH_KEY")
        if frame.n_sexes == 2:
            row.check_width()
        midpoints.append(row.amount("Len_mean"))
        weights.append([row.amount(column) for column in weight_columns])
    if len(midpoints) < len(lower_edges):
        raise table.error(
            f"there are {len(midpoints)} lengths, but AGE_LENGTH_KEY has {len(lower_edges)}"
        )
    return np.array(midpoints), np.array(weights).T


def _mean_lengths(frame: Frame, table: Table, n_subseasons: int) -> Array:
    frame.check_ages(table.header("Yr", "SubSeas"))
    axes = {"season": frame.n_seasons, "sub-season": n_subseasons, "sex": frame.n_sexes}
    means = ByYear(frame, table, "mean lengths", axes, frame.n_ages)
    for row in table.rows("Yr", "SubSeas"):
        year_row = frame.year_row(row.whole("Yr"))
        if year_row is not None:
            subseason = row.position("SubSeas", n_subseasons)
            place = (year_row, frame.season(row), subseason, frame.sex(row))
            means.put(row, place, row.values(signed=True))
    means.hold_steps()  # some versions print only the years in which growth changes
    return means.with_benchmark()


def read_ageing_keys(frame: Frame) -> dict[int, AgeingKey]:
    """The keys of ageing error by their numbers. A run with no age data may have none."""
    table = frame.report.find("AGE_AGE_KEY")
    if table is None:
        return {}
    keys: dict[int, AgeingKey] = {}
    for count, (title, lines) in enumerate(_ageing_blocks(table), start=1):
        if count > MAX_SS3_AGEING_KEYS:
            raise title.error(f"there are more keys than the limit of {MAX_SS3_AGEING_KEYS:,}")
        number = title.whole(1, "the key's number")
        if number in keys:
            raise title.error(f"key {number} is repeated")
        if lines:
            keys[number] = _ageing_key(frame, lines)
    return keys


def _ageing_blocks(table: Table) -> Iterator[tuple[Line, list[Line]]]:
    """Each key's title, and its rows for the first sex. A second sex repeats them."""
    title: Line | None = None
    lines: list[Line] = []
    is_first_sex = True
    for line in table.lines():
        first_word = line.words[0].lower()
        if first_word.startswith("#") and title is not None:
            break
        if first_word == "key:":
            if title is not None:
                yield title, lines
            title, lines, is_first_sex = line, [], True
        elif title is not None and first_word not in ("mean", "sd"):
            read_age = line.number(0, "the read age")
            if lines and read_age >= lines[-1].number(0, "the read age"):
                is_first_sex = False
            if is_first_sex:
                lines.append(line)
            if len(lines) > MAX_SS3_AGES:
                raise line.error(f"there are more read ages than the limit of {MAX_SS3_AGES}")
    if title is not None:
        yield title, lines


def _ageing_key(frame: Frame, lines: list[Line]) -> AgeingKey:
    frame.reserve(len(lines) * frame.n_ages)
    ascending = lines[::-1]
    read_ages = [line.number(0, "the read age") for line in ascending]
    rows = [line.numbers(1, frame.n_ages, "the row") for line in ascending]
    return AgeingKey(read_ages=np.array(read_ages), chances=np.array(rows).T)
