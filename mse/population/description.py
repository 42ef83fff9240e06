"""A stock as a study file describes it (docs/stock.md)."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_origin

from pydantic import Field, ValidationInfo, field_validator, model_validator

from mse.bounds import MAX_DATA_SERIES, MAX_FLEETS, MAX_SEASONS, MAX_YEARS
from mse.errors import InputError, SettingError, unknown
from mse.population.classes import Classes
from mse.population.column_units import with_units
from mse.population.currency import Currency, of_females
from mse.population.curves import (
    AmountCurve,
    CurveOrGroups,
    RecruitCurve,
    ShareCurve,
    WeightCurve,
)
from mse.population.estimation import GrowthData, Penalty, Prior
from mse.population.gear_change import GearChange
from mse.population.growth import GrowthForm
from mse.population.recruitment import FutureRecruitment, Resample
from mse.population.sampling import Sampling
from mse.population.stock_recruit import StockRecruit
from mse.population.structure import Sex, Structure, stages_of
from mse.population.values import ZERO, Share, Values, ZeroOrMore
from mse.settings import Fraction, NonNegative, Positive, Settings, Year, YearSpan

ONLY_FOR_SIZES = (
    "terminal_molt",
    "shell_condition",
    "growth",
    "molt_probability",
    "initial_old_shells",
    "growth_data",
)


class _WithGroups(Settings):
    @field_validator("*", mode="before")
    @classmethod
    def _drop_entries(cls, given: object, info: ValidationInfo) -> object:
        """An entry that a study inherited is dropped by setting it to false."""
        if given is False and info.field_name in ("growth_data", "curve", "recent", "today"):
            return None
        if (
            isinstance(given, dict)
            and get_origin(cls.model_fields[str(info.field_name)].annotation) is dict
        ):
            return {key: value for key, value in given.items() if value is not False}
        return given


class Season(Settings):
    """Mortality, then optionally growth, then optionally recruitment."""

    name: str
    natural_mortality: Share = ZERO
    fishing: Literal["continuous", "pulse_on_deaths", "pulse_on_captures"] = "continuous"
    growth: bool = False
    recruitment: bool = False

    @property
    def takes_time(self) -> bool:
        return any(self.natural_mortality.values)

    @model_validator(mode="after")
    def _pulse_takes_no_time(self) -> Self:
        if self.fishing == "pulse_on_deaths" and self.takes_time:
            raise InputError("a pulse takes no time; give natural mortality a season of its own")
        return self


class Fleet(_WithGroups):
    season: str
    directed: bool = False
    capture_rate: ZeroOrMore
    selectivity: dict[str, ShareCurve]
    relative_rate: dict[str, AmountCurve] = {}
    retention: dict[str, ShareCurve] = {}
    handling_mortality: CurveOrGroups
    initial_rate: ZeroOrMore = ZERO


class Survey(_WithGroups):
    season: str
    catchability: dict[str, AmountCurve]
    selectivity: dict[str, ShareCurve] = {}
    availability: dict[str, AmountCurve] = {}


class Recruitment(_WithGroups):
    history: ZeroOrMore
    sizes: dict[str, RecruitCurve] = {}
    male_share: Share = Values((0.5,))
    future: FutureRecruitment = Resample()
    curve: StockRecruit | None = None


class Tier4(Settings):
    """B_MSY is mean spawning biomass over `years`, and F_MSY is gamma x `natural_mortality`."""

    years: YearSpan
    natural_mortality: Positive
    gamma: Positive = 1.0


class Reference(Settings):
    """The definitions behind MMB, legal crab and the reference points."""

    mating_season: str | None = None
    currency: Currency = Currency(sex="male")
    legal_size: NonNegative | Literal["retained"] = 0.0
    average_years: YearSpan | None = None
    recruitment_from: Year | None = None
    recruitment_until: Year | None = None
    bycatch_years: Annotated[int, Field(ge=1)] | YearSpan = 5
    spr_without: tuple[str, ...] = ()  # bycatch fleets that F35's equilibrium leaves out
    tier4: Tier4 | None = None
    closure_test: Literal["at_f_ofl", "without_directed"] = "at_f_ofl"
    spr: Annotated[float, Field(gt=0, lt=1)] = 0.35
    alpha: Annotated[float, Field(ge=0, lt=1)] = 0.1
    beta: Annotated[float, Field(ge=0, lt=1)] = 0.25
    abc_buffer: Fraction = 0.2

    def recruitment_span(self, year: int) -> tuple[int, int]:
        """The years whose mean recruitment sets B35, as seen at the start of `year`."""
        return self.recruitment_from or 0, self.recruitment_until or year - 1

    def bycatch_span(self, year: int) -> tuple[int, int]:
        """The years whose mean capture rates go on, as seen at the start of `year`."""
        window = self.bycatch_years
        return window if isinstance(window, tuple) else (year - window, year - 1)

    @property
    def spawners(self) -> str | None:
        """The spawning sex, or None for both."""
        return self.currency.spawners


class Stock(_WithGroups):
    first_year: Year
    last_year: Year
    sexes: Annotated[tuple[Sex, ...], Field(min_length=1)] = ("male", "female")
    terminal_molt: bool | None = None
    shell_condition: bool = True
    classes: Classes
    seasons: Annotated[list[Season], Field(min_length=1, max_length=MAX_SEASONS)]
    natural_mortality: dict[str, AmountCurve]
    weight: dict[str, WeightCurve]
    growth: dict[str, GrowthForm] = {}
    molt_probability: dict[str, ShareCurve] = {}
    maturity: dict[str, ShareCurve]
    recruitment: Recruitment
    initial_recruitment: ZeroOrMore = ZERO
    initial_numbers: dict[str, AmountCurve] = {}
    initial_old_shells: dict[str, AmountCurve] = {}
    fleets: Annotated[dict[str, Fleet], Field(max_length=MAX_FLEETS)]
    surveys: Annotated[dict[str, Survey], Field(max_length=MAX_FLEETS)] = {}
    data: Annotated[dict[str, Sampling], Field(max_length=MAX_DATA_SERIES)] = {}
    reference: Reference
    priors: dict[str, Prior] = {}
    penalties: dict[str, Penalty] = {}
    growth_data: GrowthData | None = None
    max_f: Annotated[float, Field(gt=0, le=1000)] = 10.0
    gear: GearChange | None = None  # a strategy's

    @model_validator(mode="before")
    @classmethod
    def _with_units(cls, given: Any) -> Any:
        return with_units(given) if isinstance(given, Mapping) else given

    @model_validator(mode="before")
    @classmethod
    def _one_sex_needs_no_currency(cls, given: Any) -> Any:
        """Males count by default, so it is a stock of females that must be told."""
        if not isinstance(given, Mapping):
            return given
        sexes = given.get("sexes")
        if not (isinstance(sexes, list | tuple) and len(sexes) == 1):
            return given
        stock = {"reference": {}, **given}
        if sexes[0] == "female":
            stock["reference"] = of_females(stock["reference"])
            recruitment = stock.get("recruitment")
            curve = recruitment.get("curve") if isinstance(recruitment, Mapping) else None
            if isinstance(curve, Mapping) and "currency" in curve:
                stock["recruitment"] = {**stock["recruitment"], "curve": of_females(curve)}
        return stock

    def start_year(self) -> int:
        return self.last_year + 1

    def structure(self) -> Structure:
        by_age = self.classes.ages is not None
        stages = stages_of(
            terminal_molt=bool(self.terminal_molt),
            shell_condition=self.shell_condition and not by_age,
        )
        return Structure(self.sexes, stages, self.classes.all_edges(), "age" if by_age else "size")

    def season_with(self, event: Literal["growth", "recruitment"]) -> int:
        return [getattr(season, event) for season in self.seasons].index(True)

    @property
    def mating(self) -> int:
        """The season at whose start spawning biomass is read; by default the first."""
        name = self.reference.mating_season
        return 0 if name is None else self.season_index(name, "reference", "mating_season")

    @property
    def recruitment_lag(self) -> int:
        """The years from spawning to the entry of its recruits."""
        curve, ages = self.recruitment.curve, self.classes.ages
        if curve and curve.lag is not None:
            return curve.lag
        # Recruits that enter after the year's ageing have next year's age.
        entering_late = self.season_with("recruitment") >= self.season_with("growth")
        return 1 if ages is None else ages[0] - entering_late

    def season_index(self, name: str, *keys: object) -> int:
        names = [season.name for season in self.seasons]
        if name not in names:
            raise SettingError(keys, unknown("season", name, names))
        return names.index(name)

    def check_years(self, span: tuple[int, int] | None, *keys: object) -> None:
        if span and not self.first_year <= span[0] <= span[1] <= self.last_year:
            raise SettingError(
                keys, f"should lie within the history, {self.first_year}-{self.last_year}"
            )

    @model_validator(mode="after")
    def _suits_its_classes(self) -> Self:
        if self.classes.ages:
            for key in (key for key in ONLY_FOR_SIZES if getattr(self, key)):
                if key in self.model_fields_set:
                    raise SettingError([key], "does not apply to classes that are ages")
            if len(self.sexes) > 1 and "currency" not in self.reference.model_fields_set:
                cause = 'is needed: say who counts as spawning biomass, such as "female"'
                raise SettingError(["reference", "currency"], cause)
            return self
        for key, given in (
            ("terminal_molt", self.terminal_molt),
            ("growth", self.growth or None),
            ("recruitment.sizes", self.recruitment.sizes or None),
            ("reference.mating_season", self.reference.mating_season),
        ):
            if given is None:
                raise SettingError(key.split("."), "is needed, but was not given")
        return self

    @model_validator(mode="after")
    def _years_agree(self) -> Self:
        if not 0 <= self.last_year - self.first_year < MAX_YEARS:
            raise SettingError(["last_year"], f"should give a history of 1 to {MAX_YEARS} years")
        self.check_years(self.reference.average_years, "reference", "average_years")
        self.check_years(self.recruitment.future.years, "recruitment", "future", "years")
        reference = self.reference
        first = reference.recruitment_from or self.first_year
        self.check_years((first, first), "reference", "recruitment_from")
        last = reference.recruitment_until or first
        self.check_years((first, last), "reference", "recruitment_until")
        if isinstance(reference.bycatch_years, tuple):
            self.check_years(reference.bycatch_years, "reference", "bycatch_years")
        self.check_years(
            reference.tier4.years if reference.tier4 else None, "reference", "tier4", "years"
        )
        return self

    @model_validator(mode="after")
    def _seasons_make_a_year(self) -> Self:
        if len({season.name for season in self.seasons}) < len(self.seasons):
            raise SettingError(["seasons"], "two seasons have one name")
        for event in ("growth", "recruitment"):
            if sum(getattr(season, event) for season in self.seasons) != 1:
                raise SettingError(["seasons"], f"exactly one season needs {event} = true")
        _ = self.mating
        for name, fleet in self.fleets.items():
            self.season_index(fleet.season, "fleets", name, "season")
        for name, survey in self.surveys.items():
            self.season_index(survey.season, "surveys", name, "season")
        return self

    @model_validator(mode="after")
    def _spawns_before_recruits_enter(self) -> Self:
        if self.recruitment.curve is None or self.recruitment_lag > 0:
            return self
        keys, entry = ("recruitment", "curve"), self.season_with("recruitment")
        if self.recruitment_lag < 0 or entry < self.mating:
            cause = "recruits would enter before they are spawned; reorder the seasons, or set lag"
            raise SettingError(keys, cause)
        fished = [self.season_index(own.season) for own in self.fleets.values() if own.directed]
        last = max(self.season_index(own.season) for own in self.fleets.values())
        if min(fished, default=self.mating) < self.mating and entry < last:
            cause = (
                "the year's recruits would both depend on its fishery and be caught; let them "
                "enter after the last fleet's season, or set a lag of 1 or more"
            )
            raise SettingError(keys, cause)
        return self

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if len(set(self.sexes)) < len(self.sexes):
            raise SettingError(["sexes"], "a sex is given twice")
        for keys, currency in (
            (("reference",), self.reference.currency),
            (("recruitment", "curve"), getattr(self.recruitment.curve, "currency", None)),
        ):
            try:
                (currency or self.reference.currency).check(self.structure())
            except SettingError as error:
                raise error.under(*keys, "currency") from None
        if not any(fleet.directed and fleet.retention for fleet in self.fleets.values()):
            raise SettingError(["fleets"], "one fleet needs directed = true and a retention curve")
        bycatch = [name for name, fleet in self.fleets.items() if not fleet.directed]
        for name in self.reference.spr_without:
            if name not in bycatch:
                cause = unknown("bycatch fleet", name, bycatch)
                raise SettingError(["reference", "spr_without"], cause)
        for key, names in (("fleets", self.fleets), ("surveys", self.surveys), ("data", self.data)):
            if bad := [name for name in names if not re.fullmatch(r"\w[\w -]{0,59}(?<! )", name)]:
                raise SettingError(
                    [key, bad[0]], "results are named after it, so use letters, digits, - and _"
                )
        if shared := sorted(self.fleets.keys() & self.surveys.keys()):
            raise SettingError(["surveys", shared[0]], "a fleet has the same name")
        if self.initial_old_shells and not self.shell_condition:
            raise SettingError(["initial_old_shells"], "needs shell_condition = true")
        for name, sampling in self.data.items():
            try:
                sampling.check(self.structure(), self.fleets, self.surveys)
                if sampling.season is not None:
                    self.season_index(sampling.season, "season")
            except SettingError as error:
                raise error.under("data", name) from None
        try:
            (self.gear or GearChange()).check(self)
        except SettingError as error:
            raise error.under("gear") from None
        return self
