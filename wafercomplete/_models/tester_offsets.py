"""Site-to-site offsets of a multi-site tester."""

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._models.neighbours import nearest_on_map
from wafercomplete._models.samples import Samples, split_by

NEIGHBOURS = 6


def tester_offsets(samples: Samples, tester_site: Ints, count: int) -> Floats:
    """(tests, tester sites), with a mean of 0 over each test's readings; NaN for a site that took none.

    Each die is compared with its neighbours, which cancels the wafer's own pattern. The estimates are shrunk
    by their standard errors, so a well-matched tester gets offsets near 0.
    """
    offsets = np.full((samples.layout.tests, count), np.nan)
    known = tester_site >= 0
    samples, tester_site = samples.take(known), tester_site[known]
    for test, members in enumerate(split_by(samples.test, samples.layout.tests)):
        used, site = np.unique(tester_site[members], return_inverse=True)
        offsets[test, used] = 0
        if len(used) < 2 or len(members) < 3 * len(used):
            continue
        readings = samples.take(members)
        around = nearest_on_map(readings, np.arange(len(members)), NEIGHBOURS)
        contrast = readings.value - readings.value[around].mean(axis=1)
        design = np.zeros((len(members), len(used)))
        design[np.arange(len(members)), site] = 1
        for neighbour in around.T:
            design[np.arange(len(members)), site[neighbour]] -= 1 / NEIGHBOURS
        estimate = _shrunk_solution(design, contrast)
        offsets[test, used] = estimate - estimate[site].mean()
    return offsets


def _shrunk_solution(design: Floats, contrast: Floats) -> Floats:
    solution, _, rank, _ = np.linalg.lstsq(design, contrast, rcond=1e-8)
    explained = float(np.sum((design @ solution) ** 2))
    noise = float(np.sum((contrast - design @ solution) ** 2)) / (len(contrast) - rank)
    return solution * max(1 - rank * noise / explained, 0) if explained > 0 else np.zeros(len(solution))
