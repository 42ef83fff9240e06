"""Turns a Stock Synthesis run into a study, and checks that study's own history against it."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mse.importers.replayed import refusing_an_invalid_stock
from mse.importers.ss3.biology import is_in_tonnes
from mse.importers.ss3.checks import Replay
from mse.importers.ss3.contents import BYCATCH_FLEET, Run
from mse.importers.ss3.model import Translation
from mse.importers.ss3.run import read_run
from mse.importers.study_file import NO_FISHING
from mse.importers.toml_text import Assumed
from mse.reference.trajectory import Trajectory
from mse.workflows.age_imports.written import Imported, as_written

_ABOUT = (
    "Imported from a run of Stock Synthesis {version}. Masses are in tonnes, numbers in millions "
    "and weights in kg. A table by year has a row for each change, and its row for {start} holds "
    "the future: the conditions of SS3's reference points."
)


def import_run(folder: Path) -> Imported:
    run = read_run(folder)
    with refusing_an_invalid_stock(run.files[0]):
        translation, past = _translated(run)
        replay = Replay(past, translation)
        replay.refuse_a_failure()
        figures = replay.figures()
    has_msy = any(one.quantity == "msy" and math.isfinite(one.value) for one in figures)
    return Imported(
        program="SS3",
        source=run.files[0],
        about=_ABOUT.format(version=run.version, start=past.end),
        settings=_management(translation, has_msy=has_msy) | {"model": translation.model},
        tables=translation.layout.tables,
        figures=figures,
        gaps=replay.gaps,
        last_ssb=run.recruitment.ssb[-1],
        assumed=[*_assumptions(run), *run.notes, *translation.notes],
        warned=[*replay.warnings(figures), *_warnings(run)],
    )


def _translated(run: Run) -> tuple[Translation, Trajectory]:
    translation = Translation(run)
    past = as_written(translation.model, translation.layout.tables)
    # Only the replay can tell whether a one-sex run's SSB counts its females alone.
    share, female = run.recruitment.ssb[-1] / past.spawning[-1], run.recruitment.fraction_female
    if run.n_sexes == 1 and abs(share - female) < abs(share - 1):
        translation = Translation(run, ssb_factor=female)
        past = as_written(translation.model, translation.layout.tables)
    return translation, past


def _management(translation: Translation, *, has_msy: bool) -> dict[str, Any]:
    """Return the study's keys but its model: the Pacific Council's rule beside no fishing."""
    metrics: dict[str, Any] = {name: {} for name in ("mean_catch", "mean_ssb", "mean_tac", "aav")}
    metrics["p_below"] = {
        "limit": "unfished_ssb",
        "times": 0.25,
        "heading": "Stock below 25% of its unfished level",
        "better": "lower",
    }
    if has_msy:
        metrics["p_kobe_green"] = {}
    management: dict[str, Any] = {"tac_counts": "total"}
    if translation.survey_intervals:
        why = "these surveys go on at their recent intervals"
        management["survey_intervals"] = Assumed(translation.survey_intervals, why)
    rule = {
        "name": "p_star_forty_ten",
        "p_star": Assumed(0.45, "the Pacific Council's usual P*"),
        "sigma": Assumed(0.5, "that of its best category of assessments"),
    }
    return {
        "estimator": "shortcut",
        "replicates": 100,
        "years": 30,
        "metrics": metrics,
        "management": management,
        "strategies": {
            "forty_ten": {
                "label": "40-10 rule",
                "description": "The Pacific Council's rule, which eases off at a low stock.",
                "rule": rule,
            },
            "no_fishing": NO_FISHING,
        },
    }


def _warnings(run: Run) -> Iterator[str]:
    points = run.reference_points
    if run.recruitment.steepness == 1:
        yield "Steepness is 1, so recruitment never falls, however few the spawners."
    if points.forecast_relative_f is None and points.report_relative_f is None:
        yield (
            "The report does not give the fleets' shares of F in the reference points, so the "
            "future has those of the last year. Add Forecast-report.sso to the folder."
        )
    for fleet in run.fleets:
        if fleet.type == BYCATCH_FLEET:
            yield (
                f"{fleet.name} is a bycatch fleet, so it goes on at its mean rate of the last five "
                "years. SS3's reference points may treat it otherwise."
            )


def _assumptions(run: Run) -> Iterator[str]:
    points, recruitment = run.reference_points, run.recruitment
    yield (
        "Any assessment in the loop is ours, not SS3. It is fitted to the run's catches, indices "
        "and compositions. It takes SS3's selectivity, growth and steepness as known, so its "
        "errors are smaller than a real assessment's."
    )
    yield (
        f"From {run.years[-1] + 1} on, biology, gear and the fleets' shares of F are those of "
        "SS3's reference points. Every replicate starts from the estimates."
    )
    yield (
        "Series with a value in the last three years go on, with the median of their last five "
        "CVs or sample sizes. The others have ended."
    )
    if not is_in_tonnes(run):
        yield "SSB is spawning output in SS3's own unit, not tonnes, so use only its ratios."
    elif run.n_sexes == 1:
        yield "The run has one sex, so its SSB may be twice a published SSB of females."
    if run.fecundity[:, 0].any():
        yield "Fish of age 0 have a fecundity in SS3, but do not spawn here."
    if points.ssb_unfished and not math.isclose(
        points.ssb_unfished, points.ssb_virgin, rel_tol=1e-3
    ):
        yield (
            f"The stock-recruit curve passes through the unfished SSB of the reference points, "
            f"{points.ssb_unfished:,.6g}. SS3's own forecast has that of the first year, "
            f"{points.ssb_virgin:,.6g}."
        )
    if not np.allclose(recruitment.with_regime, recruitment.expected, rtol=1e-4, equal_nan=True):
        yield "SS3's regime in recruitment is part of the history, but not of the future."
    if points.ssb_msy is not None and points.ssb_msy in (points.ssb_spr, points.ssb_btgt):
        yield "What SS3 calls MSY in this run is a proxy, so it is not compared with ours."
    if run.compositions.samples and not run.compositions.has_proportions:
        yield (
            "There is no CompReport.sso, so the past compositions are simulated, in their real "
            "years and with their real sample sizes."
        )
