import subprocess
import sys

import numpy as np
import pytest

from wafercomplete._data.geometry import FINE_STEPS, Geometry


def disc(radius=10, pitch=(1, 1)):
    x, y = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
    inside = np.hypot(x, y) <= radius + 0.4
    return x[inside] * float(pitch[0]), y[inside] * float(pitch[1])


def rings():
    points = [r * np.exp(2j * np.pi * k / n) for r, n in ((30, 8), (60, 16), (90, 24)) for k in range(n)]
    return np.real(points).round(3), np.imag(points).round(3)


def test_a_grid_keeps_its_own_steps_and_its_empty_lines():
    x, y = disc(pitch=(2.5, 4000))
    x, y = x[x != 5], y[x != 5]
    geometry = Geometry(x, y)
    assert geometry.gridded
    assert geometry.grid.shape == geometry.lattice.shape == (21, 21)
    assert geometry.grid.pitch == (2.5, 4000)
    assert geometry.lattice.regular
    assert np.array_equal(geometry.lattice.column, x / 2.5 + 10)
    assert geometry.column.max() == 19
    assert np.allclose(geometry.position, np.column_stack([x / 25, y / 40000]))


def test_scattered_sites_are_snapped_to_a_fine_lattice():
    x, y = rings()
    geometry = Geometry(x, y)
    assert (geometry.grid, geometry.gridded, geometry.lattice.own) == (None, False, (False, False))
    assert np.abs(geometry.lattice.column - (x + 90) / 180 * FINE_STEPS).max() <= 0.5
    assert np.allclose(geometry.radius, np.hypot(x, y) / 90, atol=1e-4)


@pytest.mark.parametrize("pitch", [1, 2, 5])
def test_sites_between_the_lines_of_a_grid_are_not_gridded(pitch):
    sites = np.unique(np.hstack([disc(90 // pitch, (pitch, pitch)), rings()]), axis=1)
    assert not Geometry(*sites).gridded


@pytest.mark.parametrize("sites", [disc(), rings()])
@pytest.mark.parametrize("stray", [(999, 999), (-32768, 0.5), (3, -2e9)])
def test_a_stray_changes_nothing_for_the_others(sites, stray):
    clean, mixed = Geometry(*sites), Geometry(*map(np.append, sites, stray))
    assert mixed.stray.tolist() == [False] * clean.sites + [True]
    assert (mixed.gridded, mixed.lattice.own) == (clean.gridded, clean.lattice.own)
    assert np.array_equal(mixed.position[:-1], clean.position)
    assert np.array_equal(mixed.radius[:-1], clean.radius)
    assert np.array_equal(mixed.neighbours(4)[:-1], clean.neighbours(4))
    for axis in ("column", "row"):
        steps, alone = getattr(mixed.lattice, axis), getattr(clean.lattice, axis)
        assert np.ptp(steps[:-1] - alone) == 0
        assert steps.min() == 0
        assert steps.max() <= alone.max() + 1


def test_coordinates_rounded_in_print_are_consecutive_lines():
    rng = np.random.default_rng(0)
    for _ in range(100):
        decimals, lines = rng.integers(1, 5), rng.integers(5, 40)
        pitch = rng.uniform(1.05, 20) / 10.0**decimals
        x, y = (np.mgrid[:lines, :lines].reshape(2, -1) * pitch + rng.uniform(-80, 80)).round(decimals)
        assert Geometry(x, y).grid.shape == (lines, lines), (pitch, decimals)


def test_neighbours_agree_with_comparing_all_pairs():
    rng = np.random.default_rng(0)
    geometry = Geometry(*rng.random((2, 60)))
    among = np.arange(0, 60, 2)
    distance = np.linalg.norm(geometry.position[:, None] - geometry.position[among], axis=2)
    distance[distance == 0] = np.inf
    assert np.array_equal(geometry.neighbours(5, among=among), among[np.argsort(distance)[:, :5]])
    assert geometry.neighbours(3, np.array([7]), np.array([7, 9])).tolist() == [[9, 7, 7]]


def test_a_single_site():
    geometry = Geometry(np.array([3.0]), np.array([4.0]))
    assert (geometry.lattice.shape, geometry.radius.tolist(), geometry.gridded) == ((1, 1), [0], True)


def test_scipy_is_not_loaded_for_it():
    code = "import sys, wafercomplete._data.geometry; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
