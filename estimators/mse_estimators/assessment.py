"""The structured assessment, refitted to the generated data (docs/methods/assessment.md)."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Literal

from pydantic import Field

import mse
from mse import Variable
from mse.assessment import (
    AssessmentModel,
    Fit,
    Stopping,
    cold_fit,
    missing_catches,
    mohns_rho,
    polished,
    refit,
    remembering,
    with_die_offs,
)
from mse.population import Prior, Stock
from mse.reference import StockView
from mse_estimators.late_reports import warn_of_late_catches

Positive = Annotated[float, Field(gt=0)]


class Assessment(mse.EstimationMethod):
    """The stock's own model, fitted to convergence over all its parameters every time.

    Attributes:
        priors: Priors by pattern of parameter names, such as "natural_mortality.*". They are laid
            over the model's own `priors`.
        recruitment_sd: The standard deviation of the prior on log recruitments, about their
            estimated mean.
        capture_rate_sd: The standard deviation of the prior on each fleet's log capture rates,
            about their estimated mean.
        starts: From how many jittered starts the history is fitted. The best fit is kept.
        tolerance: A fit stops when g'Hg, which measures how much a further step would improve the
            objective, is below this.
        max_evaluations: How many evaluations of the objective a yearly refit may take, before it
            tries a fresh Hessian and then a cold fit.
        audit_share: The share of the refits that are fitted again more tightly, to measure how far
            they were from the optimum. An audit changes no advice.
        extreme_residual: How many standard deviations an index of the latest survey may lie from
            the fit before that is flagged as `suspect`. Its advice is still used.
        die_offs: Whether a survey that far below the fit makes it try again, with an extra
            mortality at the end of the year before.
        gradient: How the objective's gradient is worked out: by the built-in "adjoint", or by "jax"
            as a slower check, which needs JAX installed.
    """

    block_size: ClassVar[int] = 1
    loop_block_size: ClassVar[int] = 20

    priors: dict[str, Prior] = {}
    recruitment_sd: Positive = 1.0
    capture_rate_sd: Positive = 1.5
    starts: Annotated[int, Field(ge=1, le=100)] = 4
    tolerance: Annotated[float, Field(gt=0, le=1e-2)] = 1e-6
    max_evaluations: Annotated[int, Field(ge=1)] = 400
    audit_share: Annotated[float, Field(ge=0, le=1)] = 0.001
    extreme_residual: Positive = 5.0
    die_offs: bool = False
    gradient: Literal["adjoint", "jax"] = "adjoint"

    def provides(self, assumed: object) -> Sequence[type[mse.View]]:
        return [StockView]

    def diagnostics(self) -> Sequence[Variable]:
        fallbacks = ("none", "fresh_hessian", "cold_fit")
        return [
            Variable("evaluations", "1", "Evaluations of the objective in the year's refit"),
            Variable("fallback", "1", "The last fallback that the refit tried", codes=fallbacks),
            Variable(
                "audit_ssb", "1", "Relative change in spawning biomass when the fit was polished"
            ),
            Variable("audit_ofl", "1", "Relative change in the OFL when the fit was polished"),
            Variable(
                "survey_residual", "1", "The fit's largest residual in its latest survey, in sds"
            ),
            Variable("suspect", "1", "The fit converged, but that residual is extreme", flag=True),
            Variable("die_off_fitted", "1", "The fit took in a new die-off", flag=True),
            Variable("mohns_rho", "1", "Mohn's rho of spawning biomass, over the last 5 refits"),
            Variable("objective", "1", "Negative log posterior of the fit", extra="diagnostics"),
            Variable("decrement", "1", "g'Hg at the end of the fit", extra="diagnostics"),
            Variable("parameters", "1", "Parameters estimated", extra="diagnostics"),
        ]

    def model(self, assumed: object) -> AssessmentModel:
        if not isinstance(assumed, Stock):
            raise mse.InputError("the assessment needs a size_structured or age_structured model")
        stock, priors = assumed, self.priors
        if self.die_offs:
            stock, priors = with_die_offs(stock, priors)
        return AssessmentModel(
            stock, priors, self.recruitment_sd, self.capture_rate_sd, self.gradient
        )

    def check(self, assumed: object) -> None:
        self.model(assumed)

    def follows_jump(self, factor: float) -> bool:
        return self.die_offs and factor < 1

    def prepare(self, assumed: object, history: mse.Data, year: int) -> Fit:
        """Fit the history, and return the fit from which every replicate's refits start."""
        model = self.model(assumed)
        warn_of_late_catches(model.population, history, year)
        for caution in missing_catches(model, history, year):
            warnings.warn(caution, mse.StudyWarning, stacklevel=2)
        # The limit on evaluations is for the yearly refits; the history may take what it needs.
        fit = cold_fit(model, history, year, Stopping(self.tolerance, 2000), self.starts)
        if not fit.optimum.converged:
            raise mse.RunError(
                "the assessment did not converge on the history (g'Hg "
                f"= {fit.optimum.decrement:.3g}); "
                "tighten its priors, fix parameters that the data cannot inform, or add starts"
            )
        return fit

    def _refit(self, earlier: Fit, seen: mse.Data, year: int) -> Fit:
        """Refit; if the latest survey is far too low, try again with a die-off just before it."""
        stopping = Stopping(self.tolerance, self.max_evaluations)
        fit = refit(earlier, seen, year, stopping)
        latest = fit.latest_survey
        if not (self.die_offs and latest and latest.sds < -self.extreme_residual):
            return fit
        die_off_year = latest.year - 1
        if die_off_year in fit.die_offs or latest.year == fit.model.stock.first_year:
            return fit
        again = refit(earlier, seen, year, stopping, die_off_year)
        better = again if again.optimum.converged else fit
        return replace(better, evaluations=fit.evaluations + again.evaluations)

    def estimate(
        self, memory: Fit, seen: mse.Data, year: int, streams: mse.Streams
    ) -> mse.Estimate:
        """Refit from the last converged fit, `memory`, and audit a small share of the refits."""
        fit = self._refit(memory, seen, year)
        optimum, residual = fit.optimum, fit.latest_survey.sds if fit.latest_survey else 0.0
        diagnostics = {
            "evaluations": fit.evaluations,
            "fallback": fit.fallback,
            "survey_residual": residual,
            "suspect": optimum.converged and abs(residual) > self.extreme_residual,
            "die_off_fitted": len(fit.die_offs) > len(memory.die_offs),
            "objective": optimum.value,
            "decrement": optimum.decrement,
            "parameters": len(optimum.point),
        }
        if not optimum.converged:
            return mse.Estimate(None, memory, converged=False, diagnostics=diagnostics)
        view = fit.view()
        diagnostics["mohns_rho"] = mohns_rho(fit, earlier=memory)
        # The draw is the same for every strategy; the fit's own digits spread the sample over them.
        if (streams.uniform("audit", year)[0] + 10 * optimum.value) % 1 < self.audit_share:
            diagnostics |= _audit(view, polished(fit, seen).view())
        return mse.Estimate(view, remembering(fit, view, memory), diagnostics=diagnostics)


def _audit(used: StockView, tighter: StockView) -> dict[str, float]:
    """Return how far spawning biomass and the OFL are from a tighter fit's, as shares of those."""

    def spawning(view: StockView) -> mse.Array:
        return view.conditions.spawning(view.last_year())

    def relative_gap(value: mse.Array, better: mse.Array) -> float:
        return float(mse.ratio(abs(value - better), better)[0])

    return {
        "audit_ssb": relative_gap(spawning(used), spawning(tighter)),
        "audit_ofl": relative_gap(used.tier3.at_f_ofl.dead, tighter.tier3.at_f_ofl.dead),
    }
