"""The curves of a stock's fleets and surveys, in any years."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mse.common.arrays import Array, Backend
from mse.population.rates import GRAMS_IN_KG, Gear, Sampler, SeasonGear

if TYPE_CHECKING:
    from mse.population.population import Population


@dataclass(frozen=True)
class FleetRates:
    """Works them out by year and cell, for these `years` and the parameter vector `values`.

    Where a method takes the name of a `season`, any curve of that season's own comes first.
    """

    population: "Population"
    values: Array
    years: Array
    xp: Backend

    def _process(self, path: str) -> Any:
        return self.population.process(path, self.values, self.years, self.xp)

    def _path(self, source: str, part: str, season: str | None) -> str | None:
        """The key of a fleet's or survey's curve, such as its "weight"; None if it has none."""
        paths = [f"surveys.{source}.{part}"]
        if source in self.population.fleets:
            paths = [f"fleets.{source}.in_season.{season}.{part}", f"fleets.{source}.{part}"]
        return next((path for path in paths if self.population.has_process(path)), None)

    def _curve(self, source: str, part: str, season: str | None = None) -> Any:
        path = self._path(source, part, season)
        return None if path is None else self._process(path)

    def _grams(self, source: str, part: str, season: str | None) -> Any:
        kilograms = self._curve(source, part, season)
        return None if kilograms is None else kilograms * GRAMS_IN_KG

    def _owner_of_gear(self, source: str) -> tuple[str, str | None]:
        """Whose curves a source has, and in which season: its own, unless it names a `gear`."""
        survey = self.population.stock.surveys.get(source)
        return (survey.gear, survey.season) if survey and survey.gear else (source, None)

    def selectivity(self, source: str, season: str | None = None) -> Any:
        """A fleet's or survey's selectivity x its availability."""
        stock = self.population.stock
        owner, season_of_survey = self._owner_of_gear(source)
        selected = self._curve(owner, "selectivity", season or season_of_survey)
        if not (stock.fleets.get(owner) or stock.surveys[owner]).availability:
            return selected
        return selected * self._curve(owner, "availability")

    def gear(self, fleet: str, season: str | None = None) -> Gear:
        """What a fleet captures, keeps and kills at a capture rate of 1."""
        capture = self.selectivity(fleet, season) * self._curve(fleet, "relative_rate")
        retention = self._curve(fleet, "retention", season)
        handling_mortality = self._curve(fleet, "handling_mortality", season)
        # All that are kept die, and so does a share of those that are thrown back.
        death = capture * (retention + handling_mortality * (1 - retention))
        return Gear(capture, retention, death)

    def season_gears(self, name: str) -> tuple[SeasonGear, ...]:
        """A fleet's gear in each of its seasons; none if it has one, and the stock's weights."""
        fleet = self.population.stock.fleets[name]
        if len(fleet.seasons) == 1 and not (fleet.weight or fleet.discard_weight):
            return ()
        return tuple(
            SeasonGear(
                gear=self.gear(name, season),
                share=self.share_of_rate(name, season) if len(fleet.seasons) > 1 else None,
                weight=self._grams(name, "weight", season),
                discard_weight=self._grams(name, "discard_weight", season),
            )
            for season in fleet.seasons
        )

    def share_of_rate(self, fleet: str, season: str) -> Any:
        """A season's part of a fleet's yearly rate.

        Unless it is given, it is in proportion to the seasons' natural mortality, which stands for
        their length. Seasons that take no time, as pulses do, share alike.
        """
        given = self._curve(fleet, "share", season)
        if given is not None:
            return given
        stock = self.population.stock
        positions = {name: stock.season_index(name) for name in stock.fleets[fleet].seasons}
        if not any(stock.seasons[position].takes_time for position in positions.values()):
            return np.full((1, 1, 1, 1), 1 / len(positions))
        lengths = {
            name: self.population.season_share(position, self.values, self.years, self.xp)
            for name, position in positions.items()
        }
        return lengths[season] / sum(lengths.values())

    def survey(self, name: str) -> Any:
        """The share that a survey sees: catchability x selectivity x availability."""
        return self._curve(name, "catchability") * self.selectivity(name)

    def sampler(self, source: str) -> Sampler | None:
        """The further curves that a source's data series need, or None if they need none."""
        stock = self.population.stock
        parts = {}
        if any(one.selectivity_only for one in stock.data.values() if one.source == source):
            parts["selectivity"] = self.selectivity(source)
        if survey := stock.surveys.get(source):
            owner, season = self._owner_of_gear(source)
            if survey.sorts_its_catch:
                parts["retention"] = self._curve(owner, "retention", season)
            parts["timing"] = self._curve(source, "timing")
            parts["weight"] = self._grams(source if survey.weight else owner, "weight", season)
            if not survey.weight:
                parts["discard_weight"] = self._grams(owner, "discard_weight", season)
        return Sampler(**parts) if any(part is not None for part in parts.values()) else None
