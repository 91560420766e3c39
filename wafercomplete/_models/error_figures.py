"""Error measures on values that the fit did not see."""

import math

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.prediction import ErrorFigures, HeldOut
from wafercomplete._models.samples import blocks


def error_figures(
    held: HeldOut, inside: Bools, test_of_map: Ints, tests: int
) -> tuple[ErrorFigures, list[ErrorFigures]]:
    """Overall, and for each test. `inside` says whether each value fell in its interval."""
    sums, anchor = np.zeros((7, tests)), np.full(tests, np.nan)
    for block in blocks(len(held.map), 1 << 20):
        scored = ~held.outlier[block]
        test, actual = test_of_map[held.map[block]][scored], held.actual[block][scored]
        # The spread is summed about one of the test's own values, where it does not cancel.
        fresh = np.isnan(anchor[test])
        anchor[test[fresh]] = actual[fresh]
        shifted = actual - anchor[test]
        misses = (held.predicted[block][scored] - actual, held.flat_guess[block][scored] - actual, actual)
        terms = (None, inside[block][scored], *(miss**2 for miss in misses), shifted, shifted**2)
        sums += [np.bincount(test, term, tests) for term in terms]
    each = [_figures(*column) for column in sums[:5].T]
    mean, square = sums[5:] / np.maximum(sums[0], 1)
    return (each[0] if tests == 1 else _weigh_alike(each, np.sqrt(np.maximum(square - mean**2, 0)))), each


def _figures(count: float, inside: float, model: float, flat: float, actual: float) -> ErrorFigures:
    if not count:
        return ErrorFigures(0, None, None, None, None)
    return ErrorFigures(
        count=int(count),
        relative=math.sqrt(model / actual) if actual > 0 else None,
        rmse=math.sqrt(model / count),
        pattern=math.sqrt(model / flat) if flat > 1e-28 * actual else None,
        coverage=float(inside / count),
    )


def _weigh_alike(each: list[ErrorFigures], spreads: Floats) -> ErrorFigures:
    """Tests differ in unit, so each RMS error counts in standard deviations of its own test."""

    def mean(figures: list[float | None], power: int) -> float | None:
        known = np.array([figure for figure in figures if figure is not None])
        return float(np.mean(known**power) ** (1 / power)) if len(known) else None

    rmse = [
        f.rmse and (f.rmse / spread if spread > 0 else None) for f, spread in zip(each, spreads, strict=True)
    ]
    return ErrorFigures(
        count=sum(figures.count for figures in each),
        relative=mean([figures.relative for figures in each], 2),
        rmse=mean(rmse, 2),
        pattern=mean([figures.pattern for figures in each], 2),
        coverage=mean([figures.coverage for figures in each], 1),
    )
