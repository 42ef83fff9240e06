"""The table reader, through `mse advise` and directly."""

import random
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import mse

PLAIN = "région,mmb,mmb_ave,elm\nest,40000.5,50000,14000\nouest,1250,50000,0.25\n"
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")
SAME = {
    "plain": PLAIN.encode(),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf16 without a bom": PLAIN.encode("utf-16-le"),
    "windows": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": PLAIN.replace("\n", "\r").encode(),
    "decimal commas": SEMICOLONS.encode(),
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t").encode(),
    "sep line": ("sep=|\n" + PLAIN.replace(",", "|")).encode(),
    "thousands": (
        'région,mmb,mmb_ave,elm\nest,"40,000.5","50,000","14,000"\nouest,"1,250",50 000,0.25'
    ).encode(),
    "continental": (
        "région;mmb;mmb_ave;elm\nest;40.000,5;50.000;14\u00a0000\nouest;1.250;50.000;0,25"
    ).encode(),
    "headings": PLAIN.replace("mmb,mmb_ave,elm", " MMB , MMB Ave,Elm (t)").encode(),
    "title": ("Stock status, 2024\nBy region\n\n" + PLAIN).encode(),
    "padded title": ("Stock status;;;\n;;;\n" + SEMICOLONS).encode(),
    "empty rows and columns": (
        "\n" + PLAIN.replace(",", ",,").replace("\n", ",\n,,,,,,,\n")
    ).encode(),
    "write.csv": (
        '"","région","mmb","mmb_ave","elm"\n'
        '"1","est",40000.5,5e+04,14000\n"2","ouest",1250,5e+04,0.25'
    ).encode(),
    "write.table": (
        'région\tmmb\tmmb_ave\telm\n"1"\test\t40000.5\t5e4\t14000\n"2"\touest\t1250\t5e4\t0.25'
    ).encode(),
    "units": (
        "région,mmb,mmb_ave (kt),elm\nest,40.0005 kt,50,14 kt\nouest,1250 t,50,250 kg"
    ).encode(),
}


def advise(cli, name="status.csv", *options):
    return cli("advise", "tanner", name, "--strategies", "HCR2_3", *options)


EXPECTED = "région,mmb,mmb_ave,elm,strategy,tac\nest,40000.5,50000.0,14000.0,HCR2_3,6400.16"


@pytest.mark.parametrize("name", SAME)
def test_every_way_of_saving_gives_the_same_advice(cli, name):
    Path("status.csv").write_bytes(SAME[name])
    Path("plain.csv").write_bytes(SAME["plain"])
    output = advise(cli)
    assert output.out == advise(cli, "plain.csv").out
    assert output.out.startswith(EXPECTED)


def test_a_workbook_gives_the_same_advice(cli):
    book = openpyxl.Workbook()
    for row in (
        ["Status"],
        [],
        [None, "région", "MMB", "mmb_ave", "elm"],
        [None, "est", 40000.5, 50000, "14 kt"],
    ):
        book.active.append(row)
    book.save("status.xlsx")
    assert advise(cli, "status.xlsx").out.startswith(EXPECTED)
    book.create_sheet("notes").append(["a note"])
    book.active["C4"] = "=1+1"
    book.save("status.xlsx")
    assert "all hold data" in advise(cli, "status.xlsx").err
    assert (
        "row 4, column 'MMB': '=1+1' is not a number"
        in advise(cli, "status.xlsx", "--sheet", "Sheet").err
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('mmb,mmb_ave,elm\n"40,000",5,1', "row 2, column 'mmb': '40,000' may mean 40000 or 40"),
        ("mmb;mmb_ave;elm\n\n4;5.000;1", "row 3, column 'mmb_ave': '5.000' may mean 5 or 5000"),
        ("mmb,mmb_ave,elm\n40,000,50,1", "row 2, column 4: '1' has no heading"),
        ("mmb,mmb_ave,elm\n4,5,1\n4,5", "row 3: it has 2 cells"),
        ("mmb,mmb_ave,elm\n4,NA,1", "row 2, column 'mmb_ave': a number is needed"),
        ("mmb,mmb_ave,elm\n4,five,1", "'five' is not a number"),
        ("mmb,mmb_ave,elm\n4,5 tons,1", "unknown unit of mass 'tons'"),
        ("mmb,mmb_ave,elm\n4,-5,1", "cannot be negative"),
        ("mmb,mmb_avg,elm\n4,5,1", "unknown column 'mmb_ave'; did you mean 'mmb_avg'"),
        ("mmb,MMB,mmb_ave,elm\n4,4,5,1", "2 columns are headed"),
        ("4,5,1\n4,5,1", "no header"),
        ("mmb,mmb_ave,elm\n", "no rows"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(cli, write, text, expected):
    write("status.csv", text)
    output = advise(cli)
    assert (output.status, output.out) == (2, "")
    assert "status.csv" in output.err
    assert expected in output.err


def test_the_decimal_mark_can_be_stated(write):
    path = write("table.csv", "mmb;elm\n1.250;2,500")
    assert mse.read_table(path, decimal=",").numbers("mmb") == 1250
    assert mse.read_table(path, decimal=".").numbers("elm") == 2500


def test_advice_keeps_text_as_text_and_applies_the_limits(cli, write):
    write("study.toml", '[strategies.a]\nrule = "constant_rate"\nmax_increase = 0.5\nfloor = 3')
    write("status.csv", "note,ssb,last_tac\n=2+5,100,4\n007,20,4\n")
    assert cli("advise", "study.toml", "status.csv").out.splitlines()[1:] == [
        "'=2+5,100.0,4.0,a,6.0",
        "007,20.0,4.0,a,0.0",
    ]
    write("status.csv", "ssb\n100\n")
    with pytest.warns(mse.StudyWarning, match="not applied, for want of a column last_tac"):
        assert mse.advise("study.toml", "status.csv").tac[0] == 10


@pytest.mark.slow
def test_a_fuzzed_table_ends_in_numbers_or_a_clear_error():
    book = openpyxl.Workbook()
    for row in (["mmb", "elm"], [1, 2]):
        book.active.append(row)
    book.save("book.xlsx")
    samples, generator, read = [*SAME.values(), Path("book.xlsx").read_bytes()], random.Random(2), 0
    pieces = [
        b'"',
        b",",
        b";",
        b"\t",
        b"\n",
        b"\0",
        b"e999",
        b"-",
        b".",
        b"sep=",
        b"\xff\xfe",
        b" kt",
        b"(",
        b"%",
        b"#",
        b"",
    ]
    for _ in range(4000):
        content = bytearray(generator.choice(samples))
        for _ in range(generator.randint(1, 4)):
            at = generator.randrange(len(content) + 1)
            content[at : at + generator.choice([0, 0, 1, 20])] = generator.choice(
                [*pieces, generator.randbytes(1)]
            )
        Path("fuzz.csv").write_bytes(content)
        try:
            values, message = mse.read_table("fuzz.csv").numbers("mmb", unit="t"), "fuzz.csv"
            read += 1
        except mse.InputError as error:
            values, message = 0, str(error)
        assert np.isfinite(values).all()
        assert message.startswith("fuzz.csv")
    assert 400 < read < 3600
