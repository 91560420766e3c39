"""Sampling patterns as lists of (x, y), and a table that holds values on them."""

import numpy as np

# Each ring's share of the radius, its points, and the angle of the first in degrees.
RINGS = {
    "5": [(1, 4, 0)],
    "5-diagonal": [(1, 4, 45)],
    "9": [(1, 8, 0)],
    "9-turned": [(1, 8, 22.5)],
    "9-cross": [(0.5, 4, 0), (1, 4, 0)],
    "9-mixed": [(0.5, 4, 45), (1, 4, 0)],
    "9-diagonal": [(0.5, 4, 0), (1, 4, 45)],
    "13": [(0.5, 4, 0), (1, 8, 0)],
    "13-cross": [(1 / 3, 4, 0), (2 / 3, 4, 0), (1, 4, 0)],
    "17": [(0.5, 8, 0), (1, 8, 0)],
    "19": [(0.5, 6, 0), (1, 12, 0)],
    "21": [(1 / 3, 4, 0), (2 / 3, 4, 45), (1, 12, 0)],
    "25": [(0.5, 8, 0), (1, 16, 0)],
    "25-spokes": [(1 / 3, 8, 0), (2 / 3, 8, 0), (1, 8, 0)],
    "49": [(k / 3, 8 * k, 0) for k in range(1, 4)],
    "121": [(k / 5, 8 * k, 0) for k in range(1, 6)],
}


def rings(name, radius=90.0, centre=(0, 0), decimals=3):
    angles = [
        r * np.exp(1j * np.radians(first + 360 * k / n)) for r, n, first in RINGS[name] for k in range(n)
    ]
    points = np.array([0, *angles]) * radius + complex(*centre)
    return np.column_stack([points.real, points.imag]).round(decimals) + 0.0


def dies(radii=(10.4, 10.4), centre=(0, 0), stride=(1, 1), first=(0, 0)):
    x, y = np.mgrid[-40:41, -40:41].reshape(2, -1)
    chosen = ((x / radii[0]) ** 2 + (y / radii[1]) ** 2 <= 1) & (x % stride[0] == first[0])
    return np.column_stack([x, y])[chosen & (y % stride[1] == first[1])] + np.array(centre, dtype=float)


def table(*wafers, header="x,y", first=1):
    """Each site's value is its place in its wafer's list, so that it can be followed."""
    rows = [
        f"{wafer},{x:.12g},{y:.12g},{at}\n"
        for wafer, sites in enumerate(wafers, first)
        for at, (x, y) in enumerate(sites)
    ]
    return f"wafer,{header},value\n" + "".join(rows)


def as_set(sites):
    pairs = np.column_stack([sites.x, sites.y]) if hasattr(sites, "x") else np.asarray(sites)
    return set(map(tuple, pairs.tolist()))
