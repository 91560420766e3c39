"""What can be said of a map with no pattern to learn: its level, and how unsure that is."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._models.calibration import student_quantile
from wafercomplete._models.samples import Samples, group_sum


@dataclass(frozen=True)
class Levels:
    """Per map. The variance is NaN where the values give no hint of it."""

    mean: Floats
    variance: Floats
    quantile: Floats  # of the 95% interval


def levels(samples: Samples, spread: Floats, fewest_for_constant: int) -> Levels:
    """For standardised values; `spread` is 0 for a test that does not vary within its maps."""
    layout, counts = samples.layout, samples.counts
    measured = counts > 0
    test, means = layout.test, samples.map_means

    def per_test(values: Floats | Ints) -> Floats:
        return group_sum(test, values, layout.tests)[test]

    total, maps = per_test(counts), per_test(measured * 1.0)
    varies = (spread > 0)[test]
    within = np.where(
        varies, 1 + 1 / np.maximum(counts, 1), np.where(total >= fewest_for_constant, 0, np.nan)
    )
    centre = per_test(means * measured) / np.maximum(maps, 1)
    between = (
        per_test((means - centre) ** 2 * measured) / np.maximum(maps - 1, 1) * (1 + 1 / np.maximum(maps, 1))
    )
    unseen = np.where(maps > 1, between + varies, np.nan)
    freedom = np.where(measured, np.where(total - maps >= 3, total - maps, total - 1), maps - 1)
    return Levels(means, np.where(measured, within, unseen), student_quantile(np.maximum(freedom, 1)))
