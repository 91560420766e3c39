"""Every die's risk, gathered from its tests. A die is one site of one wafer."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.measurements import Measurements
from wafercomplete._data.prediction import Prediction
from wafercomplete._decisions.yields.die_risk import drift_risk, error_correlation, lone_risk
from wafercomplete._decisions.yields.value_risk import (
    MOST_RESIDUALS,
    nearest_sites,
    outside,
    surroundings,
    value_risk,
)

# Residuals are cut off here, in sigmas, so that a few defects do not set the correlation.
RESIDUAL_CLIP = 3.0


@dataclass(frozen=True)
class Dies:
    """Arrays are (wafers, sites)."""

    wafers: tuple[dict[str, str], ...]  # each one's labels
    failed: Bools  # a given value is outside its limits
    undecided: Bools  # not failed, and some test with limits is unmeasured
    drift: Floats  # chance that an unmeasured value has drifted over a limit; 0 unless undecided
    overlap: Floats  # what `drift` would gain if tests failed independently
    lone: Floats  # chance of an unseen lone defect; 0 unless undecided
    measured_share: Floats  # of the tests with limits
    riskiest_test: Ints  # into the tests with limits
    lone_seen: float  # dies with a lone defect among the given values
    withheld: Bools  # some value with limits was withheld
    withheld_failure: Bools

    @property
    def pass_probability(self) -> Floats:
        return np.where(self.failed, 0.0, (1 - self.drift) * (1 - self.lone))


def limited_tests(measurements: Measurements) -> list[int]:
    specs = map(measurements.spec, measurements.tests)
    return [index for index, spec in enumerate(specs) if spec.low is not None or spec.high is not None]


def assess_dies(prediction: Prediction) -> tuple[Dies, Floats]:
    """The dies, and each value's pass probability (maps, sites)."""
    measurements = prediction.measurements
    tests = limited_tests(measurements)
    wafers, wafer_of_map = _wafers(measurements, tests)
    neighbours = nearest_sites(measurements.x, measurements.y)
    shape = (len(wafers), len(measurements.x))
    rng = np.random.default_rng(prediction.options.seed)

    pass_probability = np.ones(prediction.value.shape, dtype=np.float32)
    below, above, lone = np.zeros((3, len(tests), *shape), dtype=np.float32)
    given, unmeasured = np.zeros((2, len(tests), *shape), dtype=bool)
    failed, withheld, withheld_failure = np.zeros((3, *shape), dtype=bool)
    spreads, explained = np.zeros((2, len(tests)))
    map_of = np.full((len(tests), len(wafers)), -1)
    for row, test in enumerate(tests):
        maps = np.flatnonzero(measurements.test_of_map == test)
        spec, on = measurements.spec(measurements.tests[test]), wafer_of_map[maps]
        risk = value_risk(prediction, maps, spec, neighbours)
        pass_probability[maps] = risk.pass_probability().clip(0.0, 1.0)
        below[row, on], above[row, on], lone[row, on] = risk.below, risk.above, risk.lone
        given[row, on], unmeasured[row, on] = risk.given, ~risk.given
        spreads[row], explained[row], map_of[row, on] = risk.spread, risk.explained, maps
        failed[on] |= risk.failed
        hidden = np.where(risk.given, np.nan, measurements.values[maps])
        withheld[on] |= ~np.isnan(hidden)
        withheld_failure[on] |= outside(hidden, spec)

    correlation = error_correlation(
        _residuals(prediction, given, map_of, spreads, neighbours, rng), explained
    )
    flat = (len(tests), -1)
    spans = [slice(wafer * shape[1], (wafer + 1) * shape[1]) for wafer in range(shape[0])]
    drift = drift_risk(below.reshape(flat), above.reshape(flat), correlation, rng)
    defect = lone_risk(lone.reshape(flat), given.reshape(flat), unmeasured.reshape(flat), spans)
    undecided = unmeasured.any(axis=0) & ~failed
    below += above
    dies = Dies(
        wafers=wafers,
        failed=failed,
        undecided=undecided,
        drift=drift.reshape(shape) * undecided,
        overlap=(1 - (1 - below).prod(axis=0) - drift.reshape(shape)) * undecided,
        lone=defect.reshape(shape) * undecided,
        measured_share=given.sum(axis=0) / (given | unmeasured).sum(axis=0),
        riskiest_test=below.argmax(axis=0),
        lone_seen=float(lone.max(axis=0).sum()),
        withheld=withheld,
        withheld_failure=withheld_failure,
    )
    return dies, pass_probability


def _wafers(measurements: Measurements, tests: list[int]) -> tuple[tuple[dict[str, str], ...], Ints]:
    """The sets of maps that differ only in their test, and each map's set (-1 if it has no limits)."""
    limited = np.flatnonzero(np.isin(measurements.test_of_map, tests))
    index: dict[tuple[tuple[str, str], ...], int] = {}
    wafer_of_map = np.full(len(measurements.maps), -1)
    for map_index in limited.tolist():
        labels = tuple(item for item in measurements.map_labels(map_index).items() if item[0] != "test")
        wafer_of_map[map_index] = index.setdefault(labels, len(index))
    return tuple(map(dict, index)), wafer_of_map


def _residuals(
    prediction: Prediction,
    given: Bools,
    map_of: Ints,
    spreads: Floats,
    neighbours: Ints,
    rng: np.random.Generator,
) -> Floats:
    """Given values less their surroundings, (tests, some dies), in sigmas; NaN where not given."""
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
