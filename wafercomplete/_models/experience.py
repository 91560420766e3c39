"""How well a history predicted the wafers that were left out of it, at a few sizes of sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._models.blend import Expected
from wafercomplete._models.calibration import Calibration
from wafercomplete._models.samples import Samples


@dataclass(frozen=True)
class Experience:
    """Tests are those with a pattern. A lone wafer was split by dies, and tried without its typical maps."""

    names: tuple[str, ...]  # of the parts
    wafers: int  # in the history
    sizes: Ints  # (sizes,): sites measured on a map, ascending
    products: Floats  # (sizes, tests, parts, parts): the means of the products of the parts' misses
    factor: Floats  # (sizes, tests): on the blend's variance
    of_site: Floats  # (sites,): the same
    interval: Floats  # (tests, 2), in standard deviations
    squares: Floats  # (sizes, 3, tests): mean squares of miss, flat miss and value, in its unit
    coverage: Floats  # (sizes,)

    def expected(self, samples: Samples, names: Sequence[str]) -> Expected:
        """For the maps of these samples. The parts' products are known only if these parts were tried."""
        test, shares = samples.layout.test, self._shares(samples.counts)
        tried = self.wafers > 1 and tuple(names) == self.names
        products = sum(
            share[:, None, None] * known[test] for share, known in zip(shares, self.products, strict=True)
        )
        factor = np.einsum("rm,rm->m", shares, self.factor[:, test])
        return Expected(
            np.asarray(products) if tried else None, Calibration(factor, self.of_site, self.interval)
        )

    def errors(self, samples: Samples, patterned: Bools) -> Floats:
        """(3, all tests): the `squares` for such samples, and NaN for a test with no pattern or sample."""
        test, tests = samples.layout.test, samples.layout.tests
        maps = np.bincount(test, samples.counts > 0, tests)
        size = np.bincount(test, samples.counts, tests) / np.maximum(maps, 1)
        squares = np.full((3, len(patterned)), np.nan)
        squares[:, patterned] = np.where(
            maps > 0, np.einsum("rt,rkt->kt", self._shares(size), self.squares), np.nan
        )
        return squares

    def _shares(self, counts: Ints | Floats) -> Floats:
        """(sizes, counts): each size's weight when interpolating in the logarithm."""
        places = np.log(np.maximum(counts, 1))
        return np.array([np.interp(places, np.log(self.sizes), row) for row in np.eye(len(self.sizes))])
