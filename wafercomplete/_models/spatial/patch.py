"""The exact posterior for one test's maps on one patch of sites.

Each map is its level, plus a shared field, plus a field of its own. Given the shared field, maps are
independent, so the work is one small inverse for each pattern of measured sites and two over all the sites.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._models.spatial.inverse import inverse
from wafercomplete._models.spatial.kernels import Covariance, Lattice, Pairs


@dataclass(frozen=True)
class Pattern:
    """Maps that were measured at the same sites."""

    maps: Ints
    places: Ints  # into the patch's sites
    entries: Ints  # (places, maps), into the samples


@dataclass(frozen=True)
class Patch:
    lattice: Lattice
    sites: Ints
    patterns: tuple[Pattern, ...]

    @classmethod
    def of(cls, lattice: Lattice, maps: Ints, sites: Ints, entries: Ints) -> "Patch":
        """From some entries of samples that are sorted by map."""
        measured, places = np.unique(sites[entries], return_inverse=True)
        names, starts = np.unique(maps[entries], return_index=True)
        groups: dict[bytes, list[tuple[int, slice]]] = {}
        for name, start, stop in zip(names, starts, [*starts[1:], len(entries)], strict=False):
            groups.setdefault(places[start:stop].tobytes(), []).append((name, slice(start, stop)))
        patterns = tuple(
            Pattern(
                np.array([name for name, _ in group]),
                places[group[0][1]],
                np.column_stack([entries[part] for _, part in group]),
            )
            for group in groups.values()
        )
        return cls(lattice, measured, patterns)

    @cached_property
    def pairs(self) -> Pairs:
        return self.lattice.pairs(self.sites, self.sites)

    @cached_property
    def cells(self) -> list[Ints]:
        """For each pattern, where its own matrix lies in the patch's flattened one."""
        return [pattern.places[:, None] * len(self.sites) + pattern.places for pattern in self.patterns]


class Solution:
    """With K the covariance of the patch's values y: K⁻¹y, and the parts of K⁻¹ that predictions need."""

    def __init__(self, patch: Patch, values: Floats, own: Covariance, shared: Covariance | None) -> None:
        self.patch, self.own, self.shared = patch, own, shared
        size = len(patch.sites)
        among = own.between(patch.pairs)
        among.flat[:: size + 1] += own.noise
        self.inverses = [inverse(among.take(cells)) for cells in patch.cells]
        self.weights = [
            own_inverse @ values[pattern.entries]
            for pattern, own_inverse in zip(patch.patterns, self.inverses, strict=True)
        ]
        if shared is None:
            return

        # All maps together act as one noisy measurement of the shared field, with this error covariance.
        information, evidence = np.zeros(size * size), np.zeros(size)
        for pattern, cells, own_inverse, weights in zip(
            patch.patterns, patch.cells, self.inverses, self.weights, strict=True
        ):
            information[cells] += len(pattern.maps) * own_inverse
            evidence[pattern.places] += weights.sum(axis=1)
        self.error = inverse(information.reshape(size, size))
        prior = shared.between(patch.pairs)
        self.site_inverse = inverse(self.error + prior)
        self.site_weights = self.site_inverse @ (self.error @ evidence)
        field = prior @ self.site_weights
        for pattern, own_inverse, weights in zip(patch.patterns, self.inverses, self.weights, strict=True):
            weights -= (own_inverse @ field[pattern.places])[:, None]

    @cached_property
    def field_covariance(self) -> Floats:
        """Of the shared field at the patch's sites, given the values."""
        return self.error - self.error @ self.site_inverse @ self.error

    def joint_inverses(self) -> list[Floats]:
        """For each pattern, the block of K⁻¹ that belongs to one of its maps."""
        if self.shared is None:
            return self.inverses
        pairs = zip(self.inverses, self.patch.cells, strict=True)
        return [own - own @ self.field_covariance.take(cells) @ own for own, cells in pairs]

    def left_out_residuals(self) -> list[Floats]:
        """For each pattern, its values less their predictions from all the other values."""
        pairs = zip(self.weights, self.joint_inverses(), strict=True)
        return [weights / np.maximum(joint.diagonal(), 1e-4)[:, None] for weights, joint in pairs]

    def predict(self, maps: Ints, sites: Ints) -> tuple[Floats, Floats]:
        """Mean and variance of new values, each (maps, sites). `maps` is sorted."""
        lattice = self.patch.lattice
        pairs, ring = lattice.pairs(self.patch.sites, sites), lattice.ring[sites]
        mean, variance = np.zeros(len(sites)), self.own.variance(ring)
        if self.shared is not None:
            towards = self.shared.between(pairs)
            mean = self.site_weights @ towards
            reach = self.site_inverse @ towards
            variance = variance + self.shared.variance(ring) - np.einsum("ij,ij->j", towards, reach)
            field_towards = self.error @ reach
        means, variances = np.tile(mean, (len(maps), 1)), np.tile(variance, (len(maps), 1))

        across = self.own.between(pairs)
        for pattern, cells, own_inverse, weights in zip(
            self.patch.patterns, self.patch.cells, self.inverses, self.weights, strict=True
        ):
            rows = np.minimum(np.searchsorted(maps, pattern.maps), len(maps) - 1)
            asked = maps[rows] == pattern.maps
            if not asked.any():
                continue
            towards = across[pattern.places] if len(pattern.places) < len(across) else across
            kriging = own_inverse @ towards
            means[rows[asked]] += weights[:, asked].T @ towards
            if self.shared is not None:
                towards = (
                    towards + 2 * field_towards[pattern.places] - self.field_covariance.take(cells) @ kriging
                )
            variances[rows[asked]] -= np.einsum("ij,ij->j", kriging, towards)
        return means, np.maximum(variances, self.own.noise)
