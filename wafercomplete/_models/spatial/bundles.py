"""Tests that were measured on the same dies, give or take a few, and so can be solved together."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._models.groups import group_by_overlap, split_by
from wafercomplete._models.samples import Samples
from wafercomplete._models.spatial.kernels import Shapes
from wafercomplete._models.spatial.patch import Patch

# Stop on fail and outliers take a few dies from each test. Beyond this share, a test is solved apart.
MOST_GAPS = 0.15


@dataclass(frozen=True)
class Bundle:
    tests: Ints
    sites: Ints  # measured on any of the maps
    values: Floats  # (sites, wafers, tests), NaN where not measured

    @classmethod
    def of(cls, samples: Samples, tests: Ints) -> "Bundle":
        layout = samples.layout
        maps = layout.map_at[:, tests]
        own = samples.take(samples.entries_of(maps[maps >= 0]))
        measured = np.bincount(own.site, minlength=layout.sites) > 0
        values = np.full((measured.sum(), *maps.shape), np.nan)
        values[
            (np.cumsum(measured) - 1)[own.site], layout.wafer[own.map], np.searchsorted(tests, own.test)
        ] = own.value
        return cls(tests, np.flatnonzero(measured), values)

    def patch(
        self, shapes: Shapes, sites: Ints, wafers: Ints | slice = slice(None)
    ) -> tuple[Patch, Floats, Bools]:
        """Some of the measured sites: their patch, their values, and the gaps that single tests have."""
        values = self.values[np.searchsorted(self.sites, sites)][:, wafers]
        seen = np.asarray(~np.isnan(values).all(axis=2))
        kept = seen.any(axis=1)
        values, seen, empty = values[kept], seen[kept], np.isnan(values[kept])
        return Patch(shapes, sites[kept], seen), np.where(empty, 0.0, values), empty & seen[:, :, None]


def measured_alike(samples: Samples) -> Ints:
    """A group number for each test."""
    layout = samples.layout
    if layout.tests == 1:
        return np.zeros(1, dtype=np.intp)
    masks = np.zeros((layout.tests, len(layout.map_at), layout.sites), bool)
    masks[samples.test, layout.wafer[samples.map], samples.site] = True

    def joins(common: Ints, leader: Ints, own: Ints) -> Bools:
        return np.asarray((common >= (1 - MOST_GAPS) * np.maximum(leader, own)).all(axis=1))

    return group_by_overlap(masks, joins)


def tests_by(*keys: Ints | Bools) -> list[Ints]:
    """The tests that agree in every key."""
    group = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
    return split_by(group, int(group.max()) + 1)
