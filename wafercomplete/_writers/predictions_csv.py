"""predictions.csv: one row for each site of each map."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import orjson

from wafercomplete._data.arrays import Floats
from wafercomplete._data.prediction import SOURCES, Prediction
from wafercomplete._writers.csv_table import csv_cell, csv_line

_BLOCK_ROWS = 16_384


def write_predictions_csv(path: Path, prediction: Prediction, pass_probability: Floats | None = None) -> None:
    """Write every number with the fewest digits that read back as the same float."""
    measurements = prediction.measurements
    header = [*measurements.labels, "x", "y", "value", "std", "lower", "upper", "source"]
    if pass_probability is not None:
        header.append("pass_probability")

    # Each piece of a row carries its separators, so that a block is a single join.
    # A row starts with the end of the line before it.
    label_cells = [[csv_cell(name) + b"," for name in names] for names in measurements.labels.values()]
    map_cells = _pieces(
        [
            b"\n" + b"".join(cells[code] for cells, code in zip(label_cells, codes, strict=True))
            for codes in measurements.maps.tolist()
        ]
    )
    site_cells = _coordinate_cells(measurements.x) + _coordinate_cells(measurements.y)
    after_source = "" if pass_probability is None else ","
    source_cells = _pieces([f",{source}{after_source}".encode() for source in SOURCES])

    with path.open("wb") as file:
        file.write(csv_line(header).removesuffix(b"\n"))
        for maps, sites in row_blocks(prediction.value, _BLOCK_ROWS):
            value, std = prediction.value[maps, sites], prediction.std[maps, sites]
            lower, upper = prediction.lower(maps, sites), prediction.upper(maps, sites)
            columns = [
                map_cells[maps].repeat(value.shape[1]).tolist(),
                site_cells[sites].tolist() * len(value),
                _number_cells(value, std, lower, upper),
                source_cells[prediction.source[maps, sites].ravel()].tolist(),
                *([] if pass_probability is None else [_number_cells(pass_probability[maps, sites])]),
            ]
            pieces = [b""] * (value.size * len(columns))
            for at, cells in enumerate(columns):
                pieces[at :: len(columns)] = cells
            file.write(b"".join(pieces))
        file.write(b"\n")


def row_blocks(values: Floats, rows: int) -> Iterator[tuple[slice, slice]]:
    """Several small maps at a time, or a part of one large map."""
    maps, sites = values.shape
    maps_per_block = max(1, rows // sites)
    for first_map in range(0, maps, maps_per_block):
        for first_site in range(0, sites, rows):
            yield slice(first_map, first_map + maps_per_block), slice(first_site, first_site + rows)


def _pieces(cells: list[bytes]) -> np.ndarray:
    return np.array(cells, dtype=object)


def _coordinate_cells(coordinates: Floats) -> np.ndarray:
    distinct, index = np.unique(coordinates, return_inverse=True)
    return _pieces([csv_cell(coordinate) + b"," for coordinate in distinct.tolist()])[index]


def _number_cells(*columns: Floats) -> list[bytes]:
    """For each entry, its numbers joined by commas. orjson prints floats many times faster than repr."""
    rows = np.stack(columns, axis=-1, dtype=np.float64).reshape(-1, len(columns))
    text = orjson.dumps(np.ascontiguousarray(rows), option=orjson.OPT_SERIALIZE_NUMPY)
    if not np.isfinite(rows).all():
        text = text.replace(b"null", b"")
    return text[2:-2].split(b"],[")
