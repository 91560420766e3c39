"""The chance that an unmeasured value of one test is outside its limits.

A value fails in one of two ways. It drifts over a limit, which the map and its intervals foresee. Or it is
a lone defect, far from what surrounds it, which only has a rate. Both are checked against the given values.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.measurements import Spec
from wafercomplete._data.prediction import OUTLIER, PREDICTED, Prediction
from wafercomplete._models.calibration import NORMAL_QUANTILE
from wafercomplete._models.outliers import MAD_TO_SIGMA

NEIGHBOURS = 8
# The map's own count of drift failures weighs as much as this many seen ones.
TRUST_IN_MAP = 2.0
MOST_RESIDUALS = 2000
FAR_SPREADS = 6.0
_TINY = 1e-100


@dataclass(frozen=True)
class ValueRisk:
    """Arrays are (the test's maps, sites)."""

    below: Floats  # chance of drifting under the low limit; 0 where a value was given
    above: Floats
    given: Bools
    failed: Bools  # given and outside the limits
    lone: Floats  # how much of each failure is put down to a lone defect, from 0 to 1
    lone_rate: float
    spread: float  # typical distance of a given value from its surroundings
    explained: float  # the share of that, in variance, which the model foresees

    def pass_probability(self) -> Floats:
        return np.where(self.given, ~self.failed, (1 - self.below - self.above) * (1 - self.lone_rate))


def nearest_sites(x: Floats, y: Floats) -> Ints:
    """Each site's nearest others, (sites, up to NEIGHBOURS). A single site has only itself."""
    if len(x) == 1:
        return np.zeros((1, 1), dtype=np.intp)
    points = np.column_stack([x, y])
    return KDTree(points).query(points, k=min(NEIGHBOURS + 1, len(x)))[1][:, 1:]


def outside(values: Floats, spec: Spec) -> Bools:
    """A value on a limit passes, and so does NaN."""
    low, high = _limits(spec)
    return (values < low) | (values > high)


def surroundings(values: Floats, maps: Ints, sites: Ints, neighbours: Ints) -> Floats:
    """What each (map, site) would read if it were like its neighbours."""
    ordered = np.sort(values[maps[:, None], neighbours[sites]], axis=1)
    count = ordered.shape[1]
    return ordered[:, (count - 1) // 2] / 2 + ordered[:, count // 2] / 2


def value_risk(prediction: Prediction, maps: Ints, spec: Spec, neighbours: Ints) -> ValueRisk:
    value, source = prediction.value[maps], prediction.source[maps]
    given = source != PREDICTED
    failed = given & outside(value, spec)
    sigma_below, sigma_above = (
        np.abs(prediction.interval[maps, end, None]) / NORMAL_QUANTILE * prediction.std[maps]
        for end in (0, 1)
    )
    below, above = (np.where(given, 0.0, tail) for tail in _tails(value, sigma_below, sigma_above, spec))
    # With too few values for an interval, only the count of failures is left to go by (Laplace's rule).
    blind = ~given & np.isnan(sigma_above)
    above[blind] = (failed.sum() + 1) / (given.sum() + 2)
    drift = np.minimum(below + above, 1.0)

    spread = _spread(value, given & (source != OUTLIER), neighbours)
    # The map's chance of drift around each given value, on maps that have unmeasured sites.
    expected = np.full(value.shape, np.nan)
    beside_gaps = given & ~given.all(axis=1, keepdims=True)
    expected[beside_gaps] = _drift_nearby(drift, given, beside_gaps, neighbours)
    checked = ~np.isnan(expected)

    at = np.nonzero(failed)
    around = surroundings(value, at[0], at[1], neighbours)
    outlier = source[at] == OUTLIER
    far = outlier | (np.abs(value[at] - around) > FAR_SPREADS * spread)
    # The fit never saw the outliers, so a cluster of them is not on the map however alike they are.
    by_neighbours = np.where(outlier, 0.0, np.add(*_tails(around, spread, spread, spec)))
    shares = _lone_shares(np.fmax(by_neighbours, expected[at]), int(given.sum()))
    # Failures close to their surroundings are lone only as far as there are more than the map accounts for.
    accounted = expected[checked].mean() * given.sum() if checked.any() else 0.0
    shares[~far] *= np.clip(((~far).sum() - accounted) / max(shares[~far].sum(), _TINY), 0.0, 1.0)
    lone = np.zeros(value.shape)
    lone[at] = shares
    lone_rate = float(lone.sum() / max(given.sum(), 1))

    # Drift seen over drift expected. It corrects for a test that is no bell curve near its limit, such as a
    # current that never reads below 0.
    factor = ((failed - lone)[checked].sum() + TRUST_IN_MAP) / (expected[checked].sum() + TRUST_IN_MAP)
    scale = factor / (1 + (factor - 1) * drift)
    stated = prediction.std[maps][~given & ~blind]
    unexplained = min(float(stated.mean()) / spread, 1.0) ** 2 if spread and len(stated) else 1.0
    return ValueRisk(below * scale, above * scale, given, failed, lone, lone_rate, spread, 1 - unexplained)


def _limits(spec: Spec) -> tuple[float, float]:
    return -np.inf if spec.low is None else spec.low, np.inf if spec.high is None else spec.high


def _tails(
    centre: Floats, sigma_below: Floats | float, sigma_above: Floats | float, spec: Spec
) -> tuple[Floats, Floats]:
    """The chances below the low limit and above the high one, with a half bell curve on each side."""

    def beyond(margin: Floats, towards: Floats | float, away: Floats | float) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            chance = ndtr(-margin / np.where(margin >= 0, towards, away))
        return np.where(np.isnan(chance), 0.0, chance)  # a constant that sits on its limit

    low, high = _limits(spec)
    return beyond(centre - low, sigma_below, sigma_above), beyond(high - centre, sigma_above, sigma_below)


def _spread(value: Floats, usable: Bools, neighbours: Ints) -> float:
    maps, sites = np.nonzero(usable)
    if not len(maps):
        return 0.0
    some = slice(None, None, 1 + len(maps) // MOST_RESIDUALS)
    residuals = value[maps[some], sites[some]] - surroundings(value, maps[some], sites[some], neighbours)
    return float(MAD_TO_SIGMA * np.median(np.abs(residuals)))


def _drift_nearby(drift: Floats, given: Bools, where: Bools, neighbours: Ints) -> Floats:
    """For each True of `where`, the mean chance among its unmeasured neighbours; NaN if it has none."""
    maps, sites = np.nonzero(where)
    around = (maps * drift.shape[1])[:, None] + neighbours[sites]
    unmeasured = (~given).take(around).sum(axis=1)
    return drift.take(around).sum(axis=1) / np.where(unmeasured > 0, unmeasured, np.nan)


def _lone_shares(foreseen: Floats, given: int) -> Floats:
    """Expectation-maximisation for the rate r in: fails with chance r + (1 − r) · foreseen."""
    shares = np.ones_like(foreseen)
    for _ in range(50):
        rate = shares.sum() / max(given, 1)
        shares = rate / np.maximum(rate + (1 - rate) * foreseen, _TINY)
    return shares
