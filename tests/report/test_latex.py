"""Tables as pdfLaTeX sets them, and text that is sent to a file or a pipe."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mse
from mse.report import export
from support import NAMES, run

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
METRICS = (
    "p_mmb_below_msst,p_mmb_below_bmsy,p_catch_above_ofl,p_catch_above_abc,mean_mmb,median_mmb,"
    "mean_mmb_over_bmsy,p_closure,mean_tac,mean_catch,aav"
)


def assert_fits(table, options="10pt", preamble=""):
    Path("table.tex").write_text(table, encoding="utf-8")
    Path("paper.tex").write_text(
        rf"\documentclass[{options}]{{article}}{preamble}"
        r"\begin{document}\input{table}\end{document}"
    )
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"],
        capture_output=True,
        timeout=300,
    )
    log = Path("paper.log").read_text(errors="replace")
    assert done.returncode == 0, log[-1000:]
    assert ("Overfull" in log, "Missing character" in log) == (False, False)


@needs_latex
@pytest.mark.slow
def test_eleven_metrics_with_any_label_fit_the_page(cli):
    names = ["B ≥ 0.5 B₀", "β = 0.25", "Þórður", "W" * 60, *NAMES]
    rule = {"rule": {"name": "constant_rate", "rate": 0.1}}
    settings = {"strategies": dict.fromkeys(names, rule), "only": names}
    settings["metrics"] = {name: {} for name in METRICS.split(",")}
    run("starter", settings=settings, replicates=3, years=12, out="run")
    table = cli("table", "run", "--format", "tex", "--metrics", METRICS).out
    assert r"B $\geq$ 0.5 B\textsubscript{0} & " in table
    assert table.count(r"$\beta$ = 0.25 & ") == table.count(r"\noindent") > 1
    for size in ("10pt", "11pt", "12pt"):
        assert_fits(table, size)


@needs_latex
@pytest.mark.slow
@pytest.mark.parametrize("preamble", ["", r"\usepackage[T1]{fontenc}"])
def test_every_character_compiles_and_a_long_table_is_split(preamble):
    codes = [*range(0x500), *range(0x1D00, 0x2300), 0x87F9, 0xFEFF, 0x1F980]
    labels = ["".join(map(chr, codes[at : at + 8])) for at in range(0, len(codes), 8)]
    with pytest.warns(mse.StudyWarning, match="plain pdfLaTeX cannot set"):
        table = export.latex([["Strategy", "Catch"], *([label, "1 ± 2"] for label in labels)])
    assert_fits(table, preamble=preamble)


def test_a_split_table_holds_each_cell_once_beside_its_labels():
    header = ["Scenario", "Strategy", *(f"Metric {column}" for column in range(11))]
    body = [["base", f"s{row}", *(f"{row}.{column}" for column in range(11))] for row in range(100)]
    found = []
    for line in export.latex([header, *body]).splitlines():
        cells = line.removesuffix(r" \\").split(" & ")
        if cells[0] == "Scenario":
            headings = cells[2:]
        elif cells[0] == "base":
            found += [(cells[1], *pair) for pair in zip(headings, cells[2:], strict=True)]
    assert sorted(found) == sorted(
        (row[1], *pair) for row in body for pair in zip(header[2:], row[2:], strict=True)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "platform",
    [
        {"PYTHONIOENCODING": "cp1252"},
        {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
    ],
)
def test_redirected_output_is_utf8(write, platform):
    name = "β ≥ é"
    rule = {"rule": {"name": "constant_rate", "rate": 0.1}}
    run("starter", settings={"strategies": {name: rule}, "only": [name]}, replicates=2, out="run")
    write("bad.toml", f'extends = "starter"\nonly = ["{name}"]')

    def command(*arguments):
        whole = [sys.executable, "-m", "mse", *arguments]
        return subprocess.run(whole, capture_output=True, env=os.environ | platform, timeout=300)

    assert name in command("table", "run").stdout.decode("utf-8")
    assert name in command("run", "bad.toml").stderr.decode("utf-8")
