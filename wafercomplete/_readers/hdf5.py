"""HDF5: find the datasets that hold the measurements."""

import re
from fnmatch import fnmatchcase
from typing import Any

import h5py
import numpy as np

from wafercomplete._data.errors import InputError
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._readers.blocks import Account, Block, listing, natural_key
from wafercomplete._readers.capacity import check_tensor, check_values
from wafercomplete._readers.hdf5_arrays import attribute, dataset_block, load, own_output_block, prepare
from wafercomplete._readers.tables.columns import Column, Table
from wafercomplete._readers.tables.header import site_columns
from wafercomplete._readers.tables.table import table_block
from wafercomplete._readers.unpack import Source
from wafercomplete._readers.vocabulary import meaning, numbered

_OWN_FORMAT = "wafercomplete-predictions"
_PLAIN_MEMBER = re.compile(r"(map|[xr]-?\d+[ _,]*[yc])?[-\d _,.()]*\d\)?", re.IGNORECASE)


def read_hdf5(source: Source, options: ReadOptions, account: Account) -> list[Block]:
    try:
        # Through a Python file, so that a network drive or another reader's lock is no obstacle.
        with source.path.open("rb") as stream, h5py.File(stream, "r") as file:
            return _read(file, source.name, options, account)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        cause = f"The HDF5 file is cut off or damaged ({error})."
        raise InputError(cause, "Copy or write it again.", source.name) from None


def _read(file: h5py.File, path: str, options: ReadOptions, account: Account) -> list[Block]:
    account.synthetic = _is_synthetic(file)
    if attribute(file, "format") == _OWN_FORMAT and options.dataset in (None, "value", "/value"):
        return [own_output_block(file, path, account)]
    items: dict[str, Any] = {"": file}
    file.visititems(lambda name, item: items.update({name: item}))  # does not follow links to other files
    candidates = {
        name: items[name] for name in sorted(items, key=natural_key) if _holds_maps(items[name], options)
    }
    chosen = _choose(candidates, items, path, options)
    cells = sum(item.size for item in chosen.values() if isinstance(item, h5py.Dataset))
    check_values(cells, path)
    blocks = []
    for name, item in chosen.items():
        account.synthetic |= _is_synthetic(item)
        if isinstance(item, h5py.Dataset) and not item.dtype.names:
            block = dataset_block(item, path, options, account)
        else:
            block = _table(item, path, options, account)
        if len(chosen) > 1:
            block.origin = tuple(name.split("/"))
        blocks.append(block)
    _name_quantities(blocks, options)
    account.details["datasets"] = listing(name or "/" for name in chosen)
    account.skipped |= {f"dataset {name!r}": "not chosen" for name in candidates if name not in chosen}
    return blocks


def _is_synthetic(item: Any) -> bool:
    return attribute(item, "synthetic").casefold() not in ("", "0", "false", "no")


def _columns(group: h5py.Group) -> dict[str, h5py.Dataset]:
    """A group's longest 1-D datasets, which may be the columns of a table."""
    own = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
    lists = {name: group[name] for name in own if isinstance(group[name], h5py.Dataset)}
    lists = {name: item for name, item in lists.items() if item.ndim == 1 and not item.dtype.names}
    longest = max(map(len, lists.values()), default=0)
    return {name: item for name, item in lists.items() if len(item) == longest and not item.is_scale}


def _holds_maps(item: Any, options: ReadOptions) -> bool:
    if isinstance(item, h5py.Group):
        names = list(_columns(item))
        return len(names) > 2 and site_columns(names, options) is not None
    if not isinstance(item, h5py.Dataset) or not item.size:
        return False
    if item.dtype.names:
        return item.ndim == 1 and site_columns(item.dtype.names, options) is not None
    return bool(item.ndim >= 2 and item.dtype.kind in "fiu" and not item.is_scale)


def _choose(
    candidates: dict[str, Any], items: dict[str, Any], path: str, options: ReadOptions
) -> dict[str, Any]:
    described = [f"{name or '/'} ({_describe(item)})" for name, item in candidates.items()]
    if options.dataset is not None:
        wanted = options.dataset.strip("/")
        item = items.get(wanted)
        if wanted in candidates or (isinstance(item, h5py.Dataset) and item.dtype.names and item.ndim == 1):
            return {wanted: item}
        chosen = {
            name: item
            for name, item in candidates.items()
            if not wanted or name.startswith(f"{wanted}/") or fnmatchcase(name, wanted)
        }
        if not chosen:
            cause = f"{wanted!r} holds no map" if wanted in items else f"There is no dataset {wanted!r}"
            raise InputError(f"{cause}.", f"Give --dataset one of: {listing(described, 30) or 'none'}.", path)
        return chosen
    if not candidates:
        held = [
            f"{name} ({_describe(item)})" for name, item in items.items() if isinstance(item, h5py.Dataset)
        ]
        raise InputError(
            f"The file holds no numeric map and no table with x and y, only: {listing(held) or 'nothing'}.",
            "For a table, name its coordinates with --x-column and --y-column.",
            path,
        )
    if len(candidates) > 1 and not (options.files_are or _is_family(candidates)):
        raise InputError(
            f"Several datasets could hold the measurements: {listing(described, 30)}.",
            f"Choose one, such as --dataset {next(iter(candidates)) or '/'!r}, or several with a pattern.",
            path,
        )
    return candidates


def _describe(item: Any) -> str:
    if isinstance(item, h5py.Group) or item.dtype.names:
        return "table"
    return " × ".join(map(str, item.shape or ())) or "scalar"


def _is_member(name: str) -> bool:
    return bool(numbered(name, "wafer") or numbered(name, "die") or _PLAIN_MEMBER.fullmatch(name))


def _is_family(candidates: dict[str, Any]) -> bool:
    """Whether the datasets differ only in the number of a wafer or die."""
    paths = [name.split("/") for name in candidates]
    kinds = {getattr(item, "ndim", 0) for item in candidates.values()}
    if len(kinds) > 1 or len(set(map(len, paths))) > 1:
        return False
    levels = [set(level) for level in zip(*paths, strict=True)]
    alike = [len({re.sub(r"-?\d+", "", name) for name in level}) == 1 for level in levels]
    return all(
        len(level) == 1 or (all(map(_is_member, level)) and (same or all(len(name) < 9 for name in level)))
        for level, same in zip(levels, alike, strict=True)
    )


def _name_quantities(blocks: list[Block], options: ReadOptions) -> None:
    """Datasets with names such as `vth` and `idd` are tests, not dies."""
    leaves = {block.origin[-1] for block in blocks if block.origin}
    if len(leaves) > 1 and not options.files_are and not all(map(_is_member, leaves)):
        for block in blocks:
            if not block.label("test"):
                block.quantity, block.origin = block.origin[-1], block.origin[:-1]


def _table(item: Any, path: str, options: ReadOptions, account: Account) -> Block:
    arrays: dict[str, np.ndarray] = {}
    notes: dict[str, dict[str, str]] = {}
    if isinstance(item, h5py.Group):
        columns = _columns(item)
        check_tensor(len(columns), max(map(len, columns.values())), path)
        for name, dataset in columns.items():
            prepare(dataset, path)
            is_reading = dataset.dtype.kind == "f" or (
                dataset.dtype.kind in "iu" and meaning(name) != "wafer"
            )
            arrays[name] = load(dataset, path, account) if is_reading else dataset[()]
            notes[name] = {"unit": attribute(dataset, "units", "unit")}
    else:
        check_tensor(len(item.dtype.names), len(item), path)
        prepare(item, path)
        records = item[()]
        arrays = {name: records[name] for name in item.dtype.names if records[name].ndim == 1}
        account.skipped |= {f"field {name!r}": "an array" for name in item.dtype.names if name not in arrays}
    made = [Column.of_array(name, array) for name, array in arrays.items()]
    for column in made:
        column.notes = notes.get(column.name, {})
    facts = {"unit": attribute(item, "units", "unit")}
    block = table_block(Table(path, made, lambda row: f"{item.name}[{row}]", options, account, facts))
    return block
