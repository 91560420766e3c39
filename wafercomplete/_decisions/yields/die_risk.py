"""The chance that a die fails any test. Tests fail together, so the chances of its values do not just add."""

from collections.abc import Sequence

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints

DRAWS = 2048
NEGLIGIBLE = 1e-5  # smaller chances are added up as if independent
FEWEST_PAIRS = 10
# Before any die is seen, half a defect is expected: a clean sample does not prove a clean lot.
PRIOR_DEFECTS = 0.5
# A wafer's own defect count starts to outweigh the lot's rate beyond this many.
TRUST_IN_LOT = 5.0
_SET_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).sum(axis=1).astype(np.uint8)


def error_correlation(residuals: Floats, explained: Floats) -> Floats:
    """How the tests' prediction errors go together, from residuals (tests, dies) with NaN gaps.

    The model foresees the share `explained` of each test's residual variance. That comes out of what the
    test shares with others, which its strongest correlation stands for.
    """
    seen = (~np.isnan(residuals)).astype(float)
    filled = np.nan_to_num(residuals)
    energy = filled**2 @ seen.T
    scale = np.sqrt(energy * energy.T)
    usable = (seen @ seen.T >= FEWEST_PAIRS) & (scale > 0)
    correlation = np.where(usable, filled @ filled.T / np.where(usable, scale, 1.0), 0.0)
    np.fill_diagonal(correlation, 0.0)
    shared = np.abs(correlation).max(axis=1)
    kept = np.sqrt((shared - explained).clip(0.0) / np.maximum(shared * (1 - explained), 1e-9))
    correlation *= np.outer(kept, kept)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def drift_risk(below: Floats, above: Floats, correlation: Floats, rng: np.random.Generator) -> Floats:
    """The chance that any test of a die drifts out, from the chances (tests, dies) and a Gaussian copula.

    All dies share one set of draws. The draws that fail a test are its most extreme ones, which can be
    looked up as a row of bits, and a die's failing draws are the union of its tests' rows.
    """
    tests, dies = below.shape
    order = np.argsort(_correlated_draws(correlation, rng), axis=1)
    failing = np.zeros((dies, DRAWS // 64), dtype=np.uint64)
    separately, total, largest, slight = np.zeros((4, dies))
    for test in range(tests):
        for chances, draws in ((below[test], order[test]), (above[test], order[test, ::-1])):
            matters = chances > NEGLIGIBLE
            slight += np.where(matters, 0.0, chances)
            if matters.any():
                counts = np.ceil(np.minimum(chances[matters], 1.0) * DRAWS).astype(np.intp)
                failing[matters] |= _first_draws(draws)[counts]
                separately[matters] += counts
                total[matters] += chances[matters]
        largest = np.maximum(largest, below[test] + above[test])
    # The draws only tell the overlap, so a chance far below 1 / DRAWS keeps its size.
    together = _SET_BITS[failing.view(np.uint8)].sum(axis=1) / np.maximum(separately, 1) * total
    return np.clip(together + slight * (1 - together), largest, None).clip(0.0, 1.0)


def lone_risk(lone: Floats, given: Bools, unmeasured: Bools, wafers: Sequence[slice]) -> Floats:
    """A die's chance of a lone defect that only its unmeasured tests would show. Arrays are (tests, dies).

    A defect that fails several tests counts once. It also counts less on a die that passed some tests,
    which would likely have shown it.
    """
    measured_share = given.mean(axis=0)
    defective = np.flatnonzero(lone.any(axis=0))
    seen = lone.max(axis=0)
    shows, weight, seen_share = lone[:, defective] > 0, seen[defective], measured_share[defective]
    tests_failed = shows.sum(axis=0)
    single = tests_failed == 1
    rates = shows * weight / (np.maximum(given.sum(axis=1), 1)[:, None] * tests_failed)
    # Where only some of a die's tests were run, a single failure may be part of a wider defect. Defects seen
    # on two tests tell how often. This is half of Chao and Lin's correction, since all of it can undercount.
    rates /= 1 + weight[tests_failed == 2].sum() / (weight[single].sum() + 1) * (1 / seen_share - 1)

    width = 2.0 if single.all() else np.median((tests_failed / seen_share)[~single])
    narrow, wide = (
        np.einsum("t,td->d", rates[:, kind].sum(axis=1), unmeasured) for kind in (single, ~single)
    )
    risk = narrow + wide * (1 - measured_share) ** (width - 1)
    risk += PRIOR_DEFECTS / (measured_share.sum() + 1) * unmeasured.mean(axis=0)

    lot_rate = seen.sum() / max(measured_share.sum(), 1.0)
    for wafer in wafers:
        expected = lot_rate * measured_share[wafer].sum()
        risk[wafer] *= (seen[wafer].sum() + TRUST_IN_LOT) / (expected + TRUST_IN_LOT)
    return np.minimum(risk, 1.0)


def _correlated_draws(correlation: Floats, rng: np.random.Generator) -> Floats:
    # Pairs seen on different dies can give a matrix that is not quite a correlation.
    strengths, directions = np.linalg.eigh(correlation)
    root = directions * np.sqrt(np.maximum(strengths, 0.0)) @ directions.T
    return root @ rng.standard_normal((len(correlation), DRAWS))


def _first_draws(draws: Ints) -> Ints:
    """Row k has the bits of the first k draws set."""
    bits = np.zeros((DRAWS + 1, DRAWS // 64), dtype=np.uint64)
    bits[np.arange(1, DRAWS + 1), draws // 64] = np.uint64(1) << (draws % 64).astype(np.uint64)
    return np.bitwise_or.accumulate(bits, axis=0)
