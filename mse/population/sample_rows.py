"""Sorts a stock's cells into the rows of a composition, such as one for each sex."""

import itertools
from functools import lru_cache

import numpy as np

from mse.common.errors import SettingError, unknown
from mse.population.structure import Maturity, Sex, Shell, Structure


@lru_cache(maxsize=1000)
def rows_by_traits(
    structure: Structure,
    sex: Sex | None,
    maturity: Maturity | None,
    shell: Shell | None,
    by: tuple[str, ...],
) -> dict[str, list[tuple[int, int]]]:
    """Sort the cells of this sex, maturity and shell into rows, by the traits named in `by`.

    Returns each row's name, with the positions of its cells as (sex, stage).
    """
    is_sampled = structure.cells(sex, maturity, shell)[:, :, 0]
    rows: dict[str, list[tuple[int, int]]] = {}
    for sex_index, stage_index in np.argwhere(is_sampled).tolist():
        stage = structure.stages[stage_index]
        traits = {
            "sex": structure.sexes[sex_index],
            "maturity": str(stage.maturity),
            "shell": f"{stage.shell}_shell",
        }
        name = "_".join(traits[trait] for trait in by) or "all"
        rows.setdefault(name, []).append((sex_index, stage_index))
    return rows


@lru_cache(maxsize=1000)
def rows_of_groups(
    structure: Structure,
    sex: Sex | None,
    maturity: Maturity | None,
    shell: Shell | None,
    groups: tuple[str, ...],
) -> dict[str, list[tuple[int, int]]]:
    """Return the cells of each group, such as `male_new_shell`, among those with these traits."""
    traits = ["sex"]
    traits += ["maturity"] if structure.terminal_molt else []
    traits += ["shell"] if structure.shell_condition else []
    known: dict[str, list[tuple[int, int]]] = {}
    for count in range(1, len(traits) + 1):
        for by in itertools.combinations(traits, count):
            known |= rows_by_traits(structure, sex, maturity, shell, by)
    rows: dict[str, list[tuple[int, int]]] = {}
    for group in groups:
        if group not in known:
            raise SettingError(["groups"], unknown("group", group, known))
        if any(set(known[group]) & set(cells) for cells in rows.values()):
            raise SettingError(["groups"], f"{group} overlaps another group")
        rows[group] = known[group]
    return rows
