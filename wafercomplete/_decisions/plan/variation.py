"""How maps should vary: shared patterns, a smooth field and noise, learnt from any values at hand."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from wafercomplete._data.arrays import Bools, Floats
from wafercomplete._data.measurements import Measurements

FULL = 0.8  # a map or wafer with this share of its values counts as fully measured
MOST_MAPS = 300
MOST_PATTERNS = 20
FEWEST_MAPS_FOR_PATTERNS = 4
FEWEST_VALUES = 6
OUTLIER_SIGMAS = 6.0
NEIGHBOURS = 4
SMOOTHING_SITES = 12
# A site's own roughness starts to outweigh that of its area beyond this many maps.
TRUST_IN_AREA = 8.0
USUAL_NOISE_SHARE = 0.2


@dataclass(frozen=True)
class Variation:
    patterns: Floats  # (sites, patterns), each scaled by its strength
    variance: Floats  # (sites,), of what the patterns leave; about 1 on average
    noise_share: float  # of `variance`; the rest is smooth
    maps: int  # how many maps it was learnt from


def learn_variation(measurements: Measurements, rng: np.random.Generator) -> Variation:
    points = np.column_stack([measurements.x, measurements.y])
    scores = _standard_scores(measurements, rng)
    nothing: Floats = np.zeros((len(points), 0))
    if not len(scores):
        return Variation(nothing, np.ones(len(points)), USUAL_NOISE_SHARE, 0)

    full = np.isfinite(scores).mean(axis=1) >= FULL
    patterns, residuals = nothing, scores
    if full.sum() >= FEWEST_MAPS_FOR_PATTERNS:
        patterns, residuals = _shared_patterns(scores[full])
    # The floor keeps a plan spread out when earlier maps are exactly alike.
    unexplained = max(float(np.nanmean(residuals**2)), 1e-3 * float(np.nanmean(scores**2)))
    roughness, mean_roughness = _roughness(residuals, points)
    noise_share = float(np.clip(mean_roughness / unexplained, 0.05, 0.8))
    return Variation(patterns / np.sqrt(unexplained), roughness, noise_share, len(scores))


def _standard_scores(measurements: Measurements, rng: np.random.Generator) -> Floats:
    """Some maps about their medians, each test on its own scale. A defect, which will not recur, is NaN."""
    counts = np.isfinite(measurements.values).sum(axis=1)
    shuffled = rng.permutation(np.flatnonzero(counts >= FEWEST_VALUES))
    fullest_first = shuffled[np.argsort(counts[shuffled] < FULL * len(measurements.x), kind="stable")]
    maps = fullest_first[:MOST_MAPS]
    scores = measurements.values[maps]
    for test in np.unique(measurements.test_of_map[maps]):
        rows = measurements.test_of_map[maps] == test
        centred = scores[rows] - np.nanmedian(scores[rows], axis=1, keepdims=True)
        sigma = np.nanquantile(np.abs(centred), 0.8) / 1.28
        with np.errstate(over="ignore"):
            scores[rows] = centred / sigma if sigma > 0 else np.nan
    far = np.abs(scores) > OUTLIER_SIGMAS
    # What is far out on many maps is a feature, such as an edge ring.
    recurs: Bools = far.sum(axis=0) > np.maximum(2, 0.3 * np.isfinite(scores).sum(axis=0))
    scores = np.where(far & ~recurs, np.nan, scores.clip(-3 * OUTLIER_SIGMAS, 3 * OUTLIER_SIGMAS))
    return scores[(np.isfinite(scores).sum(axis=1) >= FEWEST_VALUES) & np.nan_to_num(scores).any(axis=1)]


def _shared_patterns(scores: Floats) -> tuple[Floats, Floats]:
    """The principal patterns that stand above the noise, and what they leave of each map."""
    left, strengths, right = np.linalg.svd(np.nan_to_num(scores), full_matrices=False)
    # Gavish and Donoho's threshold for unknown noise.
    aspect = min(scores.shape) / max(scores.shape)
    threshold = np.polyval([0.56, -0.95, 1.82, 1.43], aspect) * np.median(strengths)
    rank = min(int((strengths > threshold).sum()), MOST_PATTERNS)
    weighted = strengths[:rank, None] * right[:rank]
    return weighted.T / np.sqrt(len(scores)), scores - left[:, :rank] @ weighted


def _roughness(residuals: Floats, points: Floats) -> tuple[Floats, float]:
    """How much values differ from their measured neighbours: by site, relative to the mean, and the mean."""
    total, count = np.zeros((2, len(points)))
    for values in residuals:
        sites = np.flatnonzero(np.isfinite(values))
        nearest = KDTree(points[sites]).query(points[sites], k=NEIGHBOURS + 1)[1][:, 1:]
        total[sites] += (values[sites] - values[sites[nearest]].mean(axis=1)) ** 2 / (1 + 1 / NEIGHBOURS)
        count[sites] += 1
    mean = float(total.sum() / count.sum())
    if mean < 1e-12:
        return np.ones(len(points)), 0.0
    total /= mean
    seen = np.flatnonzero(count)
    area = seen[KDTree(points[seen]).query(points, k=min(SMOOTHING_SITES, len(seen)))[1]]
    of_area = (total[area].sum(axis=1) + TRUST_IN_AREA) / (count[area].sum(axis=1) + TRUST_IN_AREA)
    relative = (total + TRUST_IN_AREA * of_area) / (count + TRUST_IN_AREA)
    return relative.clip(0.3, 10.0), mean
