"""A shortcut calibrated from a run, and the audit of refits."""

import numpy as np
import pandas as pd
import pytest

import mse
from mse.performance.calibration import error_table
from support import assert_same_numbers, run

ERRORS = """
quantity,bias,sd,autocorrelation,mmb,ofl,legal_biomass
mmb,0.1,0.2,0.8,1,0.6,-0.3
ofl,-0.05,0.1,0.5,0.6,1,0
legal_biomass,0,0.3,0.6,-0.3,0,1
"""
CALIBRATED = {"name": "shortcut", "calibration": {"file": "errors.csv"}}


def test_calibration_recovers_the_errors_that_a_shortcut_was_given(write):
    given = pd.read_csv(write("errors.csv", ERRORS), index_col="quantity")
    results = run("starter", estimator=CALIBRATED, strategies="flat", replicates=600)
    found = mse.calibrate(results, strategies="flat").set_index("quantity")
    np.testing.assert_allclose(found.loc[given.index, given.columns], given, atol=0.03)
    assert found.sd[given.index].tolist() == pytest.approx(given.sd.tolist(), rel=0.04)
    np.testing.assert_allclose(results.tac, 0.2 * results.legal_biomass_seen)
    alone = run("starter", estimator=CALIBRATED, strategies="flat", replicates=1)
    assert_same_numbers(alone, results.sel(replicate=[1]))


def test_a_quantity_that_was_not_calibrated_is_refused(write):
    write("errors.csv", ERRORS)
    with pytest.raises(mse.InputError, match="does not provide 'legal_average'"):
        run("starter", estimator=CALIBRATED, strategies="ramp")
    write("errors.csv", ERRORS.replace("0.8", "8"))
    with pytest.raises(mse.InputError, match="row 2, column 'autocorrelation'"):
        run("starter", estimator=CALIBRATED, strategies="flat")


def test_a_run_with_refits_calibrates_a_shortcut(cli, write):
    refits = run(
        "starter", estimator="assessment", strategies="ramp", replicates=4, years=25, out="refits"
    )
    write("errors.csv", cli("calibrate", "refits").out)
    screened = run("starter", estimator=CALIBRATED, strategies="ramp", years=25, out="screened")
    real, copied = (np.log(own.ofl_seen / own.ofl).values[..., 5:] for own in (refits, screened))
    assert copied.std() == pytest.approx(real.std(), rel=0.15)
    assert copied.mean() == pytest.approx(real.mean(), abs=0.02)
    assert "saw the truth" in cli("calibrate", "screened").err


@pytest.mark.slow
def test_audits_expose_loose_fits_and_change_no_advice(cli):
    def audited(share, tolerance=1e-6):
        estimator = {
            "name": "assessment",
            "audit_share": share,
            "tolerance": tolerance,
            "starts": 1,
        }
        return run("starter", estimator=estimator, strategies="flat", replicates=1, years=8)

    none, every, loose = audited(0), audited(1), audited(1, tolerance=1e-2)
    assert none.audit_ssb.isnull().all()
    np.testing.assert_array_equal(every.tac, none.tac)
    for name in ("audit_ssb", "audit_ofl"):
        assert 0 < 10 * every[name].max() < loose[name].max()
        assert (every[name] < 1e-3).all()
    options = [
        "--strategies",
        "flat",
        "--replicates",
        1,
        "--years",
        6,
        "--set",
        "estimator.audit_share=1",
    ]
    assert (
        "Polishing 6 sampled fits"
        in cli("run", "starter", "--estimator", "assessment", *options).out
    )


@pytest.mark.parametrize("lag", [0, 1, 2])
def test_errors_are_measured_against_the_year_that_the_belief_was_about(lag):
    metrics = ["ssb_error", "ofl_error", "p_status_misjudged"]
    settings = {"management.advice_lag": lag, "metrics": metrics, "burn_in": 0}
    options = {"strategies": "f40", "replicates": 4, "years": 14}
    results = run("finfish", estimator="perfect", settings=settings, **options)
    table = mse.performance_table(results).set_index("metric").value
    assert table[metrics].tolist() == pytest.approx([0, 0, 0], abs=1e-12)
    assert error_table(results.sel(scenario="base")).sd.max() == 0
