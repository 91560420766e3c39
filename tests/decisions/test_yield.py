"""Yield on predictions built by hand, so that the right answer is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from wafercomplete._data.measurements import Measurements, Spec
from wafercomplete._data.options import FitOptions
from wafercomplete._data.prediction import MEASURED, OUTLIER, PREDICTED, Prediction
from wafercomplete._decisions.yields import estimate_yield
from wafercomplete._decisions.yields.die_risk import drift_risk
from wafercomplete._jobs.simulation import wafer_lot, with_gaps
from wafercomplete._models.completion import complete_measurements

SIDE = 50
X, Y = np.indices((SIDE, SIDE), dtype=float).reshape(2, -1)
EVERY_FIFTH = (X + 2 * Y) % 5 == 0
DEFECT = 99.0


def predicted(actual, mean, given, spec, std=1.0):
    """`actual` is (tests, sites) on one wafer."""
    tests = tuple(f"t{index}" for index in range(len(actual)))
    given = np.broadcast_to(given, actual.shape)
    data = Measurements(
        {"test": tests}, np.arange(len(tests))[:, None], X, Y, actual, specs=dict.fromkeys(tests, spec)
    )
    source = np.where(given, np.where(actual == DEFECT, OUTLIER, MEASURED), PREDICTED).astype(np.uint8)
    interval = np.tile(norm.ppf([0.025, 0.975]), (len(tests), 1))
    value, spread = np.where(given, actual, mean), np.full(actual.shape, std)
    return Prediction(data, FitOptions(), value, spread, source, interval, *[None] * 5, (), 0.0)


def noise(tests=1):
    return np.random.default_rng(0).standard_normal((tests, len(X)))


def test_without_limits_there_is_no_estimate():
    assert estimate_yield(predicted(noise(), 0.0, EVERY_FIFTH, Spec())) is None


def test_a_measured_lot_has_its_counted_yield_and_a_value_on_a_limit_passes():
    actual = np.zeros((2, len(X)))
    actual[0, :10], actual[1, 5:25], actual[1, 30] = 3.0, -3.0, 2.0
    summary = estimate_yield(predicted(actual, 0.0, True, Spec(low=-2, high=2))).summary
    assert summary["predicted"] == summary["lower"] == summary["upper"] == 1 - 25 / len(X)
    assert summary["expected"]["escapes"] == summary["to_measure"] == 0


def test_chances_follow_the_bell_curve_and_the_doubtful_dies_are_listed():
    mean = (X - 25) / 3
    estimate = estimate_yield(predicted(mean + noise(), mean, EVERY_FIFTH, Spec(high=2.0)))

    assert estimate.pass_probability[0, ~EVERY_FIFTH] == pytest.approx(
        norm.cdf(2 - mean)[~EVERY_FIFTH], abs=0.02
    )
    listed = estimate.dies_to_measure
    assert (listed["x"].min(), listed["x"].max(), listed["x"][0]) == pytest.approx((25, 37, 31), abs=1)
    summary, scored = estimate.summary, estimate.summary["withheld"]
    assert summary["lower"] < (mean + noise() <= 2).mean() < summary["upper"]
    assert scored["escapes"] == pytest.approx(scored["expected_escapes"], rel=0.35)
    assert scored["overkill"] == pytest.approx(scored["expected_overkill"], rel=0.35)


@pytest.mark.parametrize("failing_tests", [1, 4])
def test_lone_defects_escape_at_the_rate_seen_and_count_once_a_die(failing_tests):
    actual = noise(4)
    defective = np.random.default_rng(1).random(len(X)) < 0.05
    actual[:failing_tests, defective] = DEFECT
    summary = estimate_yield(predicted(actual, 0.0, EVERY_FIFTH, Spec(low=-10, high=10))).summary

    expected = defective[EVERY_FIFTH].mean() * (~EVERY_FIFTH).sum()
    assert summary["expected"]["escapes"] == pytest.approx(expected, rel=0.05)
    assert summary["withheld"]["escapes"] == defective[~EVERY_FIFTH].sum()
    assert summary["to_measure"] == 0
    assert summary["lower"] < 1 - defective.mean() < summary["upper"]


def test_a_clean_sample_does_not_promise_a_clean_wafer():
    summary = estimate_yield(predicted(noise(), 0.0, np.arange(len(X)) % 101 == 0, Spec(high=10))).summary
    assert 0.85 < summary["lower"] < 0.95  # the rule of three gives 1 − 3/25


def test_a_test_with_no_interval_is_not_taken_to_pass():
    estimate = estimate_yield(predicted(noise(), 0.0, np.arange(len(X)) < 2, Spec(high=10), std=np.nan))
    assert estimate.summary["to_measure"] == len(X) - 2


def test_a_limit_that_values_crowd_but_never_cross_is_learnt():
    actual = np.abs(noise())
    summary = estimate_yield(
        predicted(actual, actual.mean(), EVERY_FIFTH, Spec(low=0.0), actual.std())
    ).summary
    assert summary["predicted"] > 0.99  # a bell curve would lose 9%


@pytest.mark.parametrize("correlation", [0.0, 0.7, 0.99])
def test_a_dies_risk_is_that_of_the_joint_bell_curve(correlation):
    matrix = np.full((3, 3), correlation) + (1 - correlation) * np.eye(3)
    above = np.array([[0.1], [0.2], [0.05]])
    risk = drift_risk(np.zeros_like(above), above, matrix, np.random.default_rng(0))
    assert risk[0] == pytest.approx(1 - multivariate_normal(cov=matrix).cdf(norm.isf(above[:, 0])), rel=0.05)


def test_copies_of_a_test_cost_no_further_yield():
    one, five = (
        estimate_yield(predicted(noise().repeat(copies, axis=0), 0.0, EVERY_FIFTH, Spec(high=1.5))).summary
        for copies in (1, 5)
    )
    assert five["predicted"] == pytest.approx(one["predicted"], abs=0.005)


def test_withheld_values_do_not_shape_the_estimate():
    prediction = predicted(noise(2), 0.0, EVERY_FIFTH, Spec(high=2.0))
    blind = replace(
        prediction, measurements=with_gaps(prediction.measurements, prediction.source != PREDICTED)
    )
    assert estimate_yield(blind).summary == {**estimate_yield(prediction).summary, "withheld": None}


def test_the_interval_holds_the_true_yield_of_a_fitted_lot():
    data = wafer_lot(np.random.default_rng(0), wafers=2, tests=4, dies=400).measurements
    low, high = np.array([(data.spec(test).low, data.spec(test).high) for test in data.tests]).T[..., None]
    values = data.values.reshape(2, 4, -1)
    passes = ((values >= low) & (values <= high)).all(axis=1)

    estimate = estimate_yield(complete_measurements(data, FitOptions("vbcp", sampling_ratio=0.4)))

    assert estimate.summary["lower"] <= passes.mean() <= estimate.summary["upper"]
    assert [wafer["wafer"] for wafer in estimate.summary["wafers"]] == ["W01", "W02"]
    decision = estimate.dies["decision"].reshape(passes.shape)
    assert not passes[decision == "measured fail"].any()
    assert passes[decision == "predicted pass"].mean() > 0.98
