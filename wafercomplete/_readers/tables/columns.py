"""A table as named columns, wherever it came from: text, a sheet, HDF5 or a data frame."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._data.errors import InputError
from wafercomplete._data.grids import renumber
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._readers.blocks import Account, Coded, listing
from wafercomplete._readers.tables.numbers import Marks, Parsed, missing_words, parse, to_number
from wafercomplete._readers.vocabulary import clean_label, meaning

_NAMING = ("wafer", "lot", "die", "test", "test number", "tester site", "unit", "time")


def as_text(item: Any) -> str:
    """A stored label or cell as text; 3.0 is `3`, and NaN is empty."""
    if isinstance(item, bytes):
        try:
            return item.decode().strip("\0 ")
        except UnicodeDecodeError:
            return item.decode("latin-1").strip("\0 ")
    if isinstance(item, float | np.floating):
        return "" if np.isnan(item) else str(item).removesuffix(".0")
    return "" if item is None else str(item).strip()


def as_cell(item: Any) -> str:
    """Like `as_text`, for a cell among typed ones: a stored 1.234 is spelled so that it is no thousand."""
    text = as_text(item)
    return f"{text}0" if isinstance(item, float) and re.fullmatch(r"-?\d+\.\d{3}", text) else text


def holds_names(name: str) -> bool:
    """Whether a column of this name holds text even where it looks like numbers."""
    return meaning(name) in _NAMING


@dataclass
class Column:
    name: str
    cells: Floats | Coded
    notes: dict[str, str] = field(default_factory=dict)  # "unit", "low", "high", "test number"

    @classmethod
    def of_array(cls, name: str, array: np.ndarray) -> "Column":
        if array.dtype.kind == "f" or (array.dtype.kind in "iu" and not holds_names(name)):
            return cls(name, array.astype(float))
        return cls(name, Coded.of(array.tolist()).renamed(as_text))

    @cached_property
    def texts(self) -> Coded:
        if isinstance(self.cells, Coded):
            return self.cells.renamed(clean_label)
        numbers, codes = np.unique(self.cells, return_inverse=True)
        return Coded([as_text(number) for number in numbers], codes)

    @cached_property
    def marks(self) -> Marks:
        return Marks.of(self.cells.names if isinstance(self.cells, Coded) else ())

    @property
    def is_empty(self) -> bool:
        if isinstance(self.cells, Coded):
            return not any(self.cells.names)
        return bool(np.isnan(self.cells).all())


@dataclass
class Table:
    path: str
    columns: list[Column]
    place: Callable[[int], str]  # of a row, for messages
    options: ReadOptions
    account: Account
    facts: dict[str, str] = field(default_factory=dict)  # from the preamble
    separator: str = ""
    _parsed: dict[int, Parsed] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def rows(self, index: Ints) -> "Table":
        """The table of those rows, in that order."""
        columns = [replace(column, cells=_taken(column.cells, index)) for column in self.columns]
        return replace(self, columns=columns, place=lambda row: self.place(int(index[row])), _parsed={})

    def counts(self, at: int) -> tuple[int, int]:
        """How many distinct cells of a text column are numbers, and how many other text.

        Distinct, because a sparse sample may have one word in most of its cells.
        """
        cells = self.columns[at].cells
        if not isinstance(cells, Coded):
            return int(np.count_nonzero(~np.isnan(cells))), 0
        parsed = self._parse(at, cells)
        numeric = ~np.isnan(parsed.values)
        return int(numeric.sum()), int((parsed.bad & ~numeric).sum())

    def has_fractions(self, at: int) -> bool:
        cells = self.columns[at].cells
        numbers = self._parse(at, cells).values if isinstance(cells, Coded) else cells
        return bool(np.any(numbers > np.floor(numbers)))

    def numbers(self, at: int) -> Floats:
        """A column's numbers, NaN where missing. Any other text is an error."""
        column = self.columns[at]
        if not isinstance(column.cells, Coded):
            return column.cells
        parsed = self._parse(at, column.cells)
        if parsed.bad.any():
            row = int(parsed.bad[column.cells.codes].argmax())
            code = column.cells.codes[row]
            cell = listing([column.cells.names[code]])
            fault = "a number" if np.isnan(parsed.values[code]) else "in the unit of the other cells"
            raise InputError(
                f"{cell!r} in {column.name or 'a column with no name'!r} is not {fault}.",
                f"Correct it, or add --missing-value {cell!r} if it stands for no reading.",
                self.path,
                self.place(row),
            )
        self._check_decimal(column, column.cells)
        if parsed.unit:
            column.notes.setdefault("unit", parsed.unit)
        return parsed.values[column.cells.codes]

    def coordinates(self, at: int) -> Floats:
        numbers = self.numbers(at)
        # Beyond this size a float no longer tells neighbouring whole numbers apart.
        unusable = ~(np.abs(numbers) < 2**53)
        if unusable.any():
            cause = f"{self.columns[at].name!r} holds no usable coordinate."
            raise InputError(
                cause, "Correct or remove the row.", self.path, self.place(int(unusable.argmax()))
            )
        return numbers

    def number(self, cell: str, at: int) -> float | None:
        """A single cell that belongs with a column, such as its limit."""
        decimal = self.options.decimal or Marks.of([cell]).decimal or self._decimal(self.columns[at])
        number = to_number(cell, decimal)
        return number if number is not None and np.isfinite(number) else None

    def _parse(self, at: int, cells: Coded) -> Parsed:
        if at not in self._parsed:
            missing = missing_words(self.options)
            self._parsed[at] = parse(cells.names, self._decimal(self.columns[at]), missing)
        return self._parsed[at]

    @cached_property
    def _shown_marks(self) -> set[str]:
        return {column.marks.decimal for column in self.columns if not holds_names(column.name)} - {""}

    def _decimal(self, column: Column) -> str:
        if chosen := self.options.decimal or column.marks.decimal:
            return chosen
        if len(self._shown_marks) == 1:
            return next(iter(self._shown_marks))
        return "," if "," in column.marks.either else "."

    def _check_decimal(self, column: Column, cells: Coded) -> None:
        """1,234 and 1.234 can each be read two ways, so only the column itself settles them silently."""
        decimal, cell = self._decimal(column), column.marks.either
        if decimal == ",":
            self.account.details["decimal mark"] = "comma"
        if self.options.decimal or not cell:
            return
        shown = bool(column.marks.decimal) or len(self._shown_marks) == 1
        if decimal in cell and (shown or (decimal == "." and self.separator != ";")):
            return
        if not shown and decimal == "," and self.separator != ";":
            raise InputError(
                f"{cell!r} in {column.name!r} may have a decimal comma or a thousands separator.",
                "Add --decimal , for the first or --decimal . for the second.",
                self.path,
                self.place(int(np.argmax(cells.codes == cells.names.index(cell)))),
            )
        self.account.warn(
            f"{cell!r} in {column.name!r} was read as {to_number(cell, decimal):.12g}. "
            "If that is wrong, give the decimal mark with --decimal."
        )


def _taken(cells: Floats | Coded, index: Ints) -> Floats | Coded:
    if not isinstance(cells, Coded):
        return cells[index]
    used, codes = renumber(cells.codes[index], len(cells.names))
    return Coded([cells.names[code] for code in used.tolist()], codes)


def distinct_names(names: Sequence[str]) -> list[str]:
    """`Vth`, `Vth` become `Vth`, `Vth (2)`."""
    taken: dict[str, None] = {}
    counts: dict[str, int] = {}
    for name in names:
        unique = name
        while unique in taken:
            counts[name] = counts.get(name, 1) + 1
            unique = f"{name} ({counts[name]})"
        taken[unique] = None
    return list(taken)
