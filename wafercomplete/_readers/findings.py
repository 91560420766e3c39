"""What `inspect` reports, as plain data."""

from typing import Any

import numpy as np

from wafercomplete._data.arrays import Floats
from wafercomplete._data.errors import InputError
from wafercomplete._data.grids import find_strays, sampled_grid
from wafercomplete._data.measurements import Measurements
from wafercomplete._readers.inputs import Reading
from wafercomplete._readers.sites import with_sites_to_predict


def findings(reading: Reading) -> dict[str, Any]:
    data = reading.measurements
    measured = ~np.isnan(data.values)
    values = int(np.count_nonzero(measured))
    try:
        widened, rule = with_sites_to_predict(data, None)
        to_predict, warnings = {"count": len(widened.x), "rule": rule}, list(widened.warnings)
    except InputError as error:
        to_predict, warnings = None, [*data.warnings, str(error)]
    if not values:
        warnings.append("The input names sites, but holds no valid value.")
    bulk = ~find_strays(data.x, data.y)
    columns, rows = sampled_grid(data.x[bulk], data.y[bulk]) or (None, None)
    return {
        "maps": len(data.maps),
        "tests": len(data.tests),
        "sites": len(data.x),
        "values": values,
        "measured_sites": int(np.count_nonzero(measured.any(axis=0))),
        "share_measured": values / measured.size,
        "repeats": data.repeats,
        "shape": data.shape,
        "labels": data.labels,
        "x": _axis(data.x, columns),
        "y": _axis(data.y, rows),
        "sites_to_predict": to_predict,
        "tester_sites": data.tester_sites.names if data.tester_sites else (),
        "synthetic": data.synthetic,
        "ranges": _ranges(data),
        "files": [
            {
                "path": path,
                **{
                    key: getattr(account, key)
                    for key in ("layout", "details", "roles", "skipped", "warnings")
                },
            }
            for path, account in reading.accounts.items()
        ],
        "passed_over": reading.passed_over,
        "warnings": warnings,
    }


def _axis(coordinates: Floats, lines: Floats | None) -> dict[str, float | None]:
    pitch = None if lines is None or len(lines) < 2 else float(np.ptp(lines) / (len(lines) - 1))
    return {"min": float(coordinates.min()), "max": float(coordinates.max()), "pitch": pitch}


def _ranges(data: Measurements) -> dict[str, dict[str, Any]]:
    ranges = {}
    for code, test in enumerate(data.tests):
        values = data.values[data.test_of_map == code] if len(data.tests) > 1 else data.values
        values = values[~np.isnan(values)]
        figures = np.quantile(values, (0, 0.5, 1), method="lower").tolist() if len(values) else [None] * 3
        spec = data.spec(test)
        ranges[test] = {
            "values": len(values),
            **dict(zip(("min", "median", "max"), figures, strict=True)),
            "unit": spec.unit,
            "low": spec.low,
            "high": spec.high,
        }
    return ranges
