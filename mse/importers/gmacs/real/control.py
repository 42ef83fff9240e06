"""Reads a 2.20 control file in whichever layout fits it, and names any option that it refuses."""

from dataclasses import dataclass
from pathlib import Path

from mse.common.arrays import Array
from mse.importers.gmacs.data_file import DataFile
from mse.importers.gmacs.real import control_biology as biology
from mse.importers.gmacs.real import control_fishery as fishery
from mse.importers.gmacs.real.rows import LAYOUTS, Layout, Parameter, Rows
from mse.importers.gmacs.tokens import FormatError, Tokens


@dataclass(frozen=True)
class Control:
    """The parameters, options and weights of a GMACS 2.20 model, in the file's order."""

    path: Path
    layout: Layout
    switches: biology.Switches
    leading: biology.Leading
    weights: Array  # (state, year, size)
    mature: Array  # (sex, size)
    recruit_classes: list[int]  # by sex
    growth: list[biology.Growth]  # by sex
    mortality: list[biology.Mortality]  # by state
    gears: list[fishery.Gear]  # by fleet
    indices: list[fishery.Index]  # by series
    fishing: list[fishery.Fishing]  # by fleet
    matrices: list[fishery.Matrix]
    sample_factors: list[Parameter]  # by joined number
    emphasis: fishery.Emphasis
    parameters: list[Parameter]  # all of them


def read_control(path: Path, data: DataFile, build: int | None) -> Control:
    """Read the control file of a run of GMACS 2.20.`build`, in the layout that reaches its end.

    A wrong layout usually trips over what seems an unsupported option. So if none fits, the error
    is that of the build's own layout, or with no `build`, of the one that got furthest.
    """
    tokens = Tokens(path)
    failures = []
    for layout in LAYOUTS:
        tokens.position = 0
        try:
            return _read(Rows(tokens, data, layout))
        except FormatError as error:
            is_of_build = build is not None and layout.first_build <= build <= layout.last_build
            failures.append((is_of_build, tokens.position, layout, error))
    *_, guessed, most_likely = max(failures, key=lambda failure: failure[:2])
    if build is None:
        guess = f"as read by 2.20.{guessed.last_build}; for another build, give --gmacs-version"
        raise FormatError(path, most_likely.line, f"{most_likely.cause} ({guess})")
    raise most_likely


def _read(rows: Rows) -> Control:
    switches = biology.read_switches(rows)
    leading = biology.read_leading(rows, switches)
    weights = biology.read_weights(rows)
    mature, recruit_classes = biology.read_maturity(rows)
    growth = biology.read_growth(rows)
    mortality = biology.read_mortality(rows)
    gears = fishery.read_gears(rows)
    indices = fishery.read_indices(rows)
    fishing = [fishery.read_fishing(rows) for _ in rows.data.fleets]
    matrices, sample_factors = fishery.read_matrices(rows)
    emphasis = fishery.read_emphasis(rows)
    rows.tokens.end()
    return Control(
        path=rows.tokens.path,
        layout=rows.layout,
        switches=switches,
        leading=leading,
        weights=weights,
        mature=mature,
        recruit_classes=recruit_classes,
        growth=growth,
        mortality=mortality,
        gears=gears,
        indices=indices,
        fishing=fishing,
        matrices=matrices,
        sample_factors=sample_factors,
        emphasis=emphasis,
        parameters=rows.parameters,
    )
