"""Predictions held as plain arrays, the flat guess among them."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._models.samples import Samples


@dataclass(frozen=True)
class Surface:
    """A mean and a variance on every cell."""

    mean: Floats  # (maps, sites)
    variance: Floats
    noise: Floats

    def at(self, maps: Ints, sites: Ints) -> tuple[Floats, Floats]:
        return self.mean[maps, sites], self.variance[maps, sites]

    def on_maps(self, maps: slice) -> tuple[Floats, Floats]:
        return self.mean[maps], self.variance[maps]


def flat_guess(samples: Samples) -> Surface:
    """Each map at its sample mean. Values are standardised, so their variance about it is 1."""
    layout = samples.layout
    mean = np.broadcast_to(samples.map_means[:, None], (layout.maps, layout.sites))
    variance = np.broadcast_to(1 + 1 / np.maximum(samples.counts, 1)[:, None], mean.shape)
    return Surface(mean, variance, np.ones(layout.tests))
