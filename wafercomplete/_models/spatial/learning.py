"""Learning each shape's variance by marginal likelihood, with tests lending each other strength."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Floats
from wafercomplete._data.progress import Progress
from wafercomplete._models.samples import group_sum
from wafercomplete._models.spatial.kernels import RINGS, Covariance, Shapes
from wafercomplete._models.spatial.patch import Patch, Solution
from wafercomplete._models.workers import in_parallel

FEWEST_ROUNDS, MOST_ROUNDS = 6, 16
# The fixed-point steps are lengthened by this power.
OVER_RELAXATION = 1.3
# The mix of shapes that all tests show counts as up to this many degrees of freedom in each test's own.
POOLED_FREEDOM = 8.0
LEAST_VARIANCE, LEAST_NOISE = 1e-9, 1e-5


@dataclass(frozen=True)
class Lesson:
    """What one test's variances are learnt from."""

    patches: list[Patch]
    level: float  # variance of a map's level
    has_shared: bool


def covariances(
    shapes: Shapes, variances: Floats, level: float, has_shared: bool
) -> tuple[Covariance, Covariance | None]:
    """`variances` is (2, shapes): of each map's own field, and of the shared one."""
    shared = shapes.covariance(variances[1], min(level, 1.0), own=False) if has_shared else None
    return shapes.covariance(variances[0], level, own=True), shared


def learn_variances(
    shapes: Shapes, lessons: list[Lesson], values: Floats, start: Floats | None, progress: Progress
) -> Floats:
    """(tests, 2, shapes), by MacKay's updates: a variance is energy over degrees of freedom."""
    has_shared = np.array([lesson.has_shared for lesson in lessons])
    variances = np.where(has_shared[:, None, None], 0.5, [[1.0], [0.0]]) * shapes.start + LEAST_VARIANCE
    fewest_rounds = FEWEST_ROUNDS
    if start is not None:
        variances, fewest_rounds = start, FEWEST_ROUNDS // 3
    is_signal = np.ones(variances.shape[1:], bool)
    is_signal[0, shapes.nugget] = False
    jobs = [(test, patch) for test, lesson in enumerate(lessons) for patch in lesson.patches]

    def score(job: tuple[int, Patch]) -> Floats:
        lesson = lessons[job[0]]
        own, shared = covariances(shapes, variances[job[0]], lesson.level, lesson.has_shared)
        return likelihood_terms(shapes, Solution(job[1], values, own, shared))

    for number in range(MOST_ROUNDS):
        progress("learning the spatial structure", number / MOST_ROUNDS)
        terms = np.zeros((len(lessons), 2, *variances.shape[1:]))
        np.add.at(terms, [test for test, _ in jobs], in_parallel(score, jobs))
        energy, freedom = variances**2 * terms[:, 0], variances * terms[:, 1]
        signal = (variances * is_signal).sum(axis=(1, 2), keepdims=True)
        # A noisy test has little to teach and much to gain; a clean one, the other way round.
        clean = signal / (signal + variances[:, :1, shapes.nugget, None])
        mix = ((clean * energy / signal).sum(axis=0) + 0.2 * shapes.start) / (
            (clean * freedom).sum(axis=0) + 0.1
        )
        strength = POOLED_FREEDOM * np.minimum(2 * (1 - clean), 1) * is_signal * (len(lessons) > 1)
        target = (energy + strength * mix * signal + 1e-3 * variances) / (freedom + strength + 1e-3)
        target[~has_shared, 1] = LEAST_VARIANCE
        step = np.clip(target / variances, 1e-2, 10) ** OVER_RELAXATION
        before, variances = variances, np.clip(variances * step, LEAST_VARIANCE, 100)
        variances[:, 0, shapes.nugget] = np.maximum(variances[:, 0, shapes.nugget], LEAST_NOISE)
        noise_change = np.abs(np.log(variances[:, 0, shapes.nugget] / before[:, 0, shapes.nugget]))
        if number + 1 >= fewest_rounds and np.quantile(noise_change, 0.9) < 0.1:
            break
    return variances


def likelihood_terms(shapes: Shapes, solution: Solution) -> Floats:
    """(2, 2, shapes): αᵀKⱼα and tr(K⁻¹Kⱼ), own and shared. The likelihood's slope is half the difference."""
    patch = solution.patch
    size = len(patch.sites)
    fit: Floats
    trace: Floats
    fit, trace = np.zeros((2, size * size))
    for pattern, cells, weights, joint in zip(
        patch.patterns, patch.cells, solution.weights, solution.joint_inverses(), strict=True
    ):
        if len(patch.patterns) == 1:
            fit, trace = (weights @ weights.T).ravel(), len(pattern.maps) * joint.ravel()
        else:
            fit[cells] += weights @ weights.T
            trace[cells] += len(pattern.maps) * joint

    def with_shapes(matrix: Floats, own: bool) -> Floats:
        lags = patch.lattice.width * patch.lattice.height
        by_lag = group_sum(patch.pairs.lag.ravel(), matrix, lags)
        by_rings = group_sum(patch.pairs.rings.ravel(), matrix, RINGS * RINGS)
        return shapes.inner_products(Covariance(by_lag, by_rings, float(matrix[:: size + 1].sum())), own)

    terms = np.zeros((2, 2, len(shapes.start)))
    terms[:, 0] = with_shapes(fit, True), with_shapes(trace, True)
    if solution.shared is not None:
        shared_fit = np.outer(solution.site_weights, solution.site_weights)
        terms[:, 1] = (
            with_shapes(shared_fit.ravel(), False),
            with_shapes(solution.site_inverse.ravel(), False),
        )
    return np.maximum(terms, 0)
