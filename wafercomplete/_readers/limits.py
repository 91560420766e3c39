"""A file of test limits, laid over those that the input gave."""

import csv
from dataclasses import replace

from wafercomplete._measurements import Measurements


def with_limits(measurements: Measurements, limits_file: str | None) -> Measurements:
    if limits_file is None:
        return measurements
    specs = dict(measurements.specs)
    with open(limits_file, newline="") as stream:
        for row in csv.DictReader(stream):
            low, high = (float(row[side]) if row[side] else None for side in ("low", "high"))
            specs[row["test"]] = replace(measurements.spec(row["test"]), low=low, high=high)
    return replace(measurements, specs=specs)
