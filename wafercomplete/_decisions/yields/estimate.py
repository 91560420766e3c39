"""Yield with an interval, the dies to measure, and the cost of shipping on the prediction."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.measurements import Measurements
from wafercomplete._data.prediction import Prediction
from wafercomplete._decisions.yields.dies import Dies, assess_dies, limited_tests

# A die is too close to a limit to skip unless the map is this sure that it passes, or that it fails.
SURE = 0.99
# How tests drift together, and how many a defect fails, are only roughly known. This is the standard error of
# either's effect, as a share of that effect.
OVERLAP_DOUBT = 0.25


@dataclass(frozen=True)
class YieldEstimate:
    pass_probability: Floats  # (maps, sites); 1 for a test without limits
    die_pass_probability: Floats  # (wafers, sites), wafers as in summary["wafers"]
    summary: dict[str, Any]
    sentence: str
    dies: dict[str, NDArray[Any]]  # columns, a row for every die
    dies_to_measure: dict[str, NDArray[Any]]  # columns, the most doubtful die first


def estimate_yield(prediction: Prediction) -> YieldEstimate | None:
    """None if no test has limits. Withheld values only score the estimate; they never shape it."""
    measurements = prediction.measurements
    tests = limited_tests(measurements)
    if not tests:
        return None
    dies, pass_probability = assess_dies(prediction)
    passing = dies.pass_probability
    doubtful = dies.undecided & (dies.drift > 1 - SURE) & (dies.drift < SURE)

    names = np.array(measurements.tests, dtype=object)[tests]
    summary: dict[str, Any] = {
        "tests_with_limits": len(tests),
        **_yield(dies, passing, slice(None)),
        "measured_pass": int((~dies.undecided & ~dies.failed).sum()),
        "measured_fail": int(dies.failed.sum()),
        "lone_defects_seen": dies.lone_seen,
        "to_measure": int(doubtful.sum()),
        "to_measure_by_test": dict(Counter(names[dies.riskiest_test[doubtful]].tolist()).most_common()),
        "expected": _expected(dies, passing, dies.undecided),
        "expected_after_measuring": _expected(dies, passing, dies.undecided & ~doubtful),
        "withheld": _scored(dies, passing, doubtful),
        "wafers": [
            {**labels, **_yield(dies, passing, slice(index, index + 1))}
            for index, labels in enumerate(dies.wafers)
        ],
    }

    decision = np.select(
        [dies.failed, ~dies.undecided, doubtful, passing >= 0.5],
        [0, 1, 2, 3],
        4,
    )
    words = np.array(
        ["measured fail", "measured pass", "measure", "predicted pass", "predicted fail"], object
    )
    table = _columns(measurements, dies, np.arange(passing.size)) | {"decision": words[decision.ravel()]}
    listed = np.flatnonzero(doubtful)
    listed = listed[np.argsort(np.abs(dies.drift.ravel()[listed] - 0.5), kind="stable")]
    to_measure = _columns(measurements, dies, listed)
    if "test" in measurements.labels:
        to_measure["riskiest_test"] = names[dies.riskiest_test.ravel()[listed]]
    return YieldEstimate(
        pass_probability, passing, summary, _sentence(summary, measurements), table, to_measure
    )


def unit_word(measurements: Measurements) -> str:
    """What passes or fails: a die, or a site where the maps themselves are dies."""
    return "site" if "die" in measurements.labels else "die"


def _yield(dies: Dies, passing: Floats, wafers: slice) -> dict[str, Any]:
    """Yield and its 95% interval.

    The chances were learnt from the measured dies, so they share those dies' sampling error: as in a survey,
    that widens the variance by (1 + undecided / measured).
    """
    undecided, drift, lone = dies.undecided[wafers], dies.drift[wafers], dies.lone[wafers]
    share = dies.measured_share[wafers]
    total, open_dies = undecided.size, int(undecided.sum())
    sure = int((~undecided & ~dies.failed[wafers]).sum())
    mean = float(passing[wafers][undecided].mean()) if open_dies else 0.0
    ends = np.array([mean, mean])
    if 0 < mean < 1:
        unseen = (undecided * (1 - share)).sum(axis=1)
        by_wafer = (drift * (1 - drift)).sum(axis=1) * (1 + unseen / (share.sum(axis=1) + 1))
        defects = (lone * (1 - lone) * (1 - drift)).sum() * (1 + unseen.sum() / (share.sum() + 1))
        correlation = OVERLAP_DOUBT**2 * (dies.overlap[wafers].sum() ** 2 + lone[share > 0].sum() ** 2)
        variance = max(float(by_wafer.sum() + defects + correlation), 1e-12) / open_dies**2
        strength = max(mean * (1 - mean) / variance - 1, 1e-3)
        ends = betaincinv(mean * strength, (1 - mean) * strength, [0.025, 0.975])
    # Whole dies, rounded outwards.
    lower, upper = np.floor(min(ends[0], mean) * open_dies), np.ceil(max(ends[1], mean) * open_dies)
    return {
        "dies": total,
        "predicted": (sure + mean * open_dies) / total,
        "lower": float(sure + lower) / total,
        "upper": float(sure + upper) / total,
    }


def _expected(dies: Dies, passing: Floats, skipped: Bools) -> dict[str, float]:
    """What it costs to ship each skipped die that more likely passes, and to scrap the others."""
    shipped = skipped & (passing >= 0.5)
    return {
        "escapes": float((1 - passing[shipped]).sum()),
        "escapes_from_lone_defects": float((dies.lone * (1 - dies.drift))[shipped].sum()),
        "overkill": float(passing[skipped & ~shipped].sum()),
    }


def _scored(dies: Dies, passing: Floats, doubtful: Bools) -> dict[str, Any] | None:
    """Expected against true counts, on the undecided dies that have withheld values."""
    scored = dies.undecided & dies.withheld
    if not scored.any():
        return None

    def outcome(skipped: Bools) -> dict[str, float]:
        expected = _expected(dies, passing, skipped)
        return {
            "expected_escapes": expected["escapes"],
            "escapes": int((skipped & (passing >= 0.5) & dies.withheld_failure).sum()),
            "expected_overkill": expected["overkill"],
            "overkill": int((skipped & (passing < 0.5) & ~dies.withheld_failure).sum()),
        }

    return {
        "dies": int(scored.sum()),
        "expected_failures": float((1 - passing[scored]).sum()),
        "failures": int(dies.withheld_failure[scored].sum()),
        **outcome(scored),
        "after_measuring": outcome(scored & ~doubtful),
    }


def _columns(measurements: Measurements, dies: Dies, rows: Ints) -> dict[str, NDArray[Any]]:
    wafer, site = np.unravel_index(rows, dies.failed.shape)
    labels = {
        label: np.array([each[label] for each in dies.wafers], dtype=object)[wafer]
        for label in dies.wafers[0]
    }
    chance = dies.pass_probability.ravel()[rows].round(6)
    return {**labels, "x": measurements.x[site], "y": measurements.y[site], "pass_probability": chance}


def _sentence(summary: dict[str, Any], measurements: Measurements) -> str:
    units = unit_word(measurements) + "s"
    if summary["measured_pass"] + summary["measured_fail"] == summary["dies"]:
        return f"Measured yield {summary['predicted']:.1%} of {summary['dies']:,} {units}."
    text = (
        f"Predicted yield {summary['predicted']:.1%} (95% interval {summary['lower']:.1%} to "
        f"{summary['upper']:.1%}) of {summary['dies']:,} {units}. "
        f"Expect {summary['expected']['escapes']:,.1f} escapes"
    )
    if not summary["to_measure"]:
        return text + "."
    return (
        f"{text}, or {summary['expected_after_measuring']['escapes']:,.1f} "
        f"after measuring the {summary['to_measure']:,} too close to a limit."
    )
