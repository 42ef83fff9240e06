"""Gathering finished work into results.nc, without losing any that the study now leaves out.

Some cluster file systems lock within one node only, so two assemblies may run at once. Each makes
its partial file before it looks at the folder, and none clears units while another's exists.
"""

import contextlib
import errno
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mse.batch import atomic
from mse.batch.fingerprint import Fingerprint
from mse.batch.folder import RunFolder
from mse.batch.netcdf import Layout, write_results
from mse.batch.provenance import attributes, history_of
from mse.batch.store import Store
from mse.batch.units import Unit
from mse.common.errors import RunError
from mse.interfaces.variables import RESERVED_NAMES
from mse.study.study import Study
from mse.study.sweeps import coordinates


@dataclass(frozen=True)
class Assembled:
    attributes: Mapping[str, Any]  # by which the results are known to be this study's
    aside: int  # finished replicates that the study leaves out


def _layout(study: Study, fingerprint: Fingerprint, generation: str) -> Layout:
    strategies = study.strategies.values()
    first = next(iter(study.strategies))
    axes = [axis for about in study.variables.values() for axis in about.axes]
    taken = {*study.variables, *axes, *RESERVED_NAMES}
    return Layout(
        scenarios=list(study.scenarios),
        strategies=list(study.strategies),
        replicates=study.table.replicates,
        years=study.years,
        keys={trial: fingerprint.key(*trial) for trial in study.trials},
        variables=study.variables,
        estimators=[own.estimator.plugin_name() for own in strategies],
        saw_truth=[own.estimator.sees_truth for own in strategies],
        swept=coordinates([own.swept for own in study.draft.strategies.values()], taken),
        attributes=attributes(study, fingerprint),
        history={name: history_of(study.trials[name, first]) for name in study.scenarios},
        generation=generation,
    )


def assemble(folder: RunFolder, study: Study, fingerprint: Fingerprint) -> Assembled | None:
    """None if work is missing. FileNotFoundError means that another run interfered; try again."""
    keys = {fingerprint.key(*trial) for trial in study.trials}
    replicates = study.table.replicates
    with atomic.partial_for(folder.results) as partial:
        partial.touch()
        with Store(folder.path) as store:
            folder.check_claim(fingerprint)
            if not all(store.done(key, replicates).all() for key in keys):
                return None
            folder.reclaim(study, fingerprint)
            layout = _layout(study, fingerprint, folder.generation)
            stored = store.results
            if not stored or any(
                stored.attribute(name) != value for name, value in layout.attributes.items()
            ):
                folder.drop_summaries()
                _write(partial, layout, _blocks(store, study, layout))
                _set_aside(store, folder, keys, replicates)
                store.close()
                folder.check_claim(fingerprint)
                atomic.put_in_place(partial, folder.results)
    aside = _clear_units(folder, keys, replicates)
    folder.sweep()
    return Assembled(layout.attributes, aside)


def _write(path: Path, layout: Layout, blocks: Iterator[tuple[tuple[str, str], Unit]]) -> None:
    try:
        write_results(path, layout, blocks)
    except (FileNotFoundError, RunError):
        raise
    except (OSError, RuntimeError) as error:
        # HDF5 buries the system's reason in a long report, and netCDF drops it.
        if "No space left" in str(error):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
        raise OSError(f"{error} (the disk may be full)") from error


def _clear_units(folder: RunFolder, keys: set[str], replicates: int) -> int:
    """Remove the unit files that results.nc holds, and count the replicates that lie aside."""
    version = _version_of(folder.results)
    aside, needless = 0, list[Path]()
    with Store(folder.path) as store:
        for key, files in store.files.items():
            held = store.in_results(key)
            needless += [path for path, span in files.items() if span.stop <= held.stop]
            reach = max((span.stop for span in files.values()), default=0)
            aside += int(store.done(key, reach)[replicates if key in keys else 0 :].sum())
    if folder.is_being_assembled():
        return aside
    # An assembly may start at any moment, and set work aside under the same names. So the files
    # are taken out of its way first, and given back unless we are then still alone.
    with contextlib.ExitStack() as removal:
        taken = {}
        for path in needless:
            with contextlib.suppress(FileNotFoundError):
                taken[path] = path.rename(removal.enter_context(atomic.partial_for(path)))
        if folder.is_being_assembled() or _version_of(folder.results) != version:
            for path, partial in taken.items():
                partial.replace(path)
    return aside


def _version_of(path: Path) -> tuple[int, int, int]:
    about = path.stat()
    return about.st_ino, about.st_size, about.st_mtime_ns


def _blocks(store: Store, study: Study, layout: Layout) -> Iterator[tuple[tuple[str, str], Unit]]:
    for trial, key in layout.keys.items():
        names = list(study.trials[trial].variables)
        for block in store.blocks(key, layout.replicates, names):
            yield trial, block


def _set_aside(store: Store, folder: RunFolder, keys: set[str], replicates: int) -> None:
    """Work that only the old results.nc holds goes back into unit files."""
    for key in store.results.places if store.results else ():
        left_out = range(replicates if key in keys else 0, store.in_results(key).stop)
        for unit in store.pieces(key, left_out):
            folder.save(unit, durable=True)
