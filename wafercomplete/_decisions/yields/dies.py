"""Every die's risk, gathered from its tests."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.geometry import Geometry
from wafercomplete._data.prediction import PREDICTED, Prediction
from wafercomplete._data.verdicts import PASS, UNKNOWN
from wafercomplete._decisions.yields.defects import Defects, assess_defects
from wafercomplete._decisions.yields.drift import NEGLIGIBLE, copula_draws, drift_risk, error_correlation
from wafercomplete._decisions.yields.evidence import Evidence, Lot, limits_of
from wafercomplete._decisions.yields.value_risk import (
    MOST_RESIDUALS,
    NEIGHBOURS,
    drift_factors,
    predicted_tails,
    rescaling,
    surroundings,
    value_risk,
)
from wafercomplete._models.failures import RatePrior, failure_map

# Residuals are cut off here, in sigmas, so that a few defects do not set the correlation.
RESIDUAL_CLIP = 3.0


@dataclass(frozen=True)
class Risks:
    """Arrays are (wafers, sites), and 0 unless the die is undecided, where nothing else is said."""

    drift: Floats  # chance that a pending value has drifted over a limit
    overlap: Floats  # what `drift` would gain if tests failed independently
    defects: Defects
    defects_seen: float  # dies with a defect among those measured
    foreseen: Floats  # (tests, wafers, sites): a pending reading's chance to fail by drift or in a cluster
    reading_pass_probability: Floats  # (maps, sites), on every die


@dataclass(frozen=True)
class _Readings:
    """Arrays are (tests, wafers, sites), but for the last two, which have an entry for each test."""

    below: Floats
    above: Floats
    checked: Bools
    defect: Floats
    spreads: Floats
    explained: Floats


def assess_risks(prediction: Prediction, lot: Lot, evidence: Evidence, prior: RatePrior) -> Risks:
    geometry = Geometry(lot.data.x, lot.data.y)
    neighbours = geometry.neighbours(NEIGHBOURS)
    readings = _reading_risks(prediction, lot, evidence, neighbours)
    undecided = evidence.undecided

    drift = _any_drift(prediction, lot, evidence, readings, neighbours)
    in_verdicts = _unforeseen(evidence, drift)
    defects = assess_defects(geometry, evidence, readings.defect, in_verdicts, prior)

    pass_probability = np.ones(prediction.value.shape, dtype=np.float32)
    foreseen = np.zeros_like(readings.below)
    independent = np.ones(lot.shape)
    for row in range(len(lot.tests)):
        known, pending, found = evidence.known[row], evidence.pending[row], readings.defect[row]
        drifts = np.minimum(readings.below[row] + readings.above[row], 1.0) * pending
        rate: Floats | float = float(found.sum()) / max(int(known.sum()), 1)
        if defects.clustered.any() and found.sum() > 1 and pending.any():
            rate = failure_map(geometry, known.astype(float), found)
        defect = np.where(undecided, np.minimum(rate, defects.chance), rate) * pending
        foreseen[row] = (1 - (1 - drifts) * (1 - defect * defects.clustered)) * undecided
        independent *= 1 - drifts
        maps, on = lot.maps(row)
        pass_probability[maps] = np.where(known, ~evidence.fails[row], (1 - drifts) * (1 - defect))[on]
    return Risks(
        drift=drift * undecided,
        overlap=(1 - independent - drift) * undecided,
        defects=defects,
        defects_seen=float(np.maximum(readings.defect.max(axis=0, initial=0.0), in_verdicts).sum()),
        foreseen=foreseen,
        reading_pass_probability=pass_probability,
    )


def _reading_risks(prediction: Prediction, lot: Lot, evidence: Evidence, neighbours: Ints) -> _Readings:
    below, above, defect = np.zeros((3, *evidence.known.shape), dtype=np.float32)
    checked = np.zeros(evidence.known.shape, dtype=bool)
    seen, nearby, overall, spreads, explained = np.zeros((5, len(lot.tests)))
    passed = evidence.verdict == PASS
    for row, test in enumerate(lot.tests):
        maps, on = lot.maps(row)
        if evidence.diagnostic[row] or not len(maps):
            defect[row] = evidence.fails[row]
            continue
        risk = value_risk(
            prediction, test, maps, evidence.known[row, on], evidence.fails[row, on], neighbours
        )
        # A wafer with no map of the test is taken to be like those that have one.
        known, drifted = evidence.known[row, on], evidence.fails[row, on] - risk.defect
        below[row], above[row] = (risk.below * ~known).mean(), np.where(known, drifted, risk.above).mean()
        below[row, on], above[row, on] = risk.below, risk.above
        checked[row, on], defect[row, on] = risk.checked, risk.defect
        chances = risk.below + risk.above
        seen[row], nearby[row] = drifted[risk.checked].sum(), chances[risk.checked].sum()
        overall[row] = _like(risk.checked, ~known, chances * ~known)
        spreads[row], explained[row] = risk.spread, risk.explained
        if evidence.tightened[row]:
            # The value of a die that the tester passed lies within the tester's limits.
            old = np.array(predicted_tails(prediction, maps, limits_of(lot.data.tester_spec(test))))
            old *= passed[on] & ~known & evidence.ran[row, on, None]
            for tails, ruled_out in zip((below, above), old, strict=True):
                tails[row, on] = (tails[row, on] - ruled_out).clip(0.0) / np.maximum(
                    1 - old.sum(axis=0), 1e-6
                )
    for row, factor in enumerate(drift_factors(seen, nearby, overall)):
        scale = rescaling(below[row] + above[row], factor, ~evidence.known[row])
        below[row] *= scale
        above[row] *= scale
    return _Readings(below, above, checked, defect, spreads, explained)


def _any_drift(
    prediction: Prediction, lot: Lot, evidence: Evidence, readings: _Readings, neighbours: Ints
) -> Floats:
    """An undecided die's chance that a pending value is over a limit.

    For a decided die, it is the chance that the tester finds such a value among those that it did not log.
    """
    largest = np.maximum(*(tails.max(axis=(1, 2)) for tails in (readings.below, readings.above)))
    rows = np.flatnonzero(largest > NEGLIGIBLE / max(len(largest), 1))
    if not len(rows):
        return np.zeros(lot.shape)
    rng = np.random.default_rng(prediction.options.seed)
    residuals = _residuals(prediction, lot.map_of[rows], readings.spreads[rows], neighbours, rng)
    order = copula_draws(error_correlation(residuals, readings.explained[rows]), rng)

    def among(counted: Bools) -> Floats:
        below, above = (
            (tails[rows] * counted[rows]).reshape(len(rows), -1) for tails in (readings.below, readings.above)
        )
        return drift_risk(below, above, order).reshape(lot.shape)

    unlogged = ~evidence.known & (evidence.ran & ~evidence.tightened[:, None])[..., None]
    drift = among(np.where(evidence.undecided, evidence.pending, unlogged))
    # The same sum is done for the readings that were measured, and set against how many dies they failed.
    sound = 1 - readings.defect.max(axis=0)
    seen = ((evidence.fails & readings.checked).any(axis=0) * sound).sum()
    nearby = (among(readings.checked) * sound).sum()
    tried, left = (
        readings.checked[rows].mean(axis=0),
        evidence.pending[rows].mean(axis=0) * evidence.undecided,
    )
    overall = _like(tried * sound, left, drift * evidence.undecided)
    (factor,) = drift_factors(*np.array([[seen], [nearby], [overall]]))
    return np.minimum(drift * rescaling(drift, factor, evidence.undecided), 1.0)


def _like(measured: Floats | Bools, unmeasured: Floats | Bools, chances: Floats) -> float:
    """The failures to expect among the measured if, wafer by wafer, they are like the unmeasured."""
    return float(measured.sum(axis=1) @ (chances.sum(axis=1) / np.maximum(unmeasured.sum(axis=1), 1)))


def _unforeseen(evidence: Evidence, drift: Floats) -> Floats:
    """The belief that each failed die without a failing reading has a defect, and did not merely drift."""
    functional = np.logical_or.reduce([np.zeros_like(evidence.failed), *evidence.functional.values()])
    unknown_cause = evidence.unexplained & ~functional
    at_risk = (evidence.verdict != UNKNOWN) & ~evidence.undecided & (~evidence.failed | unknown_cause)
    shares = (1 - drift) * unknown_cause
    shares *= np.clip((unknown_cause.sum() - drift[at_risk].sum()) / max(shares.sum(), 1e-12), 0.0, 1.0)
    return np.asarray(shares + (evidence.unexplained & functional))


def _residuals(
    prediction: Prediction, map_of: Ints, spreads: Floats, neighbours: Ints, rng: np.random.Generator
) -> Floats:
    """Given values less their surroundings, (tests, some dies), in sigmas; NaN where not given."""
    given = (prediction.source[map_of] != PREDICTED) & (map_of >= 0)[..., None]
    probed = rng.permutation(np.flatnonzero(given.any(axis=0)))[:MOST_RESIDUALS]
    wafers, sites = np.unravel_index(probed, given.shape[1:])
    residuals = np.full((len(given), len(probed)), np.nan)
    for row in np.flatnonzero(spreads > 0):
        has = given[row, wafers, sites]
        maps, at = map_of[row, wafers[has]], sites[has]
        distance = prediction.value[maps, at] - surroundings(prediction.value, maps, at, neighbours)
        reach = RESIDUAL_CLIP * spreads[row]
        residuals[row, has] = distance.clip(-reach, reach) / spreads[row]
    return residuals
