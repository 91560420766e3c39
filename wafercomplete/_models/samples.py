"""What every model is given, and what it must give back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Layout:
    """The maps and sites to predict."""

    labels: Ints  # (maps, labels), at least one label
    test: Ints  # (maps,): maps of one test share a scale and a noise level
    x: Floats  # (sites,)
    y: Floats

    @property
    def maps(self) -> int:
        return len(self.labels)

    @property
    def sites(self) -> int:
        return len(self.x)

    @cached_property
    def tests(self) -> int:
        return int(self.test.max()) + 1

    @cached_property
    def column(self) -> Ints:
        """Each site's place among the distinct x."""
        return np.unique(self.x, return_inverse=True)[1]

    @cached_property
    def row(self) -> Ints:
        return np.unique(self.y, return_inverse=True)[1]

    @cached_property
    def specimen(self) -> Ints:
        """For each map, the wafer or die that it lies on: maps that differ by test alone share one."""
        if self.tests == 1:
            return np.arange(self.maps)
        return np.unique(self.labels[:, :-1], axis=0, return_inverse=True)[1].reshape(self.maps)

    @cached_property
    def position(self) -> Floats:
        """(sites, 2), each axis from -1 to 1, so that a wafer is round whatever the shape of its dies."""
        axes = [(2 * axis - axis.min() - axis.max()) / (np.ptp(axis) or 1.0) for axis in (self.x, self.y)]
        return np.column_stack(axes)

    @cached_property
    def radius(self) -> Floats:
        """Each site's distance from the centre; the farthest is at 1."""
        radius = np.hypot(*self.position.T)
        return radius / (radius.max() or 1.0)

    @cached_property
    def gridded(self) -> bool:
        """Whether the sites fill enough of their columns and rows for those to mean something."""
        return bool(4 * self.sites >= (int(self.column.max()) + 1) * (int(self.row.max()) + 1))


@dataclass(frozen=True)
class Samples:
    """Measured values, sorted by map and then site, each test on a scale near 1."""

    layout: Layout
    map: Ints
    site: Ints
    value: Floats

    def __len__(self) -> int:
        return len(self.value)

    def take(self, which: Bools | Ints) -> "Samples":
        return Samples(self.layout, self.map[which], self.site[which], self.value[which])

    def with_values(self, value: Floats) -> "Samples":
        return replace(self, value=value)

    @cached_property
    def test(self) -> Ints:
        return self.layout.test[self.map]

    @cached_property
    def counts(self) -> Ints:
        """Values on each map."""
        return np.bincount(self.map, minlength=self.layout.maps)

    @cached_property
    def starts(self) -> Ints:
        """Map m holds the values starts[m]:starts[m + 1]."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    @cached_property
    def map_means(self) -> Floats:
        """Each map's sample mean; for a map with no value, the mean of its test's other maps."""
        means = group_mean(self.map, self.value, self.layout.maps)
        measured = self.counts > 0
        of_test = group_mean(self.layout.test[measured], means[measured], self.layout.tests)
        return np.where(measured, means, of_test[self.layout.test])


class Predictor(Protocol):
    """A fitted model. Variances are those of a new measurement."""

    @property
    def noise(self) -> Floats:
        """For each test, the variance that the model takes to be unpredictable."""

    def at(self, maps: Ints, sites: Ints) -> tuple[Floats, Floats]:
        """Mean and variance at single cells, given in order of map."""

    def on_maps(self, maps: slice) -> tuple[Floats, Floats]:
        """Mean and variance on whole maps, each (maps, sites)."""


def group_sum(group: Ints, values: Floats | Ints, groups: int) -> Floats:
    return np.bincount(group, values, groups).astype(float, copy=False)


def group_mean(group: Ints, values: Floats, groups: int) -> Floats:
    """The mean of each group, and 0 for an empty one."""
    return np.bincount(group, values, groups) / np.maximum(np.bincount(group, minlength=groups), 1)


def blocks(count: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def group_median(group: Ints, values: Floats, groups: int) -> Floats:
    """The median of each group, and 0 for an empty one."""
    return np.array(
        [np.median(values[members]) if len(members) else 0.0 for members in split_by(group, groups)]
    )


def split_by(group: Ints, groups: int) -> list[Ints]:
    """The positions of each group's members, in order."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group, minlength=groups))[:-1])
