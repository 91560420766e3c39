"""An upper bound on the rate of escapes, from those counted on dies that did not choose the flow."""

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from wafercomplete._data.arrays import Ints

CONFIDENCE = 0.95
# Wafers differ in their rate of defects by at least this share of it, however alike the history's were.
WAFER_TO_WAFER = 0.2


def upper_bound(escapes: Ints, dies: Ints, wafers: int, confidence: float = CONFIDENCE) -> float:
    """From the counts in each group of dies: Clopper and Pearson's bound, on an effective number of dies.

    Escapes that come in bunches, as on a wafer that drifted, are worth fewer independent ones. That design
    effect is measured between the groups, and raised where there are few of them (Korn and Graubard).
    """
    count, total, groups = float(escapes.sum()), float(dies.sum()), len(dies)
    if count >= total:
        return 1.0

    def bound(excess: float) -> float:
        return float(betaincinv(count / (1 + excess) + 1, (total - count) / (1 + excess), confidence))

    assumed, measured = WAFER_TO_WAFER**2 * count / wafers, 0.0
    if count and groups > 1:
        expected = dies * count / total
        dispersion = ((escapes - expected) ** 2 / expected).sum() / (groups - 1)
        measured = max(dispersion - 1, 0) * (stdtrit(groups + 1, CONFIDENCE) / ndtri(CONFIDENCE)) ** 2
    if wafers == 1 or not count:
        return bound(max(assumed, measured))
    # Wafers differ in proportion to the rate, so by more at the bound than at the count.
    excess = assumed + measured
    return bound(excess * np.sqrt(bound(excess) * total / count))


def dies_needed(budget: float) -> int:
    """The fewest dies that can show a rate to be within the budget: when none of them escapes."""
    return int(np.ceil(np.log(1 - CONFIDENCE) / np.log1p(-budget)))
