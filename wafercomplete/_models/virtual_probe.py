"""Virtual Probe, the paper's baseline: each map as a sparse sum of 2-D cosines.

For each map it minimises ½‖mask ⊙ (idct(c) − y)‖² + λ‖c‖₁ over the DCT coefficients c. The transform is
orthonormal, so a gradient step of 1 is safe and no matrix is ever formed. The constant term is not
penalised: a map's offset is inferred with the rest.
"""

import numpy as np
from scipy.fft import dctn, idctn

from wafercomplete._arrays import Bools, Floats
from wafercomplete._progress import Progress, no_progress

# As shares of the penalty that leaves a flat map. Each solution starts the next.
PENALTY_PATH = np.geomspace(1.0, 1e-5, 24)
FOLDS = 5
ENOUGH_HELD_OUT = 300  # further folds would not change the choice of penalty
FEWEST_SAMPLES = 5
PATIENCE = 3  # steps along the path without a better held-out error
CELLS_PER_BATCH = 50_000  # small maps are solved together, as many as stay in the cache


def virtual_probe(values: Floats, rng: np.random.Generator, progress: Progress = no_progress) -> Floats:
    """Complete each map of `values` (maps, nx, ny), which is NaN where not measured."""
    measured = ~np.isnan(values)
    counts = measured.sum(axis=(1, 2))
    means = np.where(measured, values, 0.0).sum(axis=(1, 2)) / np.maximum(counts, 1)
    if counts.any():
        means[counts == 0] = means[counts > 0].mean()
    centred = np.where(measured, values - means[:, None, None], 0.0)
    scales = np.abs(centred).max(axis=(1, 2))

    completed = np.broadcast_to(means[:, None, None], values.shape).copy()
    patterned = np.flatnonzero((counts >= FEWEST_SAMPLES) & (scales > 0))
    step = max(1, CELLS_PER_BATCH // values[0].size)
    for start in range(0, len(patterned), step):
        progress("Virtual Probe", start / len(patterned))
        batch = patterned[start : start + step]
        scale = scales[batch, None, None]
        # Single precision halves the time, and is finer than the smallest penalty.
        samples = (centred[batch] / scale).astype(np.float32)
        completed[batch] += scale * _complete(samples, measured[batch], rng)
    progress("Virtual Probe", 1.0)
    return completed


def sparse_coefficients(
    samples: Floats,
    measured: Bools,
    penalty: Floats,
    start: Floats | None = None,
    *,
    tolerance: float = 0.02,
    max_iterations: int = 300,
) -> Floats:
    """The DCT coefficients (maps, nx, ny) that minimise the objective at each map's `penalty`, by FISTA.

    It stops when the optimality conditions hold to `tolerance`, as a share of the penalty.
    """
    threshold = penalty.astype(samples.dtype)[:, None, None]
    current = ahead = np.zeros_like(samples) if start is None else start
    age = np.zeros_like(threshold)
    for _ in range(max_iterations):
        stepped = ahead + _to_coefficients((samples - to_maps(ahead)) * measured)
        shrunk = stepped - np.clip(stepped, -threshold, threshold)
        shrunk[:, 0, 0] = stepped[:, 0, 0]
        correction, movement = shrunk - ahead, shrunk - current
        current = shrunk
        if (np.abs(correction).max(axis=(1, 2), keepdims=True) <= tolerance * threshold).all():
            break
        # Momentum is dropped once it points uphill.
        age = (age + 1) * (np.einsum("mxy,mxy->m", correction, movement) > 0)[:, None, None]
        ahead = current + age / (age + 3) * movement
    return current


def to_maps(coefficients: Floats) -> Floats:
    return idctn(coefficients, axes=(1, 2), norm="ortho")


def _to_coefficients(maps: Floats) -> Floats:
    return dctn(maps, axes=(1, 2), norm="ortho")


def _complete(samples: Floats, measured: Bools, rng: np.random.Generator) -> Floats:
    flattening = np.abs(_to_coefficients(samples)).max(axis=(1, 2))
    chosen = _held_out_errors(samples, measured, flattening, rng).argmin(axis=0)
    coefficients = np.zeros_like(samples)
    for step in range(chosen.max() + 1):
        going = chosen >= step
        coefficients[going] = sparse_coefficients(
            samples[going], measured[going], flattening[going] * PENALTY_PATH[step], coefficients[going]
        )
    return to_maps(coefficients)


def _held_out_errors(
    samples: Floats, measured: Bools, flattening: Floats, rng: np.random.Generator
) -> Floats:
    """Squared error (penalties, maps) on held-out samples; infinite beyond where a map stopped improving."""
    fold = np.full(samples.shape, -1)
    for map_fold, map_measured in zip(fold, measured, strict=True):
        map_fold[map_measured] = rng.permutation(int(map_measured.sum())) % FOLDS
    fewest = measured.sum(axis=(1, 2)).min()
    folds = min(FOLDS, int(np.ceil(ENOUGH_HELD_OUT * FOLDS / fewest)))

    errors = np.full((len(PENALTY_PATH), len(samples)), np.inf)
    coefficients = np.zeros((folds, *samples.shape), dtype=samples.dtype)
    going = np.ones(len(samples), dtype=bool)
    for step, share in enumerate(PENALTY_PATH):
        errors[step, going] = 0.0
        for index in range(folds):
            held = fold[going] == index
            solved = sparse_coefficients(
                samples[going], measured[going] & ~held, flattening[going] * share, coefficients[index, going]
            )
            coefficients[index, going] = solved
            errors[step, going] += (((to_maps(solved) - samples[going]) * held) ** 2).sum(axis=(1, 2))
        going = step - errors.argmin(axis=0) < PATIENCE
        if not going.any():
            break
    return errors
