"""Five public GMACS 2.20 assessments are matched, fitted, refitted and drawn from."""

import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import mse
from support import external, run

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mse.StudyWarning")]


class Published(NamedTuple):
    unit: str
    objective: float
    mmb: float  # tonnes, in the last year
    log_sd: float | None  # GMACS's standard error of ln MMB, if it printed one


RUNS = {
    "smbkc_2024": Published("t", -410.2668, 1405.664, 0.10939),
    "snow_2025": Published("kt", -19169.1481, 136700.3, 0.077764),
    "wag_2025": Published("t", 3041.4204, 3662.386, None),
    "bbrkc_2024": Published("t", -27123.0655, 18653.83, 0.069819),
    "tanner_2025": Published("kt", 11468.9355, 66161.36, None),
}


@mse.rule
def closed_for_a_time(year, ofl_retained, first_year=0):
    return 0.8 * ofl_retained * (not 2 <= year - first_year < 12)


@pytest.mark.parametrize("name", RUNS)
def test_every_term_matches_and_the_loop_starts_from_the_accepted_advice(name):
    published = RUNS[name]
    summary = mse.import_gmacs(external(f"gmacs/{name}"), unit=published.unit, out="study")
    assert summary.attrs["assessment"] == "real"
    assert summary.attrs["ssb_error"] < 1e-6
    terms = pd.read_csv("study/terms.csv")
    assert terms.value.tolist() == pytest.approx(terms.reported.tolist(), abs=0.01)
    figures = summary.set_index("quantity")
    assert figures.value.objective == pytest.approx(published.objective, abs=0.01)

    rule = {"name": "closed_for_a_time", "first_year": summary.attrs["years"][1] + 1}
    options = {"replicates": 2, "years": 15, "strategies": "federal", "estimator": "assessment"}
    settings = {"strategies.federal.rule": rule}
    results = run("study", settings=settings, plugins=[closed_for_a_time], **options).squeeze()
    assert results.converged.all()
    assert (results.tac.isel(year=-1) > 0).all()
    first = results.isel(year=0)
    assert first.mmb_seen.values == pytest.approx(published.mmb, rel=0.005)
    if name != "tanner_2025":  # whose printed OFL is inconsistent
        assert first.ofl_seen.values == pytest.approx(figures.reported.ofl, rel=0.005)


def test_a_cold_fit_reaches_the_published_optimum():
    outputs = shutil.ignore_patterns("Gmacsall.out", "gmacs.par", "gmacs.std")
    folder = external("gmacs/smbkc_2024")
    shutil.copytree(folder, "run", ignore=outputs, copy_function=shutil.copyfile)
    Path("run").chmod(0o755)
    summary = mse.import_gmacs("run", unit="t", fit=True, gmacs_version="2.20.17")
    figures = summary.set_index("quantity").value
    assert figures.objective == pytest.approx(RUNS["smbkc_2024"].objective, abs=0.01)
    assert figures.mmb == pytest.approx(RUNS["smbkc_2024"].mmb, rel=0.001)


@pytest.mark.parametrize("name", [name for name, own in RUNS.items() if own.log_sd])
def test_draws_spread_as_gmacs_standard_error_does(name):
    published = RUNS[name]
    mse.import_gmacs(external(f"gmacs/{name}"), unit=published.unit, out="study", draws=150)
    results = run("study", replicates=150, years=1, estimator="perfect", strategies="no_fishing")
    assert float(np.log(results.mmb_seen).std()) == pytest.approx(published.log_sd, rel=0.25)
