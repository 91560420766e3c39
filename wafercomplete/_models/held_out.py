"""Pairing predictions with the values that the fit did not see, and with whether each interval held."""

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.measurements import Measurements
from wafercomplete._data.prediction import HeldOut
from wafercomplete._models.model import CELLS_PER_BLOCK, Completed
from wafercomplete._models.outliers import OVERRANGE
from wafercomplete._models.preparation import offset_of, on_maps_only, prepare
from wafercomplete._models.samples import Samples, blocks


def cross_validated(data: Measurements, result: Completed) -> tuple[HeldOut, Bools]:
    check = result.validation
    actual = _corrected(data, result, check.map, check.site)
    none = np.zeros(len(actual), bool)
    held = HeldOut(
        "cross-validation", check.map, check.site, actual, check.mean, check.std, check.flat_guess, none
    )
    return held, inside_interval(actual, check.mean, check.std, check.interval)


def withheld(data: Measurements, given: Bools, readings: Samples, result: Completed) -> tuple[HeldOut, Bools]:
    hidden = ~np.isnan(data.values) & ~given
    count = int(hidden.sum())
    maps, sites = np.empty((2, count), dtype=np.int32)
    actual, predicted, std, flat = np.empty((4, count))
    outlier, inside = np.empty((2, count), bool)
    map_means = readings.take(~result.outlier).map_means
    start = 0
    for block in blocks(len(hidden), CELLS_PER_BLOCK // hidden.shape[1]):
        rows, columns = np.nonzero(hidden[block])
        rows += block.start
        part = slice(start, start := start + len(rows))
        maps[part], sites[part], flat[part] = rows, columns, map_means[rows]
        predicted[part], std[part] = result.mean[rows, columns], result.std[rows, columns]
        inside[part] = inside_interval(
            data.values[rows, columns], predicted[part], std[part], result.interval[rows]
        )
        actual[part] = _corrected(data, result, rows, columns)
        unexplained = np.abs(actual[part] - predicted[part]) > np.maximum(
            0.3 * np.abs(actual[part] - flat[part]), 4 * std[part]
        )
        outlier[part] = np.abs(actual[part]) >= OVERRANGE
        if unexplained.any():
            outlier[part] |= unexplained & _looks_wrong(data, readings, result, block)[hidden[block]]
    return HeldOut("withheld", maps, sites, actual, predicted, std, flat, outlier), inside


def _looks_wrong(data: Measurements, readings: Samples, result: Completed, block: slice) -> Bools:
    """The cells of these maps that the fit would have set aside, had it been given every value."""
    measured = ~np.isnan(data.values[block])
    rows, columns = np.nonzero(measured)
    kept = np.zeros(len(data.values), bool)
    kept[block] = True
    values = _corrected(data, result, rows + block.start, columns)
    samples = on_maps_only(Samples(readings.layout, rows + block.start, columns, values), kept)
    measured[rows, columns] = ~prepare(samples, None, allow_logarithms=True).sound
    return measured


def _corrected(data: Measurements, result: Completed, maps: Ints, sites: Ints) -> Floats:
    """Readings less the offset of the tester site that took them: predictions are of the wafer alone."""
    values = data.values[maps, sites]
    if data.tester_sites is None:
        return values
    return values - offset_of(
        result.tester_offsets, data.test_of_map[maps], data.tester_sites.index[maps, sites]
    )


def inside_interval(actual: Floats, mean: Floats, std: Floats, interval: Floats) -> Bools:
    return (actual >= mean + interval[:, 0] * std) & (actual <= mean + interval[:, 1] * std)
