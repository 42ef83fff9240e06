"""Builds the `[model]` table of a study from an SS3 run."""

from typing import Any

from mse.importers.ss3.biology import biology
from mse.importers.ss3.compositions import Composition, compositions_of
from mse.importers.ss3.contents import Run
from mse.importers.ss3.fleets import catch_series, fishing_fleets, fleet_table
from mse.importers.ss3.indices import Index, indices_of
from mse.importers.ss3.layout import Layout
from mse.importers.ss3.surveys import Surveys
from mse.importers.study_tables import key_from
from mse.importers.toml_text import Assumed

_WHY = "what our assessment estimates, besides recruitments and capture rates"


class Translation:
    """A run as the study's `model`, with what the checks need to set the two side by side.

    `ssb_factor` is the share of a one-sex run's fish that its SSB counts.
    """

    def __init__(self, run: Run, ssb_factor: float = 1.0) -> None:
        self.run = run
        self.layout = layout = Layout(run)
        self.notes: list[str] = []
        self.indices: dict[str, Index] = {}
        self.compositions: list[Composition] = []
        self._catchabilities: dict[int, list[str]] = {}  # their keys, by SS3's fleet
        self.model = biology(layout, ssb_factor)

        surveys = Surveys(layout)
        fleets = {}
        data: dict[str, Any] = {}
        for fleet, catches in fishing_fleets(run):
            name = layout.fleet_names[fleet.number]
            fleets[name] = fleet_table(layout, fleet)
            data[key_from(f"{name}_catch", data)] = catch_series(layout, fleet, catches)
        for fleet in run.fleets:
            for index in indices_of(layout, fleet, surveys, self.notes):
                name = key_from(index.table["source"], data)
                self.indices[name], data[name] = index, index.table
                if index.table.get("weight") != 0:
                    key = f"surveys.{index.table['source']}.catchability.all"
                    self._catchabilities.setdefault(fleet.number, []).append(key)
        for fleet in run.fleets:
            for composition in compositions_of(layout, fleet, surveys, set(data), self.notes):
                self.compositions.append(composition)
                data[composition.name] = composition.table
        self.survey_intervals = surveys.intervals()
        self.model |= {"fleets": fleets, "surveys": surveys.tables(), "data": data}
        self.model["priors"] = self._priors()

    def _priors(self) -> dict[str, Any]:
        """Estimate one factor each on the first year's numbers, on each fleet's q, and maybe M."""
        groups = [([f"initial_numbers.{sex}" for sex in self.layout.sexes], 0.5)]
        if self.run.fitting.estimates_mortality:
            by_sex = self.model["natural_mortality"]
            groups.append(([f"natural_mortality.{group}" for group in by_sex], 0.1))
        groups += [(keys, 0.5) for keys in self._catchabilities.values()]
        priors: dict[str, Any] = {}
        for (first, *others), sd in groups:
            priors[f"{first}.multiplier"] = {"sd": sd} if priors else Assumed({"sd": sd}, _WHY)
            priors |= {f"{key}.multiplier": {"like": f"{first}.multiplier"} for key in others}
        if "sd" in self.model["recruitment"]["curve"]:
            priors["recruitment.curve.unfished_recruitment"] = {"sd": 1.0}
        return priors
