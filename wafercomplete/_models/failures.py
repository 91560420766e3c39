"""The failure map: each site's chance of a failure that no map of values foretells.

A die keeps several kinds of company: the dies around it at several scales, its ring, its wafer, and the same
places on the other wafers. Each company's failure rate, with the die itself left out, is evidence about the
die. It fails either alone, at a rate that is the same everywhere, or with its company, by log-odds that are a
weighted sum of that evidence. The result is averaged with a flat map, by how well each explains the data.
So scattered failures give a flat map, and a dead patch gives a sharp one.
A seen die is judged by the others, just as an unseen die is, which keeps the chances calibrated.
Values play no part, so their unit and offset cannot matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit, logit

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._data.geometry import Geometry

# A company's rate has a beta prior at the overall rate, which counts as this many dies.
PRIOR_DIES = 3.0
# A weight has an exponential prior with this mean. A weight of 1 takes a company's rate at its word.
TYPICAL_WEIGHT = 1.0
# The log-odds for a flat map before any die is seen. They also pay for the freedom of the weights.
FLAT_LOG_ODDS = 2.0
RING_COUNTS = (3, 6, 12)
_SURE = 1 - 1e-6


@dataclass(frozen=True)
class RatePrior:
    """The base rate's beta prior, as a number of failures among a larger number of dies seen earlier.

    The default is half a failure, since a clean sample does not prove a clean lot.
    """

    failures: float = 0.5
    dies: float = 1.0


NO_HISTORY = RatePrior()


def failure_map(geometry: Geometry, seen: Floats, failed: Floats, prior: RatePrior = NO_HISTORY) -> Floats:
    """Each die's chance of failing, as if it had not been looked at. All arrays are (wafers, sites).

    `seen` is the chance that a failure of the die would have shown, and `failed` the belief that one did.
    """
    seen, failed = np.asarray(seen, dtype=float), np.asarray(failed, dtype=float)
    rate = min((failed.sum() + prior.failures) / (max(seen.sum(), failed.sum()) + prior.dies), _SURE)
    # A single failure says nothing about where failures gather.
    if failed.sum() <= 1:
        return np.full(seen.shape, rate)
    companies = zip(_company_sums(geometry, failed), _company_sums(geometry, seen), strict=True)
    evidence = np.array(
        [
            logit(np.minimum((fails + PRIOR_DIES * rate) / (dies + PRIOR_DIES), _SURE)).astype(np.float32)
            for fails, dies in companies
        ]
    )
    looked = (seen > 0) | (failed > 0)
    evidence -= evidence[:, looked].mean(axis=1)[:, None, None]
    lone, weights, gain = _weights(
        evidence[:, looked].astype(float), seen[looked], failed[looked], rate, prior
    )
    gathered = expit(weights[0] + np.tensordot(weights[1:].astype(np.float32), evidence, 1).astype(float))
    return np.asarray(rate + expit(gain - FLAT_LOG_ODDS) * (lone + (1 - lone) * gathered - rate))


def _weights(
    evidence: Floats, seen: Floats, failed: Floats, rate: float, prior: RatePrior
) -> tuple[float, Floats, float]:
    """The most probable lone rate, then base log-odds and weights, and their gain on a flat map, in nats."""
    from scipy.optimize import minimize

    # The prior's dies take part as one that failed and one that passed, both in average company.
    evidence = np.pad(evidence, ((0, 0), (0, 2)))
    fails = np.r_[failed, prior.failures, 0.0]
    passes, seen = np.r_[1 - failed, 0.0, prior.dies - prior.failures], np.r_[seen, 1.0, 1.0]

    def cost(point: Floats) -> tuple[float, Floats]:
        lone, gathered = rate * point[0], expit(point[1] + point[2:] @ evidence)
        chance = (lone + (1 - lone) * gathered).clip(1e-12, 1 - 1e-12)
        fit = fails @ np.log(chance) + passes @ np.log1p(-chance * seen)
        slope = (fails / chance - passes * seen / (1 - chance * seen)) * (1 - gathered)
        inner = slope * (1 - lone) * gathered
        slopes = np.r_[rate * slope.sum(), inner.sum(), evidence @ inner - 1 / TYPICAL_WEIGHT]
        return float(point[2:].sum() / TYPICAL_WEIGHT - fit), -slopes

    flat = np.r_[0.0, logit(rate), np.zeros(len(evidence))]
    bounds = [(0, 1), (-30, 30), *[(0, None)] * len(evidence)]
    best = minimize(cost, flat, jac=True, method="L-BFGS-B", bounds=bounds)
    return rate * float(best.x[0]), best.x[1:], cost(flat)[0] - float(best.fun)


def _company_sums(geometry: Geometry, counts: Floats) -> Iterator[Floats]:
    """For each kind of company, the sum of `counts` over each die's company."""
    wafers = len(counts)
    for divisions in _divisions(geometry):
        groups = (division + np.arange(wafers)[:, None] * (division.max() + 1) for division in divisions)
        around = sum(np.bincount(group.ravel(), counts.ravel())[group] for group in groups) / len(divisions)
        yield np.maximum(around - counts, 0.0)
        if wafers > 1:
            yield np.maximum(np.sum(around, axis=0) - around, 0.0)
    if wafers > 1:
        yield np.maximum(counts.sum(axis=1, keepdims=True) - counts, 0.0)
        yield np.maximum(counts.sum(axis=0) - counts, 0.0)


@lru_cache(maxsize=1)
def _divisions(geometry: Geometry) -> list[list[Ints]]:
    """For each size of ring and of tile, each site's group in a few staggered divisions of the wafer."""
    # Rings of equal area, so that the outer ones are thin.
    radius = geometry.radius.round(9)
    outside = 1 - np.searchsorted(np.sort(radius), radius, side="right") / geometry.sites
    sizes: list[list[Ints]] = [
        [(outside * count + start).astype(np.intp) for start in (0, 0.5)] for count in RING_COUNTS
    ]
    column, row = geometry.lattice.column.astype(np.intp), geometry.lattice.row.astype(np.intp)
    width = max(geometry.lattice.shape)
    for side in 2 ** np.arange(1, max(int(np.log2(width)), 2)):
        starts = np.array([[0, 0], [2, 2], [1, 3], [3, 1]]) * side // 4
        tiles = [(column + dx) // side * 2 * width + (row + dy) // side for dx, dy in starts]
        sizes.append([np.unique(tile, return_inverse=True)[1] for tile in tiles])
    return sizes
