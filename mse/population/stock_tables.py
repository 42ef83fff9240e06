"""The tables and keys with which a study describes a stock (docs/reference/stock.md)."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from mse.common.errors import InputError, SettingError, unknown
from mse.common.input_limits import MAX_DATA_SERIES, MAX_FLEETS, MAX_SEASONS, MAX_SURVEYS
from mse.interfaces.settings import Fraction, NonNegative, Positive, Settings, Year, YearSpan
from mse.population.classes import Age, Classes
from mse.population.currency import Currency
from mse.population.curves import (
    AmountCurve,
    CurveOrGroups,
    RecruitCurve,
    ShareCurve,
    WeightCurve,
)
from mse.population.droppable import WithDroppableEntries
from mse.population.fleet_tables import Fleet, Survey, one_number
from mse.population.formulas import check_name
from mse.population.growth import GrowthForm
from mse.population.priors import GrowthData, Penalty, Phase, Prior
from mse.population.recruitment import FutureRecruitment, Resample
from mse.population.sampling import Sampling
from mse.population.stock_recruit import StockRecruit
from mse.population.structure import Sex, Structure, stages_of
from mse.population.tagging import Tagging
from mse.population.values import ZERO, AboveZero, AnyNumber, Reads, Share, Values, ZeroOrMore


class Season(Settings):
    """A part of the year: mortality, then optionally growth, then optionally recruitment.

    Attributes:
        name: The name by which fleets, surveys and `reference.mating_season` refer to it.
        natural_mortality: Its share of the whole year's natural mortality. The seasons' shares sum
            to 1.
        fishing: How the catch is taken: "continuous" alongside natural mortality, in a pulse worked
            out from rates of death ("pulse_on_deaths") or of capture ("pulse_on_captures"), or as
            shares of the animals at mid-season ("pope").
        growth: Whether animals molt, or grow a year older, as it ends. Exactly one season has this.
        recruitment: Whether the recruits enter as it ends. Exactly one season has this.
    """

    name: str
    natural_mortality: Share = ZERO
    fishing: Literal["continuous", "pulse_on_deaths", "pulse_on_captures", "pope"] = "continuous"
    growth: bool = False
    recruitment: bool = False

    @property
    def takes_time(self) -> bool:
        """Whether the season has a share of natural mortality, in any year."""
        return any(self.natural_mortality.values)

    @model_validator(mode="after")
    def _pulse_takes_no_time(self) -> Self:
        if self.fishing == "pulse_on_deaths" and self.takes_time:
            raise InputError("a pulse takes no time; give natural mortality a season of its own")
        return self


class Deviations(Settings):
    """How a fit estimates recruitment: as a `mean`, and a deviation in logs for each year.

    Attributes:
        mean: The recruitment from which the years deviate, in millions.
        sd: The sd of the deviations' normal prior, on the log scale.
        autocorrelation: The share of last year's deviation that the prior expects to carry over.
        bias_correction: The share of sd^2 / 2 by which the prior's centre is lowered: one number,
            or steps by year.
        offset: A number that is added to every deviation in their prior, and only there.
        first_year: The first year with a deviation. Earlier years recruit at the mean.
        last_years_at_mean: The number of years at the end of each fit that recruit at the mean.
    """

    mean: AboveZero
    sd: AboveZero
    autocorrelation: AnyNumber = ZERO
    bias_correction: AnyNumber = ZERO
    offset: float = 0.0
    first_year: Year | None = None
    last_years_at_mean: Annotated[int, Field(ge=0)] = 0

    _mean_is_one_number = field_validator("mean")(one_number)


class Recruitment(WithDroppableEntries):
    """Past recruits in millions, how they divide by sex and size, and how later ones are drawn.

    Attributes:
        history: The recruits of both sexes, in millions: one number, or one for every historical
            year.
        sizes: How recruits are spread over the size classes, by sex. Each curve is rescaled to sum
            to 1.
        male_share: The share of recruits that are male.
        future: How projected recruitment is drawn: "resample" or "lognormal", with its settings.
        curve: A stock-recruit curve. Without one, recruitment does not depend on the spawners.
        sex_factor: A factor on the male recruits for each female, by year of the history. It is 1
            in other years.
        deviations: Has a fit estimate recruitment as a mean with yearly deviations, under their own
            prior.
        labelled_by: In a stock by age, which year labels a value of `history`: that of first being
            counted ("entry"), of "spawning", or in whose recruiting season they join
            ("model_year").
    """

    history: ZeroOrMore
    sizes: dict[str, RecruitCurve] = {}
    male_share: Share = Values((0.5,))
    future: FutureRecruitment = Resample()
    curve: StockRecruit | None = None
    sex_factor: AboveZero | None = None
    deviations: Deviations | None = None
    labelled_by: Literal["entry", "spawning", "model_year"] | None = None

    @model_validator(mode="after")
    def _has_one_level(self) -> Self:
        if not (self.curve and self.curve.unfished_recruitment):
            return self
        for key in ("mean", "updating"):
            if getattr(self.future, key, None):
                cause = "the curve's unfished_recruitment sets the mean; give only one of them"
                raise SettingError(["future", key], cause)
        if self.curve.sd and self.deviations:
            cause = "a fit takes recruitment about the curve, or about deviations.mean; drop one"
            raise SettingError(["curve", "sd"], cause)
        return self


class BeforeSpawning(Settings):
    """The shares of the mating season's natural mortality and fishing that precede spawning.

    Attributes:
        natural_mortality: The share of the season's natural mortality: one curve, or a table by
            group.
        fishing: The share of the season's fishing mortality: one curve, or a table by group.
    """

    natural_mortality: CurveOrGroups
    fishing: CurveOrGroups

    @model_validator(mode="wrap")
    @classmethod
    def _one_share_for_both(cls, given: Any, validate: Any) -> Any:
        if isinstance(given, int | float):
            given = {"natural_mortality": given, "fishing": given}
        return validate(given)


class ProcessError(WithDroppableEntries):
    """Factors on the numbers as each year ends: known ones in the history, then exp(sd z).

    Attributes:
        history: The factors by group, year and class, for every year of the history. An assessment
            takes them as known.
        sd: The sd of the log factor on every class but the first, in each projected year. No
            estimator knows of those factors.
    """

    history: dict[str, AmountCurve] = {}
    sd: Annotated[float, Field(ge=0, le=2)] = 0.0


class Tier4(Settings):
    """B_MSY is mean spawning biomass over `years`, and F_MSY is gamma x `natural_mortality`.

    If that is a formula, it is a parameter of the stock, and so follows a fit or a draw.

    Attributes:
        years: The [first, last] years whose mean spawning biomass stands for B_MSY.
        natural_mortality: The M on which F_MSY rests, per year: a number or a formula.
        gamma: The ratio of F_MSY to that M.
    """

    years: YearSpan
    natural_mortality: Positive | Values
    gamma: Positive = 1.0

    @field_validator("natural_mortality", mode="plain")
    @classmethod
    def _number_or_formula(cls, given: object) -> float | Values:
        read = Reads("log", zero=False).read(given)
        one_number(read)
        return read if read.formulas else read.values[0]


class Reference(Settings):
    """The definitions of spawning biomass, of legal animals and of the reference points.

    Attributes:
        mating_season: The season at whose start spawning biomass is read. If left out, it is the
            first.
        currency: Which mature animals count as spawning biomass: "male", "female", "both", or a
            table. A stock of one sex counts that sex.
        legal_size: Males in classes with at least this midpoint are legal; by age, both sexes are.
            With "retained", the legal share is what the directed fleets keep.
        average_years: The [first, last] years of long-term means such as `mmb_ave`. If left out,
            they are the whole history.
        recruitment_from: The first year of the mean recruitment in the B_MSY proxy. If left out, it
            is the first of the history.
        recruitment_until: The last year of that mean. If left out, each projected year joins the
            mean, so the proxy drifts.
        bycatch_years: The years whose mean capture rates go on in the projection: a number of
            latest years, or [first, last].
        spr_without: Bycatch fleets that are left out when F35 is found. They still fish, and count
            in the OFL.
        tier4: Takes the proxies for B_MSY and F_MSY from a historical mean and from M, in place of
            B35 and F35.
        closure_test: The fishing after which biomass is set against `beta`: "at_f_ofl", or
            "without_directed" fishing.
        ofl_form: With "removals", the OFL is the catch that dies at F_OFL. With "gmacs", it is the
            smaller one that GMACS publishes.
        spr: The share of unfished spawning biomass per recruit that sets the proxies; 0.35 gives
            F35 and B35.
        alpha: The share of the B_MSY proxy at which the sloping line of F_OFL would reach 0.
        beta: The share of the B_MSY proxy at or below which the directed F_OFL is 0.
        abc_buffer: The share of the OFL that is taken off to give the ABC.
        fbar: The first and last ages of the mean fishing mortality, which is the quantity `fbar`.
        msy_of: The catch that true MSY maximises: the "retained" catch, or all the "dead".
    """

    mating_season: str | None = None
    currency: Currency = Currency(sex="male")
    legal_size: NonNegative | Literal["retained"] = 0.0
    average_years: YearSpan | None = None
    recruitment_from: Year | None = None
    recruitment_until: Year | None = None
    bycatch_years: Annotated[int, Field(ge=1)] | YearSpan = 5
    spr_without: tuple[str, ...] = ()
    tier4: Tier4 | None = None
    closure_test: Literal["at_f_ofl", "without_directed"] = "at_f_ofl"
    ofl_form: Literal["removals", "gmacs"] = "removals"
    spr: Annotated[float, Field(gt=0, lt=1)] = 0.35
    alpha: Annotated[float, Field(ge=0, lt=1)] = 0.1
    beta: Annotated[float, Field(ge=0, lt=1)] = 0.25
    abc_buffer: Fraction = 0.2
    fbar: tuple[Age, Age] | None = None
    msy_of: Literal["retained", "dead"] = "retained"

    def recruitment_span(self, year: int) -> tuple[int, int]:
        """The first and last years whose mean recruitment sets B35, as seen in `year`."""
        return self.recruitment_from or 0, self.recruitment_until or year - 1

    def bycatch_span(self, year: int) -> tuple[int, int]:
        """The first and last years over which capture rates are averaged, for use in `year`."""
        if isinstance(self.bycatch_years, tuple):
            return self.bycatch_years
        return year - self.bycatch_years, year - 1

    @property
    def spawners(self) -> str | None:
        """The spawning sex, or None for both."""
        return self.currency.spawners


class StockTables(WithDroppableEntries):
    """Every key of a stock. `Stock` adds the checks between them, and a strategy's gear.

    A table by group has a curve for `all` animals, or for groups such as `male` and `female`. Under
    a terminal molt there are also groups such as `immature` and `mature_male`.

    Attributes:
        first_year: The first year of the history.
        last_year: The last year of the history. The projection follows it, and any `recent` years.
        sexes: The sexes that are modelled.
        terminal_molt: Whether animals stop molting when they mature. A stock by size must say.
        shell_condition: Whether new shells, which molted in the last year, are kept apart from old
            ones.
        named: Parameters with names of your own, for formulas such as "=m * exp(offset)".
        classes: The size classes, or the ages.
        seasons: The parts of the year, in order.
        natural_mortality: The rate of natural mortality, per year, by group.
        weight: An animal's weight in kg, by group.
        growth: How much an animal grows at a molt, by sex.
        molt_probability: The yearly chance of molting, by sex. It is 1 for a sex that is not given.
        maturity: The share that is mature in each class, by sex. Under a terminal molt, it is the
            chance that a molt to that size is the last.
        fecundity: What an animal adds to spawning biomass, in kg, by group. It takes the place of
            weight x maturity.
        spawning_unit: The name of a spawning output that is not in tonnes, such as "trillion eggs".
            `fecundity` is then that of a million animals.
        before_spawning: The share of the mating season's mortality that comes before spawning: one
            number, or a table with one for `natural_mortality` and one for `fishing`.
        process_error: Factors on the numbers as each year ends, for changes that nothing else
            explains.
        recruitment: The past recruits, and how future ones are drawn.
        initial_recruitment: The yearly recruits, in millions, whose equilibrium starts the first
            year. The fleets fish it at their `initial_rate`.
        initial_numbers: The animals that are added to that start, in millions, by group. Where
            shell condition is kept, they are new shells.
        initial_old_shells: The old shells that are added to that start, in millions, by group.
        initial_total: The sum, in millions, to which `initial_numbers` and `initial_old_shells` are
            rescaled.
        fleets: The fisheries, by name.
        surveys: The surveys, by name.
        data: The series of catches, indices and compositions that fleets and surveys give, by name.
        averaged: Processes that hold their mean over [first, last] years once the history ends,
            such as `{ natural_mortality = [2019, 2023] }`.
        resampled: Processes that take the curves of a random year from [first, last] in each
            projected year after the first. Estimators assume the mean.
        reference: The definitions of spawning biomass, of legal animals and of the reference
            points.
        priors: Which parameters an assessment estimates, and how, by name or by a pattern with `*`.
            The last pattern that matches decides.
        penalties: Further terms of an assessment's objective, by name.
        phases: The phase in which a fit from cold starts to estimate a yearly setting, such as
            "recruitment.history". A parameter's phase is in its prior.
        accepted: Whether the values are a real assessment's estimates. A fit then keeps the optimum
            that they lead to.
        growth_data: Measured molt increments, for an assessment to fit.
        tagging: Recaptures of tagged animals, from which an assessment learns growth.
        max_f: The highest directed capture rate, per year. A TAC that needs more is not all taken.
    """

    first_year: Year
    last_year: Year
    sexes: Annotated[tuple[Sex, ...], Field(min_length=1)] = ("male", "female")
    terminal_molt: bool | None = None
    shell_condition: bool = True
    named: dict[Annotated[str, AfterValidator(check_name)], float] = {}
    classes: Classes
    seasons: Annotated[list[Season], Field(min_length=1, max_length=MAX_SEASONS)]
    natural_mortality: dict[str, AmountCurve]
    weight: dict[str, WeightCurve]
    growth: dict[str, GrowthForm] = {}
    molt_probability: dict[str, ShareCurve] = {}
    maturity: dict[str, ShareCurve]
    fecundity: dict[str, WeightCurve] = {}
    spawning_unit: Annotated[str, Field(pattern=r"^\w[\w ^.-]{0,39}$")] | None = None
    before_spawning: BeforeSpawning | None = None
    process_error: ProcessError | None = None
    recruitment: Recruitment
    initial_recruitment: ZeroOrMore = ZERO
    initial_numbers: dict[str, AmountCurve] = {}
    initial_old_shells: dict[str, AmountCurve] = {}
    initial_total: AboveZero | None = None
    fleets: Annotated[dict[str, Fleet], Field(max_length=MAX_FLEETS)]
    surveys: Annotated[dict[str, Survey], Field(max_length=MAX_SURVEYS)] = {}
    data: Annotated[dict[str, Sampling], Field(max_length=MAX_DATA_SERIES)] = {}
    averaged: dict[str, YearSpan] = {}
    resampled: dict[str, YearSpan] = {}
    reference: Reference
    priors: dict[str, Prior] = {}
    penalties: dict[str, Penalty] = {}
    phases: dict[str, Phase] = {}
    accepted: bool = False
    growth_data: GrowthData | None = None
    tagging: Tagging | None = None
    max_f: Annotated[float, Field(gt=0, le=1000)] = 10.0

    def start_year(self) -> int:
        """The first projected year."""
        return self.last_year + 1

    def structure(self) -> Structure:
        """The stock's sexes, stages and classes."""
        by_age = self.classes.ages is not None
        stages = stages_of(
            terminal_molt=bool(self.terminal_molt),
            shell_condition=self.shell_condition and not by_age,
        )
        return Structure(self.sexes, stages, self.classes.all_edges(), "age" if by_age else "size")

    def season_with(self, event: Literal["growth", "recruitment"]) -> int:
        """The position in the year of the season that ends with this event."""
        has_event = [getattr(season, event) for season in self.seasons]
        return has_event.index(True)

    @property
    def mating(self) -> int:
        """The position of the season at whose start spawning biomass is read; by default 0."""
        name = self.reference.mating_season
        return 0 if name is None else self.season_index(name, "reference", "mating_season")

    @property
    def recruitment_lag(self) -> int:
        """The years from spawning to the entry of its recruits.

        Unless the stock-recruit curve gives a `lag`, it is 1 for sizes and follows from the
        first age for ages.
        """
        curve = self.recruitment.curve
        if curve and curve.lag is not None:
            return curve.lag
        if self.classes.ages is None:
            return 1
        first_age, _ = self.classes.ages
        # Recruits that enter after the year's ageing have next year's age.
        enter_after_ageing = self.season_with("recruitment") >= self.season_with("growth")
        return first_age - 1 if enter_after_ageing else first_age

    @property
    def recruits_follow_own_fishing(self) -> bool:
        """Whether a year's recruits both depend on its directed fishery, and can be caught."""
        if self.recruitment.curve is None or self.recruitment_lag > 0:
            return False
        fleets = self.fleets.values()
        directed = [
            self.season_index(one) for fleet in fleets if fleet.directed for one in fleet.seasons
        ]
        last_fished = max(self.season_index(one) for fleet in fleets for one in fleet.seasons)
        seasons_before_spawning = self.mating + (self.before_spawning is not None)
        is_fished_first = min(directed) < seasons_before_spawning
        return is_fished_first and self.season_with("recruitment") < last_fished

    def unit_of(self, total: Sampling) -> str:
        """The unit of a catch or an index."""
        units = {"biomass": "t", "numbers": "millions", "spawning": self.spawning_unit or "t"}
        return units[total.measure]

    def season_index(self, name: str, *keys: object) -> int:
        """The position of a season in the year. An unknown name is an error at the given keys."""
        names = [season.name for season in self.seasons]
        if name not in names:
            raise SettingError(keys, unknown("season", name, names))
        return names.index(name)

    def check_years(self, span: tuple[int, int] | None, *keys: object) -> None:
        """Refuse a span of years that is not within the history, with an error at these keys."""
        if not span:
            return
        first, last = span
        if not self.first_year <= first <= last <= self.last_year:
            cause = f"should lie within the history, {self.first_year}-{self.last_year}"
            raise SettingError(keys, cause)
