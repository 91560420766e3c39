"""One HDF5 array, with its dimension scales, units and fill values, as a block."""

import importlib
import math
from typing import Any

import h5py
import numpy as np

from wafercomplete._data.arrays import Floats
from wafercomplete._data.errors import InputError
from wafercomplete._data.measurements import LABELS, UNNAMED_TEST, Spec
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._readers.arrays import (
    DEFAULT_AXES,
    array_block,
    grid_sites,
    looks_like_columns,
    parse_axes,
)
from wafercomplete._readers.blocks import Account, Block, listing
from wafercomplete._readers.capacity import check_tensor
from wafercomplete._readers.tables.columns import as_text
from wafercomplete._readers.vocabulary import coordinate, limit_side, meaning

_PREDICTED, _OFF_WAFER = 0, -1


def attribute(item: Any, *names: str) -> str:
    """The first of the attributes that holds one text or number."""
    for name in names:
        if name in item.attrs and np.size(stored := item.attrs[name]) == 1:
            return "" if isinstance(stored, h5py.Empty) else as_text(np.ravel(stored).tolist()[0])
    return ""


def prepare(dataset: h5py.Dataset, path: str) -> None:
    """Load the filters that a dataset needs, and refuse one whose values lie in other files."""
    if dataset.is_virtual or dataset.external:
        raise InputError(
            "The values are stored in other files.", "Give those files instead.", path, dataset.name
        )
    plist = dataset.id.get_create_plist()
    for code, _, _, name in map(plist.get_filter, range(plist.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            importlib.import_module("hdf5plugin")
        if not h5py.h5z.filter_avail(code):
            cause = f"The dataset needs the HDF5 filter {code} {as_text(name)}, which is not installed."
            raise InputError(cause, "Repack the file with gzip.", path, dataset.name)


def load(dataset: h5py.Dataset, path: str, account: Account) -> Floats:
    """The values as float64, with NaN for fill values."""
    prepare(dataset, path)
    values = np.empty(dataset.shape)
    dataset.read_direct(values)
    fills = [
        fill for name in ("_FillValue", "missing_value", "fill_value") for fill in _numbers(dataset, name)
    ]
    # Many writers declare a fill value of 0 without meaning that zeros are gaps.
    if dataset.fillvalue != 0:
        fills.append(dataset.fillvalue)
    elif not fills and dataset.chunks and dataset.id.get_num_chunks() < _chunk_count(dataset):
        account.warn(f"Parts of {dataset.name} were never written, and read as 0. See --missing-value.")
    for fill in fills:
        if not np.isnan(fill):
            values[values == (dataset.dtype.type(fill) if dataset.dtype.kind == "f" else fill)] = np.nan
    for factor in _numbers(dataset, "scale_factor")[:1]:
        values *= factor
    for offset in _numbers(dataset, "add_offset")[:1]:
        values += offset
    return values


def _chunk_count(dataset: h5py.Dataset) -> int:
    return math.prod(-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))


def _numbers(item: Any, name: str) -> list[float]:
    stored = np.ravel(item.attrs.get(name, []))
    return stored.tolist() if stored.dtype.kind in "fiu" else []


def dataset_block(dataset: h5py.Dataset, path: str, options: ReadOptions, account: Account) -> Block:
    given = _axis_names(dataset)
    axes = _axes(dataset, given, path, options, account)
    sizes = dict(zip(axes, dataset.shape, strict=True))
    sites = math.prod(size for axis, size in sizes.items() if axis not in LABELS)
    check_tensor(dataset.size // sites, sites, path)
    values = load(dataset, path, account)
    if values.ndim == 2 and not (options.axes or any(given)) and looks_like_columns(values):
        raise InputError(
            "The array looks like columns of x, y and values, but has no names.",
            "Store it as a compound table with named fields; if it is a map, add --axes x,y.",
            path,
            dataset.name,
        )
    scales = {axis: _scale(dataset, at, (given[at], axis), path) for at, axis in enumerate(axes)}
    names = {
        axis: _labels(scale, path) for axis, scale in scales.items() if axis in LABELS and scale is not None
    }
    if "site" in axes:
        x, y = (_coordinates(dataset.parent[axis], path) for axis in "xy")
    else:
        x, y = grid_sites(
            *(
                np.arange(float(sizes[a])) if scales[a] is None else _coordinates(scales[a], path)
                for a in "xy"
            )
        )
    block = array_block(path, values, axes, (x, y), names)
    tests = block.series_labels["test"].names if "test" in axes else [UNNAMED_TEST]
    block.specs = _specs(dataset, list(tests), path)
    account.layout = f"array of {' × '.join(axes)}"
    account.roles |= {f"axis {at} ({sizes[axis]:,})": axis for at, axis in enumerate(axes)}
    return block


def own_output_block(file: h5py.File, path: str, account: Account) -> Block:
    """Earlier predictions: only what was measured counts, on the sites of the wafer."""
    if attribute(file, "format_version") != "1":
        raise InputError("These predictions are of a newer format.", "Upgrade wafercomplete.", path)
    block = dataset_block(file["value"], path, ReadOptions(), account)
    source = file["source"][()].reshape(block.values.shape)
    block.values[source <= _PREDICTED] = np.nan
    maps, sites = (np.flatnonzero((source != _OFF_WAFER).any(axis=axis)) for axis in (1, 0))
    if (len(maps), len(sites)) != source.shape:
        block.x, block.y, block.values = block.x[sites], block.y[sites], block.values[np.ix_(maps, sites)]
        block.series_labels = {kind: coded.take(maps) for kind, coded in block.series_labels.items()}
    account.warn("This is an earlier prediction: only its measured values were read.")
    return block


def _axis_names(dataset: h5py.Dataset) -> list[str]:
    for name in ("axes", "dims", "dimensions", "_ARRAY_DIMENSIONS"):
        listed = _split_names(np.ravel(dataset.attrs.get(name, [])).tolist())
        if len(listed) == dataset.ndim:
            return listed
    return [axis.label or (axis[0].name.rsplit("/")[-1] if len(axis) else "") for axis in dataset.dims]


def _split_names(stored: list[Any]) -> list[str]:
    return " ".join(map(as_text, stored)).replace(",", " ").replace(":", " ").split()


def _axis_meaning(name: str) -> str:
    if (named := coordinate(name)) and named.surely:
        return named.axis
    found = meaning(name.removesuffix("s")) or meaning(name)
    return "test" if found == "test number" else found if found in LABELS else ""


def _axes(
    dataset: h5py.Dataset, given: list[str], path: str, options: ReadOptions, account: Account
) -> tuple[str, ...]:
    if options.axes:
        return parse_axes(options.axes, dataset.shape, path, dataset.name)
    known = [_axis_meaning(name) for name in given]
    lists = [dataset.parent.get(axis) for axis in "xy"]
    if given[-1] == "site" and all(getattr(item, "shape", None) == dataset.shape[-1:] for item in lists):
        known[-1] = "site"
    elif not any(known) and dataset.ndim in DEFAULT_AXES:
        known = list(DEFAULT_AXES[dataset.ndim])
        lengths = tuple(getattr(item, "shape", None) for item in lists)
        if lengths[0] != lengths[1] and lengths[::-1] == tuple((size,) for size in dataset.shape[-2:]):
            known[-2:] = "y", "x"
    elif known.count("") == 1 and {"x", "y"} <= set(known):
        known[known.index("")] = next((kind for kind in ("die", "wafer", "test") if kind not in known), "")
    if "" in known or len(set(known)) < len(known) or not ({"x", "y"} <= set(known) or "site" in known):
        shown = listing(f"{name or '?'} ({size:,})" for name, size in zip(given, dataset.shape, strict=True))
        example = ",".join((*LABELS, "x", "y")[-dataset.ndim :])
        cure = (
            f"Name them in order, such as --axes {example}."
            if dataset.ndim <= 5
            else "Store five axes at most."
        )
        raise InputError(f"The array's axes are not understood: {shown}.", cure, path, dataset.name)
    guessed = [
        f"{name!r} as {axis}"
        for name, axis in zip(given, known, strict=True)
        if name and axis not in (_axis_meaning(name), name) and "dim_" not in name
    ]
    if guessed:
        account.warn(f"Read axis {', '.join(guessed)}. Name the axes with --axes if that is wrong.")
    return tuple(known)


def _scale(dataset: h5py.Dataset, at: int, names: tuple[str, ...], path: str) -> h5py.Dataset | None:
    """The attached scale, or else a list of the axis's name and length beside the array."""
    axis = dataset.dims[at]
    beside = [_sibling(dataset, name) for name in names if name]
    for scale in [*(axis[index] for index in range(len(axis))), *beside]:
        if scale is not None and scale.shape == (dataset.shape[at],):
            return None if "not a netCDF variable" in attribute(scale, "NAME") else scale
    return None


def _sibling(dataset: h5py.Dataset, name: str) -> h5py.Dataset | None:
    for group in (dataset.parent, dataset.file):
        if isinstance(group.get(name, getlink=True), h5py.HardLink) and isinstance(group[name], h5py.Dataset):
            return group[name]
    return None


def _labels(scale: h5py.Dataset, path: str) -> list[str]:
    prepare(scale, path)
    return [as_text(item) for item in scale[()]]


def _coordinates(scale: h5py.Dataset, path: str) -> Floats:
    prepare(scale, path)
    stored = scale[()]
    try:
        # Through text, so that a float32 0.1 is 0.1.
        numbers = (stored.astype(str) if stored.dtype == np.float32 else stored).astype(float)
    except ValueError:
        numbers = np.array([np.nan])
    if not np.all(np.abs(numbers) < 2**53):
        raise InputError("The coordinates are not all numbers.", "Correct them.", path, scale.name)
    return numbers


def _specs(dataset: h5py.Dataset, tests: list[str], path: str) -> dict[str, Spec]:
    """From attributes, or from lists beside the array, with one entry for all tests or for each."""
    stored: dict[str, Any] = {}
    for name in ("unit", "units", "low", "high", "lsl", "usl"):
        if (beside := _sibling(dataset, name)) is not None and beside.size == len(tests):
            prepare(beside, path)
            stored[limit_side(name) or "unit"] = beside[()]
    for name in dataset.attrs:
        if kind := limit_side(name) or ("unit" if meaning(name) == "unit" else ""):
            stored[kind] = dataset.attrs[name]
    columns = {}
    for kind in ("unit", "low", "high"):
        entries = np.ravel(stored.get(kind, [])).tolist()
        columns[kind] = (
            entries if len(entries) == len(tests) else (entries if len(entries) == 1 else [None]) * len(tests)
        )
    return {
        test: Spec(as_text(unit) if isinstance(unit, str | bytes) else "", _limit(low), _limit(high))
        for test, unit, low, high in zip(tests, columns["unit"], columns["low"], columns["high"], strict=True)
    }


def _limit(stored: Any) -> float | None:
    try:
        return float(stored) if math.isfinite(float(stored)) else None
    except (TypeError, ValueError):
        return None
