"""Turns an ICES stock into a study, and checks that study's own history against the fit."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mse.common.errors import InputError
from mse.importers.ices.checks import Replay, fbar_ages_of
from mse.importers.ices.fit_files import read_fit, read_summary
from mse.importers.ices.folder import files_in
from mse.importers.ices.history import RECENT_YEARS, History
from mse.importers.ices.hockey_stick import HockeyStick, fit_hockey_stick
from mse.importers.ices.inputs import read_inputs
from mse.importers.ices.model import draws_table, model_table, spawning_lag
from mse.importers.ices.observations import Observations
from mse.importers.replayed import Figure, refusing_an_invalid_stock
from mse.importers.study_file import NO_FISHING
from mse.importers.study_tables import StudyTables
from mse.importers.toml_text import Assumed
from mse.interfaces.advice import Advice
from mse.reference.trajectory import Trajectory
from mse.tables.lowestoft import read_lowestoft_surveys
from mse.workflows.age_imports.written import Imported, as_written

_FEWEST_PAIRS = 4  # of spawners and recruits
_TRIGGER_OVER_LIMIT = 1.4
_ABOUT = (
    "Imported from an ICES assessment. Masses are in tonnes, numbers in millions and weights "
    "in kg. The stock's one sex stands for both. A capture rate is an Fbar. The last rows of the "
    "tables of selectivity and of discard weight are the future's."
)


class Options(NamedTuple):
    """What a user may add to the files. Each is None if it is not given."""

    fbar: tuple[int, int] | None
    recruitment_years: tuple[int, int] | None
    f_msy: float | None
    b_trigger: float | None
    b_lim: float | None
    tac: float | None


def import_stock(folder: Path, options: Options) -> Imported:
    files = files_in(folder)
    fit = read_fit(folder, files)
    inputs = read_inputs(folder, files, fit)
    summary = read_summary(files["summary.csv"]) if "summary.csv" in files else {}
    surveys = read_lowestoft_surveys(files["survey.dat"]) if "survey.dat" in files else []
    history = History(inputs, fit, fbar_ages_of(fit, options.fbar, summary))

    tables = StudyTables(fit.ages)
    with refusing_an_invalid_stock(fit.source):
        stick, fitted_years = _hockey_stick(history, options.recruitment_years)
        observations = Observations(history, surveys, tables)
        model = model_table(history, stick, observations, tables)
        past = as_written(model, tables)
        replay = Replay(past, history, summary)
        replay.refuse_a_failure(files.get("summary.csv", fit.source))
        if len(fit.numbers) > 1:
            model |= {"draws": tables.frame("draws", draws_table(history)), "draws_in_turn": True}
        settings = _management(past, history, stick, options) | {"model": model}
        figures = replay.figures() + _recruitment_figures(history, stick) + _msy_figures(past)

    warned = [*replay.warnings(), *_warnings(stick, fitted_years, options)]
    return Imported(
        program="SAM",
        source=fit.source,
        about=_ABOUT,
        settings=settings,
        tables=tables,
        figures=figures,
        gaps=replay.gaps,
        last_ssb=summary.get("ssb", {}).get(inputs.years[-1], history.ssb[-2]),
        assumed=[*_assumptions(history, fitted_years), *inputs.notes, *observations.notes],
        warned=warned,
    )


def _hockey_stick(history: History, span: tuple[int, int] | None) -> tuple[HockeyStick, range]:
    """Return the curve, and the years of the recruits to which it was fitted."""
    years, lag = history.inputs.years, spawning_lag(history.fit.ages)
    possible = years[lag:]
    fitted = range(span[0], span[1] + 1) if span else possible
    if span and not (fitted and fitted[0] in possible and fitted[-1] in possible):
        raise InputError(
            f"--recruitment-years {span[0]}-{span[1]}: should lie within {years[0] + lag}-"
            f"{years[-1]}, the years whose recruits have a known SSB"
        )
    if len(fitted) < _FEWEST_PAIRS:
        place = "--recruitment-years" if span else history.fit.source
        raise InputError(
            f"{place}: a hockey stick needs {_FEWEST_PAIRS} years of recruits, or more"
        )
    rows = np.array(fitted) - years[0]
    if not (history.ssb[rows - lag] > 0).all():
        raise InputError(f"{history.fit.source}: SSB is 0 in some year; check mo.dat and sw.dat")
    return fit_hockey_stick(history.ssb[rows - lag], history.numbers[rows, 0]), fitted


def _management(
    past: Trajectory, history: History, stick: HockeyStick, options: Options
) -> dict[str, Any]:
    """Return the study's keys but its model: ICES's rule beside no fishing."""
    view = past.view(past.end)
    # The stock has no F_MSY if its catch only rises with F, and fmin then takes the other.
    stand_in = np.fmin(view.at_msy.f, view.conditions.fmsy).item()
    f_msy = options.f_msy or Assumed(
        float(f"{stand_in:.3g}"), "the lesser of the stock's F_MSY and its F35%; put ICES's value"
    )
    b_lim = options.b_lim or round(stick.break_point)
    b_trigger = options.b_trigger or Assumed(
        round(_TRIGGER_OVER_LIMIT * b_lim), f"{_TRIGGER_OVER_LIMIT} x B_lim; put ICES's value"
    )
    status_quo = view.expected(Advice(f=history.fbar[-1:])).dead.item()
    tac = Assumed([round(status_quo)], f"the catch of {past.end} at the last Fbar; put its TAC")
    limit = options.b_lim or Assumed(b_lim, "B_lim is the curve's break point; put ICES's value")
    question = "How would this stock fare under the form of rule that ICES uses for its advice?"
    if not (options.f_msy and options.b_trigger and options.b_lim):
        question += " Its target, trigger or limit is a stand-in here, and not ICES's own."
    return {
        "question": question,
        "estimator": "shortcut",
        "replicates": 100,
        "years": 30,
        "burn_in": 1,  # the intermediate year
        "metrics": {
            **{name: {} for name in ("mean_catch", "mean_ssb", "mean_tac", "aav")},
            "ices_risk_3": {"limit": limit, "last_years": 20},
        },
        "management": {
            "advice_lag": 1,
            "tac_counts": "total",
            "fixed_tacs": tac if options.tac is None else [options.tac],
        },
        "strategies": {
            "ices_msy": {
                "label": "ICES's MSY rule",
                "description": "Aims at the highest lasting catch, and eases off at a low stock.",
                "rule": {"name": "ices_msy", "f_msy": f_msy, "b_trigger": b_trigger},
            },
            "no_fishing": NO_FISHING,
        },
    }


def _recruitment_figures(history: History, stick: HockeyStick) -> list[Figure]:
    return [
        Figure("process_error", "Process error, RMS of its logs", history.process_error_rms),
        Figure("break_point", "Hockey stick: break point (t)", stick.break_point),
        Figure("plateau", "Hockey stick: median plateau (millions)", stick.plateau),
        Figure("recruitment_sd", "Hockey stick: sd of log residuals", stick.sd),
    ]


def _msy_figures(past: Trajectory) -> list[Figure]:
    at_msy = past.view(past.end).at_msy
    return [
        Figure("msy", "MSY of all the catch (t)", at_msy.dead.item()),
        Figure("f_msy", "Fbar at that MSY", at_msy.f.item()),
    ]


def _warnings(stick: HockeyStick, fitted_years: range, options: Options) -> list[str]:
    warnings = []
    recent = np.exp(stick.residuals[-10:].mean())
    if not 2 / 3 < recent < 3 / 2:
        warnings.append(
            f"Recruitment in {fitted_years[-10:][0]}-{fitted_years[-1]} was {recent:.0%} of the "
            "curve's, but the future returns to the curve at once. Choose the curve's years with "
            "--recruitment-years."
        )
    flags = {"--fmsy": options.f_msy, "--btrigger": options.b_trigger, "--blim": options.b_lim}
    if lacking := [flag for flag, value in flags.items() if value is None]:
        warnings.append(
            "The files hold no reference points, so the study has stand-ins that are not ICES's. "
            f"Give ICES's with {', '.join(lacking)}, or edit the study."
        )
    return warnings


def _assumptions(history: History, fitted_years: range) -> list[str]:
    years, ages = history.inputs.years, history.fit.ages
    assumptions = [
        "Any assessment in the loop is ours, not SAM or the working group's. It is fitted to the "
        "real catches and surveys at age. It takes the fit's pattern of F and its past process "
        "error as known, so its errors are smaller than a real assessment's.",
        f"From {years.stop} on, weights, maturity, natural mortality, the share landed and the "
        f"pattern of F are the means of {years[-RECENT_YEARS]}-{years[-1]}. All discards die.",
        f"Recruitment is our own hockey stick, fitted to the recruits of {fitted_years[0]}-"
        f"{fitted_years[-1]}, with no autocorrelation.",
        f"Advice comes a year ahead, so every strategy takes the same catch in {years.stop}.",
    ]
    if ages[0] == 0:
        assumptions.append(
            "Fish of age 0 on 1 January are taken to come from the year before's SSB, as is right "
            "for autumn spawners."
        )
    if not history.has_intermediate_year:
        assumptions.append(
            f"The fit has no numbers for {years.stop}. They are its survivors, and the geometric "
            "mean of its last ten recruitments."
        )
    if len(history.fit.numbers) == 1:
        assumptions.append("Every replicate starts from the estimates, as the fit has no draws.")
    return assumptions
