"""What a fit returns: full maps, their intervals, and how well it did on values it did not see."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.measurements import Measurements
from wafercomplete._data.options import FitOptions

SOURCES = ("predicted", "measured", "outlier")
PREDICTED, MEASURED, OUTLIER = range(3)

VERDICTS = ("predictable", "marginal", "measure in full")


@dataclass(frozen=True)
class HeldOut:
    """Predictions of values that the fit did not see, one entry a value."""

    basis: str  # "withheld" or "cross-validation"
    map: Ints
    site: Ints
    actual: Floats
    predicted: Floats
    std: Floats
    flat_guess: Floats  # the mean of the map's values that the fit saw
    outlier: Bools  # left out of the error figures


@dataclass(frozen=True)
class ErrorFigures:
    """Errors on unseen values. A figure that the data does not define is None."""

    count: int
    relative: float | None
    rmse: float | None
    pattern: float | None
    coverage: float | None


@dataclass(frozen=True)
class Assessment:
    """How well one test is predicted."""

    error: ErrorFigures
    verdict: str  # one of VERDICTS
    noise: float  # standard deviation of what no model explains, in the test's unit
    measured: int  # values given to the fit, outliers included
    outliers: int
    tester_site_offsets: dict[str, float]


@dataclass(frozen=True)
class FitSummary:
    """What the model found."""

    rank: int | None  # None for a method without VB-CP
    converged: bool
    iterations: int
    component_shares: tuple[float, ...]  # of the CP pattern's energy, largest first
    bound: tuple[float, ...]  # the evidence bound after each VB-CP iteration
    ranks: tuple[int, ...]  # the rank after each VB-CP iteration
    contributions: dict[str, float]  # each part's share of the prediction


@dataclass(frozen=True)
class Prediction:
    measurements: Measurements  # on the sites predicted, withheld values included
    options: FitOptions
    value: Floats  # (maps, sites); the given value where there is one
    std: Floats  # (maps, sites)
    source: NDArray[np.uint8]  # (maps, sites), into SOURCES
    interval: Floats  # (maps, 2): the 95% interval's ends in units of std, the first negative
    held_out: HeldOut
    error: ErrorFigures  # weighs tests alike
    verdict: str
    tests: dict[str, Assessment]  # keyed like `measurements.tests`
    fit: FitSummary
    warnings: tuple[str, ...]
    seconds: float
    positive: Bools | None = None  # (maps,): fitted as logarithms, so that no interval reaches below 0
    kept_verdicts: Bools | None = None  # from `replay`: the dies whose verdicts are kept; None for all

    def lower(self, maps: slice = slice(None), sites: slice = slice(None)) -> Floats:
        value = self.value[maps, sites]
        lower = value + self.interval[maps, :1] * self.std[maps, sites]
        if self.positive is not None:
            cut = self.positive[maps]
            lower[cut] = np.maximum(lower[cut], np.minimum(value[cut], 0))
        return lower

    def upper(self, maps: slice = slice(None), sites: slice = slice(None)) -> Floats:
        return self.value[maps, sites] + self.interval[maps, 1:] * self.std[maps, sites]
