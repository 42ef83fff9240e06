"""`mse monitor`: the worked examples of false alarms and power, and the command on a stock."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse
from support import run

pytestmark = pytest.mark.filterwarnings("ignore::mse.StudyWarning")
REPLICATES = 40_000  # half of them measure a rate, to within 0.004 (one standard error)


def independent_cells(fall=0.0, weights='{"base": 1}'):
    """Results with two lognormal indices of log sd 0.2, which `fall` in the scenario "fall"."""
    noise = np.exp(0.2 * np.random.default_rng(1).standard_normal((2, 1, 1, REPLICATES, 5)))
    level = np.array([1, 1 - fall])[:, None, None, None]
    dims = ("scenario", "strategy", "replicate", "year")
    variables = {"data_a": level * noise[0], "data_b": level * noise[1]}
    variables |= dict.fromkeys(("tac", "retained_catch"), np.ones_like(variables["data_a"]))
    results = xr.Dataset(
        {name: (dims, values, {"units": "t"}) for name, values in variables.items()},
        {"scenario": ["base", "fall"], "strategy": ["adopted"], "year": range(2030, 2035)},
        {"comparison": f'{{"weights": {weights}}}', "title": "Independent"},
    )
    results["failed"] = results.tac < 0
    return results.assign_coords(replicate=range(1, REPLICATES + 1))


def monitor(results, rows, **options):
    Path("observed.csv").write_text("series,year,value\n" + "\n".join(rows))
    return mse.monitor(results, "observed.csv", **options)


def rates(found, kind, test="each"):
    return found.rates.query("kind == @kind and test == @test").set_index("year").rate


def test_the_worked_example_of_false_alarms():
    results, rows = independent_cells(), ["a,2030,1", "b,2030,1.5"]
    found = monitor(results, rows)
    assert rates(found, "false alarms")[2034] == pytest.approx(0.401, abs=0.012)
    pd.testing.assert_series_equal(rates(found, "power"), rates(found, "false alarms"))
    np.testing.assert_allclose(found.observed.high, np.exp(0.2 * 1.96), rtol=0.01)
    np.testing.assert_allclose(found.observed.percentile, [50, 97.9], atol=1)
    assert list(found.observed.alarm) == [0, 1]

    calibrated = monitor(results, rows, false_alarms=0.1)
    assert calibrated.alpha["each"] == pytest.approx(0.0105, abs=0.001)
    assert 0.099 < rates(calibrated, "false alarms")[2034] <= 0.1
    assert list(calibrated.observed.alarm) == [0, 0]


def test_the_worked_example_of_power():
    found = monitor(independent_cells(fall=0.3), ["a,2030,9"], tails={"a": "lower"})
    np.testing.assert_allclose(rates(found, "power")[[2030, 2032]], [0.555, 0.912], atol=0.012)
    np.testing.assert_allclose(rates(found, "false alarms")[[2030, 2032]], [0.05, 0.143], atol=0.01)
    assert found.rates.query("kind == 'power'").median_year.iloc[0] == 2030
    assert not found.observed.alarm.any()


def test_the_joint_test_has_the_chi_squared_limit():
    found = monitor(independent_cells(0.3), ["a,2030,0.7", "b,2030,0.7"], joint=True)
    distance = 2 * (np.log(0.7) / 0.2) ** 2
    assert tuple(found.joint.iloc[0]) == pytest.approx((2030, distance, 5.991, 1), rel=0.04)
    assert not found.observed.alarm.any()  # neither is out by itself
    assert rates(found, "false alarms", "joint")[2030] == pytest.approx(0.05, abs=0.01)


def test_the_null_is_pooled_by_weight_from_odd_replicates_that_did_not_fail():
    results = independent_cells(fall=0.9, weights='{"base": 99, "fall": 1}')
    results["data_a"][:, :, 1::2] *= 100
    results["failed"][:, :, 0] = True
    results["data_a"][:, :, 0] = 1e-9
    found = monitor(results, ["a,2030,0.3", "a,2031,1e-6"])
    np.testing.assert_allclose(found.observed.percentile, [1, 0], atol=1e-9)
    assert rates(found, "false alarms")[2030] > 0.99
    assert "2 replicates failed, and are left out." in found.cautions


def test_missing_data_are_reported_and_cannot_raise_alarms():
    found = monitor(independent_cells(), ["a,2029,1", "a,2030,", "a,2032,1"], until=2032)
    assert found.cautions[0].startswith("Data are missing for a in 2030, 2031.")
    assert found.cautions[1] == "Not judged, as before the run: a in 2029."
    assert list(rates(found, "false alarms")) == pytest.approx([0, 0, 0.05], abs=0.01)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("monitor") / "run"
    settings = {
        "outputs": ["data"],
        "scenarios.crash": {"role": "robustness", "label": "<b>Crash</b>"},
        "scenarios.crash.model.events.heat": {"years": [2026], "mortality": 0.7},
        "strategies.ramp.skipped_surveys.summer_survey": [2027],
    }
    run("starter", settings=settings, replicates=400, years=8, strategies="flat,ramp", out=path)
    return path


@pytest.mark.slow
def test_the_command_prints_only_csv_and_writes_a_page(folder, cli, write):
    own = (
        mse.open_run(folder).sel(scenario="base", strategy="ramp").isel(replicate=slice(0, None, 2))
    )
    usual = own.ssb_seen.sel(year=2026).median().item()
    rows = f"index,2025,9\nindex,2026,1\nssb_seen,2026,{usual / 1000}\nindex,2028,12\n"
    write("new.csv", f"Series,Year,Value (kt)\n{rows}tac,2025,1\nretained_catch,2025,1.3\n")
    output = cli("monitor", folder, "new.csv", "--strategy", "ramp")
    assert output.status == 0
    table = pd.read_csv(io.StringIO(output.out))
    assert list(table) == ["series", "year", "value", "low", "high", "percentile", "alarm"]
    assert list(table.alarm[:3]) == [0, 1, 0]
    assert table.percentile[2] == pytest.approx(50)
    index = np.sort(own.data_index.sel(year=2026))
    assert (table.low[1], table.high[1]) == pytest.approx((index[4], index[-5]))

    written = Path(f"{folder}-monitor")
    power = pd.read_csv(written / "rates.csv").query("kind == 'power'").set_index("year").rate
    assert power[2026] < 0.2 < 0.9 < power[2028]
    page = (written / "report.html").read_text(encoding="utf-8")
    for text in (
        "ALARM: ",
        "&lt;b&gt;Crash",
        "was 30% above the TAC",
        "do not differ: index in 2025",
    ):
        assert text in page
    assert "missing for ssb_seen in 2025, 2027, 2028." in page  # the survey of 2027 is skipped


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("indx,2026,1", (), "row 2, column 'series': unknown series 'indx'; did you mean 'index'"),
        ("ssb,2026,1", (), "the simulated truth, which nobody observes; its estimate is ssb_seen"),
        ("survey_sizes,2026,1", (), "only a total"),
        ("index,2026,1\ndata_index,2026,2", (), "row 3, column 'year': data_index already has"),
        ("index,2099,1", (), "the run ends in 2032"),
        ("index,2026,-9", (), "cannot be negative"),
        ("tac,2026,9", (), "no series to watch"),
        ("index,2026,1", ("--alpha", "5"), "--alpha 5: should be"),
        ("index,2026,1", ("--tail", "index=low"), "did you mean 'lower'"),
        ("index,2028,1", ("--until", "2026"), "should be from 2028 to 2032"),
        ("index,2026,1", ("--false-alarms", "0.001"), "even the widest limits"),
    ],
)
def test_bad_input_is_refused(folder, cli, write, rows, options, message):
    write("new.csv", f"series,year,value\n{rows}")
    output = cli("monitor", folder, "new.csv", "--strategy", "ramp", "--out", "out", *options)
    assert (output.status, output.out, Path("out").exists()) == (2, "", False)
    assert message in output.err
