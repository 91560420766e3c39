"""Putting every test on one scale, and taking predictions back to its unit."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._models.samples import Samples, group_mean, split_by

# Differences below this share of the values are rounding.
ROUNDING = 1e-14


def skewed_tests(samples: Samples) -> Bools:
    """Positive tests with a long upper tail that a logarithm evens out, such as leakage."""
    skewed = np.zeros(samples.layout.tests, bool)
    for test, members in enumerate(split_by(samples.test, samples.layout.tests)):
        if len(members) < 30 or samples.value[members].min() <= 0:
            continue
        low, middle, high = np.quantile(samples.value[members], [0.05, 0.5, 0.95])
        long_tail = high > 4 * low and high - middle > 2.5 * (middle - low) > 0
        skewed[test] = long_tail and np.log(high / middle) < 2 * np.log(middle / low)
    return skewed


def with_logarithms(samples: Samples, logarithmic: Bools) -> Samples:
    if not logarithmic.any():
        return samples
    return samples.with_values(
        np.log(samples.value, out=samples.value.copy(), where=logarithmic[samples.test])
    )


@dataclass(frozen=True)
class Scaling:
    """Per test. A spread of 0 marks a test that does not vary within its maps."""

    logarithmic: Bools
    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, samples: Samples, logarithmic: Bools) -> "Scaling":
        """From values whose logarithms are already taken."""
        layout = samples.layout
        # Relative to one of the test's own values, so that sums neither cancel nor underflow.
        anchor = np.zeros(layout.tests)
        anchor[samples.test] = samples.value
        shifted = samples.with_values(samples.value - anchor[samples.test])
        centre = group_mean(samples.test, shifted.value, layout.tests)
        within = np.bincount(
            samples.test, (shifted.value - shifted.map_means[samples.map]) ** 2, layout.tests
        )
        freedom = np.bincount(layout.test, np.maximum(samples.counts - 1, 0), layout.tests)
        overall = group_mean(samples.test, (shifted.value - centre[samples.test]) ** 2, layout.tests)
        spread = np.sqrt(np.where(freedom >= 3, within / np.maximum(freedom, 1), overall))
        floor = ROUNDING * (np.abs(anchor) + np.sqrt(overall))
        return cls(logarithmic, anchor + centre, np.where(spread > floor, spread, 0.0))

    @property
    def unit(self) -> Floats:
        return np.where(self.spread > 0, self.spread, 1.0)

    def standardise(self, samples: Samples) -> Samples:
        return samples.with_values((samples.value - self.centre[samples.test]) / self.unit[samples.test])

    def restore(self, test: Ints, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Mean and standard deviation in the tests' units; `test` broadcasts against the others."""
        mean = self.centre[test] + self.unit[test] * mean
        std = self.unit[test] * np.sqrt(variance)
        if self.logarithmic.any():
            where = np.broadcast_to(self.logarithmic[test], mean.shape)
            # Beyond this a lognormal's mean is all tail, and no estimate of a single reading.
            log_variance = np.minimum(std[where] ** 2, 4.0)
            mean[where] = np.exp(mean[where] + log_variance / 2)
            std[where] = mean[where] * np.sqrt(np.expm1(log_variance))
        return mean, std

    def restore_interval(self, test: Ints, interval: Floats, variance: Floats) -> Floats:
        """Interval ends, (n, 2) in standard deviations, made lopsided where logarithms were taken."""
        width = np.clip(self.unit[test] * np.sqrt(np.nan_to_num(variance)), 1e-6, 2.0)[:, None]
        lopsided = np.expm1(np.minimum(interval * width, 50) - width**2 / 2) / np.sqrt(np.expm1(width**2))
        return np.where(self.logarithmic[test, None], lopsided, interval)
