"""A small synthetic product: round wafers whose three tests share a rough, repeating pattern."""

import numpy as np
import pandas as pd

import wafercomplete

X, Y = (axis[np.hypot(*np.mgrid[-7:8, -7:8]) < 7.4] for axis in np.mgrid[-7:8, -7:8])
UNITS = {"vth": "V", "idd": "mA", "freq": "MHz"}
LIMITS = {"vth": (0.4, 0.53), "idd": (None, 2.6)}
_PATTERN = np.random.default_rng(7).normal(0, 0.6, len(X)) + (X**2 + Y**2) / 30 + X / 8 - 0.9


def wafers(count, seed=0, first=1):
    """A row for each reading. A die's own deviation moves all three of its tests."""
    rng, tables = np.random.default_rng(seed), []
    for wafer in range(first, first + count):
        process = _PATTERN + rng.normal(0, 0.2) + rng.normal(0, 0.02) * Y + rng.normal(0, 0.25, len(X))
        for test, centre, slope in (("vth", 0.5, 0.01), ("idd", 2.0, -0.1), ("freq", 900.0, -5.0)):
            value = centre + slope * (process + rng.normal(0, 0.05, len(X)))
            labels = {"wafer": f"W{wafer}", "test": test, "unit": UNITS[test]}
            tables.append(pd.DataFrame({**labels, "x": X, "y": Y, "value": value}))
    return pd.concat(tables, ignore_index=True)


def sample(table, share=0.25, seed=0):
    """The same sites of every map."""
    sites = table.groupby(["x", "y"]).ngroup()
    return table[np.random.default_rng(seed).permutation(sites.max() + 1)[sites] < share * sites.max()]


def learnt(count=4, **options):
    return wafercomplete.learn(wafers(count), max_rank=3, **options)


def against(result, truth):
    """The predicted rows of a result, with the true value of each as `actual`."""
    rows = result.to_frame().merge(truth.rename(columns={"value": "actual"}))
    return rows[rows.source == "predicted"]


def pattern_error(rows):
    """The RMS over the tests, against a flat guess that knows each map's true mean."""
    flat = rows.actual - rows.groupby(["wafer", "test"]).actual.transform("mean")
    squares = (
        pd.DataFrame({"model": (rows.value - rows.actual) ** 2, "flat": flat**2}).groupby(rows.test).sum()
    )
    return float(np.sqrt((squares.model / squares.flat).mean()))
