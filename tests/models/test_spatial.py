import numpy as np
import pandas as pd
import pytest
from models.tensors import coverage, grid, pattern_error, rms, sampled, samples_of, smooth
from scipy import stats

import wafercomplete
from wafercomplete._data.progress import no_progress
from wafercomplete._models.spatial import fit as spatial
from wafercomplete._models.spatial.inverse import inverse
from wafercomplete._models.spatial.kernels import Lattice, Shapes
from wafercomplete._models.spatial.learning import covariances, likelihood_terms
from wafercomplete._models.spatial.patch import Patch, Solution
from wafercomplete._models.spatial.period import find_period
from wafercomplete._models.spatial.tiles import split_sites


@pytest.fixture(params=[True, False], ids=["shared", "own"])
def problem(request):
    """Four maps, two of them on the same sites and one on none, with a plain dense covariance to check by."""
    rng = np.random.default_rng(0)
    tensor = sampled(rng.standard_normal((4, 6, 7)), 0.4, rng)
    tensor[1], tensor[3] = 2 * tensor[0], np.nan
    samples = samples_of(tensor)
    lattice = Lattice(samples.layout)
    shapes = Shapes(lattice, 0.2, (2, 3))
    variances = rng.random((2, len(shapes.start))) * shapes.start + 0.01
    patch = Patch.of(lattice, samples.map, samples.site, np.arange(len(samples)))

    def dense(variances):
        own, shared = covariances(shapes, variances, 0.7, request.param)
        pairs = lattice.pairs(np.arange(42), np.arange(42))
        matrix = np.kron(np.eye(4), own.between(pairs))
        return matrix + (np.kron(np.ones((4, 4)), shared.between(pairs)) if shared else 0), own.noise

    solution = Solution(patch, samples.value, *covariances(shapes, variances, 0.7, request.param))
    return samples, shapes, variances, solution, dense


def test_a_patch_equals_a_dense_gaussian_process(problem):
    samples, _, variances, solution, dense = problem
    matrix, noise = dense(variances)
    cells = samples.map * 42 + samples.site
    gain = np.linalg.solve(matrix[np.ix_(cells, cells)] + noise * np.eye(len(cells)), matrix[cells]).T
    mean, variance = solution.predict(np.arange(4), np.arange(42))
    np.testing.assert_allclose(mean.ravel(), gain @ samples.value, atol=1e-10)
    np.testing.assert_allclose(variance.ravel(), np.diag(matrix - gain @ matrix[cells]) + noise, atol=1e-10)


def test_left_out_residuals_equal_leaving_each_value_out(problem):
    samples, _, variances, solution, dense = problem
    matrix, noise = dense(variances)
    cells = samples.map * 42 + samples.site
    among = matrix[np.ix_(cells, cells)] + noise * np.eye(len(cells))
    for pattern, residuals in zip(solution.patch.patterns, solution.left_out_residuals(), strict=True):
        for entry, residual in zip(pattern.entries.ravel(), residuals.ravel(), strict=True):
            rest = np.arange(len(cells)) != entry
            guess = among[entry, rest] @ np.linalg.solve(among[np.ix_(rest, rest)], samples.value[rest])
            assert residual == pytest.approx(samples.value[entry] - guess)


def test_the_likelihoods_slope_equals_finite_differences(problem):
    samples, shapes, variances, solution, dense = problem
    cells = samples.map * 42 + samples.site

    def likelihood(variances):
        matrix, noise = dense(variances)
        return stats.multivariate_normal(
            cov=matrix[np.ix_(cells, cells)] + noise * np.eye(len(cells))
        ).logpdf(samples.value)

    fit, trace = likelihood_terms(shapes, solution)
    for index in np.ndindex(variances.shape):
        step = np.zeros(variances.shape)
        step[index] = 1e-6
        slope = (likelihood(variances + step) - likelihood(variances - step)) / 2e-6
        assert (fit[index] - trace[index]) / 2 == pytest.approx(slope, abs=1e-4)


@pytest.mark.parametrize("size", [1, 5, 73, 301])
def test_the_inverse_equals_numpys(size):
    half = np.random.default_rng(size).standard_normal((size, size))
    matrix = half @ half.T + np.eye(size)
    np.testing.assert_allclose(inverse(matrix), np.linalg.inv(matrix), atol=1e-11)


@pytest.mark.parametrize("seed", range(5))
def test_tiles_hold_every_site_once(seed):
    rng = np.random.default_rng(seed)
    position = np.column_stack([axis.ravel() for axis in grid(*rng.integers(2, 60, 2))])
    measured = np.flatnonzero(rng.random(len(position)) < 0.5)
    tiles = split_sites(position, measured, 40)
    assert sorted(np.concatenate([tile.core for tile in tiles])) == list(range(len(position)))
    for tile in tiles:
        assert 0 < len(tile.measured) <= 40
        assert list(tile.measured) == list(np.intersect1d(tile.core, measured))


def test_tiles_are_about_as_good_as_the_whole(monkeypatch):
    rng = np.random.default_rng(0)
    truth = smooth(40, 44) * [[[1.0]], [[0.6]]] + 0.4 * rng.standard_normal((40, 1)) + [[[0]], [[3]]]
    samples = samples_of(sampled(truth + 0.2 * rng.standard_normal(truth.shape), 0.25, rng))

    def error(whole_sites):
        monkeypatch.setattr(spatial, "WHOLE_SITES", whole_sites)
        kernel = spatial.learn_kernel(samples, rng, no_progress)
        assert kernel.tiled == [whole_sites == 100]
        return rms(spatial.fit_spatial(samples, kernel).surface.mean - truth.reshape(2, -1))

    whole = error(2000)
    assert whole < 0.1
    assert error(100) < 1.5 * whole


@pytest.mark.parametrize(("shape", "field"), [((48, 50), (4, 5)), ((30, 30), (3, 2)), ((150, 140), (15, 7))])
def test_the_exposure_field_is_found(shape, field):
    rng = np.random.default_rng(0)
    tiled = np.tile(rng.standard_normal(field), np.floor_divide(shape, field))
    samples = samples_of(sampled((tiled + smooth(*shape) + 0.5 * rng.standard_normal(shape))[None], 0.2, rng))
    assert find_period(samples, Lattice(samples.layout)) == field


def structure(name, rng):
    u, v = grid(36, 40)
    return {
        "smooth": smooth(36, 40),
        "edge": 3 * np.exp(10 * (np.hypot(u, v).clip(max=1) - 1)),
        "lines": 0.7 * (rng.standard_normal((36, 1)) + rng.standard_normal(40)),
        "field": np.tile(rng.standard_normal((4, 5)), (9, 8)),
    }[name]


@pytest.mark.parametrize("name", ["smooth", "edge", "lines", "field"])
def test_each_kind_of_structure_is_learnt(name):
    rng = np.random.default_rng(1)
    clean = structure(name, rng)
    truth = clean + 0.1 * rng.standard_normal(clean.shape)
    given = sampled(truth, 0.2, rng)
    result = wafercomplete.predict(given, method="spatial")
    assert pattern_error(result, truth, given) < 0.25
    assert 0.89 < coverage(result, truth, np.isnan(given)) < 0.99
    assert result.report["rank"] is None


def test_polar_sites_on_no_grid():
    rng = np.random.default_rng(0)
    points = np.array(
        [r * np.exp(2j * np.pi * k / n) for r, n in ((0, 1), (49, 8), (98, 16), (147, 24)) for k in range(n)]
    )
    truth = 100 + np.abs(points / 147) ** 2 + rng.standard_normal((8, 1)) * points.real / 300
    frame = pd.DataFrame(
        {"wafer": np.repeat(list("abcdefgh"), 49), "x": np.tile(points.real, 8), "y": np.tile(points.imag, 8)}
    )
    frame["value"] = sampled(truth + 0.01 * rng.standard_normal(truth.shape), 0.3, rng).ravel()
    predicted = wafercomplete.predict(frame).to_frame()
    assert len(predicted) == 8 * 49
    wanted = frame.assign(value=truth.ravel())
    merged = wanted.round({"x": 2, "y": 2}).merge(
        predicted.round({"x": 2, "y": 2}), on=["wafer", "x", "y"], validate="1:1"
    )
    assert len(merged) == 8 * 49
    assert rms(merged.value_x - merged.value_y) < 0.02
