"""Pretending that fewer values were measured."""

import numpy as np

from wafercomplete._data.arrays import Bools


def choose_samples(measured: Bools, ratio: float, sample_by: str, rng: np.random.Generator) -> Bools:
    """A share of the measured cells, (maps, sites): each map's own, or the same sites on every map."""
    chosen = np.zeros_like(measured)
    if sample_by == "sites":
        sites = np.flatnonzero(measured.any(axis=0))
        chosen[:, rng.choice(sites, max(round(ratio * len(sites)), 1), replace=False)] = True
        return chosen & measured
    # Rounded as a running total, so that the whole comes to the ratio however small the maps are.
    quotas = np.diff(np.round(ratio * np.cumsum(measured.sum(axis=1))), prepend=0).astype(int)
    for row, available, quota in zip(chosen, measured, quotas, strict=True):
        row[rng.choice(np.flatnonzero(available), quota, replace=False, shuffle=False)] = True
    return chosen
