"""Predictions built by hand, so that the right yield is known."""

from dataclasses import replace

import numpy as np
from scipy.stats import norm

from wafercomplete._data.measurements import Measurements
from wafercomplete._data.options import FitOptions
from wafercomplete._data.prediction import MEASURED, OUTLIER, PREDICTED, Prediction

SIDE = 50
X, Y = np.indices((SIDE, SIDE), dtype=float).reshape(2, -1)
EVERY_FIFTH = (X + 2 * Y) % 5 == 0
DEFECT = 99.0


def noise(tests=1):
    return np.random.default_rng(0).standard_normal((tests, len(X)))


def at_random(share, seed=1, shape=X.shape):
    return np.random.default_rng(seed).random(shape) < share


def predicted(actual, mean, given, spec, std=1.0, kept=None, **fields):
    """`actual` is (tests, sites) on one wafer, unless `fields` give other labels and maps."""
    tests = tuple(f"t{index}" for index in range(len(actual)))
    given = given & ~np.isnan(actual)
    data = replace(Measurements({"test": tests}, np.arange(len(tests))[:, None], X, Y, actual), **fields)
    data = replace(data, specs=dict.fromkeys(data.tests, spec) | data.specs)
    source = np.where(given, np.where(actual == DEFECT, OUTLIER, MEASURED), PREDICTED).astype(np.uint8)
    unused = dict.fromkeys(("held_out", "error", "verdict", "tests", "fit"))
    return Prediction(
        measurements=data,
        options=FitOptions(),
        value=np.where(given, actual, mean),
        std=np.full(actual.shape, std),
        source=source,
        interval=np.tile(norm.ppf([0.025, 0.975]), (len(actual), 1)),
        warnings=(),
        seconds=0.0,
        kept_verdicts=kept,
        **unused,
    )
