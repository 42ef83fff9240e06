"""Checks that a stock's tables agree with each other. Each raises a `SettingError` if not."""

import re

from mse.common.errors import SettingError, unknown
from mse.common.input_limits import MAX_YEARS
from mse.population.curves import BySize
from mse.population.stock_tables import StockTables
from mse.population.yearly import given_factors, yearly_keys

# The keys of a stock that have no meaning when its classes are ages.
ONLY_FOR_SIZES = (
    "terminal_molt",
    "shell_condition",
    "growth",
    "molt_probability",
    "initial_old_shells",
    "growth_data",
    "tagging",
)
ENTER_TOO_EARLY = "recruits would enter before they are spawned; reorder the seasons, or set lag"
# Up to 60 letters, digits, underscores, hyphens and inner spaces.
_USABLE_NAME = re.compile(r"\w[\w -]{0,59}(?<! )")


def check_tables_agree(stock: StockTables) -> None:
    """Refuse a stock whose tables contradict each other, naming the first key at fault."""
    if stock.classes.ages:
        _check_keys_for_ages(stock)
    else:
        _check_keys_for_sizes(stock)
    _check_years(stock)
    _check_seasons(stock)
    _check_recruits_enter_after_spawning(stock)
    if len(set(stock.sexes)) < len(stock.sexes):
        raise SettingError(["sexes"], "a sex is given twice")
    _check_currencies(stock)
    _check_spawning(stock)
    _check_process_error(stock)
    _check_fleets(stock)
    _check_factors(stock)
    _check_surveys(stock)
    _check_tagging(stock)
    _check_names(stock)
    if stock.initial_old_shells and not stock.shell_condition:
        raise SettingError(["initial_old_shells"], "needs shell_condition = true")
    if stock.initial_total and not stock.initial_numbers:
        raise SettingError(["initial_total"], "needs initial_numbers, which it rescales")
    _check_data(stock)


def _check_keys_for_ages(stock: StockTables) -> None:
    """A stock by age takes no key about molting, and with two sexes must say which spawns."""
    for key in ONLY_FOR_SIZES:
        if key in stock.model_fields_set and getattr(stock, key):
            raise SettingError([key], "does not apply to classes that are ages")
    if stock.reference.fbar and stock.classes.ages:
        (first, last), (youngest, oldest) = stock.reference.fbar, stock.classes.ages
        if not youngest <= first <= last <= oldest:
            cause = f"needs [first, last], within the stock's ages, {youngest} to {oldest}"
            raise SettingError(["reference", "fbar"], cause)
    if len(stock.sexes) > 1 and "currency" not in stock.reference.model_fields_set:
        cause = 'is needed: say who counts as spawning biomass, such as "female"'
        raise SettingError(["reference", "currency"], cause)


def _check_keys_for_sizes(stock: StockTables) -> None:
    """A stock by size must give the keys that have a default only for ages."""
    if stock.reference.fbar:
        raise SettingError(["reference", "fbar"], "needs classes that are ages")
    is_given = {
        "terminal_molt": stock.terminal_molt is not None,
        "growth": bool(stock.growth),
        "recruitment.sizes": bool(stock.recruitment.sizes),
        "reference.mating_season": stock.reference.mating_season is not None,
    }
    for key, given in is_given.items():
        if not given:
            raise SettingError(key.split("."), "is needed, but was not given")


def _check_years(stock: StockTables) -> None:
    """The history must have a usable length, and hold every span of years that the stock names."""
    if not 0 <= stock.last_year - stock.first_year < MAX_YEARS:
        raise SettingError(["last_year"], f"should give a history of 1 to {MAX_YEARS} years")
    reference = stock.reference
    stock.check_years(reference.average_years, "reference", "average_years")
    stock.check_years(stock.recruitment.future.years, "recruitment", "future", "years")
    first = reference.recruitment_from or stock.first_year
    stock.check_years((first, first), "reference", "recruitment_from")
    last = reference.recruitment_until or first
    stock.check_years((first, last), "reference", "recruitment_until")
    if isinstance(reference.bycatch_years, tuple):
        stock.check_years(reference.bycatch_years, "reference", "bycatch_years")
    for path, span in stock.averaged.items():
        stock.check_years(span, "averaged", path)
    for path, span in stock.resampled.items():
        stock.check_years(span, "resampled", path)
        if path in stock.averaged:
            raise SettingError(["resampled", path], "is averaged too; set that entry to false")
    if stock.growth_data and stock.growth_data.year is not None:
        stock.check_years((stock.growth_data.year,) * 2, "growth_data", "year")
    if reference.tier4:
        stock.check_years(reference.tier4.years, "reference", "tier4", "years")


def _check_seasons(stock: StockTables) -> None:
    """The year needs one season of growth, one of recruitment, and every season that is named."""
    if len({season.name for season in stock.seasons}) < len(stock.seasons):
        raise SettingError(["seasons"], "two seasons have one name")
    for event in ("growth", "recruitment"):
        if sum(getattr(season, event) for season in stock.seasons) != 1:
            raise SettingError(["seasons"], f"exactly one season needs {event} = true")
    # Looking up a season refuses an unknown name.
    if stock.reference.mating_season is not None:
        stock.season_index(stock.reference.mating_season, "reference", "mating_season")
    for name, fleet in stock.fleets.items():
        positions = [stock.season_index(one, "fleets", name, "season") for one in fleet.seasons]
        kinds = {stock.seasons[position].takes_time for position in positions}
        if len(kinds) > 1 and not any(one.share for one in fleet.in_season.values()):
            cause = "only some of these take time, so give each its share under in_season"
            raise SettingError(["fleets", name, "season"], cause)
    for name, survey in stock.surveys.items():
        stock.season_index(survey.season, "surveys", name, "season")


def _check_recruits_enter_after_spawning(stock: StockTables) -> None:
    """With no lag, recruits that enter before their year's spawning must not grow before it too.

    They may enter early, as those of age 0 do. `rate_checks.py` sees that they are no spawners.
    """
    if stock.recruitment.curve is None or stock.recruitment_lag > 0:
        return
    entry_season, growth_season = stock.season_with("recruitment"), stock.season_with("growth")
    if stock.recruitment_lag < 0 or entry_season < growth_season < stock.mating:
        raise SettingError(["recruitment", "curve"], ENTER_TOO_EARLY)


def _check_spawning(stock: StockTables) -> None:
    """The time of spawning, fecundity and its unit must suit the seasons and the currencies."""
    season = stock.seasons[stock.mating]
    is_fished = any(season.name in fleet.seasons for fleet in stock.fleets.values())
    if stock.before_spawning and not (season.takes_time or is_fished):
        cause = f"nothing dies in {season.name!r}; name another as reference.mating_season"
        raise SettingError(["before_spawning"], cause)
    if stock.spawning_unit and not stock.fecundity:
        raise SettingError(["spawning_unit"], "needs fecundity, which is in that unit")
    curve = stock.recruitment.curve
    currencies = [stock.reference.currency, curve and curve.currency]
    if stock.fecundity and any(one and one.mating_ratio for one in currencies):
        raise SettingError(["fecundity"], "cannot be combined with a currency's mating_ratio")
    for name, series in stock.data.items():
        if series.is_of_spawning and stock.reference.currency.mating_ratio:
            raise SettingError(["data", name, "measure"], "cannot follow a mating_ratio")
    if curve and curve.sd and (curve.currency or stock.reference.currency).mating_ratio:
        raise SettingError(["recruitment", "curve", "sd"], "a mating_ratio cannot be fitted")


def _check_process_error(stock: StockTables) -> None:
    """Past factors must be given for each year, or one year's would go on into the next."""
    for group, curve in stock.process_error.history.items() if stock.process_error else ():
        given = curve.values.years if isinstance(curve, BySize) else None
        for year in range(stock.first_year, stock.last_year + 1):
            if year not in (given or ()):
                cause = f"needs a factor for each class in each year, and has none for {year}"
                raise SettingError(["process_error", "history", group], cause)


def _check_currencies(stock: StockTables) -> None:
    """Each definition of spawning biomass must suit the stock's sexes, stages and sizes."""
    currencies = {"reference.currency": stock.reference.currency}
    curve = stock.recruitment.curve
    if curve and curve.currency:
        currencies["recruitment.curve.currency"] = curve.currency
    for key, currency in currencies.items():
        try:
            currency.check(stock.structure())
        except SettingError as error:
            raise error.under(*key.split(".")) from None


def _check_fleets(stock: StockTables) -> None:
    """Some fleet must land the TAC, and `spr_without` may name only bycatch fleets."""
    if not any(fleet.directed and fleet.keeps_some for fleet in stock.fleets.values()):
        raise SettingError(["fleets"], "one fleet needs directed = true and a retention curve")
    directed = {name: fleet for name, fleet in stock.fleets.items() if fleet.directed}
    lacking = [name for name, fleet in directed.items() if fleet.future_rate is None]
    if 0 < len(lacking) < len(directed):
        cause = "is needed, since these rates set the directed fleets' shares, and another has one"
        raise SettingError(["fleets", lacking[0], "future_rate"], cause)
    bycatch_fleets = [name for name, fleet in stock.fleets.items() if not fleet.directed]
    for name in stock.reference.spr_without:
        if name not in bycatch_fleets:
            cause = unknown("bycatch fleet", name, bycatch_fleets)
            raise SettingError(["reference", "spr_without"], cause)


def _check_tagging(stock: StockTables) -> None:
    """Tagged animals must be of the stock's sexes, and be caught by its gear within its years."""
    if not stock.tagging:
        return
    for column, known in (("sex", stock.sexes), ("source", [*stock.fleets, *stock.surveys])):
        for name in getattr(stock.tagging, column):
            if name not in known:
                raise SettingError(["tagging"], unknown(column, name, known))
    years = (*stock.tagging.year, *(stock.tagging.growth_year or ()))
    if not stock.first_year <= min(years) <= max(years) <= stock.last_year + 1:
        cause = f"its years should be from {stock.first_year} to {stock.last_year + 1}"
        raise SettingError(["tagging"], cause)


def _check_factors(stock: StockTables) -> None:
    """A factor needs two sexes and years within the history, and a phase needs a yearly key."""
    for key in stock.phases:
        if key not in yearly_keys(stock):
            raise SettingError(["phases", key], unknown("yearly setting", key, yearly_keys(stock)))
    for key, factors in given_factors(stock).items():
        if len(stock.sexes) < 2:
            raise SettingError(key.split("."), "needs a stock of two sexes")
        years = list(factors.by_year())
        stock.check_years((min(years), max(years)) if years else None, *key.split("."))


def _check_surveys(stock: StockTables) -> None:
    """A survey that has a fleet's gear must name a fleet, and have no curves of its own."""
    for name, survey in stock.surveys.items():
        if survey.gear is None:
            continue
        if survey.gear not in stock.fleets:
            cause = unknown("fleet", survey.gear, stock.fleets)
            raise SettingError(["surveys", name, "gear"], cause)
        for key in ("selectivity", "availability", "retention"):
            if getattr(survey, key):
                cause = f"this survey has the gear of {survey.gear}; give either that or this"
                raise SettingError(["surveys", name, key], cause)


def _check_names(stock: StockTables) -> None:
    """Fleets, surveys and data series need names that results can carry and tell apart."""
    for key, names in (("fleets", stock.fleets), ("surveys", stock.surveys), ("data", stock.data)):
        for name in names:
            if not _USABLE_NAME.fullmatch(name):
                cause = "results are named after it, so use letters, digits, - and _"
                raise SettingError([key, name], cause)
    shared_names = stock.fleets.keys() & stock.surveys.keys()
    if shared_names:
        raise SettingError(["surveys", min(shared_names)], "a fleet has the same name")


def _check_data(stock: StockTables) -> None:
    """Each data series must sample a source, a season and animals that the stock has."""
    for name, sampling in stock.data.items():
        try:
            sampling.check(stock.structure(), stock.fleets, stock.surveys)
            effort_years = list(sampling.effort.by_year()) if sampling.effort else []
            if effort_years:
                stock.check_years((min(effort_years), max(effort_years)), "effort")
            fleet = stock.fleets.get(sampling.source)
            if sampling.selectivity_only and fleet and fleet.in_season:
                raise SettingError(["selectivity_only"], "does not suit a fleet with in_season")
            if sampling.season is not None:
                stock.season_index(sampling.season, "season")
        except SettingError as error:
            raise error.under("data", name) from None
