"""The study that a fit or an import leaves behind: its stock, the federal rule and no fishing."""

import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import tomli_w

from mse.arrays import Array
from mse.assessment.stock_fit import StockFit, spawning_name
from mse.conditioning.stock_file import StockFile, rounded
from mse.population import Population, Prior, Sampling, Values

_WIDTH = 100
_METRICS = (
    "mean_tac",
    "aav",
    "p_closure",
    "mean_mmb",
    "mean_mmb_over_bmsy",
    "p_mmb_below_bmsy",
    "p_mmb_below_msst",
    "p_catch_above_ofl",
)


def study_files(stock: StockFile, head: Mapping[str, Any], comments: list[str]) -> dict[str, bytes]:
    """`head` holds the study's own keys, such as its title."""
    buffer = stock.model["reference"].get("abc_buffer", 0.2)
    study = {
        **head,
        "estimator": "shortcut",
        "replicates": 100,
        "years": 50,
        "metrics": [name.replace("mmb", spawning_name(stock.stock)) for name in _METRICS],
        "strategies": {
            "federal": {"rule": {"name": "tier3", "buffer": buffer}},
            "no_fishing": {"rule": "no_fishing"},
        },
        "model": stock.model,
    }
    usage = "Run it with `mse run study.toml`; add `--estimator assessment` to refit every year."
    paragraphs = (textwrap.wrap(_printable(text), _WIDTH - 2) for text in (*comments, usage))
    opening = "#\n".join("".join(f"# {line}\n" for line in lines) for lines in paragraphs)
    return stock.files | {"study.toml": "\n".join([opening, *_section(study, ()), ""]).encode()}


def fitted_stock(fit: StockFit, *, keep_observations: bool) -> StockFile:
    stock, trajectory = fit.model.stock, fit.trajectory

    def yearly(values: Array) -> Values:
        return Values(tuple(values.tolist()), tuple(range(stock.first_year, fit.year)))

    rates = dict(zip(stock.fleets, trajectory.capture_rates.T, strict=True))
    priors = _pinned_priors(fit)
    priors |= {f"{key}.{fit.year}": Prior(fixed=True) for key in fit.settings.projected_means}
    changes: dict[str, Any] = {
        "recruitment": stock.recruitment.model_copy(
            update={"history": yearly(trajectory.recruitment)}
        ),
        "fleets": {
            name: fleet.model_copy(update={"capture_rate": yearly(rates[name])})
            for name, fleet in stock.fleets.items()
        },
        "priors": priors,
    }
    if not keep_observations:
        data = {name: _unobserved(series) for name, series in stock.data.items()}
        changes |= {"data": data, "growth_data": None}
    return StockFile(Population(stock.model_copy(update=changes)), trajectory.values)


def _pinned_priors(fit: StockFit) -> dict[str, Prior]:
    """With their means stated. Following the fitted values, they would count the data twice."""
    parameters, estimated = fit.model.population.parameters, set(fit.model.estimated.names)
    priors: dict[str, Prior] = {}
    for pattern, prior in fit.model.stock.priors.items():
        own = {pattern: prior}
        if prior.sd and prior.mean is None:
            own = {
                parameters.names[at]: prior.model_copy(update={"mean": parameters.values[at]})
                for at in parameters.matching(pattern)
                if parameters.names[at] in estimated
            }
        priors = {key: priors[key] for key in priors if key not in own} | own
    return priors


def _unobserved(series: Sampling) -> Sampling:
    first = series.first_year or int(min(series.observed_years()))
    # On multinomial samples the robust likelihood is biased (docs/snow.md).
    changes = {"precision": None, "first_year": first, "likelihood": "multinomial"}
    return series.design().model_copy(update=changes)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        items = ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items())
        return f"{{ {items} }}" if items else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    value = rounded(float(value)) if isinstance(value, float | np.floating) else value
    return tomli_w.dumps({"value": value}).removeprefix("value = ").rstrip("\n")


def _section(table: Mapping[str, Any], keys: tuple[str, ...]) -> Iterator[str]:
    """tomli-w alone would give every number of a list, and every small table, lines of its own."""
    lines, later = [], {}
    for key, value in table.items():
        line = f"{_key(key)} = {_inline(value)}"
        if isinstance(value, Mapping) and (not keys or len(line) > _WIDTH) and "file" not in value:
            later[key] = value
        elif isinstance(value, list) and len(line) > _WIDTH:
            items = [f"{_inline(item)}," for item in value]
            if not isinstance(value[0], Mapping):
                items = (
                    textwrap.wrap(" ".join(items), _WIDTH - 2, break_on_hyphens=False)
                    if not any(" " in item for item in items)
                    else items
                )
            lines += [f"{_key(key)} = [", *(f"  {item}" for item in items), "]"]
        else:
            lines.append(line)
    if keys and lines:
        yield f"\n[{'.'.join(map(_key, keys))}]"
    yield from lines
    for key, value in later.items():
        yield from _section(value, (*keys, key))
