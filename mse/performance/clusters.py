"""Groups the replicates that share a simulated history, and so are not independent."""

import numpy as np
import xarray as xr

from mse.common.arrays import Array


def histories_of(results: xr.Dataset) -> int:
    """Return the study's `histories`; 0 if no estimator read one, or the results do not say."""
    return int(results.attrs.get("histories", 0))


def clusters_of(results: xr.Dataset) -> Array:
    """Return each replicate's cluster, numbered from 0. Clusters are independent of each other.

    With several histories, a cluster is the replicates of one. With a single history its error
    cannot be measured, so each replicate is a cluster. All trials have the same clusters, even
    those that read no history, so that any two can be paired.
    """
    histories = histories_of(results)
    if histories < 2:
        return np.arange(results.sizes["replicate"])
    # By label, which counts from 1, since the results may be any selection of the replicates.
    return renumbered((results["replicate"].to_numpy() - 1) % histories)


def renumbered(clusters: Array) -> Array:
    """Number the clusters that occur from 0, in order and with no gaps."""
    return np.asarray(np.unique(clusters, return_inverse=True)[1])
