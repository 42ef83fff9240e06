"""Builds the `[model]` table of a study from an ICES stock."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mse.common.arrays import Array, ratio
from mse.importers.ices.history import RECENT_YEARS, History, with_recent_mean
from mse.importers.ices.hockey_stick import HockeyStick
from mse.importers.ices.observations import FLEET, SEASON, Observations
from mse.importers.study_tables import StudyTables
from mse.importers.toml_text import Assumed

_SELECTIVITY = f"fleets.{FLEET}.selectivity.all"
_PROCESS_ERROR = "process_error.history.all"


def spawning_lag(ages: range) -> int:
    """The years from spawning to the 1 January on which recruits are first counted."""
    return max(ages[0], 1)


def model_table(
    history: History, stick: HockeyStick, observations: Observations, tables: StudyTables
) -> dict[str, Any]:
    inputs = history.inputs
    years, ages = inputs.years, inputs.ages

    def of_catch_years(stem: str, values: Array) -> dict[str, Any]:
        return {"all": tables.curve(stem, years, values[:-1])}

    model: dict[str, Any] = {
        "name": "age_structured",
        "first_year": years[0],
        "last_year": years[-1],
        "sexes": ["female"],
        "classes": {"ages": [ages[0], ages[-1]]},
        "seasons": [{"name": SEASON, "natural_mortality": 1, "growth": True, "recruitment": True}],
        "natural_mortality": of_catch_years("natural_mortality", inputs.natural_mortality),
        "weight": {"all": tables.steps_by_age("stock_weight", years, inputs.stock_weight[:-1])},
        "maturity": of_catch_years("maturity", inputs.maturity),
        "initial_numbers": {"all": tables.by_age("initial_numbers", history.numbers[0])},
        "accepted": True,
    }
    averaged = ["natural_mortality", "weight", "maturity"]
    averaged += [f"fleets.{FLEET}.retention", f"fleets.{FLEET}.weight"]
    if inputs.f_before_spawning.any() or inputs.m_before_spawning.any():
        model["before_spawning"] = {
            "natural_mortality": of_catch_years("m_before_spawning", inputs.m_before_spawning),
            "fishing": of_catch_years("f_before_spawning", inputs.f_before_spawning),
        }
        averaged += ["before_spawning.natural_mortality", "before_spawning.fishing"]
    recent = [years[-RECENT_YEARS], years[-1]]
    return model | {
        "averaged": dict.fromkeys(averaged, recent),
        "process_error": {
            "history": {"all": tables.wide("process_error", years, ages, history.process_error)},
            "sd": Assumed(
                round(history.process_error_rms, 4),
                "the root mean square of the fit's own, which understates the sd that SAM gives",
            ),
        },
        "recruitment": _recruitment(history, stick, tables),
        "fleets": {FLEET: _fleet(history, tables)},
        "surveys": observations.surveys,
        "data": observations.data,
        "reference": {"fbar": [history.fbar_ages[0], history.fbar_ages[-1]], "msy_of": "dead"},
        "priors": {"initial_numbers.all": {"sd": 1.0}}
        | {f"surveys.{name}.catchability.all": {"sd": 1.0} for name in observations.surveys},
    }


def _recruitment(history: History, stick: HockeyStick, tables: StudyTables) -> dict[str, Any]:
    years_of_entry = [year + 1 for year in history.inputs.years]
    recruits = dict(zip(years_of_entry, history.numbers[1:, 0], strict=True))
    return {
        "history": tables.by_year("recruits", recruits),
        "labelled_by": "entry",
        "future": {"name": "lognormal", "sd": Assumed(stick.sd, "that of the curve's residuals")},
        "curve": {
            "name": Assumed("hockey_stick", "our own fit to the assessment's SSB and recruits"),
            "break_point": stick.break_point,
            # The fitted plateau is a median, and the stock's curve gives the mean.
            "unfished_recruitment": stick.plateau * np.exp(stick.sd**2 / 2),
            # They enter as a year ends, which is a year before they are counted.
            "lag": spawning_lag(history.fit.ages) - 1,
        },
    }


def _fleet(history: History, tables: StudyTables) -> dict[str, Any]:
    inputs, years = history.inputs, history.inputs.years
    with_future = range(years.start, years.stop + 1)
    share, catch_weight = inputs.landed_share, inputs.catch_weight
    landed_weight = inputs.landed_weight
    fleet = {
        "directed": True,
        "season": SEASON,
        "capture_rate": tables.by_year("fbar", dict(zip(years, history.fbar, strict=True))),
        "selectivity": {
            "all": {
                "name": "relative",
                "values": tables.wide("selectivity", with_future, inputs.ages, history.pattern),
            }
        },
        "retention": {"all": tables.curve("share_landed", years, share[:-1])},
        "handling_mortality": 1,
        "weight": {"all": tables.steps_by_age("landed_weight", years, landed_weight[:-1])},
    }
    if (share[:-1] == 1).all():
        return fleet
    # catch weight = share x landed weight + (1 - share) x discard weight
    share, catch_weight, landed_weight = map(with_recent_mean, (share, catch_weight, landed_weight))
    discarded = np.maximum(catch_weight - share * landed_weight, 0)
    discard_weight = np.where(share < 1, ratio(discarded, 1 - share), landed_weight)
    return fleet | {
        "discard_weight": {
            "all": tables.steps_by_age("discard_weight", with_future, discard_weight)
        }
    }


def draws_table(history: History) -> pd.DataFrame:
    """Return a row for each draw, with a column for each parameter that any draw changes."""
    draws = range(1, len(history.fit.numbers))
    estimates = _parameters(history)
    rows = [_parameters(replace(history, draw=draw)) for draw in draws]
    table = pd.DataFrame(rows, pd.Index(draws, name="draw"))
    return table.loc[:, (table != pd.Series(estimates)).any()]


def _parameters(history: History) -> dict[str, float]:
    """Return all that follows from a fit's numbers and F, by the stock's names for it."""
    first_year, ages = history.inputs.years[0], history.inputs.ages
    by_year: Mapping[str, Array] = {
        "recruitment.history": history.numbers[1:, 0],
        f"fleets.{FLEET}.capture_rate": history.fbar,
    }
    parameters = {
        f"{key}.{year}": value
        for key, values in by_year.items()
        for year, value in enumerate(values.tolist(), first_year)
    }
    for key, values in ((_PROCESS_ERROR, history.process_error), (_SELECTIVITY, history.pattern)):
        for (row, column), value in np.ndenumerate(values):
            parameters[f"{key}.{first_year + row}.{ages[column]}"] = value
    initial = zip(ages, history.numbers[0], strict=True)
    return parameters | {f"initial_numbers.all.{age}": value for age, value in initial}
