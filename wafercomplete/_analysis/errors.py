"""Error measures on values that the fit did not see."""

import math

import numpy as np

from wafercomplete._arrays import Bools, Floats, Ints
from wafercomplete._models.samples import blocks
from wafercomplete._prediction import ErrorFigures, HeldOut


def error_figures(
    held: HeldOut, inside: Bools, test_of_map: Ints, tests: int
) -> tuple[ErrorFigures, list[ErrorFigures]]:
    """Overall, and for each test. `inside` says whether each value fell in its interval."""
    sums = np.zeros((5, tests))
    for block in blocks(len(held.map), 1 << 20):
        scored = ~held.outlier[block]
        test, actual = test_of_map[held.map[block]][scored], held.actual[block][scored]
        misses = (held.predicted[block][scored] - actual, held.flat_guess[block][scored] - actual, actual)
        for row, terms in zip(
            sums, (None, inside[block][scored], *(miss**2 for miss in misses)), strict=True
        ):
            row += np.bincount(test, terms, tests)
    each = [_figures(*column) for column in sums.T]
    return (each[0] if tests == 1 else _weigh_alike(each)), each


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


def _weigh_alike(each: list[ErrorFigures]) -> ErrorFigures:
    def mean(name: str, power: int) -> float | None:
        values: Floats = np.array([value for f in each if (value := getattr(f, name)) is not None])
        return float(np.mean(values**power) ** (1 / power)) if len(values) else None

    count = sum(figures.count for figures in each)
    return ErrorFigures(count, mean("relative", 2), mean("rmse", 2), mean("pattern", 2), mean("coverage", 1))
