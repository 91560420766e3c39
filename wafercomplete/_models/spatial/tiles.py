"""Cutting a large map into tiles, so that no matrix grows with the number of sites."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Floats, Ints


@dataclass(frozen=True)
class Tile:
    core: Ints  # the sites that the tile answers for, measured or not
    measured: Ints  # the measured ones among them


def split_sites(position: Floats, measured: Ints, most: int) -> list[Tile]:
    """Tiles of about equal numbers of measured sites, `most` at the most, that hold every site once."""

    def split(tile: Tile, pieces: int) -> list[Tile]:
        if pieces == 1:
            return [tile]
        points = position[tile.measured]
        axis = int(np.ptp(points, axis=0).argmax())
        # The other axis breaks ties, so that a cut can fall inside a row.
        key = [1.0, 1e-6] if axis == 0 else [1e-6, 1.0]
        half = pieces // 2
        ordered = np.sort(points @ key)
        cut = ordered[len(points) * half // pieces - 1 :][:2].mean()
        core_low, measured_low = position[tile.core] @ key < cut, points @ key < cut
        low = Tile(tile.core[core_low], tile.measured[measured_low])
        high = Tile(tile.core[~core_low], tile.measured[~measured_low])
        return split(low, half) + split(high, pieces - half)

    return split(Tile(np.arange(len(position)), measured), -(-len(measured) // most))


def with_margin(points: Floats, measured: Ints, tile: Tile, count: int) -> Ints:
    """The tile's measured sites and those nearest to it, `count` in all. `points` is (2, measured)."""
    if len(measured) <= count:
        return measured
    own = np.searchsorted(measured, tile.measured)
    distance = np.zeros(len(measured))
    for axis in points:
        distance += (axis - np.clip(axis, axis[own].min(), axis[own].max())) ** 2
    distance[own] = -1
    return measured[distance <= np.partition(distance, count)[count] * (1 - 1e-9)]


class EntriesBySite:
    """Finds a test's entries at given sites."""

    def __init__(self, site: Ints, entries: Ints, position: Floats) -> None:
        self.entries = entries[np.argsort(site[entries], kind="stable")]
        self.counts = np.bincount(site[entries], minlength=len(position))
        self.starts = np.cumsum(self.counts) - self.counts
        self.measured = np.flatnonzero(self.counts)
        self.points = np.ascontiguousarray(position[self.measured].T)

    def at(self, sites: Ints) -> Ints:
        counts = self.counts[sites]
        shift = np.repeat(self.starts[sites] - (np.cumsum(counts) - counts), counts)
        return np.sort(self.entries[shift + np.arange(counts.sum())])
