"""The measured entries, laid out so that every sum over them is one matrix product."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from wafercomplete._arrays import Floats, Ints
from wafercomplete._models.samples import Layout, Samples

# Above this share of measured cells a dense single-precision product beats a sparse one.
DENSE_SHARE = 0.04
# Below this many values the products are not where the time goes.
DENSE_COUNT = 20_000


def site_modes(layout: Layout, fold_sites: bool) -> tuple[Ints, ...]:
    """Each site's index along the tensor's last modes: x and y, or the two folded into one."""
    if fold_sites or not layout.gridded:
        return (np.arange(layout.sites),)
    return layout.column, layout.row


class Unfolding:
    """The tensor as a (map · x) × y matrix, or map × site when the sites are one mode."""

    def __init__(self, samples: Samples, fold_sites: bool = False) -> None:
        layout = samples.layout
        self.samples = samples
        self.labels = layout.labels
        self.test = layout.test
        self.site_modes = site_modes(layout, fold_sites)
        self.shape = tuple(int(index.max()) + 1 for index in (*layout.labels.T, *self.site_modes))
        self.has_x = len(self.site_modes) == 2
        self.width = self.shape[-2] if self.has_x else 1

        # Sums are taken about each map's sample mean, where they do not cancel.
        self.centre = samples.map_means
        self.centred = samples.value - self.centre[samples.map]
        self.counts = samples.counts.astype(float)
        self.squares = np.bincount(samples.map, self.centred**2, layout.maps)
        self.test_counts = np.bincount(self.test, self.counts, layout.tests)

        row = samples.map * self.width + (self.site_modes[0][samples.site] if self.has_x else 0)
        self.cells = (row, self.site_modes[-1][samples.site])
        self.matrix_shape = (layout.maps * self.width, self.shape[-1])
        share = len(samples) / (self.matrix_shape[0] * self.matrix_shape[1])
        self.prefers_dense = len(samples) >= DENSE_COUNT and share >= DENSE_SHARE

    def matrices(self, single_precision: bool) -> tuple[Any, Any]:
        """The mask and the centred values."""
        return self._dense if single_precision else self._sparse

    def sparse_matrix(self, values: Floats) -> Any:
        return sparse.csr_array((values, self.cells), shape=self.matrix_shape)

    @cached_property
    def _sparse(self) -> tuple[Any, Any]:
        return self.sparse_matrix(np.ones(len(self.centred))), self.sparse_matrix(self.centred)

    @cached_property
    def _dense(self) -> tuple[Any, Any]:
        mask, values = np.zeros((2, *self.matrix_shape), dtype=np.float32)
        mask[self.cells] = 1
        values[self.cells] = self.centred
        return mask, values

    def sum_by_label(self, mode: int, per_map: Floats) -> Floats:
        """Add up the rows of maps that share a label."""
        if self.labels.shape[1] == 1 and self.shape[0] == len(self.labels):
            return per_map
        return self._label_sums[mode] @ per_map

    @cached_property
    def _label_sums(self) -> list[Any]:
        maps = np.arange(len(self.labels))
        return [sparse.csr_array((np.ones(len(maps)), (codes, maps))) for codes in self.labels.T]
