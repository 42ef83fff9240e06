"""What is believed of the structured model's settings, beyond those of its stock."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

import mse
from mse.population import Plausible, implausible, implausible_stock, predict
from mse_operating_models.structured import dynamics

if TYPE_CHECKING:
    from mse_operating_models.size_structured import SizeStructured

Doubt = tuple[tuple[str, ...], str]

_A_SHARE = "write 20% as 0.2"
_A_FACTOR = "it is a factor, so write 60% as 0.6"
_OF_THE_SIMULATION = (
    Plausible("today.status", "it is a share of B_MSY, so write 60% as 0.6", high=5),
    Plausible("today.times changes.*.times", _A_FACTOR, high=10),
    Plausible("changes.*.trend observation.*.drift", "write 0.5% a year as 0.005", -0.25, 0.25),
    Plausible("changes.*.walk_sd", _A_SHARE, high=0.75),
    Plausible("implementation.* observation.*.bias", _A_SHARE, high=1),
    Plausible("gear.bycatch gear.fleets.*.bycatch", _A_FACTOR, high=10),
)


def implausible_settings(model: "SizeStructured") -> Iterator[Doubt]:
    """The keys of each setting that looks like a percentage, or like another unit, and why."""
    of_the_stock = list(implausible_stock(model.population))
    yield from of_the_stock
    yield from implausible(model, _OF_THE_SIMULATION)
    # These are judged against the stock, so a slip in that would be blamed on them all.
    if not of_the_stock:
        yield from implausible(model, [*_of_today(model), *_of_recent_catches(model)])
        yield from _of_observations(model)
        yield from _of_draws(model)
        yield from _of_the_target(model)


def _of_the_target(model: "SizeStructured") -> Iterator[Doubt]:
    conditions = model._world.conditions(model.start_year())
    if conditions.fmsy_is_at_a_bound:
        cause = (
            f"no directed rate leaves {model.reference.spr:.0%} of spawning per recruit, so the "
            f"F_MSY proxy is {conditions.fmsy:,g}, where its search ends, and the OFL rests on that"
        )
        yield ("reference", "spr"), cause


def _of_today(model: "SizeStructured") -> Iterator[Plausible]:
    if model.today and model.today.numbers:
        recruits = float(np.mean(model.recruitment.history.values))
        hint = f"numbers of animals are in millions, and mean recruitment is {recruits:g}"
        keys = "today.numbers.* today.old_shells.*"
        yield Plausible(keys, hint, high=100 * recruits or np.inf, typical=True)


def _of_recent_catches(model: "SizeStructured") -> Iterator[Plausible]:
    by_year = model.history().records["retained_catch"]
    catches = [catch for year, catch in by_year.items() if catch and year <= model.last_year]
    if model.recent and catches:
        usual = float(np.median(catches[-10:]))
        hint = f"masses are in tonnes, and the history's last catches were about {usual:.3g}"
        keys = "recent.retained_catch recent.tac"
        yield Plausible(keys, hint, usual / 300, usual * 100, typical=True)
        yield Plausible("recent.bycatch.*", hint, high=usual * 100, typical=True)


def _of_observations(model: "SizeStructured") -> Iterator[Doubt]:
    """Real values go on as simulated ones, so another unit would look like a leap in the stock."""
    for name, series in model.data.items():
        if series.observed is None:
            continue
        expected = predict(model.population, series, *model._world.replayed)
        by_year = dict(enumerate(expected.tolist(), model.first_year))
        seen = series.observed.by_year()
        shares = [seen[year] / by_year[year] for year in seen if by_year.get(year)]
        unit = "millions" if series.measure == "numbers" else "tonnes"
        plausible = Plausible("", f"it should be in {unit}", 1 / 200, 200, typical=True)
        keys = ("data", name, "observed")
        yield from plausible.judge(shares, keys, " times what the stock gives")


def _of_draws(model: "SizeStructured") -> Iterator[Doubt]:
    """Draws scatter about the stock's own values."""
    if model.draws is None:
        return
    parameters, drawn = model.population.parameters, model._draws
    described = model.population.values
    medians = np.median([draw.values for draw in drawn], axis=0)
    plausible = Plausible("", "is it a percentage, or in another unit?", 1 / 50, 50, typical=True)
    for key, span in parameters.spans.items():
        if parameters.links[span.start] == "log":
            shares = mse.ratio(medians[span], described[span])
            changed = shares[shares != 1]
            yield from plausible.judge(changed, ("draws", key), " times the stock's value")
    keys = ["recruitment.history", *(f"fleets.{name}.capture_rate" for name in model.fleets)]
    yearly = np.median([draw.yearly for draw in drawn], axis=0)
    by_year = mse.ratio(yearly, dynamics.described(model.population).yearly)
    for key, shares in zip(keys, by_year.T, strict=True):
        yield from plausible.judge(shares[shares != 1], ("draws", key), " times the stock's value")
