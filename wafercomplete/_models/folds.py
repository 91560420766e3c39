"""Choosing held-out values so that predicting them looks like the real job."""

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._models.samples import Samples, split_by

FOLDS = 10
# Enough held-out values, in all and for each test, that further folds would add little.
ENOUGH = 5000
ENOUGH_PER_TEST = 120


def choose_folds(samples: Samples, rng: np.random.Generator) -> list[Ints]:
    """The positions that each fold holds out. No value is in two folds."""
    layout = samples.layout
    missing = layout.sites - samples.counts
    sparse = (missing >= 0.25 * missing[samples.counts > 0].max())[samples.map]

    # Dealt out map by map, so that every map loses the same share.
    fold = np.empty(len(samples), dtype=np.intp)
    fold[np.argsort(samples.map + rng.random(len(samples)))] = np.arange(len(samples)) % FOLDS
    for owner in (np.zeros(layout.maps, dtype=np.intp), layout.specimen):
        group = owner[samples.map[sparse]] * layout.sites + samples.site[sparse]
        if _measured_together(samples, sparse, owner, group):
            groups, member_of = np.unique(group, return_inverse=True)
            if len(groups) > 1:
                fold[sparse] = (rng.permutation(len(groups)) % FOLDS)[member_of]
            break

    eligible = rng.random(len(samples)) < _share_to_hold(samples)[samples.map]
    eligible |= eligible.sum() < FOLDS
    per_fold = eligible.sum() / FOLDS
    wanted = max(ENOUGH, ENOUGH_PER_TEST * len(set(layout.test[samples.counts > 0].tolist())))
    used = int(np.clip(np.ceil(wanted / max(per_fold, 1)), 1, FOLDS))
    folds = [np.flatnonzero(eligible & (fold == number)) for number in range(used)]
    return [held for held in folds if 0 < len(held) < len(samples)]


def _measured_together(samples: Samples, sparse: Bools, owner: Ints, group: Ints) -> bool:
    """Whether measured cells have company at their site, on an owner's other maps, that the rest lack."""
    sites = samples.layout.sites
    maps = np.bincount(
        owner[np.bincount(samples.map[sparse], minlength=len(owner)) > 0], minlength=owner.max() + 1
    )
    taken = np.bincount(group, minlength=len(maps) * sites).reshape(len(maps), sites)
    open_cells = maps[:, None] - taken
    if not open_cells.any():
        return False
    company_of_open = float((open_cells * taken).sum() / open_cells.sum())
    company_of_measured = float((taken * (taken - 1)).sum() / taken.sum())
    return company_of_measured > 2 * company_of_open + 0.2


def _share_to_hold(samples: Samples) -> Floats:
    """For each map. Well-measured ones have many values and few cells to predict, so they are thinned."""
    layout = samples.layout
    missing = np.where(samples.counts > 0, layout.sites - samples.counts, 0)
    odds = missing / np.maximum(samples.counts, 1)
    share = np.ones(layout.maps)
    for maps in split_by(layout.test, layout.tests):
        if missing[maps].any():
            ordered = maps[np.argsort(odds[maps])]
            typical = odds[ordered[np.searchsorted(np.cumsum(missing[ordered]), missing[maps].sum() / 2)]]
            share[maps] = 3 * odds[maps] / typical
    return share
