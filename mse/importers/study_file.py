"""Writes the study that a fit or an import leaves: its stock, the federal rule and no fishing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mse.assessment.stock_fit import StockFit, spawning_name
from mse.importers.stock_file import StockFile
from mse.importers.toml_text import toml_text
from mse.population import Population, Prior, Sampling, Values

USAGE = "Run it with `mse run study.toml`; add `--estimator assessment` to refit every year."
NO_FISHING = {
    "label": "No fishing",
    "description": "Shows what the stock would do without its own fishery.",
    "rule": "no_fishing",
}
_METRICS = (
    "mean_tac",
    "aav",
    "p_closure",
    "mean_mmb",
    "mean_mmb_over_bmsy",
    "p_mmb_below_bmsy",
    "p_mmb_below_msst",
    "p_catch_above_abc",
    "p_catch_above_ofl",
)


def study_files(stock: StockFile, head: Mapping[str, Any], comments: list[str]) -> dict[str, bytes]:
    """Return the content of study.toml and of its CSV files, by their paths.

    `head` holds the study's first keys, such as its title. Each of `comments` is a paragraph of
    the comment that opens the file.
    """
    buffer = stock.model["reference"].get("abc_buffer", 0.2)
    study = {
        **head,
        "estimator": "shortcut",
        "replicates": 100,
        "years": 50,
        "metrics": [name.replace("mmb", spawning_name(stock.stock)) for name in _METRICS],
        "strategies": {
            "federal": {
                "label": "Federal rule",
                "description": "Takes the most that federal advice allows, less its buffer.",
                "rule": {"name": "tier3", "buffer": buffer},
            },
            "no_fishing": NO_FISHING,
        },
        "model": stock.model,
    }
    return stock.files | {"study.toml": toml_text(study, [*comments, USAGE]).encode()}


def yearly_estimates(fit: StockFit) -> dict[str, dict[int, float]]:
    """Return a fit's recruitments, capture rates and factors, by the stock's key and by year."""
    years = np.arange(fit.model.stock.first_year, fit.year)
    is_estimated = fit.problem.observations.estimated[: len(years)]
    estimates = {}
    for column, key in enumerate(fit.model.yearly_keys):
        # A female factor lists the years in which it is estimated, and no others.
        rows = is_estimated[:, column] if key.endswith("female_factor") else years > 0
        values = fit.trajectory.yearly[rows, column].tolist()
        if values:
            estimates[key] = dict(zip(years[rows].tolist(), values, strict=True))
    return estimates


def fitted_stock(fit: StockFit, *, keep_observations: bool) -> StockFile:
    """Return a fit's stock, ready to write, with its estimates as its parameters and its history.

    Without `keep_observations` the real data are dropped, so that a study simulates them instead.
    """
    stock, trajectory = fit.model.stock, fit.trajectory

    yearly = {
        key: Values(tuple(by_year.values()), tuple(by_year))
        for key, by_year in yearly_estimates(fit).items()
    }

    def with_estimates(settings: Any, path: str) -> Any:
        keys = {name: f"{path}.{name}" for name, _ in settings}
        own = {name: yearly[key] for name, key in keys.items() if key in yearly}
        return settings.model_copy(update=own)

    priors = _pinned_priors(fit)
    priors |= {f"{key}.{fit.year}": Prior(fixed=True) for key in fit.settings.projected_means}
    recruitment = with_estimates(stock.recruitment, "recruitment")
    if stock.classes.ages:
        recruitment = recruitment.model_copy(update={"labelled_by": "model_year"})
    changes: dict[str, Any] = {
        "recruitment": recruitment,
        "fleets": {
            name: with_estimates(one, f"fleets.{name}") for name, one in stock.fleets.items()
        },
        "priors": priors,
    }
    if not keep_observations:
        data = {name: _unobserved(series) for name, series in stock.data.items()}
        changes |= {"data": data, "growth_data": None, "tagging": None, "accepted": False}
    return StockFile(Population(stock.model_copy(update=changes)), trajectory.values)


def _pinned_priors(fit: StockFit) -> dict[str, Prior]:
    """Return the fit's priors, with each normal prior's mean stated as it was before the fit.

    A prior with no mean centres on the stock's value. If it moved to the fitted value, a later
    assessment would count the data twice.
    """
    parameters = fit.model.population.parameters
    estimated = set(fit.model.estimated.names)
    priors: dict[str, Prior] = {}
    for pattern, prior in fit.model.stock.priors.items():
        if prior.sd and prior.mean is None:
            pinned = {
                parameters.names[index]: prior.model_copy(update={"mean": parameters.values[index]})
                for index in parameters.matching(pattern)
                if parameters.names[index] in estimated
            }
        else:
            pinned = {pattern: prior}
        # A later prior wins over an earlier, so a key that comes again moves to the end.
        for key in pinned:
            priors.pop(key, None)
        priors |= pinned
    return priors


def _unobserved(series: Sampling) -> Sampling:
    """Return a data series' design without observations, to be simulated from its first year."""
    first = series.first_year or int(min(series.observed_years()))
    # On multinomial samples the robust likelihood is biased (docs/methods/snow.md).
    changes: dict[str, Any] = {"effort": None, "effort_cv": None}
    changes |= {"precision": None, "first_year": first, "likelihood": "multinomial"}
    return series.design().model_copy(update=changes)
