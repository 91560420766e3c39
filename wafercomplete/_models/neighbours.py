"""The nearest measured values on the same map."""

import numpy as np

from wafercomplete._data.arrays import Ints
from wafercomplete._models.samples import Samples

# Up to this many pairs, comparing all of them is quicker than importing and building a tree.
BRUTE_FORCE_PAIRS = 1_000_000


def nearest_on_map(samples: Samples, entries: Ints, count: int) -> Ints:
    """(entries, count) positions in `samples`. An entry stands in for the neighbours that its map lacks."""
    found = np.repeat(entries[:, None], count, axis=1)
    maps, firsts = np.unique(samples.map[entries], return_index=True)
    for index, first, last in zip(maps, firsts, [*firsts[1:], len(entries)], strict=False):
        start, stop = samples.starts[index : index + 2]
        points = samples.layout.position[samples.site[start:stop]]
        asked = points[entries[first:last] - start]
        reach = min(count, len(points) - 1)
        if len(asked) * len(points) <= BRUTE_FORCE_PAIRS:
            distance = (asked[:, :1] - points[:, 0]) ** 2 + (asked[:, 1:] - points[:, 1]) ** 2
            # Rounded, so that ties on a grid fall the same way in any unit.
            nearest = np.argsort(distance.round(12), axis=1, kind="stable")[:, 1 : reach + 1]
        else:
            from scipy.spatial import KDTree

            nearest = KDTree(points.round(12)).query(asked.round(12), reach + 1)[1][:, 1:]
        found[first:last, :reach] = start + nearest
    return found
