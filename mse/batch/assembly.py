"""Gathering finished work into results.nc, without losing any that the study now leaves out.

Some cluster file systems lock within one node only, so two assemblies may run at once. Each makes
its partial file before it looks at the folder, and none clears units while another's exists.
"""

import contextlib
import errno
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mse.batch import atomic
from mse.batch.fingerprint import Fingerprint
from mse.batch.folder import RunFolder
from mse.batch.provenance import attributes
from mse.batch.said import Said, said_in
from mse.batch.store import Store
from mse.batch.writing import Block, Layout, write_results
from mse.common.errors import RunError
from mse.interfaces.variables import RESERVED_NAMES
from mse.loop.past import history_of
from mse.study.study import Study
from mse.study.sweeps import coordinates


@dataclass(frozen=True)
class Assembled:
    """What `assemble` left in the folder."""

    attributes: Mapping[str, Any]  # of results.nc, by which it is known to be this study's
    aside: int  # finished replicates that the study leaves out, which stay in unit files


def assemble(folder: RunFolder, study: Study, fingerprint: Fingerprint) -> Assembled | None:
    """Make the folder's results.nc that of this study, or return None if work is still missing.

    The `fingerprint` gives the key of each trial's stored work. FileNotFoundError means that
    another run interfered, and the caller should try again.
    """
    replicates_wanted = {
        fingerprint.key(scenario, strategy): study.table.replicates
        for scenario, strategy in study.trials
    }
    with atomic.partial_for(folder.results) as partial:
        partial.touch()  # which tells other runs that an assembly is under way
        with Store(folder.path) as store:
            folder.check_claim(fingerprint)
            if not all(store.done(key, count).all() for key, count in replicates_wanted.items()):
                return None
            folder.reclaim(study, fingerprint)
            layout = _layout(study, fingerprint, folder.generation)
            if not _results_are_current(store, layout):
                folder.drop_summaries()
                keys, replicates = layout.keys.values(), layout.replicates
                layout = replace(layout, said=said_in(store, keys, replicates, study.variables))
                _write(partial, layout, _blocks(store, study, layout))
                _set_aside(store, folder, replicates_wanted)
                store.close()
                folder.check_claim(fingerprint)
                atomic.put_in_place(partial, folder.results)
    aside = _clear_units(folder, replicates_wanted)
    folder.sweep()
    return Assembled(layout.attributes, aside)


def _layout(study: Study, fingerprint: Fingerprint, generation: str) -> Layout:
    """Gather the labels, attributes and history that go into the study's results.nc."""
    estimators = [strategy.estimator for strategy in study.strategies.values()]
    first_strategy = next(iter(study.strategies))
    axes = [axis for variable in study.variables.values() for axis in variable.axes]
    names_in_use = {*study.variables, *axes, *RESERVED_NAMES}
    swept_settings: list[Mapping[str, Any]] = [
        strategy.swept for strategy in study.draft.strategies.values()
    ]
    return Layout(
        scenarios=list(study.scenarios),
        strategies=list(study.strategies),
        replicates=study.table.replicates,
        years=study.years,
        keys={trial: fingerprint.key(*trial) for trial in study.trials},
        variables=study.variables,
        estimators=[estimator.plugin_name() for estimator in estimators],
        saw_truth=[estimator.sees_truth for estimator in estimators],
        swept=coordinates(swept_settings, names_in_use),
        attributes=attributes(study, fingerprint),
        history={
            scenario: history_of(study.trials[scenario, first_strategy])
            for scenario in study.scenarios
        },
        generation=generation,
        said=Said([], []),  # until the stored work has been looked through
    )


def _results_are_current(store: Store, layout: Layout) -> bool:
    """Return whether the folder already has a results.nc with just the attributes wanted."""
    if store.results is None:
        return False
    return all(store.results.attribute(name) == value for name, value in layout.attributes.items())


def _blocks(store: Store, study: Study, layout: Layout) -> Iterator[Block]:
    """Yield all the study's stored replicates, trial by trial and a chunk at a time."""
    for (scenario, strategy), key in layout.keys.items():
        names = [*study.trials[scenario, strategy].variables, *layout.said.names]
        for unit in store.whole_chunks(key, layout.replicates, names):
            yield Block(scenario, strategy, unit)


def _write(path: Path, layout: Layout, blocks: Iterator[Block]) -> None:
    """Write the results file, and turn a failure of netCDF or HDF5 into a plain OSError."""
    try:
        write_results(path, layout, blocks)
    except (FileNotFoundError, RunError):
        raise
    except (OSError, RuntimeError) as error:
        # HDF5 buries the system's reason in a long report, and netCDF drops it.
        if "No space left" in str(error):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
        raise OSError(f"{error} (the disk may be full)") from error


def _set_aside(store: Store, folder: RunFolder, replicates_wanted: Mapping[str, int]) -> None:
    """Save as unit files the work that the old results.nc holds and the new one will not.

    `replicates_wanted` says how many replicates the new one holds, by each trial's key.
    """
    if store.results is None:
        return
    for key in store.results.positions:
        left_out = range(replicates_wanted.get(key, 0), store.in_results(key).stop)
        for unit in store.pieces(key, left_out):
            folder.save(unit, durable=True)


def _clear_units(folder: RunFolder, replicates_wanted: Mapping[str, int]) -> int:
    """Remove the unit files that results.nc holds, and count the replicates outside the study.

    `replicates_wanted` says how many replicates the study has, by each trial's key.
    """
    results_version = _version_of(folder.results)
    outside_study = 0
    redundant: list[Path] = []
    with Store(folder.path) as store:
        for key, files in store.unit_files.items():
            in_results = store.in_results(key)
            redundant += [path for path, span in files.items() if span.stop <= in_results.stop]
            highest_replicate = max((span.stop for span in files.values()), default=0)
            is_done = store.done(key, highest_replicate)
            first_outside = replicates_wanted.get(key, 0)
            outside_study += int(is_done[first_outside:].sum())
    _remove_if_alone(folder, redundant, results_version)
    return outside_study


def _remove_if_alone(
    folder: RunFolder, unit_files: list[Path], results_version: tuple[int, ...]
) -> None:
    """Remove the files, unless another run is assembling or has replaced results.nc.

    `results_version` identifies the results.nc that is known to hold their work.
    """
    if folder.is_being_assembled():
        return
    # An assembly may start at any moment, and set work aside under the same names. So the files
    # are first renamed as partial files, which are deleted when this block ends. They get their
    # names back unless we are then still alone.
    with contextlib.ExitStack() as deletions:
        renamed: dict[Path, Path] = {}
        for path in unit_files:
            partial = deletions.enter_context(atomic.partial_for(path))
            with contextlib.suppress(FileNotFoundError):
                renamed[path] = path.rename(partial)
        if folder.is_being_assembled() or _version_of(folder.results) != results_version:
            for path, partial in renamed.items():
                partial.replace(path)


def _version_of(path: Path) -> tuple[int, ...]:
    """Return numbers that change whenever the file is replaced."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns
