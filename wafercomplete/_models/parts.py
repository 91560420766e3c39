"""The parts that each method blends."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from wafercomplete._data.progress import Progress, no_progress
from wafercomplete._models.samples import Predictor, Samples
from wafercomplete._models.simple import Surface, flat_guess
from wafercomplete._models.vbcp.fit import CPFit, fit_vbcp, refit_vbcp
from wafercomplete._models.vbcp.guard import Guarded

if TYPE_CHECKING:
    from wafercomplete._models.spatial.fit import Kernel, SpatialFit

# The names stand in report.json.
VBCP, SPATIAL, OTHER_TESTS, OTHER_MAPS, FLAT = "vbcp", "spatial", "other-tests", "other-maps", "flat"
VIRTUAL_PROBE = "virtual-probe"
# With x and y folded into one mode, every site has a row of its own to fill.
FOLDED_RANK, FEWEST_PER_SITE = 6, 4


@dataclass(frozen=True)
class Parts:
    predictors: dict[str, Predictor]
    cp_fits: dict[str, CPFit]


def part_names(samples: Samples, method: str) -> list[str]:
    if method in (VBCP, VIRTUAL_PROBE):
        return [method]
    if method == SPATIAL:
        return [SPATIAL, FLAT]
    from wafercomplete._models import sharing

    layout, names = samples.layout, [VBCP, SPATIAL]
    if sharing.tests_can_help(samples):
        names.append(OTHER_TESTS)
    per_site = len(samples) / layout.sites
    if sharing.maps_can_teach(samples) or (layout.maps >= 4 * layout.tests and per_site >= FEWEST_PER_SITE):
        names.append(OTHER_MAPS)
    return [*names, FLAT]


@dataclass(frozen=True)
class Fitter:
    """Fits named parts to any selection of one set of samples."""

    max_rank: int
    seed: int
    kernel: "Kernel | None"
    full_covariance: bool  # how OTHER_MAPS is fitted: by that, or by VB-CP over map × site

    def fit(
        self,
        names: Sequence[str],
        samples: Samples,
        wanted: Samples | None = None,
        *,
        start: Parts | None = None,
        hasty_ranks: Mapping[str, int] | None = None,
        spatial: "SpatialFit | None" = None,
        progress: Progress = no_progress,
    ) -> Parts:
        """Only `wanted` cells need be predictable. `spatial` is a fit at hand.

        VB-CP carries on from `start`, or begins afresh. A part in `hasty_ranks` stops early, near that rank.
        """
        parts = Parts({}, {})
        for name in names:
            if name == VBCP or (name == OTHER_MAPS and not self.full_covariance):
                cp = self._vbcp(name, samples, start, (hasty_ranks or {}).get(name), progress)
                parts.cp_fits[name], parts.predictors[name] = cp, Guarded.of(cp.posterior, samples)
            elif name == FLAT:
                parts.predictors[name] = flat_guess(samples)
            elif name == VIRTUAL_PROBE:
                parts.predictors[name] = _virtual_probe(samples, np.random.default_rng(self.seed), progress)
            else:
                parts.predictors[name], spatial = self._smoother(name, samples, wanted, spatial)
        return parts

    def _vbcp(
        self, name: str, samples: Samples, start: Parts | None, hasty_rank: int | None, progress: Progress
    ) -> CPFit:
        folded, hasty = name == OTHER_MAPS, hasty_rank is not None
        if start is not None:
            return refit_vbcp(samples, start.cp_fits[name], fold_sites=folded)
        rank = min(self.max_rank, FOLDED_RANK) if folded else self.max_rank
        if hasty_rank is not None:
            rank = min(rank, hasty_rank + 3)
        rng = np.random.default_rng(self.seed)
        return fit_vbcp(samples, rank, rng, fold_sites=folded, hasty=hasty, progress=progress)

    def _smoother(
        self, name: str, samples: Samples, wanted: Samples | None, spatial: "SpatialFit | None"
    ) -> "tuple[Surface, SpatialFit | None]":
        from wafercomplete._models import sharing
        from wafercomplete._models.spatial.fit import fit_spatial

        if name == OTHER_MAPS:
            return sharing.from_other_maps(samples), spatial
        assert self.kernel is not None
        spatial = spatial or fit_spatial(samples, self.kernel, wanted)
        return (spatial.surface if name == SPATIAL else sharing.with_other_tests(samples, spatial)), spatial


def _virtual_probe(samples: Samples, rng: np.random.Generator, progress: Progress) -> Surface:
    from wafercomplete._models.virtual_probe import virtual_probe

    layout, flat = samples.layout, flat_guess(samples)
    grid = np.full((layout.maps, layout.column.max() + 1, layout.row.max() + 1), np.nan)
    grid[samples.map, layout.column[samples.site], layout.row[samples.site]] = samples.value
    mean = virtual_probe(grid, rng, progress)[:, layout.column, layout.row]
    return Surface(np.where(samples.counts[:, None] > 0, mean, flat.mean), flat.variance, flat.noise)
