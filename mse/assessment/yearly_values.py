"""What penalties and priors read from a fit's yearly table, such as deviations and mean rates."""

from typing import Any, NamedTuple

import numpy as np

from mse.assessment.model import RECRUITMENT_COLUMN, AssessmentModel, padded_length
from mse.assessment.observations import Observations
from mse.assessment.prior_densities import LOG_ROOT_2_PI
from mse.common.arrays import Backend
from mse.population.yearly import SEX_FACTOR, male_shares

_NO_FISHING = 1e-300  # keeps the log of a mean rate finite


class Yearly(NamedTuple):
    """The yearly table of a fit that is made in `year`. It may be padded with later years."""

    table: Any  # (year, column)
    estimated: Any  # 1 for each entry that is a parameter, and otherwise 0
    year: Any


class Counted(NamedTuple):
    """Some values, and a 1 for each that lies within the fitted years, or else a 0."""

    values: Any
    counted: Any


def padded_yearly(model: AssessmentModel, observations: Observations) -> Yearly:
    """Return a fit's `Yearly` with a table of 1s, padded to one of a few lengths."""
    ended = observations.year - model.stock.first_year
    estimated = np.zeros((padded_length(ended), len(model.yearly_keys)))
    estimated[:ended] = observations.estimated[:ended]
    return Yearly(np.ones_like(estimated), estimated, observations.year)


def _calendar(model: AssessmentModel, yearly: Yearly) -> Any:
    return model.stock.first_year + np.arange(len(yearly.table))


def _has_ended(model: AssessmentModel, yearly: Yearly) -> Any:
    return (_calendar(model, yearly) < yearly.year) * 1.0


def rates_on(
    model: AssessmentModel, fleet: str, sex: str | None, values: Any, yearly: Yearly, xp: Backend
) -> Any:
    """Return a fleet's capture rate on one sex in each year. With no `sex`, it is the fleet's."""
    rates = yearly.table[:, model.column_of(fleet)]
    if sex is None:
        return rates
    key = f"fleets.{fleet}.relative_rate"
    relative = model.population.process(key, values, _calendar(model, yearly), xp)
    of_sex = relative[:, model.stock.sexes.index(sex) if relative.shape[1] > 1 else 0]
    rates = rates * of_sex.sum(axis=(1, 2)) / of_sex[0].size
    factor_key = f"fleets.{fleet}.female_factor"
    if sex == "female" and factor_key in model.yearly_keys:
        rates = rates * yearly.table[:, model.yearly_keys.index(factor_key)]
    return rates


def yearly_values(
    model: AssessmentModel, name: str, values: Any, yearly: Yearly, xp: Backend
) -> Counted:
    """Return one of the model's `yearly_names`, on the natural scale."""
    kind, column, fleet, sex = model.yearly_names[name]
    has_ended, entries = _has_ended(model, yearly), yearly.table[:, column]
    if kind == "entries":
        return Counted(entries, has_ended)
    if kind == "deviations":
        # Recruitment deviates in every year, if only by 0. A closed year has no rate at all.
        counted = has_ended if column == RECRUITMENT_COLUMN else yearly.estimated[:, column]
        return Counted(
            entries / model.column_means(values)[column] * counted + 1 - counted, counted
        )
    if kind == "average_rate":
        rates = rates_on(model, fleet, sex, values, yearly, xp)
        mean = (rates * has_ended).sum() / has_ended.sum()
        return Counted(xp.stack([mean + _NO_FISHING]), xp.stack([xp.greater(mean, 0) * 1.0]))
    return Counted(xp.stack([_females_per_male(model, values, yearly, xp)]), np.ones(1))


def _females_per_male(model: AssessmentModel, values: Any, yearly: Yearly, xp: Backend) -> Any:
    """Return all female recruits over all male recruits."""
    years = _calendar(model, yearly)
    male_share = model.population.process("recruitment.male_share", values, years, xp).ravel()
    if SEX_FACTOR in model.yearly_keys:
        male_share = male_shares(male_share, yearly.table[:, model.yearly_keys.index(SEX_FACTOR)])
    recruits = yearly.table[:, RECRUITMENT_COLUMN] * _has_ended(model, yearly)
    return (recruits * (1 - male_share)).sum() / (recruits * male_share).sum()


def recruitment_term(model: AssessmentModel, values: Any, yearly: Yearly, xp: Backend) -> Any:
    """Return the negative log density of recruitment's deviations d, in every year that has ended.

    d_y - rho d_(y-1) + c_y sd^2 / 2 is normal about 0, where c is the bias correction.
    """
    settings = model.stock.recruitment.deviations
    assert settings is not None
    years = _calendar(model, yearly)
    sd, rho, correction = (
        model.population.process(f"recruitment.deviations.{key}", values, years, xp).ravel()
        for key in ("sd", "autocorrelation", "bias_correction")
    )
    relative, has_ended = yearly_values(model, "recruitment.deviations", values, yearly, xp)
    deviations = xp.log(relative) + settings.offset
    year_before = xp.concatenate([np.zeros(1), deviations[:-1]])
    residuals = deviations - rho * year_before + correction * sd**2 / 2
    by_year = xp.log(sd) + LOG_ROOT_2_PI + (residuals / sd) ** 2 / 2
    return (by_year * has_ended).sum()
