"""A table as named columns, wherever it came from: text, a sheet, HDF5 or a data frame."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._data.errors import InputError
from wafercomplete._data.grids import renumber
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._data.units import scaled
from wafercomplete._data.wording import listed
from wafercomplete._readers.blocks import Account, Coded
from wafercomplete._readers.tables.cells import Column, holds_names
from wafercomplete._readers.tables.numbers import MISSING_WORDS, Marks, Parsed, missing_words, parse
from wafercomplete._readers.tables.quantities import UnitError, in_one_unit, limit_power, no_unit_warning

__all__ = ["Column", "Table"]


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

    def split(self, at: int, words: set[str]) -> None:
        """Move those words out of a column, into a new last one."""
        column = self.columns[at]
        said = column.texts.renamed(lambda cell: cell if cell in words else "")
        self.columns[at] = replace(
            column, cells=column.texts.renamed(lambda cell: "" if cell in words else cell)
        )
        self.columns.append(Column(f"{column.name} (pass or fail)", said))
        self._parsed.pop(at, None)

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
        return any(np.any(part > np.floor(part)) for part in (numbers[:100], numbers))

    def numbers(self, at: int) -> Floats:
        """A column's numbers in one unit, NaN where missing. Any other text is an error."""
        column = self.columns[at]
        numbers, suffixes = self.spelled(at)
        if suffixes:
            numbers, units = self.converted(at, numbers, suffixes, Coded.constant("", len(numbers)))
            column.notes.setdefault("unit", units[""])
        return numbers

    def spelled(self, at: int) -> tuple[Floats, Coded | None]:
        """A column's numbers as they are written, and the units or prefixes that follow them, if any do."""
        column = self.columns[at]
        if not isinstance(column.cells, Coded):
            return column.cells, None
        cells, parsed = column.cells, self._parse(at, column.cells)
        if parsed.bad.any():
            row = int(parsed.bad[cells.codes].argmax())
            cell = cells.names[cells.codes[row]]
            raise InputError(
                f"{listed([cell])!r} in {column.name or 'a column with no name'!r} is not a number.",
                f"Correct it, or add --missing-value {listed([cell])!r} if it stands for no reading.",
                self.path,
                self.place(row),
            )
        self._check_decimal(column, cells)
        if not parsed.suffixes:
            return parsed.values[cells.codes], None
        suffixes = Coded.of(parsed.suffixes.get(code, "") for code in range(len(cells.names)))
        return parsed.values[cells.codes], suffixes.take(cells.codes)

    def converted(
        self,
        at: int,
        numbers: Floats,
        suffixes: Coded | None,
        tests: Coded,
        stated: Coded | None = None,
        units: dict[str, str] | None = None,
    ) -> tuple[Floats, dict[str, str]]:
        """The numbers in the unit of each row's test, and those units. `stated` is a column of units."""
        column = self.columns[at]
        stated = stated or Coded.constant("", len(numbers))
        try:
            return in_one_unit(
                numbers, suffixes, stated.renamed(lambda unit: unit or column.unit), tests, units
            )
        except UnitError as error:
            cell = listed([column.texts.names[column.texts.codes[error.row]]])
            raise InputError(
                f"{cell!r} in {column.name!r} {error.fault}.",
                "Write it in the unit of the test's other numbers.",
                self.path,
                self.place(error.row),
            ) from None

    def sides(self, at: int) -> Ints | None:
        """1 for each cell such as `>10` and -1 for each such as `<10`, whose number is only a bound."""
        cells = self.columns[at].cells
        if not isinstance(cells, Coded) or not (found := self._parse(at, cells).sides):
            return None
        return np.array([found.get(code, 0) for code in range(len(cells.names))], np.int8)[cells.codes]

    def coordinates(self, at: int) -> Floats:
        numbers = self.numbers(at)
        # Beyond this size a float no longer tells neighbouring whole numbers apart.
        unusable = ~(np.abs(numbers) < 2**53)
        if (sides := self.sides(at)) is not None:
            unusable |= sides != 0
        if unusable.any():
            cause = f"{self.columns[at].name!r} holds no usable coordinate."
            raise InputError(
                cause, "Correct or remove the row.", self.path, self.place(int(unusable.argmax()))
            )
        return numbers

    def limit(self, cell: str, at: int, unit: str) -> float | None:
        """A limit that stands above or beside column `at`, in the `unit` of that column's readings."""
        column = self.columns[at]
        decimal = self.options.decimal or Marks.of([cell]).decimal or self._decimal(column)
        parsed = parse([cell], decimal, MISSING_WORDS)
        if parsed.bad[0]:
            self.account.warn(
                f"The limit {listed([cell])!r} of {column.name!r} is no number, and was not read."
            )
        if not np.isfinite(number := float(parsed.values[0])):
            return None
        power = limit_power(suffix := parsed.suffixes.get(0, ""), unit)
        if power is None:
            raise InputError(
                f"The limit {cell!r} of {column.name!r} is in {suffix}, but the readings are in {unit}.",
                f"Write the limit in {unit}.",
                self.path,
            )
        if power and not unit:
            self.account.warn(no_unit_warning(column.name))
        return scaled(number, power)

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
        number = parse([cell], decimal, MISSING_WORDS).values[0]
        self.account.warn(
            f"{cell!r} in {column.name!r} was read as {number:.12g}. "
            "If that is wrong, give the decimal mark with --decimal."
        )


def _taken(cells: Floats | Coded, index: Ints) -> Floats | Coded:
    if not isinstance(cells, Coded):
        return cells[index]
    used, codes = renumber(cells.codes[index], len(cells.names))
    return Coded([cells.names[code] for code in used.tolist()], codes)
