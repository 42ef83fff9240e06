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

    `share` is the season's part of the year's capture rate.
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
    mean_rate: AboveZero | None = None  # a fit estimates each year's rate as a deviation from it
    weight: dict[str, WeightCurve] = {}  # of what it keeps; by default the stock's
    discard_weight: dict[str, WeightCurve] = {}  # by default `weight`
    lands: bool = False  # it is not directed, and yet what it keeps is landed
    future_rate: NonNegative | None = None  # in place of its recent mean rate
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

    With `gear`, it has that fleet's selectivity, retention and weights. `timing` is the share of
    the season's mortality that comes before it.
    """

    season: str
    catchability: dict[str, AmountCurve]
    selectivity: dict[str, ShareCurve] = {}
    availability: dict[str, AvailabilityCurve] = {}
    retention: dict[str, ShareCurve] = {}
    gear: str | None = None
    timing: ZeroOrMore | None = None
    weight: dict[str, WeightCurve] = {}  # by default its gear's, or else the stock's

    @property
    def sorts_its_catch(self) -> bool:
        return bool(self.gear or self.retention)
