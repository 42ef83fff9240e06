"""The tables and keys with which a study describes its fleets and surveys.

See docs/reference/stock.md.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import PlainValidator, field_validator, model_validator

from mse.common.errors import InputError, SettingError, unknown
from mse.interfaces.settings import NonNegative
from mse.population.curves import (
    AmountCurve,
    AvailabilityCurve,
    CurveOrGroups,
    ShareCurve,
    WeightCurve,
)
from mse.population.droppable import WithDroppableEntries
from mse.population.values import ZERO, AboveZero, Share, Values, ZeroOrMore


def one_number(given: Values | None) -> Values | None:
    """Refuse a parameter that changes over the years."""
    if given is not None and given.labels is not None:
        raise InputError("needs one number for all years")
    return given


def _read_seasons(given: object) -> str | tuple[str, ...]:
    """Read the name of one season, or a list of the names of several."""
    names: Any = given if isinstance(given, list | tuple) else [given]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"needs the name of a season, or a list of them; got {given!r}")
    if len(set(names)) < len(names):
        raise InputError("a season is given twice")
    return str(names[0]) if len(names) == 1 else tuple(names)


class InSeason(WithDroppableEntries):
    """What is particular to one of a fleet's seasons. A table given here replaces the fleet's.

    Attributes:
        share: The season's share of the year's capture rate. Give it for all the fleet's seasons,
            or for none.
        selectivity: The fleet's selectivity in this season, by group.
        retention: The share of captures that it keeps in this season, by group.
        handling_mortality: The share of this season's discards that die: one curve, or a table by
            group.
        weight: The weight in kg of an animal that it keeps in this season, by group.
        discard_weight: The weight in kg of an animal that it throws back in this season, by group.
    """

    share: Share | None = None
    selectivity: dict[str, ShareCurve] = {}
    retention: dict[str, ShareCurve] = {}
    handling_mortality: CurveOrGroups | None = None
    weight: dict[str, WeightCurve] = {}
    discard_weight: dict[str, WeightCurve] = {}


class Fleet(WithDroppableEntries):
    """A fishery. The TAC sets the rate of a `directed` one; the others take bycatch.

    Its curves are given by group of animals, such as `male` or `mature_female`.

    Attributes:
        season: The season in which it fishes, or a list of several. Those share the year's rate as
            they share natural mortality, unless `in_season` says otherwise.
        directed: Whether it takes the TAC. Other fleets go on at their recent mean rates.
        capture_rate: The yearly rate at which it captured fully selected animals in the history:
            one number, or one for every year, with 0 for a closure.
        selectivity: How readily it captures each class, by group.
        relative_rate: A factor on its capture rate, by group, such as that on females relative to
            males. It is 1 for a group that is not given.
        retention: The share of captures that it keeps, by group. It is 0 for a group that is not
            given.
        handling_mortality: The share of discards that die: one curve, or a table by group.
        initial_rate: Its yearly capture rate in the equilibrium from which the history starts.
        availability: A further curve that multiplies the selectivity, by group. It is 1 for a group
            that is not given.
        female_factor: A factor on its rate on females, by year of the history. It is 1 in other
            years.
        mean_rate: Its mean capture rate, per year. With it, a fit estimates each year's rate as a
            deviation from this mean.
        weight: The weight in kg of an animal that it keeps, by group. If left out, it is the
            stock's.
        discard_weight: The weight in kg of an animal that it throws back, by group. If left out, it
            is `weight`.
        lands: Whether a fleet that is not directed lands what it keeps. Otherwise all that it kills
            counts as discards.
        future_rate: Its yearly capture rate in the projection, in place of its recent mean. Give it
            for all directed fleets or none; among those only the ratios matter.
        in_season: What differs in each of its seasons, by the season's name.
    """

    season: Annotated[str | tuple[str, ...], PlainValidator(_read_seasons)]
    directed: bool = False
    capture_rate: ZeroOrMore
    selectivity: dict[str, ShareCurve]
    relative_rate: dict[str, AmountCurve] = {}
    retention: dict[str, ShareCurve] = {}
    handling_mortality: CurveOrGroups
    initial_rate: ZeroOrMore = ZERO
    availability: dict[str, AvailabilityCurve] = {}
    female_factor: AboveZero | None = None
    mean_rate: AboveZero | None = None
    weight: dict[str, WeightCurve] = {}
    discard_weight: dict[str, WeightCurve] = {}
    lands: bool = False
    future_rate: NonNegative | None = None
    in_season: dict[str, InSeason] = {}

    _mean_is_one_number = field_validator("mean_rate")(one_number)

    @model_validator(mode="before")
    @classmethod
    def _has_no_share(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and "share" in given:
            cause = (
                "a TAC is shared by a strategy's allocation, such as { trawl = 0.6, line = 0.4 }"
            )
            raise SettingError(["share"], cause)
        return given

    @property
    def seasons(self) -> tuple[str, ...]:
        return (self.season,) if isinstance(self.season, str) else self.season

    @property
    def has_landings(self) -> bool:
        return self.directed or self.lands

    @property
    def keeps_some(self) -> bool:
        return bool(self.retention) or any(one.retention for one in self.in_season.values())

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        for season in self.in_season:
            if season not in self.seasons:
                cause = unknown("season of this fleet", season, self.seasons)
                raise SettingError(["in_season", season], cause)
        if self.in_season and len(self.seasons) == 1:
            raise SettingError(["in_season"], "is for a fleet that fishes in several seasons")
        with_share = [name for name, one in self.in_season.items() if one.share is not None]
        if 0 < len(with_share) < len(self.seasons):
            raise SettingError(["in_season"], "give a share for each of its seasons, or for none")
        if self.lands and not self.keeps_some:
            raise SettingError(["lands"], "needs a retention curve, which says what is landed")
        return self


class Survey(WithDroppableEntries):
    """A survey in a season. It sees catchability x selectivity x availability.

    Attributes:
        season: The season in which it is made: at the start, unless it has a `timing`.
        catchability: The factor from the true numbers to those that it sees at full selectivity, by
            group.
        selectivity: How readily it catches each class, by group. If left out, it is 1.
        availability: A further curve that multiplies the selectivity, by group. If left out, it is
            1.
        retention: The share of its catch that is kept, by group. A series can then count just the
            "retained" or the "discarded".
        gear: A fleet whose selectivity, retention and weights it shares, as a fishery's CPUE does.
        timing: The share of the season's mortality that comes before it. If a fleet fishes in that
            season, the survey is known a year later.
        weight: The weight in kg of an animal that it sees, by group. If left out, it is that of its
            `gear`, or else the stock's.
    """

    season: str
    catchability: dict[str, AmountCurve]
    selectivity: dict[str, ShareCurve] = {}
    availability: dict[str, AvailabilityCurve] = {}
    retention: dict[str, ShareCurve] = {}
    gear: str | None = None
    timing: ZeroOrMore | None = None
    weight: dict[str, WeightCurve] = {}

    @property
    def sorts_its_catch(self) -> bool:
        return bool(self.gear or self.retention)
