"""Which sites are predicted."""

from dataclasses import replace

import numpy as np

from wafercomplete._data.arrays import Bools, Floats
from wafercomplete._data.errors import InputError
from wafercomplete._data.grids import distinct_sites, find_strays, round_outline, sampled_grid
from wafercomplete._data.measurements import Measurements
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._data.verdicts import UNKNOWN
from wafercomplete._readers.capacity import MAX_CELLS, MAX_SITES, check_tensor
from wafercomplete._readers.inputs import read_inputs
from wafercomplete._readers.jitter import settle_jitter

# Above this share of measured cells, an input that names gaps names too few to be a plan.
_NEARLY_FULL = 0.9


def read_sites(path: str, options: ReadOptions | None = None) -> tuple[Floats, Floats]:
    """The distinct sites that a file names, sorted by x, then y.

    The options were given for the measurements, so they apply only if the file cannot be read without.
    """
    given = options or ReadOptions()
    fallback = ReadOptions(given.x_column, given.y_column, encoding=given.encoding, decimal=given.decimal)
    try:
        named = read_inputs([path], ReadOptions(), need_values=False)
    except InputError as error:
        try:
            named = read_inputs([path], fallback, need_values=False)
        except InputError:
            cure = "List the sites under the header x,y." if "--" in error.cure else error.cure
            raise InputError(error.cause, cure, error.path, error.place) from None
    return named.x, named.y


def with_sites_to_predict(
    measurements: Measurements, sites_file: str | None = None, options: ReadOptions | None = None
) -> tuple[Measurements, str]:
    """The measurements over every site to predict, and the name of the rule that chose those."""
    if sites_file is not None:
        return _on_listed_sites(measurements, sites_file, options), "sites-file"
    if measurements.names_unmeasured:
        return _on_named_sites(measurements), "named"
    bulk = ~find_strays(measurements.x, measurements.y)
    x, y = measurements.x[bulk], measurements.y[bulk]
    grid = sampled_grid(x, y)
    if grid is None:
        return measurements, "measured"
    columns, rows = grid
    cells = len(columns) * len(rows)
    if cells > MAX_SITES or cells * len(measurements.maps) > MAX_CELLS:
        raise InputError(
            f"The samples lie on a grid of {len(columns):,} × {len(rows):,}, "
            f"too large to fill for {len(measurements.maps):,} maps.",
            "List the sites to predict with --sites, or pick fewer tests with --test.",
        )
    shape = len(columns), len(rows)
    outline = round_outline(np.searchsorted(columns, x), np.searchsorted(rows, y), shape)
    column, row = np.nonzero(np.ones(shape, dtype=bool) if outline is None else outline)
    return _with_sites(measurements, columns[column], rows[row]), "rectangle" if outline is None else "round"


def _on_named_sites(measurements: Measurements) -> Measurements:
    """A few failed readings in a sparse sample also name gaps, and would quietly leave its grid unfilled."""
    if np.isnan(measurements.values).mean() > 1 - _NEARLY_FULL:
        return measurements
    bulk = ~find_strays(measurements.x, measurements.y)
    grid = sampled_grid(measurements.x[bulk], measurements.y[bulk])
    if grid is None or 2 * len(measurements.x) > len(grid[0]) * len(grid[1]):
        return measurements
    warning = (
        f"The input has empty values, so only the {len(measurements.x):,} sites that it names are predicted, "
        f"not their grid of {len(grid[0]):,} × {len(grid[1]):,}. List more with --sites."
    )
    return replace(measurements, warnings=(*measurements.warnings, warning))


def _on_listed_sites(measurements: Measurements, path: str, options: ReadOptions | None) -> Measurements:
    x, y = read_sites(path, options)
    measured = np.flatnonzero(_tested(measurements))
    known_x, known_y = measurements.x[measured], measurements.y[measured]
    x, y = _matched(x, y, known_x, known_y)
    widened = _with_sites(measurements, x, y, keep=measured)
    if len(measured) and any(
        listed.min() > known.max() or listed.max() < known.min()
        for listed, known in ((x, known_x), (y, known_y))
    ):
        warning = f"{path}: every site lies outside the measured area. Check its unit and origin."
        return replace(widened, warnings=(*widened.warnings, warning))
    return widened


def _tested(measurements: Measurements) -> Bools:
    """The sites that have a value or a verdict on some map."""
    tested = ~np.isnan(measurements.values).all(axis=0)
    if measurements.dies is not None:
        tested |= (measurements.dies.verdict != UNKNOWN).any(axis=0)
    return np.asarray(tested)


def _matched(x: Floats, y: Floats, known_x: Floats, known_y: Floats) -> tuple[Floats, Floats]:
    """Listed sites, with the measured spelling of each coordinate that differs only by jitter."""
    all_x, all_y, index = distinct_sites(np.concatenate([x, known_x]), np.concatenate([y, known_y]))
    listed, known = index[: len(x)], index[len(x) :]
    settled = settle_jitter(
        all_x,
        all_y,
        np.bincount(index),
        lambda site: all(len(np.unique(site[part])) == len(part) for part in (listed, known)),
    )
    site = distinct_sites(*settled)[2]
    matched_x, matched_y = settled[0].copy(), settled[1].copy()
    # Measured sites keep their coordinates, so a listed site follows its measured twin or line.
    for matched, given, line in ((matched_x, all_x, settled[0]), (matched_y, all_y, settled[1])):
        for group in (np.unique(line, return_inverse=True)[1], site):
            spelling = np.full(len(given), np.nan)
            spelling[group[known]] = given[known]
            np.copyto(matched, spelling[group], where=~np.isnan(spelling[group]))
    return matched_x[listed], matched_y[listed]


def _with_sites(
    measurements: Measurements, x: Floats, y: Floats, keep: np.ndarray | slice = slice(None)
) -> Measurements:
    """The measurements over the given sites and those of their own that `keep` selects."""
    all_x, all_y, index = distinct_sites(
        np.concatenate([x, measurements.x[keep]]), np.concatenate([y, measurements.y[keep]])
    )
    if np.array_equal(all_x, measurements.x) and np.array_equal(all_y, measurements.y):
        return measurements
    check_tensor(len(measurements.maps), len(all_x))
    source = np.full(len(all_x), -1)
    source[index[len(x) :]] = np.arange(len(measurements.x))[keep]
    return measurements.on_sites(all_x, all_y, source)
