"""Covariances as sums of fixed shapes with learnt variances.

Sites are put on a lattice, so a covariance is a small table over the lags in x and y. Each shape is the
product of one profile along x and one along y. Gaussian profiles of several widths add up to any
smoothness; a level times a spike is a row or column effect; two combs are an exposure field. Rings are a
table over two radii.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._models.samples import Layout

RINGS = 48
# Sites on no lattice are snapped to one of at least this many steps.
FINE_STEPS = 160
MOST_SCALES = 6


def lattice_steps(coordinate: Floats) -> tuple[Ints, bool]:
    """Each site's step along one axis, and whether the steps are the data's own."""
    points = np.unique(coordinate)
    if len(points) == 1:
        return np.zeros(len(coordinate), dtype=np.int32), True
    span, limit = points[-1] - points[0], max(FINE_STEPS, 2 * int(np.sqrt(len(coordinate))))
    steps = (coordinate - points[0]) / span
    count = round(span / np.diff(points).min())
    if (
        count <= max(limit, min(4 * len(points), 2000))
        and np.abs(steps * count - np.round(steps * count)).max() < 0.1
    ):
        return np.round(steps * count).astype(np.int32), True
    return np.round(steps * limit).astype(np.int32), False


@dataclass(frozen=True)
class Pairs:
    """Where the covariance of two lists of sites stands in a `Covariance`."""

    lag: Ints
    rings: Ints


@dataclass(frozen=True)
class Covariance:
    by_lag: Floats  # flat
    by_rings: Floats  # flat
    noise: float = 0.0  # added for a value with itself, and not for two sites that were snapped together

    def between(self, pairs: Pairs) -> Floats:
        matrix = self.by_lag.take(pairs.lag)
        matrix += self.by_rings.take(pairs.rings)
        return matrix

    def variance(self, ring: Ints) -> Floats:
        return self.by_lag[0] + self.by_rings[ring * (RINGS + 1)] + self.noise


class Lattice:
    def __init__(self, layout: Layout) -> None:
        (self.column, regular_x), (self.row, regular_y) = lattice_steps(layout.x), lattice_steps(layout.y)
        self.regular = regular_x and regular_y
        self.width, self.height = int(self.column.max()) + 1, int(self.row.max()) + 1
        self.ring = np.round(layout.radius * (RINGS - 1)).astype(np.int32)
        self.position = layout.position

    def pairs(self, first: Ints, second: Ints) -> Pairs:
        lag = np.abs(self.column[first, None] - self.column[second]) * self.height
        lag += np.abs(self.row[first, None] - self.row[second])
        return Pairs(
            lag.astype(np.intp), (self.ring[first, None].astype(np.intp) * RINGS) + self.ring[second]
        )


class Shapes:
    """The shapes for one lattice. Variances are a vector: the lag shapes, then the ring shapes."""

    def __init__(self, lattice: Lattice, spacing: float, period: tuple[int, int] | None = None) -> None:
        """`spacing` is the distance between measured sites, as a share of the map's width."""
        count = int(np.clip(np.log2(1 / spacing) + 1.5, 3, MOST_SCALES))
        scales = np.geomspace(0.6, min(0.8 * spacing, 0.15), count)
        periods = period or (1, 1)
        self.along_x = _profiles(lattice.width, scales, periods[0])
        self.along_y = _profiles(lattice.height, scales, periods[1])

        level, spike, comb = 0, count + 1, count + 2
        smooth = range(1, count + 1)
        shapes = {(i, j): 1.0 if i == j else 0.3 for i in smooth for j in smooth if abs(i - j) <= 1}
        for scale in smooth[::2]:
            shapes |= {(level, scale): 0.2, (scale, level): 0.2}
        if lattice.regular and min(lattice.width, lattice.height) > 1:
            shapes |= {(level, spike): 0.3, (spike, level): 0.3, (2, spike): 0.2, (spike, 2): 0.2}
        if period:
            shapes |= {(comb, comb): 1.0, (comb, level): 0.3, (level, comb): 0.3}
        # Last, the spike in both: what a site has for itself.
        self.x_profile, self.y_profile = np.array([*shapes, (spike, spike)]).T
        self.nugget = len(shapes)
        start = np.array([*shapes.values(), 0, *(0.5,) * len(self.ring_shapes)])
        self.start = 0.5 * start / start.sum()
        self.start[self.nugget] = 0.5

    @cached_property
    def ring_shapes(self) -> Floats:
        radius = np.linspace(0, 1, RINGS)
        gap = radius[:, None] - radius
        edge = np.exp((radius - 1) / 0.08)
        shapes = [
            np.exp(-0.5 * (gap / 0.35) ** 2),
            np.exp(-0.5 * (gap / 0.1) ** 2),
            np.exp(-0.5 * (gap / 0.025) ** 2),
        ]
        return np.array([*shapes, np.outer(edge, edge)]).reshape(-1, RINGS * RINGS)

    def covariance(self, variances: Floats, level: float, own: bool) -> Covariance:
        """`level` is the variance of a constant. In a map's own field the nugget is noise."""
        of_lags, of_rings = np.split(variances.copy(), [self.nugget + 1])
        noise = float(of_lags[-1]) if own else 0.0
        of_lags[-1] -= noise
        by_lag = (self.along_x[self.x_profile].T * of_lags) @ self.along_y[self.y_profile]
        return Covariance(by_lag.ravel() + level, of_rings @ self.ring_shapes, noise)

    def inner_products(self, totals: Covariance, own: bool) -> Floats:
        """Each shape's inner product with a matrix whose entries were added up by lag and by rings."""
        by_lag = totals.by_lag.reshape(self.along_x.shape[1], -1)
        of_lags = (self.along_x @ by_lag @ self.along_y.T)[self.x_profile, self.y_profile]
        if own:
            of_lags[-1] = totals.noise
        return np.concatenate([of_lags, self.ring_shapes @ totals.by_rings])


def _profiles(steps: int, scales: Floats, period: int) -> Floats:
    """Rows: level, the Gaussians, spike, comb."""
    lag = np.arange(steps)
    smooth = np.exp(-0.5 * np.minimum((lag / max(steps - 1, 1) / scales[:, None]) ** 2, 120))
    return np.vstack([np.ones(steps), smooth, lag == 0, lag % period == 0])
