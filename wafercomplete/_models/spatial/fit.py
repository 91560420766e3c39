"""Fitting the spatial model to every test, and predicting with it."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._data.progress import Progress
from wafercomplete._models.samples import Samples, blocks, split_by
from wafercomplete._models.simple import Surface
from wafercomplete._models.spatial.kernels import Lattice, Shapes
from wafercomplete._models.spatial.learning import Lesson, covariances, learn_variances
from wafercomplete._models.spatial.patch import Patch, Solution
from wafercomplete._models.spatial.period import find_period
from wafercomplete._models.spatial.tiles import EntriesBySite, Tile, split_sites, with_margin
from wafercomplete._models.spatial.wide import Effect, wide_effects
from wafercomplete._models.workers import in_parallel

# Counts of measured sites: solved whole, in a tile, and in a tile with its margin.
WHOLE_SITES, TILE_SITES, MARGIN_SITES = 900, 150, 290
SITES_PER_PREDICTION = 1024
# Variances are learnt on a sample: patches in all, maps of a test, and measured sites in a patch.
LESSON_PATCHES, LESSON_MAPS, LESSON_SITES = 16, 128, 520


@dataclass(frozen=True)
class Kernel:
    """What was learnt about the covariances."""

    lattice: Lattice
    shapes: Shapes
    period: tuple[int, int] | None
    tiled: list[bool]  # for each test
    variances: Floats  # (tests, 2, shapes)


@dataclass(frozen=True)
class SpatialFit:
    kernel: Kernel
    surface: Surface
    residual: Floats  # each sample less its prediction from all the others


@dataclass(frozen=True)
class _Test:
    """One test, ready to solve."""

    maps: Ints
    by_site: EntriesBySite
    effects: list[Effect]  # taken out of the values beforehand
    level: float
    has_shared: bool


def learn_kernel(
    samples: Samples, rng: np.random.Generator, progress: Progress, start: Kernel | None = None
) -> Kernel:
    """From nothing, or on from a `start` that was learnt on much the same samples."""
    if start is None:
        lattice = Lattice(samples.layout)
        period = find_period(samples, lattice)
        by_test = split_by(samples.test, samples.layout.tests)
        sites = [len(np.unique(samples.site[entries])) for entries in by_test]
        tiled = [count > WHOLE_SITES for count in sites]
        shapes = Shapes(lattice, 1 / np.sqrt(max(np.median(sites), 1)), period)
    else:
        lattice, period, tiled, shapes = start.lattice, start.period, start.tiled, start.shapes
    tests, values = _prepare(samples, lattice, period, tiled)

    lessons = []
    for test in tests:
        size = LESSON_SITES if len(tests) <= 4 else LESSON_SITES // 2
        tiles = split_sites(lattice.position, test.by_site.measured, size)
        chosen = rng.permutation(len(tiles))[
            : max(LESSON_PATCHES // len(tests) // (1 + 2 * test.has_shared), 2)
        ]
        maps = rng.permutation(test.maps)[:LESSON_MAPS]
        entries = [test.by_site.at(tiles[index].measured) for index in chosen]
        entries = [part[np.isin(samples.map[part], maps)] for part in entries]
        patches = [Patch.of(lattice, samples.map, samples.site, part) for part in entries if len(part)]
        lessons.append(Lesson(patches, test.level, test.has_shared))
    variances = learn_variances(shapes, lessons, values, start.variances if start else None, progress)
    return Kernel(lattice, shapes, period, tiled, variances)


def fit_spatial(samples: Samples, kernel: Kernel, wanted: Samples | None = None) -> SpatialFit:
    """With `wanted`, the surface is filled in at those cells' sites alone, and is NaN elsewhere."""
    layout, lattice = samples.layout, kernel.lattice
    tests, values = _prepare(samples, lattice, kernel.period, kernel.tiled)
    mean = np.full((layout.maps, layout.sites), np.nan)
    variance = np.ones(mean.shape, np.float32)
    residual = np.zeros(len(samples))
    asked = np.full((layout.tests, layout.sites), wanted is None)
    if wanted is not None:
        asked[wanted.test, wanted.site] = True

    def solve(job: tuple[int, Tile]) -> None:
        index, tile = job
        test = tests[index]
        around = (
            with_margin(test.by_site.points, test.by_site.measured, tile, MARGIN_SITES)
            if kernel.tiled[index]
            else tile.measured
        )
        patch = Patch.of(lattice, samples.map, samples.site, test.by_site.at(around))
        solution = Solution(patch, values, *fields[index])
        in_core = np.isin(patch.sites, tile.measured)
        for pattern, misses in zip(patch.patterns, solution.left_out_residuals(), strict=True):
            residual[pattern.entries[in_core[pattern.places]]] = misses[in_core[pattern.places]]
        targets = tile.core[asked[index, tile.core]]
        for block in blocks(len(targets), SITES_PER_PREDICTION):
            cells = np.ix_(test.maps, targets[block])
            mean[cells], variance[cells] = solution.predict(test.maps, targets[block])

    fields = [
        covariances(kernel.shapes, variances, test.level, test.has_shared)
        for test, variances in zip(tests, kernel.variances, strict=True)
    ]
    jobs = [
        (index, tile)
        for index, (test, tiled) in enumerate(zip(tests, kernel.tiled, strict=True))
        for tile in split_sites(
            lattice.position, test.by_site.measured, TILE_SITES if tiled else layout.sites
        )
    ]
    in_parallel(solve, jobs)
    for test in tests:
        for block in blocks(len(test.maps), (1 << 20) // layout.sites):
            mean[test.maps[block]] += sum(effect.on(block) for effect in test.effects)
    noise = kernel.variances[:, 0, kernel.shapes.nugget]
    return SpatialFit(kernel, Surface(mean, variance, noise), residual)


def _prepare(
    samples: Samples, lattice: Lattice, period: tuple[int, int] | None, tiled: list[bool]
) -> tuple[list[_Test], Floats]:
    """Each test, and the values less what the patches do not model."""
    layout, values, tests = samples.layout, samples.value.copy(), []
    for maps, entries, is_tiled in zip(
        split_by(layout.test, layout.tests), split_by(samples.test, layout.tests), tiled, strict=True
    ):
        counts, means = samples.counts[maps], samples.map_means[maps]
        if is_tiled:
            local = np.searchsorted(maps, samples.map[entries])
            effects, values[entries] = wide_effects(
                lattice, period, local, samples.site[entries], values[entries], len(maps)
            )
            level = 2 / counts[counts > 0].min()
        else:
            # Levels far apart are taken out, to keep the matrices well conditioned; the fit corrects them.
            level = min(float(means.var()) + 1 / len(maps), 100.0)
            start = means if level == 100 else np.full(len(maps), means.mean())
            effects = [Effect(np.zeros(layout.sites, dtype=np.intp), start[:, None])]
            values[entries] -= start[np.searchsorted(maps, samples.map[entries])]
        by_site = EntriesBySite(samples.site, entries, lattice.position)
        tests.append(_Test(maps, by_site, effects, float(level), len(maps) > 1))
    return tests, values
