"""Each fleet in each of its seasons: what it captures, keeps and kills, and what those weigh."""

from typing import TYPE_CHECKING, Any, NamedTuple

from mse.common.arrays import Array
from mse.population.rates import Gear, Rates, SeasonGear

if TYPE_CHECKING:
    from mse.population.population import Population


class Fishing(NamedTuple):
    """One fleet in one season. Its curves are for a yearly capture rate of 1.

    A catch is that rate x the sum over cells of the numbers exposed x one of these curves.
    Weights are in grams, so with numbers in millions the catch is in tonnes.
    """

    fleet: int
    season: int
    gear: Gear  # with the season's share of the rate in it
    weight: Array  # of an animal that is kept
    discard_weight: Array | None  # of one that is thrown back, if that differs

    @property
    def kept(self) -> Any:
        return self.gear.capture * self.gear.retention

    @property
    def kept_tonnes(self) -> Any:
        return self.kept * self.weight

    @property
    def dead_discard_tonnes(self) -> Any:
        weight = self.weight if self.discard_weight is None else self.discard_weight
        return (self.gear.death - self.kept) * weight

    @property
    def dead_tonnes(self) -> Any:
        if self.discard_weight is None:
            return self.gear.death * self.weight
        return self.kept_tonnes + self.dead_discard_tonnes


def season_gear(population: "Population", rates: Rates, fleet: int, season: int) -> SeasonGear:
    """Return a fleet's gear and weights in a season. In one in which it rests, they are its own."""
    seasons = population.seasons_of_fleet[fleet]
    by_season = rates.season_gears[fleet] if rates.season_gears else ()
    if not by_season:
        return SeasonGear(rates.gears[fleet], share=None, weight=None, discard_weight=None)
    if season in seasons:
        return by_season[seasons.index(season)]
    return by_season[0]._replace(gear=rates.gears[fleet])


def fishing_of(population: "Population", rates: Rates, fleet: int | None = None) -> list[Fishing]:
    """Return every season's fishing, of one fleet or of all, at these rates."""
    found = []
    for position in range(len(population.fleets)) if fleet is None else [fleet]:
        for season in population.seasons_of_fleet[position]:
            gear, share, weight, discard_weight = season_gear(population, rates, position, season)
            if share is not None:
                gear = Gear(share * gear.capture, gear.retention, share * gear.death)
            weight = rates.weight if weight is None else weight
            found.append(Fishing(position, season, gear, weight, discard_weight))
    return found
