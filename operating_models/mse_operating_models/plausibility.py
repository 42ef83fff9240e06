"""What is believed of the structured model's settings, beyond those of its stock."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from mse.population import Plausible, implausible, implausible_stock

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
    yield from implausible_stock(model.population)
    yield from implausible(model, _OF_THE_SIMULATION)
