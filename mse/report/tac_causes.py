"""What set the TAC: in how many years it was the rule's rate, its cap, a limit or a closure."""

import json

import numpy as np
import xarray as xr

from mse.common.arrays import Array
from mse.management.limits import TAC_LIMITS
from mse.report import series

RATE, PLAN, CLOSED = "none", "plan", "closed"
_MOST_REASONS = 8  # more than so many are not a rule's few cases, but remarks on single years


class CauseCounts:
    """Each trial's share of replicates, year by year, whose TAC had each cause.

    A cause is one of `TAC_LIMITS`, of which "none" stands for the rule's own rate; the rate of a
    rebuilding plan; a closure, whatever brought it about; or a `reason` that a rule gave for its
    own rate, as "reason: ...", or for its own closure, as "closed: ...". Failed replicates are left
    out, as in the metrics.
    """

    def __init__(self, results: xr.Dataset) -> None:
        self._results = results
        self._reasons = _reasons_in(results)
        causes = [*TAC_LIMITS, PLAN, CLOSED]
        causes += [f"{kind}: {words}" for kind in ("reason", CLOSED) for words in self._reasons]
        by_trial = [self._by_year(where, len(causes)) for where, _ in series.trials(results)]
        is_used = np.nansum(by_trial, axis=(0, 1)) > 0
        self.names = [cause for cause, used in zip(causes, is_used, strict=True) if used]
        trials = (results.sizes["scenario"], results.sizes["strategy"])
        self._shares = np.reshape(by_trial, (*trials, *by_trial[0].shape))[..., is_used]

    def _by_year(self, where: dict[str, int], cause_count: int) -> Array:
        """Return one trial's shares as (year, cause)."""

        def read(name: str) -> Array:
            stored = self._results.variables[name].isel(where)
            return np.asarray(stored.transpose("replicate", "year").to_numpy())

        causes = read("tac_limit").astype(int)
        is_rate = causes == TAC_LIMITS.index(RATE)
        if self._reasons:
            reason = read("reason")
            causes = np.where(is_rate & (reason > 0), len(TAC_LIMITS) + 1 + reason, causes)
        if "rebuilding" in self._results and self._results["rebuilding"].dtype == bool:
            causes[is_rate & read("rebuilding")] = len(TAC_LIMITS)
        is_closed = read("tac") == 0
        causes[is_closed] = len(TAC_LIMITS) + 1
        if self._reasons:
            by_the_rule = is_closed & (read("rule_tac") == 0) & (reason > 0)
            causes[by_the_rule] += len(self._reasons) + reason[by_the_rule]
        causes = causes[~read("failed").any(axis=1)]
        counts = [np.bincount(year, minlength=cause_count) for year in causes.T]
        return np.asarray(np.array(counts) / (len(causes) or np.nan))

    def shares(self, span: tuple[int, int], scenarios: series.Shares) -> Array:
        """Return the share of a span's years as (strategy, cause), over weighted scenarios."""
        years = self._results["year"].to_numpy()
        covered = (years >= span[0]) & (years <= span[1])
        by_scenario = self._shares[:, :, covered].sum(axis=2) / (covered.sum() or np.nan)
        names = self._results["scenario"].to_numpy().tolist()
        weighted = [share * by_scenario[names.index(name)] for name, share in scenarios.items()]
        return np.asarray(np.sum(weighted, axis=0))


def reason_words(results: xr.Dataset) -> list[str]:
    """Return the words of each code of the rules' `reason`; none if no rule gave any."""
    words = results["reason"].attrs.get("words", "[]") if "reason" in results else "[]"
    return list(json.loads(words))


def _reasons_in(results: xr.Dataset) -> list[str]:
    reasons = reason_words(results)[1:]  # the code 0 is no reason
    return reasons if len(reasons) <= _MOST_REASONS else []
