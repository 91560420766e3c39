"""Making variances and 95% intervals agree with the errors on held-out values."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._models.samples import Layout, split_by

LEVEL = 0.95
NORMAL_QUANTILE = 1.959964
# A test's own tails count as much as the pooled ones when it has this many held-out values.
POOLED_VALUES = 150
FEWEST_IN_GROUP = 6
# The error of an exact fit is rounding, which no interval should be narrower than.
LEAST_VARIANCE = 1e-20


@dataclass(frozen=True)
class Calibration:
    of_map: Floats  # factors on the variance
    of_site: Floats
    interval: Floats  # (tests, 2), in standard deviations

    def variance(self, maps: Ints, sites: Ints, variance: Floats) -> Floats:
        return np.maximum(variance * self.of_map[maps] * self.of_site[sites], LEAST_VARIANCE)


def student_quantile(freedom: Floats | Ints) -> Floats:
    """Student's t at 97.5%, to within 2%. Importing scipy.special would cost more than a small fit."""
    inverse = 1 / freedom
    return NORMAL_QUANTILE + inverse * (2.372 + inverse * (2.823 + inverse * (2.556 + inverse * 2.995)))


def calibrate(layout: Layout, maps: Ints, sites: Ints, error: Floats, variance: Floats) -> Calibration:
    """`error` is actual less predicted, and `variance` what the model expected of it."""
    test = layout.test[maps]
    ratio: Floats = np.maximum(error**2, LEAST_VARIANCE) / variance
    # Five imagined values that bear the model out keep a handful of lucky ones from narrowing it.
    overall = (ratio.sum() + 5 * (len(ratio) < 100)) / (len(ratio) + 5 * (len(ratio) < 100))
    ratio = ratio / overall
    # The kernel was learnt on these same values, which flatters it when they are few.
    overall *= 1 + (7 + 8 * layout.tests) / len(ratio)
    of_test, ratio = _group_factors(test, layout.tests, ratio)
    of_site, ratio = _group_factors(sites, layout.sites, ratio)
    of_map, ratio = _group_factors(maps, layout.maps, ratio)
    score = np.sign(error) * np.sqrt(ratio)

    count = len(score)
    pooled = float(np.quantile(np.abs(score), min(LEVEL * (1 + 1 / count), 1)))
    # With few values the sample's quantile is itself unsure, so lean on Student's t.
    trust = count / (count + 30)
    pooled = trust * pooled + (1 - trust) * float(student_quantile(np.array(count)))
    interval = np.tile([-pooled, pooled], (layout.tests, 1))
    for index, members in enumerate(split_by(test, layout.tests)):
        if len(members):
            own = np.quantile(score[members], [(1 - LEVEL) / 2, (1 + LEVEL) / 2], method="weibull")
            interval[index] += (own - interval[index]) * len(members) / (len(members) + POOLED_VALUES)
    interval = np.column_stack([np.minimum(interval[:, 0], -0.1), np.maximum(interval[:, 1], 0.1)])
    return Calibration(overall * of_test[layout.test] * of_map, of_site, interval)


def _group_factors(group: Ints, groups: int, ratio: Floats) -> tuple[Floats, Floats]:
    """Each group's factor on the variance, and the ratios under factors that left their own value out.

    Factors are shrunk towards 1 as strongly as predicts the left-out values best.
    """
    count, total = np.bincount(group, minlength=groups), np.bincount(group, ratio, groups)
    others, rest = count[group] - 1, np.maximum(total[group] - ratio, 0)

    # Two values that are predicted from each other miss alike, which would pass for knowing their group.
    if np.median(others) < FEWEST_IN_GROUP:
        return np.ones(groups), ratio

    def loss(strength: float) -> float:
        # Student's t with 5 degrees of freedom, scaled to suit normal errors: one wild value does not decide.
        factor = (rest + strength) / (others + strength)
        return float(np.sum(np.log(factor) + 6 * np.log1p(ratio / factor / 3.65)))

    strength = min(
        (1e9, 100.0, 30.0, 10.0, 3.0, 1.0), key=lambda strength: loss(strength) + 4 * (strength < 1e9)
    )
    return (total + strength) / (count + strength), ratio * (others + strength) / (rest + strength)
