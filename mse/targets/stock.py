"""A structured stock's maximin rates, Tier 3 and 4 proxies, and MSY under each hypothesis."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mse.arrays import Array, ratio
from mse.errors import SettingError
from mse.population import total
from mse.population.description import Tier4
from mse.population.stock_recruit import CURVES
from mse.reference import StockView
from mse.reference.yields import VULNERABLE, maximin, per_recruit
from mse.study.schema import Table
from mse.targets.hypotheses import Hypothesis, crossed, members, yields_at
from mse.targets.rates import peak_rate, with_finer_rates
from mse.targets.table import ReferencePoints, StockTable, summary_of, variable

Figures = dict[str, tuple[Any, str]]
_RATE = "1/year"
_FINE_SPACING = 0.01
# The method is defined on its grid, which stands unless finer rates move a result by more than:
_F_TOLERANCE = 0.15  # a share of the maximin F
_YIELD_TOLERANCE = 0.05  # a share of MSY


class StockTargets:
    def __init__(self, table: StockTable, build: Callable[[Table], StockView]) -> None:
        self._table, self._f, self._view = table, table.rates(), build({})
        view, stock = self._view, self._view.population.stock
        self._currencies = table.currencies or {"ssb": stock.reference.currency}
        for name, currency in self._currencies.items():
            try:
                if name == VULNERABLE:
                    raise SettingError([], "this name is taken; choose another")
                currency.check(view.structure)
            except SettingError as error:
                raise error.under("currencies", name) from None
        stock.check_years(table.tier4.years if table.tier4 else None, "tier4", "years")
        self._hypotheses = crossed(table, self._currencies, build)
        self._members = members(table.cases, self._hypotheses)
        self._cautions: list[str] = []
        self._yields = yields_at(self._f, self._hypotheses, self._currencies)
        self._f_msy = list(map(self._find_f_msy, self._hypotheses, self._yields))
        self._fine_f = self._refine()
        self._base = per_recruit(view.conditions, self._f, self._currencies)

    def _find_f_msy(self, hypothesis: Hypothesis, yields: Array) -> float:
        name = hypothesis.settings["currency"]
        currency = {name: self._currencies[name]}
        return peak_rate(lambda f: yields_at(f, [hypothesis], currency)[0], self._f, yields)

    def _refine(self) -> dict[str, float]:
        """Each case's maximin F on finer rates, which replace the grid if it is too coarse."""
        # No maximin F lies below the lowest F_MSY; the rates further down are for the figures.
        lowest = min((f for f in self._f_msy if f > 0), default=self._f[-1])
        rates = with_finer_rates(self._f, lowest, _FINE_SPACING)
        rates = np.union1d(rates, [float(f"{f:.3g}") for f in lowest * np.arange(1, 10) / 10])
        yields = yields_at(rates, self._hypotheses, self._currencies)
        fine_f, missed = {}, []
        for case, chosen in self._members.items():
            at, worst = maximin(self._yields[chosen])
            fine_at, fine_worst = maximin(yields[chosen])
            fine_f[case] = float(rates[fine_at])
            if (
                abs(self._f[at] - fine_f[case]) > _F_TOLERANCE * fine_f[case]
                or abs(worst[at] - fine_worst[fine_at]) > _YIELD_TOLERANCE
            ):
                missed.append(case)
        if missed:
            self._cautions.append(
                f"Steps of {self._table.f_step:g} in F miss the maximin F of {', '.join(missed)}, "
                f"so rates {_FINE_SPACING:.0%} apart were added to the grid."
            )
            self._f, self._yields = rates, yields
        return fine_f

    def _in(self, name: str, **changes: Any) -> StockView:
        view = self._view.under(currency=self._currencies[name], **changes)
        if self._table.recruitment is None:
            return view
        return replace(view, mean_recruitment=np.array([self._table.recruitment]))

    def _biomass(self, name: str) -> float:
        """At the last mating."""
        view = self._view
        measure = self._currencies[name].biomass(view.structure, view.last_rates)
        return float(measure(view.last_year())[0])

    def _target(self, name: str, target: Any, prefix: str = "") -> Figures:
        if not self._table.status:
            return {}
        status = self._biomass(name) / target if target > 0 else np.nan
        return {f"{prefix}target": (target, "t"), f"{prefix}status": (status, "1")}

    def _maximin(self, case: str) -> Figures:
        at, worst = maximin(self._yields[self._members[case]])
        if not worst[at] > 0:
            self._cautions.append(f"{case}: under some hypothesis no rate gives any yield.")
        elif at == len(self._f) - 1:
            self._cautions.append(f"{case}: the maximin F is at the end of the grid; raise max_f.")
        figures: Figures = {"f": (self._f[at], _RATE), "worst_yield": (worst[at], "1")}
        figures |= {
            f"{name}_ratio": (self._base.ratio(name)[at], "1") for name in self._base.biomass
        }
        for name in self._currencies:
            target = self._base.biomass[name][at] * self._in(name).mean_recruitment[0]
            figures |= self._target(name, target, f"{name}_")
        return figures | {"fine_f": (self._fine_f[case], _RATE)}

    def _tier(self, name: str, **changes: Any) -> Figures:
        view = self._in(name, **changes)
        f = view.conditions.fmsy
        found = per_recruit(view.conditions, np.array([f]), self._currencies)
        left = found.ratio(name)[0]
        if "spr" in changes and abs(left - changes["spr"]) > 1e-6:
            self._cautions.append(
                f"No directed rate leaves {100 * changes['spr']:g}% of {name} biomass for each "
                f"recruit; F = {f:,g} leaves {left:.1%}. The search ends at that F, so it "
                "stands in for the proxy, and any F_OFL and OFL rest on it."
            )
        figures: Figures = {"f": (f, _RATE), "yield_per_recruit": (found.retained[0], "g")}
        figures |= {f"{own}_ratio": (found.ratio(own)[0], "1") for own in self._currencies}
        if self._table.status:
            figures |= self._target(name, view.bmsy[0])
            figures |= {
                "status_after_ofl": (ratio(view.tier3.at_f_ofl.spawning, view.bmsy)[0], "1")
            }
            figures |= {"f_ofl": (view.tier3.f_ofl[0], _RATE)}
            figures |= {"ofl": (view.tier3.at_f_ofl.dead[0], "t")}
        return figures

    def _tier4(self) -> Tier4:
        """Unless it is given: the stock's long-term mean, and the M of its unfished spawners."""
        view = self._view
        if given := self._table.tier4 or view.conditions.reference.tier4:
            return given
        spawners = view.structure.cells(view.conditions.reference.spawners) * view.rates.mature
        biomass = view.conditions.unfished_numbers * view.rates.weight * spawners
        mortality = total(biomass, view.rates.natural_mortality) / biomass.sum()
        return Tier4(years=view.average_years(), natural_mortality=float(mortality))

    def _proxies(self) -> Iterator[tuple[str, Figures]]:
        for name in self._currencies:
            for spr in self._table.spr or [self._view.conditions.reference.spr]:
                yield f"tier3[currency={name} spr={spr:g}]", self._tier(name, spr=spr, tier4=None)
        for name in self._currencies if self._table.status else ():
            yield f"tier4[currency={name}]", self._tier(name, tier4=self._tier4())

    def _msy(self, hypothesis: Hypothesis, f: float) -> Figures:
        name, curve, steepness = list(hypothesis.settings.values())[:3]
        found = per_recruit(hypothesis.conditions, np.array([f]), {name: self._currencies[name]})
        spr = found.ratio(name)[0]
        recruits = CURVES[curve].equilibrium(spr, CURVES[curve].tau(steepness))
        figures: Figures = {
            "f": (f, _RATE),
            "at_max_f": (f == self._f[-1], "1"),
            "spr": (spr, "1"),
            "depletion": (spr * recruits, "1"),
        }
        if self._table.status:
            unfished = self._table.recruitment or self._view.mean_recruitment[0]
            figures |= {"msy": (found.retained[0] * recruits * unfished, "t")}
            figures |= self._target(name, found.biomass[name][0] * recruits * unfished)
        return figures

    def find(self) -> ReferencePoints:
        hypotheses, base = self._hypotheses, self._base
        keys = [
            key
            for key, value in hypotheses[0].settings.items()
            if key == "steepness" or any(own.settings[key] != value for own in hypotheses)
        ]
        labels = [own.label(keys) for own in hypotheses]
        if len(set(labels)) < len(labels):
            raise SettingError(["vary"], "a value is given twice")
        cases = {case: self._maximin(case) for case in self._members} | dict(self._proxies())
        msy = {
            f"msy[{label}]": self._msy(hypothesis, f)
            for label, hypothesis, f in zip(labels, hypotheses, self._f_msy, strict=True)
        }
        if count := sum(own["at_max_f"][0] for own in msy.values()):
            self._cautions.append(
                f"Under {count} of {len(msy)} hypotheses, yield still rises at F = "
                f"{self._f[-1]:g}. That yield stands for their MSY, so the maximin F depends on "
                "max_f."
            )
        yields = self._yields
        worst = [maximin(yields[own])[1] for own in self._members.values()]
        relative = ratio(yields, yields.max(axis=1, keepdims=True))
        curves = xr.Dataset(
            {
                "yield_per_recruit": variable(
                    "f", base.retained, "g", "Retained catch per recruit"
                ),
                "biomass_per_recruit": variable(
                    "currency f", list(base.biomass.values()), "g", "Spawning biomass per recruit"
                ),
                "biomass_ratio": variable(
                    "currency f",
                    [base.ratio(name) for name in base.biomass],
                    "1",
                    "Biomass per recruit over that with no fishing by any fleet",
                ),
                "equilibrium_yield": variable(
                    "hypothesis f", yields, "g", "Retained catch per unfished recruit"
                ),
                "relative_yield": variable(
                    "hypothesis f", relative, "1", "Yield over the curve's own highest"
                ),
                "in_case": variable(
                    "case hypothesis",
                    list(self._members.values()),
                    "1",
                    "The case holds the hypothesis",
                ),
                "worst_yield": variable(
                    "case f", worst, "1", "The lowest relative yield of the case"
                ),
            },
            {
                "f": variable("f", self._f, _RATE, "Directed capture rate"),
                "currency": list(base.biomass),
                "case": list(self._members),
                "hypothesis": labels,
                "spawners": ("hypothesis", [own.settings["currency"] for own in hypotheses]),
                "steepness": ("hypothesis", [own.settings["steepness"] for own in hypotheses]),
            },
        )
        return ReferencePoints(summary_of(cases | msy), curves, self._cautions)
