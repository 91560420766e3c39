"""Numbers as people and spreadsheets spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wafercomplete._data.arrays import Bools, Floats
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._readers.vocabulary import UNIT

MISSING_WORDS = frozenset(
    [
        *("", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "<na>", "nat", "null", "none", "nil", "missing"),
        *("nd", "n/d"),
        *("-", "--", "---", "–", "—", ".", "?", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind", "-nan(ind)"),
        *("#n/a", "#na", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"),
    ]
)
_EXPONENT = "(?:[eEdD][+-]?[0-9]+)?"
_SPELLING = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        + _EXPONENT
    )
    for mark, group in ((".", ","), (",", "."))
}
_WITH_UNIT = re.compile(rf"(.*[0-9]) ?({UNIT})")
_WITH_PREFIX = re.compile(r"(.*[0-9]) ?([fpnuµμkKMG])")
_BOUND = re.compile(r"([<>≤≥])=? *(.+)")
_INFINITE = re.compile(r"[+-]?(inf|infinity|∞|1\.#inf)", re.IGNORECASE)


def missing_words(options: ReadOptions) -> frozenset[str]:
    """Codes that are numbers are left out: those are cleared from values, never from coordinates."""
    codes = [code.strip() for code in options.missing_values]
    return MISSING_WORDS | {code.casefold() for code in codes if not is_number(code) or _dressed(code)[1]}


def _tidied(cell: str) -> tuple[str, str]:
    """A cell with its sign in front and in ASCII, and the unit that followed it."""
    unit = ""
    if match := _WITH_UNIT.fullmatch(cell):
        cell, unit = match[1], match[2]
    if not cell.isascii():
        # Superscripts would fold into digits: 10³ is not 103.
        cell = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
        )
        cell = cell.replace("−", "-").replace("–", "-")
    if cell.startswith("(") and cell.endswith(")"):
        return f"-{cell[1:-1]}", unit
    return (f"-{cell[:-1]}" if cell.endswith("-") else cell), unit


def to_number(cell: str, decimal: str) -> float | None:
    if decimal == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    cell = _tidied(cell)[0]
    if _SPELLING[decimal].fullmatch(cell):
        digits = re.sub("[ '’,]" if decimal == "." else "[ '’.]", "", cell)
        return float(digits.replace(",", ".").lower().replace("d", "e"))
    return math.inf if _INFINITE.fullmatch(cell) else None


@lru_cache(maxsize=65536)
def is_number(cell: str) -> bool:
    """Whether a cell is a finite number with either decimal mark."""
    number = to_number(cell, ".")
    number = to_number(cell, ",") if number is None else number
    return number is not None and math.isfinite(number)


def is_reading(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a prefix as in `120n`, or a bound such as `>10`."""
    return is_number(cell) or is_number(_dressed(cell)[0])


def _dressed(cell: str) -> tuple[str, str, int]:
    """A cell's number, its unit or prefix, and 1 or -1 if the reading lies above or below that number."""
    side = 0
    if match := _BOUND.fullmatch(cell):
        side, cell = 1 if match[1] in ">≥" else -1, match[2]
    match = _WITH_UNIT.fullmatch(cell) or _WITH_PREFIX.fullmatch(cell)
    return (match[1], match[2], side) if match else (cell, "", side)


@dataclass(frozen=True)
class Marks:
    """What the cells of a column show of their decimal mark."""

    points: int  # cells that only a decimal point explains
    commas: int
    either: str  # a cell such as 1,234 that both explain, if there is one

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Marks":
        counts = {".": 0, ",": 0}
        either = ""
        for cell in cells:
            if "." in cell or "," in cell:
                spelled = _tidied(_dressed(cell)[0])[0]
                fits = [mark for mark in counts if _SPELLING[mark].fullmatch(spelled)]
                if len(fits) == 2:
                    either = either or cell
                elif fits:
                    counts[fits[0]] += 1
                    if counts[fits[0]] >= 20:
                        break
        return cls(counts["."], counts[","], either)

    @property
    def decimal(self) -> str:
        if self.points == self.commas == 0:
            return ""
        return "." if self.points >= self.commas else ","


@dataclass(frozen=True)
class Parsed:
    values: Floats  # NaN where missing or bad
    bad: Bools
    suffixes: dict[int, str]  # by cell: the unit or prefix that follows its number
    sides: dict[int, int]  # by cell: 1 for `>10`, -1 for `<10`


def parse(cells: Sequence[str], decimal: str, missing: frozenset[str]) -> Parsed:
    numbers = [to_number(cell, decimal) for cell in cells]
    bad = np.zeros(len(cells), dtype=bool)
    suffixes, sides = {}, {}
    for at, (cell, number) in enumerate(zip(cells, numbers, strict=True)):
        if number is not None and cell[-1].isdigit():
            continue
        if cell.casefold() in missing:
            numbers[at] = None
            continue
        bare, suffix, side = _dressed(cell)
        numbers[at] = to_number(bare, decimal) if suffix or side else number
        bad[at] = numbers[at] is None
        if suffix and not bad[at]:
            suffixes[at] = suffix
        if side and not bad[at]:
            sides[at] = side
    return Parsed(np.array(numbers, dtype=float), bad, suffixes, sides)
