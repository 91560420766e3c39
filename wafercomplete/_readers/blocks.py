"""What every format is read into, before the files of a call are joined."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._data.errors import InputError
from wafercomplete._data.grids import renumber
from wafercomplete._data.measurements import Spec


class NoMeasurementsError(InputError):
    """A file or sheet of another kind, such as notes. It is passed over where others hold the data."""


@dataclass(frozen=True)
class Coded:
    """Text that repeats: each entry is an index into `names`."""

    names: Sequence[str]
    codes: Ints

    @classmethod
    def of(cls, texts: Iterable[str]) -> Self:
        seen: dict[str, int] = {}
        codes = [seen.setdefault(text, len(seen)) for text in texts]
        return cls(list(seen), np.array(codes, dtype=np.intp))

    @classmethod
    def constant(cls, name: str, count: int) -> Self:
        return cls([name], np.zeros(count, dtype=np.intp))

    def take(self, index: Ints) -> "Coded":
        return Coded(self.names, self.codes[index])

    def renamed(self, rename: Callable[[str], str]) -> "Coded":
        """Names that become equal are merged."""
        new = Coded.of(map(rename, self.names))
        return Coded(new.names, self.codes if len(new.names) == len(self.names) else new.codes[self.codes])

    def joined(self, other: "Coded", glue: str) -> "Coded":
        count = len(other.names)
        pairs, codes = renumber(self.codes * count + other.codes, len(self.names) * count)
        return Coded(
            [f"{self.names[pair // count]}{glue}{other.names[pair % count]}" for pair in pairs], codes
        )

    def used(self) -> list[str]:
        return [self.names[code] for code in np.flatnonzero(np.bincount(self.codes)).tolist()]


@dataclass
class Block:
    """Readings laid out as series × points. A reading's map is named by its series and its point together.

    A long table is one series with labels on its points; a stack of arrays has labels on its series.
    A block with no series names sites and nothing else.
    """

    path: str
    x: Floats  # (points,)
    y: Floats
    values: Floats  # (series, points), NaN where there is no reading
    series_labels: dict[str, Coded] = field(default_factory=dict)
    point_labels: dict[str, Coded] = field(default_factory=dict)
    tester_sites: Coded | None = None  # per point; the empty name is an unknown site
    specs: dict[str, Spec] = field(default_factory=dict)
    quantity: str = ""  # the name of a lone series that has no test label
    test_numbers: dict[str, str] = field(default_factory=dict)  # by test, where the name has none
    origin: tuple[str, ...] = ()  # the folders, file and sheet or dataset that it came from
    started: int | None = None  # when testing began, if the file says

    def label(self, kind: str) -> Coded | None:
        return self.series_labels.get(kind) or self.point_labels.get(kind)

    def name_all(self, kind: str, name: str) -> None:
        self.series_labels[kind] = Coded.constant(name, len(self.values))


@dataclass
class Account:
    """How a file was understood, for `inspect`, and what its user should be warned of."""

    layout: str = ""
    details: dict[str, str] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)  # by column or axis
    skipped: dict[str, str] = field(default_factory=dict)  # what, and why
    warnings: list[str] = field(default_factory=list)
    synthetic: bool = False
    skipped_lines: dict[tuple[str, bool], list[int]] = field(default_factory=dict)  # by reason and gravity

    def skip_lines(self, lines: Sequence[int], why: str, warn: bool = False) -> None:
        if lines:
            self.skipped_lines.setdefault((why, warn), []).extend(lines)

    def absorb(self, other: "Account") -> None:
        for (why, warn), lines in other.skipped_lines.items():
            self.skip_lines(lines, why, warn)
        self.skipped |= other.skipped
        self.roles |= other.roles
        self.layout = other.layout or self.layout
        for text in other.warnings:
            self.warn(text)

    def close(self, suffix: str = "") -> None:
        """Put the skipped lines into words."""
        for (why, warn), lines in self.skipped_lines.items():
            where = f"{'line' if len(set(lines)) == 1 else 'lines'} {_ranges(lines)}{suffix}"
            self.skipped[where] = why
            if warn:
                self.warn(f"Skipped {where}: {why}.")
        self.skipped_lines = {}

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def names_of(blocks: Iterable[Block], kind: str) -> list[str]:
    """The names that the blocks use for a label, in order."""
    names = {name for block in blocks if (coded := block.label(kind)) for name in coded.used()}
    return sorted(names, key=natural_key)


def _ranges(lines: Iterable[int]) -> str:
    runs: list[list[int]] = []
    for line in sorted(set(lines)):
        if runs and runs[-1][1] == line - 1:
            runs[-1][1] = line
        else:
            runs.append([line, line])
    return listing((first if first == last else f"{first}-{last}" for first, last in runs), 6)


def natural_key(name: str) -> tuple[int, float, list[str | float], str]:
    """Sorts die 9 before die 10 and -2 before -1, and still tells `01` from `1`."""
    if re.fullmatch(r"[+-]?[0-9]+(\.[0-9]+)?", name):
        return 0, float(name), [], name
    parts = re.split(r"((?:(?<![^\W_])-)?[0-9]+)", name.casefold())
    return 1, 0.0, [float(part) if index % 2 else part for index, part in enumerate(parts)], name


def listing(names: Iterable[object], most: int = 8) -> str:
    """A few names for a message."""
    texts = [str(name) for name in names]
    shown = ", ".join(text if len(text) <= 60 else f"{text[:57]}..." for text in texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"
