"""Lowestoft files of values by year and age, and of surveys."""

import random
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import mse
from mse.population import Reads, Values
from mse.tables.lowestoft import read_lowestoft, read_lowestoft_surveys
from support import external

pytestmark = pytest.mark.filterwarnings("error::mse.StudyWarning")

OPENING = "Invented stock, numbers at age\n1 2\n2005 2006\n0 2\n"
FULL = OPENING + "1\n1 2 3\n4 5 6\n"
SURVEYS = """Invented surveys
666
Trawl survey #2
2005 2007
1 1 0.25 0.5
1 2
2 10 20 99
4 0 -1 99
0 10 20 99
Eggs
2006 2007
1 1 0 0
-1 -1
1 500
2 NA
"""


def saved(text):
    path = Path("f.dat")
    path.write_bytes(text.encode())
    return path


@pytest.mark.parametrize(
    ("rest", "values"),
    [
        ("1\n1 2 3\n4 5 6", [[1, 2, 3], [4, 5, 6]]),
        ("1\n0 -1 NA\n4e+05 .5 6.", [[0, np.nan, np.nan], [4e5, 0.5, 6]]),
        ("2\n1 2 3", [[1, 2, 3], [1, 2, 3]]),
        ("3\n0.2", [[0.2] * 3] * 2),
        ("5\n1\n2", [[1, 1, 1], [2, 2, 2]]),
        ("5\n1 2", [[1, 1, 1], [2, 2, 2]]),
    ],
)
def test_each_format_fills_every_year_and_age(rest, values):
    at_age = read_lowestoft(saved(OPENING + rest))
    assert (at_age.years, at_age.ages) == (range(2005, 2007), range(3))
    np.testing.assert_array_equal(at_age.values, values)


@pytest.mark.parametrize(
    "text",
    [
        FULL.replace(" ", "\t").replace("\n", "\t\t\r\n").replace("d\tstock,\tnumbers\tat\t", ""),
        "\n" + FULL.replace("\n", "\n \n"),
        FULL.replace("Invented stock, numbers at age", ""),
        FULL.replace("Invented stock, numbers at age", "2016"),
        "# " + FULL.replace("\n", " # 7 !quit()\n"),
        OPENING + "1\n1 2 3 9\n4 5 6 9\nSource: invented",
    ],
)
def test_a_study_reads_it_as_a_wide_table(text):
    assert read_lowestoft(saved(text)).values.tolist() == [[1, 2, 3], [4, 5, 6]]
    given = Reads("log", "size").read({"file": "f.dat", "times": 2})
    assert given == Values((2, 4, 6, 8, 10, 12), (0, 1, 2), (2005, 2006))
    assert Reads("log").read({"file": "f.dat", "column": "2"}).by_year() == {2005: 3, 2006: 6}


def test_a_missing_value_is_a_blank_on_its_line():
    saved(FULL.replace("5 6\n", "-1 6\n"))
    with pytest.raises(mse.InputError, match="row 7, column '1': has no value for year 2006"):
        Reads("log", "size").read({"file": "f.dat"})


def test_a_table_with_tabs_is_not_taken_for_one():
    table = mse.read_table(saved("a\tb\n1\t2\n2005\t2006\n0\t2\n3\t\n7\t\n"))
    assert table.numbers("a").tolist() == [1, 2005, 0, 3, 7]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("\n1\n", "\n4\n", "line 5: the format code should be 1, 2, 3 or 5; got 4"),
        ("\n1\n", "\n2\n", "line 7: there are more rows than format code 2 has"),
        ("2006", "2007", "line 7: the file ends before the row for 2007"),
        ("2006", "2005", "line 7: there are more rows"),
        ("2006", "2004", "line 3: needs the first and last year, in order"),
        ("2006", "2006.5", "line 3: needs the first and last year"),
        ("2006", "9999", "line 3: that is 7,995 years; the limit is 1,000"),
        ("0 2", "0 900", "line 4: that is 901 ages; the limit is 300"),
        ("4 5 6", "4 5", "line 7: needs a value for each age from 0 to 2, but has 2 of those 3"),
        ("4 5 6", "4 5,5 6", "line 7: needs a value for each age from 0 to 2, but '5,5' is not"),
        ("4 5 6", "4 1e999 6", "line 7: needs a value for each age from 0 to 2, but '1e999' is"),
        ("4 5 6", "4\t5 000\t6", "line 7: a number seems to have a space in it"),
        (
            "1 2 3\n",
            "2005 1 2 3\n2006 ",
            "line 6: needs a value for each age from 0 to 2, but each",
        ),
    ],
)
def test_a_file_that_is_not_as_it_says_is_refused(old, new, cause):
    with pytest.raises(mse.InputError, match=re.escape(f"f.dat, {cause}")):
        read_lowestoft(saved(FULL.replace(old, new)))


def test_rows_of_unequal_length_are_warned_of():
    with pytest.warns(mse.StudyWarning, match="line 7: it has 4 numbers, but line 6 has 3"):
        read_lowestoft(saved(FULL.replace("4 5 6", "4 5 000 6")))


def test_a_file_of_too_many_cells_is_refused(monkeypatch):
    monkeypatch.setattr("mse.tables.lowestoft.MAX_TABLE_CELLS", 10)
    with pytest.raises(mse.InputError, match="more than the limit of 10 cells"):
        read_lowestoft(saved(FULL))


def test_surveys_are_read_to_the_end_as_indices():
    trawl, eggs = read_lowestoft_surveys(saved(SURVEYS))
    assert (trawl.name, trawl.start, trawl.end) == ("Trawl survey #2", 0.25, 0.5)
    assert (trawl.years, trawl.ages) == (range(2005, 2008), range(1, 3))
    np.testing.assert_array_equal(trawl.values, [[5, 10], [np.nan] * 2, [np.nan] * 2])
    np.testing.assert_array_equal(eggs.values, [[500], [np.nan]])
    assert (trawl.is_spawning_biomass, eggs.is_spawning_biomass) == (False, True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2005 2007", "2005 2006", "line 9: needs a survey's name, but has numbers"),
        ("2005 2007", "2005 2008", "line 10: needs the row for 2008"),
        ("0.25 0.5", "3 6", "line 5: the start and end should be shares of the year"),
        ("2 10 20 99", "1e-300 1e300 20 99", "line 7: a value divided by the effort is too large"),
        ("2 NA\n", "", "line 14: the file ends before the row for 2007"),
    ],
)
def test_a_faulty_survey_is_refused(old, new, cause):
    with pytest.raises(mse.InputError, match=re.escape(f"f.dat, {cause}")):
        read_lowestoft_surveys(saved(SURVEYS.replace(old, new)))


def test_too_many_surveys_are_refused():
    with pytest.raises(mse.InputError, match="more surveys than the limit"):
        read_lowestoft_surveys(saved("title\n101\n" + "a\n1 1\n1 1 0 0\n1 1\n1 1\n" * 501))


def test_a_fuzzed_file_ends_in_values_or_an_error_with_its_line():
    pieces = [*" \t\n#-.,09", "", "NA", "e999", "-1", "99999999999", "nan", "\u00a0", "\x0c"]
    generator, read_count = random.Random(4), 0
    for _ in range(400):
        text, read = generator.choice([(FULL, read_lowestoft), (SURVEYS, read_lowestoft_surveys)])
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(text) + 1)
            text = text[:at] + generator.choice(pieces) + text[at + generator.choice([0, 1, 9]) :]
        try:
            with warnings.catch_warnings(action="ignore", category=mse.StudyWarning):
                result, message = read(saved(text)), "f.dat, line 1: "
            read_count += 1
        except mse.InputError as error:
            result, message = [], str(error)
        assert re.match(r"f\.dat, line \d+: ", message)
        for table in result if isinstance(result, list) else [result]:
            assert table.values.shape == (len(table.years), len(table.ages))
            assert not (np.isinf(table.values) | (table.values < 0)).any()
    assert 30 < read_count < 370


def test_the_files_of_real_stocks():
    files = [path for path in external("ices").glob("*/*.dat") if path.name != "survey.dat"]
    assert files
    for path in files:
        at_age = read_lowestoft(path)
        plainly = np.loadtxt(path, skiprows=5, ndmin=2)
        plainly[plainly < 0] = np.nan
        np.testing.assert_array_equal(at_age.values, np.broadcast_to(plainly, at_age.values.shape))
        table = mse.read_table(path)
        assert table.years() == list(at_age.years)
        np.testing.assert_array_equal(table.by_class(blanks=True).values, at_age.values)


@pytest.mark.parametrize(
    ("stock", "shapes", "gaps"),
    [
        ("north_sea_cod_2015", [(33, 5), (23, 4)], 0),
        ("north_sea_cod_2016", [(34, 5), (24, 4)], 0),
        ("north_sea_herring_2015", [(26, 7), (32, 1), (24, 1)], 8),
    ],
)
def test_the_surveys_of_real_stocks(stock, shapes, gaps):
    surveys = read_lowestoft_surveys(external("ices") / stock / "survey.dat")
    assert [survey.values.shape for survey in surveys] == shapes
    assert sum(np.isnan(survey.values).sum() for survey in surveys) == gaps
