"""One column of a table: its name, and its cells as numbers or as text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from wafercomplete._data.arrays import Floats
from wafercomplete._data.grids import renumber
from wafercomplete._readers.blocks import Coded
from wafercomplete._readers.tables.numbers import Marks
from wafercomplete._readers.vocabulary import clean_label, meaning, unit_in

_NAMING = (
    *("wafer", "lot", "die", "test", "test number", "tester site", "unit", "time", "insertion"),
    *("part flag", "test flag", "parameter flag", "option flag"),  # these may be written in binary
)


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
        cells = self.cells
        if len(cells) and 0 <= cells.min() <= cells.max() < 2**16 and np.array_equal(cells, np.floor(cells)):
            numbers, codes = renumber(cells.astype(np.intp), 2**16)  # bins and counters need no sort
        else:
            numbers, codes = np.unique(cells, return_inverse=True)
        return Coded([as_text(number) for number in numbers], codes)

    @cached_property
    def marks(self) -> Marks:
        return Marks.of(self.cells.names if isinstance(self.cells, Coded) else ())

    @property
    def unit(self) -> str:
        return self.notes.get("unit") or unit_in(self.name)

    @property
    def is_empty(self) -> bool:
        if isinstance(self.cells, Coded):
            return not any(self.cells.names)
        return bool(np.isnan(self.cells).all())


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
