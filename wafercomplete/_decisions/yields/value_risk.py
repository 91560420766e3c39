"""The chance that an unmeasured value of one test drifts outside its limits.

A value fails in one of two ways. It drifts over a limit, which the map of values and its intervals foresee.
Or it is a defect, far from what surrounds it, which is left to the failure map.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.prediction import MEASURED, OUTLIER, PREDICTED, Prediction
from wafercomplete._decisions.yields.evidence import limits_of

NEIGHBOURS = 8
# The map's own count of drift failures weighs as much as this many seen ones.
TRUST_IN_MAP = 2.0
MOST_RESIDUALS = 2000
FAR_SPREADS = 6.0
_NEARLY_SURE = 1 - 1e-9
_TINY = 1e-100


@dataclass(frozen=True)
class ValueRisk:
    """Arrays are (the test's maps, sites)."""

    below: (
        Floats  # chance of drifting under the low limit; for a known reading, that of its unknown neighbours
    )
    above: Floats
    checked: Bools  # known readings that have unknown neighbours, and so put the chances to the test
    defect: Floats  # how much of each failure is put down to a defect, from 0 to 1
    spread: float  # typical distance of a given value from its surroundings
    explained: float  # the share of that, in variance, which the model foresees


def surroundings(values: Floats, maps: Ints, sites: Ints, neighbours: Ints) -> Floats:
    """What each (map, site) would read if it were like its neighbours."""
    ordered = np.sort(values[maps[:, None], neighbours[sites]], axis=1)
    count = ordered.shape[1]
    return ordered[:, (count - 1) // 2] / 2 + ordered[:, count // 2] / 2


def value_risk(
    prediction: Prediction, test: str, maps: Ints, known: Bools, fails: Bools, neighbours: Ints
) -> ValueRisk:
    value, source = prediction.value[maps], prediction.source[maps]
    limits = limits_of(prediction.measurements.spec(test))
    below, above = (np.where(known, 0.0, tail) for tail in predicted_tails(prediction, maps, limits))
    # With too few values for an interval, only the count of failures is left to go by (Laplace's rule).
    blind = ~known & np.isnan(prediction.std[maps] * prediction.interval[maps, 1:])
    above[blind] = (fails.sum() + 1) / (known.sum() + 2) * np.isfinite(limits).any()

    spread = _spread(value, source == MEASURED, neighbours)
    checked = known & ~known.all(axis=1, keepdims=True)
    around = (np.nonzero(checked)[0] * known.shape[1])[:, None] + neighbours[np.nonzero(checked)[1]]
    unknown = (~known).take(around).sum(axis=1)
    for tails in (below, above):
        tails[checked] = tails.take(around).sum(axis=1) / np.maximum(unknown, 1)
    checked[checked.copy()] = unknown > 0
    expected = np.minimum(below + above, 1.0)

    at = np.nonzero(fails)
    usual = surroundings(value, at[0], at[1], neighbours)
    # The fit never saw an outlier or a failure without a number, so no cluster of them is on the map.
    unfitted = (source[at] == OUTLIER) | (source[at] == PREDICTED)
    far = unfitted | (np.abs(value[at] - usual) > FAR_SPREADS * spread)
    by_neighbours = np.where(unfitted, 0.0, np.add(*_tails(usual, spread, spread, limits)))
    shares = _defect_shares(np.maximum(by_neighbours, expected[at]) * ~unfitted, int(known.sum()))
    # Failures close to their surroundings are defects only as far as the map does not account for them.
    accounted = expected[checked].mean() * known.sum() if checked.any() else 0.0
    shares[~far] *= np.clip(((~far).sum() - accounted) / max(shares[~far].sum(), _TINY), 0.0, 1.0)
    defect = np.zeros(value.shape)
    defect[at] = shares

    stated = prediction.std[maps][~known & ~blind]
    unexplained = min(float(stated.mean()) / spread, 1.0) ** 2 if spread and len(stated) else 1.0
    return ValueRisk(below, above, checked, defect, spread, 1 - unexplained)


def predicted_tails(prediction: Prediction, maps: Ints, limits: tuple[float, float]) -> tuple[Floats, Floats]:
    """The chances below the low limit and above the high one, by the prediction and its interval."""
    sigma_below, sigma_above = (
        np.abs(prediction.interval[maps, end, None]) / ndtri(0.975) * prediction.std[maps] for end in (0, 1)
    )
    return _tails(prediction.value[maps], sigma_below, sigma_above, limits)


def drift_factors(seen: Floats, nearby: Floats, overall: Floats) -> Floats:
    """Each test's drift failures seen over those expected, drawn towards the same ratio of all tests.

    This corrects for a test that is no bell curve near its limit, such as a current that never reads below 0.
    What to expect of the measured dies is judged from their unmeasured neighbours, `nearby`, and from all
    unmeasured dies, `overall`. The map is corrected only as far as both say that it is wrong.
    """
    expected = np.clip(seen, np.minimum(nearby, overall), np.maximum(nearby, overall))
    doubt = TRUST_IN_MAP / (expected + TRUST_IN_MAP)
    common = (doubt @ seen + TRUST_IN_MAP) / (doubt @ expected + TRUST_IN_MAP)
    return np.asarray((seen + TRUST_IN_MAP * common) / (expected + TRUST_IN_MAP))


def rescaling(chances: Floats, factor: float, counted: Bools) -> Floats:
    """What to multiply each chance by, so that the sum of those `counted` is `factor` times as large.

    All odds move alike, so a value that is far over its limit stays likelier to fail than the others.
    """
    chances = np.clip(chances, 0.0, _NEARLY_SURE).astype(float)
    some, odds = chances[counted], factor
    wanted = min(factor * some.sum(), _NEARLY_SURE * len(some))
    for _ in range(30):
        total = (odds * some / (1 - some + odds * some)).sum()
        if abs(total - wanted) <= 1e-3 * wanted:
            break
        odds *= wanted / total
    return np.asarray(odds / (1 - chances + odds * chances))


def _defect_shares(foreseen: Floats, tried: float) -> Floats:
    """The belief that each failure is a defect, where one fails with chance r + (1 − r) · foreseen.

    The defect rate r is found along with it, by expectation-maximisation.
    """
    shares = np.ones_like(foreseen)
    for _ in range(50 if len(shares) else 0):
        rate = shares.sum() / max(tried, 1)
        shares = rate / np.maximum(rate + (1 - rate) * foreseen, _TINY)
    return shares


def _tails(
    centre: Floats, sigma_below: Floats | float, sigma_above: Floats | float, limits: tuple[float, float]
) -> tuple[Floats, Floats]:
    """With a half bell curve on each side."""

    def beyond(margin: Floats, towards: Floats | float, away: Floats | float) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            chance = ndtr(-margin / np.where(margin >= 0, towards, away))
        return np.where(np.isnan(chance), 0.0, chance)  # a constant that sits on its limit

    low, high = limits
    return beyond(centre - low, sigma_below, sigma_above), beyond(high - centre, sigma_above, sigma_below)


def _spread(value: Floats, usable: Bools, neighbours: Ints) -> float:
    maps, sites = np.nonzero(usable)
    if not len(maps):
        return 0.0
    some = slice(None, None, 1 + len(maps) // MOST_RESIDUALS)
    residuals = value[maps[some], sites[some]] - surroundings(value, maps[some], sites[some], neighbours)
    return float(np.median(np.abs(residuals)) / ndtri(0.75))
