"""Predictors that need no state of their own: the flat guess, and maps computed elsewhere."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._arrays import Floats, Ints
from wafercomplete._models.samples import Samples


@dataclass(frozen=True)
class Surface:
    """A mean on every cell, with one variance for each map."""

    mean: Floats  # (maps, sites)
    variance: Floats  # (maps,)
    noise: Floats

    def at(self, maps: Ints, sites: Ints) -> tuple[Floats, Floats]:
        return self.mean[maps, sites], self.variance[maps]

    def on_maps(self, maps: slice) -> tuple[Floats, Floats]:
        return self.mean[maps], np.broadcast_to(self.variance[maps, None], self.mean[maps].shape)


def flat_guess(samples: Samples) -> Surface:
    """Each map at its sample mean. Values are standardised, so their variance about it is 1."""
    layout = samples.layout
    mean = np.broadcast_to(samples.map_means[:, None], (layout.maps, layout.sites))
    return Surface(mean, 1 + 1 / np.maximum(samples.counts, 1), np.ones(layout.tests))
