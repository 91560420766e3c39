"""Weights for the parts of a prediction, learnt on held-out values."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._models.samples import Predictor, split_by

# A test's own held-out values weigh as much as all tests' experience when there are this many.
POOLED_VALUES = 100


def blend_weights(errors: Floats, test: Ints, tests: int) -> Floats:
    """(tests, parts): not negative, adding to 1, and of least squared error. `errors` is (values, parts)."""
    # One wild miss should not choose the weights for everything else.
    worst = np.abs(errors).max(axis=1, keepdims=True)
    unlimited, errors = (
        errors,
        errors * np.minimum(1, (np.quantile(worst, 0.995) + 1e-300) / (worst + 1e-300)),
    )
    pooled = errors.T @ errors / len(errors)
    weights = np.empty((tests, errors.shape[1]))
    for index, members in enumerate(split_by(test, tests)):
        own = errors[members].T @ errors[members]
        level = (
            own.diagonal().min() / len(members) / (pooled.diagonal().min() + 1e-300) if len(members) else 1.0
        )
        weights[index] = _least_on_simplex(own + POOLED_VALUES * level * pooled)
        # Where the wild misses are the whole story, as for a test that rarely steps, they do get their say.
        alone = (unlimited[members] ** 2).sum(axis=0)
        if (
            len(members) >= POOLED_VALUES
            and np.sum((unlimited[members] @ weights[index]) ** 2) > 1.05 * alone.min()
        ):
            weights[index] = np.arange(len(alone)) == alone.argmin()
    return weights


def _least_on_simplex(gram: Floats) -> Floats:
    """Minimise wᵀ·gram·w. There are few parts, so every subset of them is tried."""
    parts = len(gram)
    subsets = (np.arange(1, 2**parts)[:, None] >> np.arange(parts) & 1).astype(float)
    scale = np.sqrt(gram.diagonal()) + 1e-150
    correlation = gram / scale / scale[:, None]
    systems = correlation * subsets[:, None] * subsets[:, :, None] + np.eye(parts) * (
        1 + 1e-9 - subsets[:, None]
    )
    weights = (
        np.linalg.solve(systems, (subsets * scale.min() / scale)[..., None])[..., 0] * scale.min() / scale
    )
    weights = weights[(weights >= 0).all(axis=1)]
    weights /= weights.sum(axis=1, keepdims=True)
    return weights[np.einsum("si,ij,sj->s", weights, gram, weights).argmin()]


def combine(weights: list[Floats], predictions: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """The weighted mean, and a variance that grows where the parts disagree."""
    pairs = list(zip(weights, predictions, strict=True))
    mean = sum(weight * part for weight, (part, _) in pairs)
    variance = sum(weight * (own + (part - mean) ** 2) for weight, (part, own) in pairs)
    return np.asarray(mean), np.asarray(variance)


@dataclass(frozen=True)
class Average:
    """Several fits of one model, weighed alike."""

    fits: list[Predictor]

    @property
    def noise(self) -> Floats:
        return np.mean([fit.noise for fit in self.fits], axis=0)

    def at(self, maps: Ints, sites: Ints) -> tuple[Floats, Floats]:
        mean, variance = np.mean([fit.at(maps, sites) for fit in self.fits], axis=0)
        return mean, variance

    def on_maps(self, maps: slice) -> tuple[Floats, Floats]:
        mean, variance = np.mean([fit.on_maps(maps) for fit in self.fits], axis=0)
        return mean, variance
