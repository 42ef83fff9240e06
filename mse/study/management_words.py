"""A strategy's schedule, limits and estimator, in sentences for the readers of a report."""

from collections.abc import Iterator

from mse.interfaces.explanation import ExplainsStock, TermOf
from mse.loop.trial import Trial
from mse.management.management import Management

_ESTIMATORS = {
    "perfect": "The manager knows the true state of the stock.",
    "shortcut": "The manager sees the true stock with a random error, in place of an assessment.",
    "assessment": "The stock is estimated by an assessment model, fitted to simulated data.",
    "production": "The stock is estimated by a simple model of its biomass.",
    "survey": "The stock is estimated straight from the survey.",
    "external": "The stock is estimated by an outside program.",
    "none": "No assessment is made.",
}


def tonnes(mass: float) -> str:
    """Write a mass in the form that the report turns into its reader's unit."""
    return f"{mass:,.0f} t" if mass >= 1e6 else f"{mass:,.7g} t"


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def management_in_words(trial: Trial, term: TermOf) -> list[str]:
    """Return a sentence for each setting of a strategy that is not its rule."""
    management, estimator = trial.strategy.management, trial.strategy.estimator.plugin_name()
    sentences = [*_on_changes(management, term), *_on_bounds(management, trial.years.start)]
    if management.allocation:
        shares = [f"{percent(share)} to {name}" for name, share in management.allocation.items()]
        sentences.append(f"The TAC is shared: {', '.join(shares)}.")
    if management.gear:
        model = trial.model
        change = model.gear_in_plain_words() if isinstance(model, ExplainsStock) else ""
        sentences.append(change or "The gear is changed.")
    sentences += _on_schedule(management)
    sentences.append(_ESTIMATORS.get(estimator, f'The stock is estimated by "{estimator}".'))
    return sentences


def _on_changes(management: Management, term: TermOf) -> Iterator[str]:
    changes = {"rise": management.max_increase, "fall": management.max_decrease}
    limited = [
        f"{change} by at most {percent(most)}"
        for change, most in changes.items()
        if most is not None
    ]
    if not limited:
        return
    sentence = f"The TAC may {', and '.join(limited)} a year"
    if lapse := management.change_limits_lapse:
        trigger = term(lapse.below) if isinstance(lapse.below, str) else tonnes(lapse.below)
        sentence += f", except while {term(lapse.level)} is below {trigger}"
    yield f"{sentence}."


def _on_bounds(management: Management, first_year: int) -> Iterator[str]:
    if management.fixed_tacs:
        by_year = enumerate(management.fixed_tacs, first_year)
        fixed = [f"{tonnes(tac)} in {year}" for year, tac in by_year]
        yield f"The TAC is already fixed at {', '.join(fixed)}."
    if management.cap_at_abc == "dead_catch":
        yield "The TAC is cut so that all fleets should kill no more than the estimated ABC."
    elif management.cap_at_abc:
        yield "The TAC is never above the estimated ABC."
    if management.ceiling is not None:
        yield f"The TAC is never above {tonnes(management.ceiling)}."
    if management.floor:
        yield f"The fishery closes if the TAC would be under {tonnes(management.floor)}."
    if management.stop_at_ofl:
        yield "Fishing stops for the year if it reaches the estimated overfishing limit (OFL)."
    if management.tac_counts == "total":
        yield "The TAC counts all that is killed, discards and bycatch too."


def _on_schedule(management: Management) -> Iterator[str]:
    between = {"hold": "the TAC stays as it is", "project": "the last one is carried forward"}
    in_between = f"; in between, {between[management.between_assessments]}."
    if management.assessment_years is not None:
        years = ", ".join(map(str, management.assessment_years)) or "no other"
        yield f"The stock is assessed in the first year and in {years}{in_between}"
    elif management.assessment_interval > 1:
        yield f"The stock is assessed every {management.assessment_interval} years{in_between}"
    if management.advice_lag:
        yield f"Each TAC is set {_years(management.advice_lag)} ahead."
    for source, lag in management.data_lags.items():
        if lag:
            yield f"Data from {source} come {_years(lag)} late."
    for survey, interval in management.survey_intervals.items():
        if interval > 1:
            yield f"The survey {survey} is made every {interval} years."
    for survey, skipped in management.skipped_surveys.items():
        if skipped:
            yield f"The survey {survey} is missed in {', '.join(map(str, skipped))}."


def _years(count: int) -> str:
    return "a year" if count == 1 else f"{count} years"
