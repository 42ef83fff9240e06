"""Wide tables, plus groups, fishing years, other headings for the year, and missing codes."""

import contextlib
import datetime
import random
import re
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import mse
from mse.population import Reads, Values
from mse.population.values import is_steps
from support import CASES, model_of, run

pytestmark = pytest.mark.filterwarnings("error::mse.StudyWarning")

BY_YEAR, BY_CLASS = Reads("log"), Reads("log", "size")
MASS, WITH_GAPS = Reads("log", unit="t"), Reads("log", "size", gaps=True)
ROWS = "\n2005,30,20,10\n2006,3,2,1\n"
YEARS = tuple(range(2005, 2025))


def read(text, reads=BY_CLASS, **keys):
    Path("t.csv").write_text(text, encoding="utf-8")
    return reads.read({"file": "t.csv", **keys})


def read_workbook(rows, reads=BY_CLASS, **keys):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("t.xlsx")
    return reads.read({"file": "t.xlsx", **keys})


def expected(*, plus):
    return Values((30, 20, 10, 3, 2, 1), (1, 2, 3), (2005, 2006), ends_in_plus_group=plus)


@pytest.mark.parametrize("case", ["wide-table", "lowestoft-file"])
def test_a_composition_runs_from_ages_across_the_columns(case):
    study = CASES / case / "study.toml"
    with pytest.warns(mse.StudyWarning, match='column = "n" is ignored'):
        given = model_of(study).data["ages"].observed_sizes["all"]
    assert given == Values((30, 25, 20, 12, 8, 5) * 20, (1, 2, 3, 4, 5, 6), YEARS)
    with pytest.warns(mse.StudyWarning):
        assert run(study, years=1).tac.item() > 0


@pytest.mark.parametrize(
    ("case", "absent"),
    [("fishing-years", None), ("year-column-name", None), ("missing-value-codes", 2010)],
)
def test_a_catch_series_runs_from_its_table(case, absent):
    study = CASES / case / "study.toml"
    given = model_of(study).data["landings"].observed
    assert given.by_year() == {year: 3500 for year in YEARS if year != absent}
    assert run(study, years=1).tac.item() > 0


@pytest.mark.parametrize(
    ("text", "plus"),
    [
        ("Year,1,2,3" + ROWS, False),
        ("Year,1,2,3+" + ROWS, True),
        ("year,1.0,2.0,3." + ROWS, False),
        ("Year,X1,X2,X3." + ROWS, True),
        ("Year,age1,age2,age3" + ROWS, False),
        ("YEAR,Age 1,Age 2,Age 3 +" + ROWS, True),
        ("Year,Age.1,Age.2,Age.3." + ROWS, True),
        ("Year,a1,a2,a3plus" + ROWS, True),
        ("Catch at age\nUpdated,2016\n\nYear,1,2,3" + ROWS, False),
        (",Age,,\nYear,1,2,3" + ROWS, False),
        ("Year;1;2;3+\n2006/07;3,0;2;1\n2005/06;30;20;10", True),
        ("Year,3+,1,2\n2005,10,30,20\n2006,1,3,2", True),
        ("Fleet,Year,n,1,2,3,Total\na,2005,9,30,20,10,60\na,2006,9,3,2,1,6", False),
        ('"","Year","1","2","3"\n"1",2005,30,20,10\n"2",2006,3,2,1', False),
        ('Year\t1\t2\t3\n"1"\t2005\t30\t20\t10\n"2"\t2006\t3\t2\t1', False),
        ("Year,1,2,3\n2004/05,NA,NA,NA" + ROWS + "2007,,,", False),
    ],
)
def test_every_way_of_writing_a_wide_table(text, plus):
    assert read(text) == expected(plus=plus)


@pytest.mark.parametrize("header", ["Year,YOY,1,2", "Year,1,2,rest"])
def test_a_column_that_may_be_a_class_is_not_dropped_silently(header):
    with pytest.warns(mse.StudyWarning, match="column '(YOY|rest)' is not read"):
        assert read(header + ROWS).labels == (1, 2)


def test_a_workbooks_headings_may_be_numbers():
    rows = [["Numbers at age"], ["Year", 1, 2, "3+"], [2005, 30, 20, 10], [2006, 3, 2, 1]]
    assert read_workbook(rows) == expected(plus=True)


@pytest.mark.parametrize("text", ["1,2,3+\n4,5,6", "1;2;3+\n4,0;5;6", "a1,a2,a3+\n4,5,6"])
def test_one_row_with_no_year_gives_values_by_class(text):
    assert read(text) == Values((4, 5, 6), (1, 2, 3), ends_in_plus_group=True)


def test_sizes_units_and_rows_of_a_wide_table():
    sizes = read("year\t27,5\t32,5\n2005\t1.250\t2", times=2)
    assert (sizes.labels, sizes.values) == ((27.5, 32.5), (2500, 4))
    weights = Reads("log", "size", unit="kg")
    assert read("age1 (g),age2 (g)\n500,2 kg", weights).values == (0.5, 2)
    # The columns are converted together, so the small shares of one are not misjudged.
    assert read("age1 (percent),age2 (percent)\n1,50").values == (0.01, 0.5)
    assert read("year,sex,1,2\n2005,f,1,2\n2005,m,3,4", where={"sex": "m"}).values == (3, 4)


@pytest.mark.parametrize("header", ["Year,2.5,25,30+", "Year,X2.5,X25,X30."])
def test_a_setting_by_year_picks_one_class(header):
    for column, values in {"2.5": (30, 3), "25": (20, 2), "30+": (10, 1), "30": (10, 1)}.items():
        assert read(header + ROWS, BY_YEAR, column=column) == Values(values, (2005, 2006))
    for column in ("25+", "2-5"):
        with pytest.raises(mse.InputError, match="unknown column"):
            read(header + ROWS, BY_YEAR, column=column)


def test_a_long_table_may_have_a_plus_group():
    text = "year,age,n\n2005,1,30\n2005,2,20\n2005,3+,10\n2006,3+,1\n2006,2,2\n2006,1,3"
    assert read(text, column="n") == expected(plus=True)
    assert not read("year,age,n\n2005,1,3\n2005,2+,", column="n").ends_in_plus_group


@pytest.mark.parametrize(
    "text",
    [
        "year,2019\nage,w\n1,5",
        "year,3\nage,w\n1,5",
        "x,age,w,y\nyear,1,5,6",
        "year,3\n4\nage,w\n1,5",
    ],
)
def test_a_note_or_a_row_of_data_is_not_taken_for_a_wide_header(text):
    assert read(text, column="w") == Values((5,), (1,))


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("1,2,3\n4,5,6", {}, "row 1: no header was found"),
        ("2004,1,2,3" + ROWS, {}, "no header was found"),
        ("male,1,2,3\nfemale,4,5,6", {}, "no header was found"),
        ("1,2,6+\n2,3,6+", {}, "no header was found"),
        ("age,2005,2006\n1,30,3\n2,20,2", {}, "no header was found"),
        ("Season,1,2,3" + ROWS, {}, "`year_column`"),
        ("Title\nSeason,1,2,3" + ROWS, {}, "`year_column`"),
        ("Season,a1,a2\n2005/06,1,2", {}, 'add year_column = "Season"'),
        (",a1,a2,a3" + ROWS, {}, "there are 2 rows, but no column 'year'"),
        ("a1,a2\n1,2", {"year_column": "season"}, "unknown column 'season'"),
        ("yr,age,n\n2005,1,3\n2006,1,4", {"column": "n"}, "twice. If a column holds years, name"),
        ("Year,1,2+,3" + ROWS, {}, "columns '2+' and '3': only the last class may have a plus"),
        ("Year,1,2,2" + ROWS, {}, "the same class"),
        ("Year,1,2,>2" + ROWS, {}, "column '>2': this may be a class"),
        ("Year,1,2,3-5" + ROWS, {}, "column '3-5': this may be a class"),
        ("Year,1,2,plus group" + ROWS, {}, "this may be a class"),
        ("Year,1,two,3" + ROWS, {}, "column 'two': this may be a class"),
        ("Year,a1,a2,l30" + ROWS, {}, "classes of two kinds"),
        ("Year,a1 (g),a2,a3" + ROWS, {}, "the same unit"),
        ("Year,1,2,3" + ROWS, {"column": "3"}, 'leave out column = "3"'),
        ("Year,n,1,2" + ROWS, {"column": "n"}, 'leave out column = "n"'),
        (
            "Year,1,2\n2005,1,2\n2005,1,2",
            {},
            "row 3, column '1': year 2005, class 1 is given twice",
        ),
        ("Year,1,2\n2005,1,2\nTotal,1,2", {}, "row 3, column 'Year': 'Total' is not a number"),
        ("Year,1,2\n2005,1,", {}, "row 2, column '2': has no value for year 2005, class 2"),
        ("Year,1,2\n2005,,", {}, "every value is blank"),
        ("Year,1,2\n2005,1,-9", {}, "got -9. If it marks a missing value, list the code in `miss"),
        ("a1,a2\n1,-9", {"missing": -9}, "column 'a2': a number is needed, but '-9' is declared"),
        ("a1,a2\n1,2", {"missing": [[1]]}, "missing: each missing code should be a number or text"),
        ("age,n\n1,3", {}, "column: is needed"),
        ("age,n\n1+,3\n2,4", {"column": "n"}, "row 2, column 'age': only the last class, 2, may"),
        ("year,age,n\n1,2+,3\n2,2,4", {"column": "n"}, "row 3, column 'age': 2 has no plus here"),
        ("year,age,n\n1,1,3\n2,2,4", {"column": "n"}, "'n' has no value for year 1, age 2"),
    ],
)
def test_what_is_doubtful_is_refused(text, keys, cause):
    with pytest.raises(mse.InputError, match=re.escape(cause)):
        read(text, **keys)


def test_years_under_another_heading():
    assert read("Season,1,2,3" + ROWS, year_column="season") == expected(plus=False)
    long = "yr,age,n\n2005,1,3\n2005,2,4"
    assert read(long, column="n", year_column="yr").years == (2005,)
    assert read(long, column="n", where={"yr": "2005"}).years is None
    with pytest.warns(mse.StudyWarning, match="column 'yr' seems to hold years"):
        assert read(long, column="n") == Values((3, 4), (1, 2))
    with pytest.raises(mse.InputError, match=r"unknown column 'year'.*`year_column`"):
        read("start,n\n2005,1", BY_YEAR, column="n")


def test_a_fishing_year_goes_by_its_first_year():
    text = "year,n\n1999/00,1\n2008/9,2\n2019/2020,3\n2020-21,4\n2021\u20132022,5\n2022,6"
    assert read(text, BY_YEAR, column="n").labels == (1999, 2008, 2019, 2020, 2021, 2022)
    assert mse.read_table("t.csv").years()[:2] == [1999, 2008]
    inline = {"1999/00": 1, "2019/2020": 2}
    assert is_steps(inline)
    assert MASS.read(inline).by_year() == {1999: 1, 2019: 2}


@pytest.mark.parametrize(
    ("year", "cause"),
    [
        ("2019/21", "is not a fishing year; the one that starts in 2019 is 2019/20"),
        ("2019-2023", "is not a fishing year"),
        ("19/20", "is not a number"),
        ("2019.5", "is not a year"),
        ("Jun-05", "is a date"),
        (datetime.datetime(2005, 6, 1), "is a date"),
    ],
)
def test_what_is_no_year_is_refused(year, cause):
    with pytest.raises(mse.InputError, match=f"row 2, column 'year': '.*' {cause}"):
        read_workbook([["year", "n"], [year, 1]], BY_YEAR, column="n")


def test_inline_keys_that_may_be_meant_as_fishing_years():
    with pytest.warns(mse.StudyWarning, match='whole amount to each of 2025 and 2026.*"2025/26"'):
        assert MASS.read({"2025-2026": 900}).by_year() == {2025: 900, 2026: 900}
    assert len(MASS.read({"2025-2027": 900}).values) == 3
    assert len(BY_YEAR.read({"2025-2026": 0.2}).values) == 2
    for key, cause in {"2025-26": "a fishing year as", "2025/27": "not a fishing year"}.items():
        with pytest.raises(mse.InputError, match=cause):
            MASS.read({key: 900})


def test_fishing_years_as_keys_of_a_stock():
    settings = {
        "model.recent": {"retained_catch": {"2025/26": 900}},
        "model.natural_mortality.all": {"2005/06": 0.2, "2010/11": 0.3},
    }
    model = model_of(CASES / "fishing-years/study.toml", **settings)
    assert model.recent.catches == {2025: 900}
    assert model.natural_mortality["all"].value.by_year() == {2005: 0.2, 2010: 0.3}


@pytest.mark.parametrize(
    "cell", ["-9", "-9.0", "-9,0", "-9e0", "\u22129", "-999", ".", "nd", "-9 t"]
)
@pytest.mark.parametrize("keys", [{}, {"decimal": ","}])
def test_a_declared_code_is_blank_however_it_is_written(cell, keys):
    text = f"year;catch (kt)\n2005;1,5\n2006;{cell}"
    given = read(text, MASS, column="catch", missing=[-9, "-999", ".", "ND"], times=2, **keys)
    assert given.by_year() == {2005: 3000}


def test_missing_codes_in_a_workbook_and_from_python():
    rows = [["year", "n"], [2005, 99], [2006, 1]]
    assert read_workbook(rows, BY_YEAR, column="n", missing=99).by_year() == {2006: 1}
    numbers = mse.read_table("t.xlsx", missing=99).numbers("n", blanks=True)
    np.testing.assert_array_equal(numbers, [np.nan, 1])


def test_a_class_is_never_a_missing_code():
    text = "year,age,n\n2005,0,4\n2005,1,5\n2006,0,0\n2006,1,0"
    assert read(text, column="n", missing=0) == Values((4, 5), (0, 1), (2005,))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("year,1,2,3+\n2005,-1,2,\n2006,,,\n2007,4,5,", {}),
        ("year,age,n\n2005,2,2\n2006,1,-1\n2007,1,4\n2007,2,5\n2007,3+,", {"column": "n"}),
    ],
)
def test_gaps_become_nan_where_a_setting_allows_them(text, keys):
    given = read(text, WITH_GAPS, missing=-1, **keys)
    assert (given.years, given.labels, given.ends_in_plus_group) == ((2005, 2007), (1, 2, 3), True)
    np.testing.assert_array_equal(given.values, [np.nan, 2, np.nan, 4, 5, np.nan])


def test_gaps_cannot_make_a_small_file_take_much_memory():
    text = "year,age,n\n" + "".join(f"{count},{count},1\n" for count in range(2500))
    with pytest.raises(mse.InputError, match="more than the limit"):
        read(text, WITH_GAPS, column="n")


def test_a_fuzzed_table_ends_in_values_or_a_clear_error():
    samples = ["Year,1,2,3+" + ROWS, "1,2,3+\n4,5,6", "year,age,n\n2005/06,1,3\n2005/06,2+,-9\n"]
    pieces = [*",;\t\n+-/.%(X09", "", "year", "age", "e999", "NA", "-9", " kg"]
    generator, read_count = random.Random(3), 0
    for _ in range(400):
        text = generator.choice(samples)
        keys = {"column": "n"} if ",n" in text else {}
        for _ in range(generator.randint(1, 2)):
            at = generator.randrange(len(text) + 1)
            text = text[:at] + generator.choice(pieces) + text[at + generator.choice([0, 1, 5]) :]
        with contextlib.suppress(mse.InputError), warnings.catch_warnings(action="ignore"):
            given = read(text, generator.choice([BY_CLASS, WITH_GAPS]), missing=-9, **keys)
            assert len(given.values) == len(given.labels) * len(given.years or [0])
            read_count += 1
    assert 20 < read_count < 350
