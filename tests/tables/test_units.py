"""Units and percentages in the headings and cells of tables."""

import openpyxl
import pytest

import mse
from mse.common.errors import unknown
from mse.common.mass import to_tonnes
from mse.population import Stock
from mse.study import document as documents
from support import CASES, model_of, run

pytestmark = pytest.mark.filterwarnings("error::mse.StudyWarning")

RECRUITS, INDEX, CV = "recruitment.history", "data.index.observed", "data.index.precision"


@pytest.fixture
def read(write):
    """The first value of a setting of the starter stock, from a table with one heading."""

    def value_of(key, heading, cell, *, times=1, **more):
        rows = "".join(f"{year}\t{cell}\n" for year in range(1995, 2025))
        path = write("table.csv", f"year\t{heading}\n{rows}")
        source = {"file": str(path), "column": heading, "times": times}
        stock = Stock.configure(starter({key: source, **more}))
        for part in key.split("."):
            stock = stock[part] if isinstance(stock, dict) else getattr(stock, part)
        return stock.values[0]

    return value_of


def starter(settings):
    model = documents.load("starter").values["model"]
    for key, value in settings.items():
        model = documents.merge(model, documents.nested(key.split("."), value))
    return {key: value for key, value in model.items() if key != "name"}


def test_a_workbooks_percentages_are_divided_once():
    results = run(CASES / "xlsx-percent-divided-twice/study.toml")
    assert float(results.ssb.mean()) == pytest.approx(12784, abs=1)


@pytest.mark.parametrize("heading", ["Mature", "Mature (%)", "Mature %", "mature_pct"])
@pytest.mark.parametrize(("held", "style"), [(0.2, "0%"), (20, '0"%"'), ("20 %", "General")])
def test_a_cell_that_shows_20_percent_is_a_fifth(heading, held, style):
    book = openpyxl.Workbook()
    for row in (["age", heading], [1, held]):
        book.active.append(row)
    book.active["B2"].number_format = style
    book.save("book.xlsx")
    assert mse.read_table("book.xlsx").numbers("mature").tolist() == [0.2]


def test_an_assessment_gets_a_cv_in_percent_as_a_share():
    model = documents.load(CASES / "cv-in-percent-accepted/study.toml").values["model"]
    del model["name"]
    assert set(Stock.configure(model).data["index"].precision.values) == {0.15}


@pytest.mark.parametrize(
    "heading", ["CV %", "CV%", "CV (%)", "cv [%]", "% CV", "cv_pct", "CV (percent)", "percent"]
)
@pytest.mark.parametrize("cell", ["15", "15%"])
def test_percent_in_any_spelling(read, heading, cell):
    assert read(CV, heading, cell) == 0.15


def test_a_percent_that_is_part_of_a_name_or_is_asked_for_is_kept(write):
    table = mse.read_table(write("table.csv", "B35%,cv_pct\n900,15"))
    assert (table.numbers("B35"), table.numbers("cv_pct"), table.numbers("cv")) == (900, 15, 0.15)


@pytest.mark.parametrize(("heading", "expected"), [("cv_pct", 0.5), ("cv (%)", 0.005)])
def test_percentages_that_look_like_shares_are_flagged(read, heading, expected):
    with pytest.warns(mse.StudyWarning, match="no value is above 1"):
        assert read(CV, heading, "0.5") == expected


@pytest.mark.parametrize(
    ("key", "units", "factor"),
    [
        (RECRUITS, "individuals|number of individuals", 1e-6),
        (RECRUITS, "1e3|thousands|000s|'000|1,000s|x1000|10³|in thousands of fish", 1e-3),
        (RECRUITS, "millions|x10^6|1E+06|1,000,000|million crab", 1),
        (RECRUITS, "billions|10^9", 1e3),
        (INDEX, "t|mt|MT|metric tons|Tonnes|1000 kg", 1),
        (INDEX, "kt|'000 t|1000 t|1000t|000s t|thousand tonnes|10^3 mt", 1e3),
        (INDEX, "g|grams", 1e-6),
        (INDEX, "millions of pounds|10^6 lbs", 453.59237),
    ],
)
def test_a_headings_unit_is_converted(read, key, units, factor):
    for unit in units.split("|"):
        assert read(key, f"value ({unit})", "250") == pytest.approx(250 * factor), unit


def test_units_in_cells_and_in_a_studys_text(read):
    assert read(RECRUITS, "recruits (millions)", "250 thousand") == 0.25
    assert read(RECRUITS, "recruits \uff08thousands\uff09", "250") == 0.25
    assert to_tonnes("2 thousand metric tons") == 2000


def test_a_series_in_numbers_is_in_millions(read):
    numbers = {"data.index.measure": "numbers"}
    assert read(INDEX, "index (thousands)", "250", **numbers) == 0.25
    with pytest.raises(mse.InputError, match="'t' is a mass, but this column counts animals"):
        read(INDEX, "index (t)", "250", **numbers)


def test_todays_numbers_and_mortality_are_converted(write):
    rows = "".join(f"{age},{2000 * age},0.02\n" for age in range(1, 7))
    path = str(write("ages.csv", f"age,N (000s),M (per month)\n{rows}"))
    model = model_of(
        CASES / "xlsx-percent-divided-twice/study.toml",
        **{
            "model.today.numbers.all": {"file": path, "column": "N"},
            "model.natural_mortality.all": {"file": path, "column": "M"},
        },
    )
    assert model.today.numbers["all"].values.values == pytest.approx([2, 4, 6, 8, 10, 12])
    assert model.natural_mortality["all"].values.values == pytest.approx([0.24] * 6)


@pytest.mark.parametrize(
    ("key", "heading", "cause"),
    [
        (RECRUITS, "recruitment (t)", "is a mass"),
        (RECRUITS, "recruitment_tonnes", "is a mass"),
        (RECRUITS, "recruitment (thousands at age 1)", "is not converted"),
        (INDEX, "index (individuals)", "unknown unit of mass"),
        (INDEX, "index (thousands)", "unknown unit of mass"),
        (INDEX, "index (tons)", "unknown unit of mass"),
        (INDEX, "index (Mt)", "unknown unit of mass"),
        (CV, "cv (thousands)", "is not converted"),
    ],
)
def test_a_unit_of_the_wrong_kind_is_refused(read, key, heading, cause):
    with pytest.raises(mse.InputError, match=f"table.csv, row 2, column .*{cause}"):
        read(key, heading, "5")


@pytest.mark.parametrize(
    ("key", "heading", "times", "expected", "said"),
    [
        (RECRUITS, "recruitment (age 1)", 1, 250, "is ignored"),
        (RECRUITS, "recruitment (1e3)", 0.001, 0.25, "does not convert it again"),
        (RECRUITS, "recruitment (individuals)", 2e-6, 0.0005, "does not convert it again"),
        (RECRUITS, "recruitment (crab)", 1, 0.00025, "is taken for its unit"),
        (RECRUITS, "recruits_thousands", 1, 0.25, "is taken for its unit"),
        (RECRUITS, "recruits (thousands) (males)", 1, 0.25, "is taken for its unit"),
        (INDEX, "index_kt", 1, 250_000, "is taken for its unit"),
    ],
)
def test_what_is_ignored_or_guessed_is_said(read, key, heading, times, expected, said):
    with pytest.warns(mse.StudyWarning, match=said):
        assert read(key, heading, "250", times=times) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("key", "heading", "times", "expected"),
    [
        (INDEX, "index_kt", 1000, 5000),
        (CV, "cv_pct", 0.01, 0.05),
        (INDEX, "index (1000 lb)", 0.5, 1.13398),
        (RECRUITS, "N_t", 1, 5),
    ],
)
def test_studies_that_were_right_stay_so(read, key, heading, times, expected):
    assert read(key, heading, "5", times=times) == pytest.approx(expected, rel=1e-5)


def test_advice_converts_percentages_and_masses(write):
    @mse.rule
    def cautious(ssb, cv):
        return ssb * (1 - cv)

    write("status.csv", "SSB ('000 t),CV %\n2,25")
    study = {"strategies": {"a": {"rule": cautious}}}
    assert mse.advise(study, "status.csv").tac.tolist() == [1500]


@pytest.mark.parametrize(
    ("name", "valid", "expected"),
    [
        ("ofl", ["ofl", "f_ofl"], "unavailable quantity 'ofl'; choose from f_ofl"),
        (1, ["1", "2"], "unknown quantity 1; write it in quotes"),
        ("e\u0301", ["\u00e9"], "its accents are typed as"),
    ],
)
def test_no_name_is_offered_in_its_own_place(name, valid, expected):
    assert expected in unknown("quantity", name, valid)


@pytest.mark.parametrize("currency", [None, {"min_size": 120}])
def test_a_stock_of_females_needs_no_currency(currency):
    table = starter({"sexes": ["female"]})
    table["reference"] = {"mating_season": table["reference"]["mating_season"]}
    table["data"] = {}
    if currency:
        table["reference"]["currency"] = currency
        curve = {"name": "ricker", "steepness": 0.8, "currency": currency}
        table["recruitment"]["curve"] = curve
    stock = Stock.configure(table)
    assert stock.reference.currency.sex == "female"
    assert not currency or stock.recruitment.curve.currency.sex == "female"
