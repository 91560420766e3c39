"""Covariance completion, blend weights, calibration and folds, each against a plain answer."""

import numpy as np
import pytest
from models.tensors import sampled, samples_of
from scipy import optimize, stats

from wafercomplete._models import covariance
from wafercomplete._models.blend import blend_weights
from wafercomplete._models.calibration import calibrate, student_quantile
from wafercomplete._models.folds import choose_folds


def test_conditionals_equal_the_textbook_formula():
    rng = np.random.default_rng(0)
    half, mean = rng.standard_normal((30, 30)), rng.standard_normal(30)
    matrix, table = half @ half.T + np.eye(30), rng.standard_normal((60, 30))
    known = rng.random(table.shape) < 0.5
    known[:20], known[20] = known[0], False
    means, variances = covariance.conditional(table, known, mean, matrix)
    for row, (values, seen) in enumerate(zip(table, known, strict=True)):
        gain = np.linalg.solve(matrix[np.ix_(seen, seen)], matrix[seen]).T
        np.testing.assert_allclose(means[row], mean + gain @ (values - mean)[seen], atol=1e-9)
        np.testing.assert_allclose(
            variances[row, ~seen], np.diag(matrix - gain @ matrix[seen])[~seen], rtol=1e-4
        )


def test_learning_on_full_rows_reaches_the_sample_moments():
    rng = np.random.default_rng(0)
    table = rng.standard_normal((500, 4)) @ rng.standard_normal((4, 4)) + 3
    mean, matrix = covariance.learn(
        table, np.ones(table.shape, bool), np.zeros(4), np.eye(4), 0, 120, learn_mean=True
    )
    np.testing.assert_allclose(mean, table.mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(matrix, np.cov(table.T, bias=True), atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_weights_equal_a_general_optimisers(seed):
    rng = np.random.default_rng(seed)
    errors = np.sign(rng.standard_normal((400, 3))) @ rng.standard_normal((3, 4)) + rng.choice(
        [-0.3, 0.3], (400, 4)
    )
    best = optimize.minimize(
        lambda w: np.mean((errors @ w) ** 2),
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    np.testing.assert_allclose(blend_weights(errors, np.zeros(400, int), 1)[0], best.x, atol=1e-3)


def test_students_quantile():
    freedom = np.array([1, 2, 3, 5, 10, 30, 1000])
    np.testing.assert_allclose(student_quantile(freedom), stats.t(freedom).ppf(0.975), rtol=0.02)


def test_calibration_finds_each_tests_true_spread():
    rng = np.random.default_rng(0)
    samples = samples_of(rng.standard_normal((2, 50, 60)) * [[[0.5]], [[3.0]]], several_tests=True)
    found = calibrate(samples.layout, samples.map, samples.site, samples.value, np.ones(len(samples)))
    np.testing.assert_allclose(np.sqrt(found.of_map), [0.5, 3.0], rtol=0.1)
    np.testing.assert_allclose(found.interval, [[-1.96, 1.96]] * 2, rtol=0.07)


def test_mirrored_errors_at_a_site_do_not_narrow_its_interval():
    errors = np.random.default_rng(0).standard_t(3, (30, 30))
    samples = samples_of(np.array([errors, -errors]))
    found = calibrate(samples.layout, samples.map, samples.site, samples.value, np.ones(len(samples)))
    assert set(found.of_site) == {1.0}


def held_cells(tensor, several_tests=False):
    samples = samples_of(tensor, several_tests)
    folds = choose_folds(samples, np.random.default_rng(0))
    assert len(np.unique(np.concatenate(folds))) == sum(map(len, folds))
    return [(samples.take(held), samples.take(np.delete(np.arange(len(samples)), held))) for held in folds]


def test_whole_sites_are_held_out_when_a_prober_measured_whole_sites():
    tensor = np.tile(sampled(np.ones((20, 20)), 0.2, np.random.default_rng(0)), (6, 1, 1))
    for held, rest in held_cells(tensor):
        assert not set(held.site) & set(rest.site)


def test_dies_are_held_out_whole_when_each_wafer_has_its_own_plan():
    tensor = np.tile(sampled(np.ones((12, 1, 20, 20)), 0.2, np.random.default_rng(0)), (1, 3, 1, 1))
    for held, rest in held_cells(tensor, several_tests=True):
        assert not set(zip(held.map // 3, held.site, strict=True)) & set(
            zip(rest.map // 3, rest.site, strict=True)
        )
        assert set(held.site) & set(rest.site)


def test_nothing_is_held_out_of_fully_measured_wafers():
    tensor = np.ones((6, 20, 20))
    tensor[3:] = sampled(tensor[3:], 0.1, np.random.default_rng(0))
    assert {index for held, _ in held_cells(tensor) for index in held.map} == {3, 4, 5}


def test_a_part_that_misses_rarely_but_wildly_gets_no_weight():
    errors = np.random.default_rng(0).standard_normal((1000, 2)) * [0.3, 1]
    errors[:3, 0] = 100
    assert list(blend_weights(errors, np.zeros(1000, int), 1)[0]) == [0, 1]
