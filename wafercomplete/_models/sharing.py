"""What maps share beyond a common field: tests that move together, and shapes that recur on many maps."""

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._models import covariance
from wafercomplete._models.samples import Samples, group_mean, split_by
from wafercomplete._models.simple import Surface, flat_guess
from wafercomplete._models.spatial.fit import SpatialFit

ROUNDS = 10
# Up to here rounds are cheap, and more are spent on pinning down a close pair of tests.
FEW_TESTS = 8
MOST_TESTS_WITH_FIELDS = 64
# Bounds on the work: cubed sizes of the inverses in one round of learning, and the widest covariance.
LEARNING_WORK, LEARNING_ROWS, MOST_TESTS = 2e8, 6000, 1000
MOST_SITES, FEWEST_MAPS = 200, 12
MOST_LEVEL_SPREAD = 1e4


def tests_can_help(samples: Samples) -> bool:
    """Whether a fair share of the cells to predict lie on dies where some other test was measured."""
    layout = samples.layout
    if not 1 < layout.tests <= MOST_TESTS:
        return False
    specimens = int(layout.specimen.max()) + 1
    measured = np.bincount(_die(samples), minlength=specimens * layout.sites).reshape(specimens, -1)
    unmeasured = np.bincount(layout.specimen)[:, None] - measured
    return bool(measured.max() > 1 and unmeasured[measured > 0].sum() >= 0.02 * unmeasured.sum())


def with_other_tests(samples: Samples, spatial: SpatialFit) -> Surface:
    """The spatial prediction, corrected by how far it missed the other tests of the same die."""
    layout, base = samples.layout, spatial.surface
    scale = np.sqrt(group_mean(samples.test, spatial.residual**2, layout.tests)) + 1e-12
    table = np.full(((int(layout.specimen.max()) + 1) * layout.sites, layout.tests), np.nan)
    table[_die(samples), samples.test] = np.clip(spatial.residual / scale[samples.test], -6, 6)
    counts = np.count_nonzero(~np.isnan(table), axis=1)
    per_test = np.bincount(samples.test)
    if layout.tests <= MOST_TESTS_WITH_FIELDS and per_test.max() >= 2 * per_test.min():
        table = np.hstack([table, _fields(samples, spatial, table.shape)])

    known, columns = ~np.isnan(table), table.shape[1]
    rows = np.flatnonzero(counts > 1)
    excess = max(np.sum(known[rows].sum(axis=1) ** 3.0) / LEARNING_WORK, len(rows) / LEARNING_ROWS, 1)
    rows = rows[:: max(min(int(excess), len(rows) // (5 * columns)), 1)]
    zero = np.zeros(columns)
    learnt: Floats = np.eye(columns)
    if len(rows):
        strength, rounds = min(columns / 12, 8), ROUNDS * (3 if layout.tests <= FEW_TESTS else 1)
        learnt = covariance.learn(table[rows], known[rows], zero, learnt, strength, rounds, learn_mean=False)[
            1
        ]
    correction, variance = covariance.conditional(table, known, zero, learnt)
    variance /= learnt.diagonal()

    def by_map(per_die: Floats) -> Floats:
        return per_die.reshape(-1, layout.sites, columns)[layout.specimen, :, layout.test]

    mean = base.mean + by_map(correction) * scale[layout.test, None]
    unshared = 1 / (np.linalg.inv(learnt) * learnt).diagonal()[: layout.tests]
    return Surface(mean, base.variance * by_map(variance), base.noise * unshared)


def _die(samples: Samples) -> Ints:
    return samples.layout.specimen[samples.map] * samples.layout.sites + samples.site


def _fields(samples: Samples, spatial: SpatialFit, shape: tuple[int, ...]) -> Floats:
    """Each test's spatial prediction on each die. A dense test's shows detail that a sparse one's lacks."""
    layout = samples.layout
    field = spatial.surface.mean.copy()
    field[samples.map, samples.site] = samples.value - spatial.residual
    field -= samples.map_means[:, None]
    spread = np.sqrt(group_mean(samples.test, field[samples.map, samples.site] ** 2, layout.tests)) + 1e-12
    table = np.full(shape, np.nan)
    table.reshape(-1, layout.sites, layout.tests)[layout.specimen, :, layout.test] = (
        field / spread[layout.test, None]
    )
    return table


def maps_can_teach(samples: Samples) -> bool:
    """Whether there are maps enough, on sites few enough, to learn how every site varies with every other."""
    layout = samples.layout
    maps = np.bincount(layout.test, samples.counts > 0)
    return bool(layout.sites <= MOST_SITES and maps.min() >= FEWEST_MAPS)


def from_other_maps(samples: Samples) -> Surface:
    """Each map from its own values, under the sites' mean and covariance as its test's maps show them."""
    layout = samples.layout
    table = np.zeros((layout.maps, layout.sites))
    known = np.zeros(table.shape, bool)
    table[samples.map, samples.site], known[samples.map, samples.site] = samples.value, True
    mean, variance = np.empty(table.shape), np.empty(table.shape)
    noise = flat_guess(samples).noise

    distance = ((layout.position[:, None] - layout.position) ** 2).sum(axis=-1)
    rings = (layout.radius[:, None] - layout.radius) ** 2
    shape = 0.4 * np.exp(-distance / 0.5) + 0.3 * np.exp(-rings / 0.02) + 0.3 * np.eye(layout.sites)
    for test, maps in enumerate(split_by(layout.test, layout.tests)):
        profile, levels, scatter = _profile_and_levels(table[maps], known[maps])
        # Levels far apart are taken out, to keep the covariance well conditioned; the fit corrects them.
        spread = float(levels[known[maps].any(axis=1)].var())
        removed = levels[:, None] * (spread > MOST_LEVEL_SPREAD * scatter)
        table[maps] -= removed
        start = scatter * shape + min(spread, MOST_LEVEL_SPREAD * scatter)
        centre, learnt = covariance.learn(
            table[maps], known[maps], profile, start, 2.0, ROUNDS, learn_mean=True
        )
        mean[maps], variance[maps] = covariance.conditional(table[maps], known[maps], centre, learnt)
        mean[maps] += removed
        noise[test] = np.mean(1 / np.linalg.inv(learnt).diagonal())
    return Surface(mean, variance, noise)


def _profile_and_levels(table: Floats, known: Bools) -> tuple[Floats, Floats, float]:
    """A first mean for each site, each map's level about that, and the variance that is left."""
    profile = np.zeros(table.shape[1])
    for _ in range(8):
        levels = ((table - profile) * known).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
        profile = ((table - levels[:, None]) * known).sum(axis=0) / (known.sum(axis=0) + 0.05)
    levels_seen = levels[known.any(axis=1)]
    freedom = max(known.sum() - len(levels_seen) - known.any(axis=0).sum(), 0.2 * known.sum())
    scatter = float((((table - levels[:, None] - profile) * known) ** 2).sum() / freedom)
    centre = levels_seen.mean()
    return profile + centre, (levels - centre) * known.any(axis=1), scatter + 1e-5
