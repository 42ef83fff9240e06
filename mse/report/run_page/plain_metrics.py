"""What the metrics mean to a layperson, and those that the page adds so that no risk is missed."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from mse.loop.trial import of_draw
from mse.performance.metric import Measure, read_measures
from mse.study.registry import Registry

# The first three are risks: to the stock, of taking too much, and to the fishery.
Kind = Literal["stock", "fishing", "fishery", "catch", "rebuilding", "assessment", "other"]
_LARGE, _GRAVE = 0.1, 0.01  # shares of years from which the opening must name a risk
_ABOUT_THE_STOCK = {"ssb", "mmb", "risk", "commercial_biomass"}


class Plain(NamedTuple):
    """A metric's words: for a heading, and for a sentence in which `{}` stands for its value."""

    kind: Kind
    phrase: str
    says: str
    of: str = ""  # what a percentage is of
    notable: float | None = None  # the value from which it is a risk that must be named


def _share(kind: Kind, phrase: str, notable: float | None, of: str = "of years") -> Plain:
    return Plain(kind, phrase, f"{phrase} in {{}} {of}", of, notable)


def _named(kind: Kind, phrase: str, notable: float | None = None) -> Plain:
    return Plain(kind, phrase, f"{phrase}: {{}}", notable=notable)


_BELOW_LIMIT, _FUTURES = "stock below its limit level", "of futures"
_PLAIN = {
    "mean_catch": _named("catch", "landed catch a year"),
    "p_mmb_below_msst": _share("stock", "stock overfished", _GRAVE),
    "p_ssb_below_msst": _share("stock", "stock overfished", _GRAVE),
    "p_mmb_below_bmsy": _share("stock", "stock below its target level", _LARGE),
    "p_ssb_below_bmsy": _share("stock", "stock below its target level", _LARGE),
    # A healthy stock is below its own average in half of all years, so this is no risk in itself.
    "p_mmb_below_ave": _share("other", "mature males below their past average", None),
    "ices_risk_1": _share("stock", _BELOW_LIMIT, _GRAVE),
    "ices_risk_2": _share("stock", f"{_BELOW_LIMIT} at least once", _LARGE, _FUTURES),
    "ices_risk_3": _share("stock", f"{_BELOW_LIMIT} in the worst year", _GRAVE, _FUTURES),
    "years_at_risk": Plain("stock", "years at risk", "{} at risk", "", 0.5),
    "years_below_viable_tac": Plain(
        "fishery", "years closed or barely open", "{} closed or too small to fish", "", 0.5
    ),
    "highest_risk": Plain(
        "stock",
        "highest yearly risk",
        "a {} chance of falling to the limit level in the worst year",
        "",
        0.05,
    ),
    "p_kobe_red": _share("stock", "stock both low and fished too hard", _GRAVE),
    "p_kobe_green": _share("other", "stock healthy and not fished too hard", None),
    "p_catch_above_ofl": _share("fishing", "overfishing", _GRAVE),
    "p_catch_above_abc": _share("fishing", "catch above the advised level (ABC)", _LARGE),
    "p_closure": _share("fishery", "fishery closed", _GRAVE),
    "p_stopped_at_ofl": _share("fishery", "season stopped early", _LARGE),
    "aav": Plain("fishery", "yearly swing in the TAC", "TAC swings by {} a year", "", 0.2),
    "p_rebuilt": _share("rebuilding", "stock rebuilt", None, _FUTURES),
    "year_rebuilt": _named("rebuilding", "year rebuilt"),
    "years_to_rebuild": _named("rebuilding", "time to rebuild"),
    "compliance": Plain("other", "compliance", "{} compliance with the precautionary approach"),
    "mean_mmb": _named("other", "average mature male biomass"),
    "mean_ssb": _named("other", "average spawning biomass"),
}


def in_plain_words(measure: Measure) -> Plain:
    """Return a metric's kind and words. A study's own heading stands, and so does a user's."""
    metric, heading = measure.metric, measure.over(None).heading()
    call = metric.call
    built_in = call.name if metric.is_built_in else None
    if built_in in _PLAIN and call.inputs.get("of", "ssb") == "ssb":
        known = _PLAIN[call.name]
        if measure.display.heading:
            return _named(known.kind, heading, known.notable)
        return known
    if any(name.endswith("_seen") for name in call.needs):
        return _named("assessment", heading)
    is_of_stock = not _ABOUT_THE_STOCK.isdisjoint(call.needs)
    is_low_stock = built_in == "p_below" and is_of_stock and not measure.sign
    if metric.unit == "probability" and (measure.sign < 0 or is_low_stock):
        kind: Kind = "stock" if is_of_stock else "fishing"
        is_of_years = built_in in ("p_below", "p_above")
        return _share(kind, heading, _LARGE) if is_of_years else _named(kind, heading, _LARGE)
    return _named("other", heading)


def added_measures(results: xr.Dataset, measures: Mapping[str, Measure]) -> dict[str, Measure]:
    """Return the metrics that a council will ask about, but which the study does not have."""
    built_in = [measure for measure in measures.values() if measure.metric.is_built_in]
    has = {measure.metric.plugin_name() for measure in built_in}
    # The opening gives the catch of the reader's years, so one with years of its own will not do.
    if all(one.display.years for one in built_in if one.metric.plugin_name() == "mean_catch"):
        has.discard("mean_catch")
    wanted: dict[str, dict[str, Any]] = {"mean_catch": {}, "p_closure": {}}
    if not has.isdisjoint(("p_catch_above_ofl", "p_catch_above_abc")):  # so these limits apply
        wanted |= {"p_catch_above_ofl": {}, "p_catch_above_abc": {}}
    if all(in_plain_words(measure).kind != "stock" for measure in measures.values()):
        wanted |= _risk_of_being_overfished(results)

    labels = {str(name): variable.attrs.get("label", "") for name, variable in results.items()}
    added = {}
    for name in (name for name in wanted if name not in has):
        table = {"name": name, "show": False, **wanted[name]}
        (measure,) = read_measures({name: table}, Registry().build).values()
        if set(measure.metric.needs()) <= set(results.data_vars):
            added[f"{name} (added)"] = measure.labelled(labels)
    return added | _over_the_readers_years(measures)


def _over_the_readers_years(measures: Mapping[str, Measure]) -> dict[str, Measure]:
    """Return each risk to the stock that has only years of its own, without them or its limits.

    A risk that the study measures only after a recovery would hide the years before that.
    """
    risks = {name: one for name, one in measures.items() if in_plain_words(one).kind == "stock"}
    if any(not measure.display.years for measure in risks.values()):
        return {}
    return {
        f"{name} (added)": measure.rewritten(years=None, at_most=None, at_least=None, show=False)
        for name, measure in risks.items()
        if measure.metric.is_built_in and not measure.display.heading
    }


def _risk_of_being_overfished(results: xr.Dataset) -> dict[str, dict[str, Any]]:
    """The target is held at its first value, lest it sink with the stock and hide the risk."""
    if "bmsy" not in results:
        return {}
    first = results["bmsy"].isel(scenario=0, strategy=0, year=0).to_numpy()
    if np.isnan(first).all():
        return {}
    fixed = {"reference": {"bmsy": float(np.nanmedian(first))}}
    return {"p_ssb_below_msst": fixed | {"reference_by_draw": of_draw("bmsy") in results}}
