"""Gathering finished work into results.nc, without losing any that the study now leaves out."""

import errno
import os
from collections.abc import Iterator

from mse.batch import atomic
from mse.batch.fingerprint import Fingerprint
from mse.batch.folder import RunFolder
from mse.batch.netcdf import Layout, write_results
from mse.batch.provenance import attributes, history_of
from mse.batch.store import Store
from mse.batch.units import Unit
from mse.study.study import Study
from mse.study.sweeps import coordinates
from mse.variables import RESERVED_NAMES


def _layout(study: Study, fingerprint: Fingerprint) -> Layout:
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
    )


def assemble(folder: RunFolder, study: Study, fingerprint: Fingerprint) -> tuple[bool, int]:
    """Under the folder's lock. Says if the study is complete, and how many replicates lie aside."""
    keys = {fingerprint.key(*trial) for trial in study.trials}
    replicates = study.table.replicates
    with Store(folder.path) as store:
        if not all(store.done(key, replicates).all() for key in keys):
            return False, 0
        folder.reclaim(study, fingerprint)
        layout = _layout(study, fingerprint)
        stored = store.results
        if not stored or any(
            stored.attribute(name) != value for name, value in layout.attributes.items()
        ):
            folder.drop_summaries()
            with atomic.replacing(folder.results) as partial:
                try:
                    write_results(partial, layout, _blocks(store, study, layout))
                except (OSError, RuntimeError) as error:
                    # HDF5 buries the system's reason in a long report, and netCDF drops it.
                    if "No space left" in str(error):
                        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
                    raise OSError(f"{error} (the disk may be full)") from error
                _set_aside(store, folder, keys, replicates)
                store.close()
    with Store(folder.path) as store:
        aside = 0
        for key, files in store.files.items():
            for path, span in files.items():
                if key in keys and span.stop <= replicates:
                    path.unlink(missing_ok=True)
            reach = max((span.stop for span in files.values()), default=0)
            aside += int(store.done(key, reach)[replicates if key in keys else 0 :].sum())
    folder.sweep()
    return True, aside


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
            unit.save(folder.units, durable=True)
