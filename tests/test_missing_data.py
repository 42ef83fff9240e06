"""Zero is not missing, and missing is not a starting value."""

import numpy as np
import pytest

import mse
from support import model_of, run

EXACT = {"model.exact_data": True}
CPUE = {
    "model.surveys.logbooks": {
        "season": "summer",
        "catchability": {"all": 1},
        "selectivity": {"all": 1},
    },
    "model.data.cpue": {"source": "logbooks", "cv": 0.1, "while_fishing": ["pots"]},
    "model.data.cpue_sizes": {"source": "logbooks", "sample_size": 50, "while_fishing": ["pots"]},
}


@mse.rule
def listed(year, tacs=()):
    """The listed TACs, from 2025."""
    return tacs[year - 2025]


def with_tacs(tacs, settings, *, estimator="perfect", replicates=1, **management):
    """The starter stock under these TACs."""
    strategy = {"rule": {"name": "listed", "tacs": tacs}, **management}
    results = run(
        "starter",
        estimator=estimator,
        strategies=["listed"],
        years=len(tacs),
        replicates=replicates,
        settings={"burn_in": 0, "strategies.listed": strategy, **settings},
        plugins=[listed],
    )
    assert not results.failed.any()
    return results.sel(scenario="base", strategy="listed")


def test_cpue_has_no_value_in_a_closed_year():
    results = with_tacs([500, 0, 500], CPUE | {"outputs": ["data"]}, replicates=2)
    for name in ("data_cpue", "data_cpue_sizes"):
        assert results[name].sel(year=2026).isnull().all()
        assert results[name].sel(year=[2025, 2027]).notnull().all()


def test_a_simulated_history_has_cpue_only_for_years_known_to_be_fished():
    rates = {"model.fleets.pots.capture_rate": {"1995-2009": 0.2, "2010": 0, "2011-2024": 0.2}}
    history = model_of("starter", **CPUE, **rates).history().data
    assert set(history["cpue"]) == set(history["cpue_sizes"]) == set(range(1995, 2025)) - {2010}
    assert {2010, 2025} <= set(history["index"])


@pytest.mark.parametrize(
    ("series", "fleet", "cause"),
    [("cpue", "pot", "unknown fleet 'pot'"), ("landings", "pots", "only to a survey")],
)
def test_while_fishing_needs_a_survey_and_known_fleets(series, fleet, cause):
    with pytest.raises(mse.InputError, match=rf"{series}\.while_fishing: .*{cause}"):
        model_of("starter", **CPUE, **{f"model.data.{series}.while_fishing": [fleet]})


@pytest.mark.slow
def test_the_assessment_copes_with_the_gaps_in_cpue():
    results = with_tacs([500, 0, 0, 500, 0], CPUE | EXACT, estimator="assessment")
    assert results.converged.all()
    np.testing.assert_allclose(results.legal_biomass_seen, results.legal_biomass, rtol=0.03)


def test_the_survey_estimator_keeps_the_last_cpue_through_a_closure():
    estimator = {"name": "survey", "source": "logbooks"}
    results = with_tacs([500, 0, 0, 500, 0], CPUE | EXACT, estimator=estimator).squeeze()
    seen = results.legal_biomass_seen.sel(year=[2026, 2027, 2028, 2029])
    true = results.legal_biomass.sel(year=[2025, 2025, 2025, 2028])
    np.testing.assert_allclose(seen, true, rtol=1e-6)
