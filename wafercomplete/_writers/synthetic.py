"""Simulated measurements as canonical input, labelled as synthetic."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from wafercomplete._data.errors import InputError
from wafercomplete._data.measurements import Measurements
from wafercomplete._writers.csv_table import csv_cell, csv_line


def writer_for(path: Path) -> Callable[[Path, Measurements], None]:
    writers = {".csv": _write_csv, ".h5": _write_hdf5, ".hdf5": _write_hdf5}
    if path.suffix.lower() not in writers:
        raise InputError("The name does not say which format to write.", "End it in .csv or .h5.", path)
    return writers[path.suffix.lower()]


def _write_csv(path: Path, data: Measurements) -> None:
    sites = [csv_cell(x) + b"," + csv_cell(y) + b"," for x, y in zip(data.x, data.y, strict=True)]
    with path.open("wb") as file:
        file.write(b"# synthetic data from wafercomplete simulate\n")
        file.write(csv_line([*data.labels, "x", "y", "value"]))
        for index, values in enumerate(data.values):
            labels = b"".join(csv_cell(name) + b"," for name in data.map_labels(index).values())
            cells = map(csv_cell, values.tolist())
            file.writelines(labels + site + cell + b"\n" for site, cell in zip(sites, cells, strict=True))


def _write_hdf5(path: Path, data: Measurements) -> None:
    import h5py

    (xs, column), (ys, row) = (np.unique(axis, return_inverse=True) for axis in (data.x, data.y))
    tensor = np.full((len(data.values), len(xs), len(ys)), np.nan)
    tensor[:, column, row] = data.values
    labels = {label: np.array(names, dtype=h5py.string_dtype()) for label, names in data.labels.items()}
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs["synthetic"] = 1
        values = file.create_dataset("value", data=tensor.reshape(tuple(data.shape.values())))
        for axis, (name, points) in zip(values.dims, {**labels, "x": xs, "y": ys}.items(), strict=True):
            scale = file.create_dataset(name, data=points)
            scale.make_scale(name)
            axis.attach_scale(scale)
            axis.label = name
