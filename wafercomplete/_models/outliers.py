"""Telling failed readings from real features.

A value is suspect when it lies far from the rest. It is kept if other values bear it out: the same site on
other maps, its ring, its row or column, or its neighbours. Codes, opens and shorts are never borne out.
"""

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._models.neighbours import nearest_on_map
from wafercomplete._models.samples import Samples, group_median, split_by

SUSPECT_SIGMAS = 6.0
MISFIT_SIGMAS = 8.0
WITNESS_SIGMAS = 3.0
MAD_TO_SIGMA = 1.4826
# No quantity on a test floor is this large, in any unit.
OVERRANGE = 1e29
FEWEST_TO_JUDGE = 8


def failed_readings(samples: Samples) -> Bools:
    """Overrange codes, opens and shorts, in values as they were read."""
    failed = np.abs(samples.value) >= OVERRANGE
    for members in split_by(samples.test, samples.layout.tests):
        members = members[~failed[members]]
        if len(members) < 3:
            continue
        values = samples.value[members]
        median = float(np.median(values))
        distance = np.abs(values - median)
        sigma = MAD_TO_SIGMA * float(np.median(distance))
        far = np.flatnonzero(distance > SUSPECT_SIGMAS * sigma)
        code = _all_nines(values[far])
        if sigma > 0 or median != 0:
            # A quantity that spreads over decades is given more room.
            room = 1e3 if abs(median) > 3 * sigma else 1e5
            code |= np.abs(values[far]) > room * (abs(median) + sigma)
        if abs(median) > 5 * sigma > 0:
            ratio = values[far] / median
            code |= ((ratio < 0.1) | (ratio > 10)) & _minority_on_map(samples.map[members], far)
        failed[members[far[code]]] = True
    return failed


def _all_nines(values: Floats) -> Bools:
    """Codes such as 999.9 and -9999."""
    size = np.clip(np.abs(values), 1, None)
    leading = size / 10 ** np.floor(np.log10(size))
    nines = 10 - 10.0 ** -np.arange(2, 8)
    return (size > 99) & (np.abs(leading[:, None] - nines).min(axis=1) < 3e-7)


def _minority_on_map(maps: Ints, far: Ints) -> Bools:
    """A whole map at another level is another product or process, not a failed contact."""
    total = np.bincount(maps)[maps[far]]
    return (np.bincount(maps[far])[maps[far]] < 0.8 * total) | (total < 3)


def stray_values(readings: Samples, failed: Bools) -> Bools:
    """Values far from their map's median that nothing bears out. `failed` ones are not judged again."""
    samples, layout = readings.take(~failed), readings.layout
    centre = group_median(samples.map, samples.value, layout.maps)
    few = samples.counts[samples.map] < 3
    deviation = samples.value - centre[samples.map]
    sigma = _robust_sigma(samples, deviation, ~few)
    if few.any():
        overall = samples.value - group_median(samples.test, samples.value, layout.tests)[samples.test]
        deviation = np.where(few, overall, deviation)
        sigma = np.where(few, _robust_sigma(samples, overall, np.ones(len(samples), bool)), sigma)
    score, broken = np.zeros(len(readings)), failed.copy()
    score[~failed] = deviation / sigma
    # Half or double the level of a tight test is a partial short or open.
    level = np.abs(samples.value - deviation)
    broken[~failed] = (level > 20 * sigma) & (np.abs(deviation) > 0.5 * level)
    stray = _unsupported(readings, score, SUSPECT_SIGMAS, broken)
    stray[~failed] &= ~_matched_on_ring(samples, deviation, stray[~failed])
    return stray


def misfits(samples: Samples, residual: Floats) -> Bools:
    """Values far from a fitted model that nothing bears out: spikes within a strong pattern's range."""
    # Judged against the tail, so that residuals that are heavy-tailed by nature are left alone.
    tests = split_by(samples.test, samples.layout.tests)
    tail = np.array([np.quantile(np.abs(residual[members]), 0.95) / 1.96 for members in tests])
    step = np.array([_step(samples.value[members]) for members in tests])
    # A miss that is small beside the pattern bends nothing, however exact the rest is.
    score = residual / np.maximum(np.maximum(tail, step / 2), 0.1)[samples.test]
    stray = _unsupported(samples, score, MISFIT_SIGMAS, np.zeros(len(samples), bool))
    # A smooth model misses on both sides of a sharp edge, where values do resemble some of their neighbours.
    entries = np.flatnonzero(stray)
    stray[entries[_alike(samples, residual, entries, nearest_on_map(samples, entries, 6)) >= 2]] = False
    return stray & ~_matched_on_ring(samples, residual, stray)


def _step(values: Floats) -> float:
    """The usual gap between distinct values, which matters for a stepped test alone."""
    gaps = np.diff(np.unique(values))
    return float(np.median(gaps)) if len(gaps) else 0.0


def _alike(samples: Samples, miss: Floats, entries: Ints, others: Ints) -> Ints:
    """How many of each entry's `others` have about its value, given how far it missed."""
    close = np.abs(samples.value[others] - samples.value[entries, None]) < 0.25 * np.abs(miss[entries, None])
    return (close & (others != entries[:, None])).sum(axis=1)


def _matched_on_ring(samples: Samples, miss: Floats, stray: Bools) -> Bools:
    """Whether values just inside or just outside a stray one's radius share its value: the edge of a ring."""
    matched, entries = np.zeros(len(samples), bool), np.flatnonzero(stray)
    if len(entries):
        order = np.argsort(2 * samples.map + samples.layout.radius[samples.site], kind="stable")
        place = np.argsort(order)[entries, None]
        for side in (np.arange(1, 5), -np.arange(1, 5)):
            others = order[np.clip(place + side, 0, len(order) - 1)]
            others = np.where(samples.map[others] == samples.map[entries, None], others, entries[:, None])
            matched[entries] |= _alike(samples, miss, entries, others) >= 3
    return matched


def _robust_sigma(samples: Samples, deviation: Floats, usable: Bools) -> Floats:
    """For each value, its test's spread, or its map's where that is well measured and wider."""
    layout, size = samples.layout, np.abs(deviation)
    of_test = np.full(layout.tests, np.inf)
    for test, members in enumerate(split_by(samples.test, layout.tests)):
        members = members[usable[members]]
        if len(members) < FEWEST_TO_JUDGE:
            continue
        # A few values lie closer to their own median than to the truth.
        spare = max(1 - np.count_nonzero(np.bincount(samples.map[members])) / len(members), 0.5)
        of_test[test] = MAD_TO_SIGMA * np.median(size[members]) / spare * (1 + 3 / len(members))
        steps = size[members][size[members] > 0]
        if len(steps) < 0.6 * len(members):
            # A stepped test: most values tie, and one step is no surprise.
            of_test[test] = max(of_test[test], float(np.median(steps))) if len(steps) else np.inf
    of_map = MAD_TO_SIGMA * group_median(samples.map, size, layout.maps) * (samples.counts >= 15)
    return np.maximum(of_test[layout.test], of_map)[samples.map]


def _unsupported(samples: Samples, score: Floats, limit: float, broken: Bools) -> Bools:
    """Defects come in clusters, so neighbours bear nothing out where one of them is `broken`."""
    suspect = np.abs(score) > limit
    entries = np.flatnonzero(suspect)
    if not len(entries):
        return suspect
    layout = samples.layout
    rings = int(np.clip(np.sqrt(layout.sites) / 2, 4, 100))
    ring = (layout.radius * (rings - 1e-9)).astype(int)
    kin = [
        (samples.test * layout.sites + samples.site, 1),
        (samples.test * rings + ring[samples.site], 3),
        (samples.map * rings + ring[samples.site], 3),
    ]
    if layout.gridded:
        kin += [(samples.map * layout.sites + line[samples.site], 3) for line in (layout.column, layout.row)]
    for group, fewest in kin:
        # Two dies can break alike by chance.
        entries = entries[~_borne_out(group, score, entries, np.where(broken[entries], 3, fewest))]

    around = nearest_on_map(samples, entries, 6)
    alike = (score[around] / score[entries, None] > 0.4) & (around != entries[:, None])
    suspect[:] = False
    suspect[entries[(alike.sum(axis=1) < 2) | broken[entries] | broken[around].any(axis=1)]] = True
    return suspect


def _borne_out(group: Ints, score: Floats, entries: Ints, fewest: Ints) -> Bools:
    """Whether a good share of the entry's group leans the same way, and about as far."""
    keys, own = np.unique(group[entries], return_inverse=True)
    members = np.flatnonzero(np.isin(group, keys))
    slot, scores = np.searchsorted(keys, group[members]), score[members]
    others = np.bincount(slot, minlength=len(keys))[own] - 1
    result = np.zeros(len(entries), bool)
    for sign in (1, -1):
        leaning = sign * scores > WITNESS_SIGMAS
        count = np.bincount(slot[leaning], minlength=len(keys))[own] - 1
        typical = group_median(slot[leaning], sign * scores[leaning], len(keys))[own]
        size = sign * score[entries]
        result |= (size > 0) & (count >= np.maximum(fewest, 0.35 * others)) & (size < 3 * typical)
    return result
