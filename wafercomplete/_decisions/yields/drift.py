"""The chance that any value of a die drifts out. Tests drift together, so their chances do not just add."""

import numpy as np

from wafercomplete._data.arrays import Floats, Ints

DRAWS = 2048
NEGLIGIBLE = 1e-5  # smaller chances are added up as if independent
FEWEST_PAIRS = 10
BLOCK = 50_000  # dies at a time, to bound the memory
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


def drift_risk(below: Floats, above: Floats, order: Ints) -> Floats:
    """The chance that any test of a die drifts out, from the chances (tests, dies) and `copula_draws`."""
    chances = below + above
    risk = chances.sum(axis=0, dtype=float)
    shared = np.flatnonzero((chances > NEGLIGIBLE).sum(axis=0) > 1)
    for start in range(0, len(shared), BLOCK):
        dies = shared[start : start + BLOCK]
        risk[dies] = _joined(below[:, dies], above[:, dies], order)
    return np.asarray(np.minimum(np.maximum(risk, chances.max(axis=0)), 1.0))


def copula_draws(correlation: Floats, rng: np.random.Generator) -> Ints:
    """Draws from a Gaussian copula that all dies share: for each test, their order from lowest to highest."""
    return np.argsort(_correlated_draws(correlation, rng), axis=1)


def _joined(below: Floats, above: Floats, order: Ints) -> Floats:
    """The draws that fail a test are its most extreme ones, which can be looked up as a row of bits.

    A die's failing draws are the union of its tests' rows.
    """
    tests, dies = below.shape
    failing = np.zeros((dies, DRAWS // 64), dtype=np.uint64)
    separately, total, slight = np.zeros((3, dies))
    for test in range(tests):
        for chances, draws in ((below[test], order[test]), (above[test], order[test, ::-1])):
            matters = chances > NEGLIGIBLE
            slight += np.where(matters, 0.0, chances)
            if matters.any():
                counts = np.ceil(np.minimum(chances[matters], 1.0) * DRAWS).astype(np.intp)
                failing[matters] |= _first_draws(draws)[counts]
                separately[matters] += counts
                total[matters] += chances[matters]
    # The draws only tell the overlap, so a chance far below 1 / DRAWS keeps its size.
    together = _SET_BITS[failing.view(np.uint8)].sum(axis=1) / np.maximum(separately, 1) * total
    return np.asarray(together + slight * (1 - together))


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
