"""A pandas DataFrame, read as the same table in a CSV file would be."""

from dataclasses import replace
from typing import Any

import numpy as np

from wafercomplete._data.errors import InputError
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._readers.blocks import Account, Block, Coded
from wafercomplete._readers.capacity import check_cells
from wafercomplete._readers.tables.cells import Column, as_cell, as_text
from wafercomplete._readers.tables.columns import Table
from wafercomplete._readers.tables.header import no_coordinates, site_columns
from wafercomplete._readers.tables.numbers import is_number
from wafercomplete._readers.tables.sheet import read_rows
from wafercomplete._readers.tables.table import table_block
from wafercomplete._readers.tables.text import Row
from wafercomplete._readers.vocabulary import clean_label, coordinate


def frame_blocks(frame: Any, path: str, options: ReadOptions, account: Account) -> list[Block]:
    """Named index levels count as columns. A frame whose column labels are numbers is a matrix."""
    if not len(frame) or not len(frame.columns):
        raise InputError("The table has no rows.", "Give one row for each reading.", path)
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    series = [(name, frame.index.get_level_values(name)) for name in levels] + list(frame.items())
    columns = [_column(_name(name), cells) for name, cells in series]
    table = Table(path, columns, lambda row: f"row {frame.index[row]}", options, account)
    sites = site_columns(table.names, options)
    if options.layout in ("matrix", "labelled-matrix") or (not sites and _is_matrix(frame, options)):
        labelled = options.layout != "matrix"
        options = replace(options, layout="labelled-matrix") if labelled else options
        return read_rows(_matrix_rows(frame, path, labelled), "", path, options, account)
    if not sites:
        raise no_coordinates(table.names, options, path)
    return [table_block(_with_sites(table, sites), sites)]


def _name(label: Any) -> str:
    """A pivot's label `("value", "Vth")` is `value Vth`."""
    return clean_label(" ".join(filter(None, map(as_text, label if isinstance(label, tuple) else [label]))))


def _column(name: str, cells: Any) -> Column:
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "fiu":
        return Column.of_array(name, cells.to_numpy())
    if cells.dtype.kind in "fiu":
        return Column.of_array(name, cells.to_numpy(float, na_value=np.nan))
    try:
        codes, distinct = cells.factorize()  # a missing cell gets the code -1
    except (TypeError, NotImplementedError):  # lists and other nested cells, which are no numbers
        return Column(name, Coded.constant("nested", len(cells)))
    names = [as_cell(item) for item in distinct] + [""] * bool((codes < 0).any())
    return Column(name, Coded(names, codes % len(names)).renamed(str))


def _with_sites(table: Table, sites: tuple[int, int]) -> Table:
    """The table without the rows that have neither coordinate."""
    lost = np.isnan(table.numbers(sites[0])) & np.isnan(table.numbers(sites[1]))
    if not lost.any() or lost.all():
        return table
    table.account.warn(f"Skipped the rows with no coordinates, such as {table.place(int(lost.argmax()))}.")
    return table.rows(np.flatnonzero(~lost))


def _is_matrix(frame: Any, options: ReadOptions) -> bool:
    named = options.x_column or options.y_column or options.layout == "table"
    return not named and frame.index.nlevels == 1 and all(is_number(_name(name)) for name in frame.columns)


def _matrix_rows(frame: Any, path: str, labelled: bool) -> list[Row]:
    """The index and the column labels are the coordinates, and the index's name says which of them."""
    check_cells(frame.size, path)
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    if labelled:
        rows = [[at, *row] for at, row in zip(frame.index, rows, strict=True)]
        rows.insert(0, [frame.index.name if coordinate(_name(frame.index.name)) else None, *frame.columns])
    return [Row(line, [as_cell(item) for item in row]) for line, row in enumerate(rows, start=1)]
