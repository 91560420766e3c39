"""Cut rows into sections: a preamble, a header, rows of units and limits, and the data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from wafercomplete._data.errors import InputError
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._data.wording import listed
from wafercomplete._readers.blocks import Account
from wafercomplete._readers.tables.header import plain_names, position, site_columns
from wafercomplete._readers.tables.numbers import MISSING_WORDS, is_number
from wafercomplete._readers.tables.preamble import read_facts
from wafercomplete._readers.tables.text import Row
from wafercomplete._readers.vocabulary import is_statistic, limit_side, meaning

_SETTING = re.compile(r"=|:(?![^\W\d])")


@dataclass
class Section:
    header: Row
    x: int
    y: int
    above: list[Row] = field(default_factory=list)
    under: list[Row] = field(default_factory=list)  # between the header and the data
    data: list[Row] = field(default_factory=list)

    def has_site(self, row: Row) -> bool:
        cells = row.cells
        return len(cells) > max(self.x, self.y) and is_number(cells[self.x]) and is_number(cells[self.y])

    @property
    def starts_with_id(self) -> bool:
        """Whether `Mean` in the first column must be a statistic. A test or a corner may be called so."""
        return meaning(self.header.cell(0)) in ("wafer", "lot", "die", "tester site", "part number")

    def is_subtotal(self, row: Row) -> bool:
        first = row.cells[0]
        return len(first) > 2 and first[-1].isalpha() and is_statistic(first) and self.starts_with_id

    def lacks_site(self, row: Row) -> bool:
        return all(row.cell(at).casefold() in MISSING_WORDS for at in (self.x, self.y))


def describes_columns(row: Row) -> bool:
    """Whether the row's first cell calls it a row of statistics, limits, units or test numbers."""
    first = row.filled[0]
    return is_statistic(first) or bool(limit_side(first)) or meaning(first) in ("unit", "test number")


def has_table(rows: Sequence[Row], separator: str, options: ReadOptions) -> bool:
    section = None
    for row in rows:
        if section and section.has_site(row):
            # Spaces inside names split a header into more cells than its rows have.
            return not separator.startswith(" ") or len(row.cells) == len(section.header.cells)
        section = as_header(row, options) or section
    return False


def as_header(row: Row, options: ReadOptions) -> Section | None:
    if len(row.cells) < 2 or is_number(row.cells[0]):
        return None
    found = site_columns(row.cells, options)
    if not found or all(is_number(row.cell(at + 1)) or _SETTING.search(row.cells[at]) for at in found):
        return None  # no header, or a setting such as `X pitch,5,Y pitch,5`
    names = plain_names(row.cells, options)
    return None if all(":" in names[at] for at in found) else Section(Row(row.line, names), *found)


def split_sections(rows: Sequence[Row], options: ReadOptions, path: str, account: Account) -> list[Section]:
    """Sections that hold data, in order. None if no row is a header."""
    sections: list[Section] = []
    current = _by_position(rows, options)
    waiting: list[Row] = []  # the rows since the last one of data
    for row in rows:
        if current and row.line > current.header.line and current.has_site(row):
            if current.is_subtotal(row) or (waiting and current.data and _is_remark(row, current)):
                waiting.append(row)
                continue
            if not current.data:
                for earlier in waiting:
                    is_under = earlier.line > current.header.line and not _names_map(earlier, current)
                    (current.under if is_under else current.above).append(earlier)
                sections.append(current)
            elif waiting and (following := _interrupted(current, waiting, path, account)):
                sections.append(current := following)
            current.data.append(row)
            waiting = []
        elif opened := as_header(row, options):
            if current and current.data:
                _close(current, waiting, path, account, last=False)
            elif current:
                waiting = sorted([*current.above, current.header, *waiting])
            opened.above, current, waiting = waiting, opened, []
        elif any(row.cells) or (current and current.data):
            waiting.append(row)
    if current and current.data:
        _close(current, waiting, path, account, last=True)
    elif current and not sections:
        _refuse_damaged(current, [row for row in waiting if row.line > current.header.line][:1], path)
        raise InputError(
            "No row under the header has numbers for x and y.",
            "Check that the export is complete, and that all rows use the header's separator.",
            path,
            f"line {current.header.line}",
        )
    elif current:
        account.warn(f"The header on line {current.header.line} has no data under it. Is the file cut off?")
    for section in sections:
        _set_apart_leading(section, path, account)
    return sections


def _by_position(rows: Sequence[Row], options: ReadOptions) -> Section | None:
    """The section that `--x-column 1 --y-column 2` asks for, whether or not it has a header."""
    x, y = position(options.x_column), position(options.y_column)
    if x is None or y is None:
        return None
    section = Section(Row(0, []), x, y)
    first = next((at for at, row in enumerate(rows) if section.has_site(row)), None)
    if first is None:
        return None
    width = max(len(row.cells) for row in rows[first : first + 20])
    names = [row for row in rows[:first] if row.cell(x) and row.cell(y) and len(row.filled) >= width - 1]
    section.header = (
        names[0] if names else Row(rows[first].line - 1, [f"column {at + 1}" for at in range(width)])
    )
    return section


def _is_remark(row: Row, section: Section) -> bool:
    """`Die size,5,5` below the data has numbers under x and y, but text where the data counts its points."""
    counts_points = meaning(section.header.cell(0)) in ("tester site", "part number")
    first = row.cells[0]
    return (
        counts_points
        and is_number(section.data[0].cells[0])
        and not re.search("[0-9]", first)
        and first.casefold() not in MISSING_WORDS
    )


def _names_map(row: Row, section: Section) -> bool:
    """Whether this is a line such as `Wafer ID,07`, and not a row of data with such a label."""
    is_short = len(row.filled) < max(3, len(section.header.filled) - 1)
    is_short |= not is_number(row.cell(section.x)) and not is_number(row.cell(section.y))
    return is_short and bool({"wafer", "lot", "die", "test"} & set(read_facts([row])))


def _interrupted(section: Section, waiting: list[Row], path: str, account: Account) -> Section | None:
    """Judge the rows between two rows of data. A new wafer's name there starts a section."""
    rows = [row for row in waiting if any(row.cells)]
    if any(_names_map(row, section) for row in rows):
        _close(section, waiting, path, account, last=False)
        return Section(section.header, section.x, section.y, rows, section.under)
    for row in rows:
        if describes_columns(row):
            account.skip_lines([row.line], "statistics")
        elif row.cells[0].startswith("#") and row.cells[0].casefold() not in MISSING_WORDS:
            account.skip_lines([row.line], "a comment")
        elif section.lacks_site(row):
            account.skip_lines([row.line], "no coordinates", warn=True)
        else:
            raise _bad_coordinate(section, row, path)
    return None


def _close(section: Section, below: list[Row], path: str, account: Account, last: bool) -> None:
    totals: list[Row] = []
    while len(section.data) > 1 and _is_lone_summary(section.data[-1], section):
        totals.insert(0, section.data.pop())
    account.skip_lines([row.line for row in totals], "statistics", warn=True)
    _refuse_damaged(section, below[:1], path)
    below = [row for row in below if any(row.cells)]
    account.skip_lines([row.line for row in below if describes_columns(row) and last], "statistics")
    rest = [row for row in below if not describes_columns(row)]
    if last:
        _refuse_other_separator(rest, path)
    width = len(section.data[-1].filled)
    # Above another header, only what is as full as a row of data could have been one.
    numeric = [
        row
        for row in rest
        if any(map(is_number, row.cells)) and (last or is_number(row.filled[0]) or len(row.filled) >= width)
    ]
    account.skip_lines([row.line for row in numeric], "no coordinates", warn=True)
    account.skip_lines(
        sorted({row.line for row in rest if last} - {row.line for row in numeric}), "text below the table"
    )


def _set_apart_leading(section: Section, path: str, account: Account) -> None:
    _refuse_damaged(section, section.under[-1:], path)
    _refuse_other_separator(section.under, path)
    while len(section.data) > 1 and _is_lone_summary(section.data[0], section):
        section.under = [*section.under, section.data.pop(0)]
    account.skip_lines([row.line for row in section.above if any(row.cells)], "above the header")


def _is_lone_summary(row: Row, section: Section) -> bool:
    """`Total` may sum the coordinates too. A test or wafer of that name would have more rows than one."""
    if not describes_columns(row):
        return False
    at = row.cells.index(row.filled[0])
    counts = Counter(other.cell(at) for other in section.data)
    return counts[row.cells[at]] == 1 and (len(row.cells[at]) > 1 or at == 0)


def _refuse_damaged(section: Section, neighbours: list[Row], path: str) -> None:
    """A row next to the data with one good coordinate and a reading is data, and damaged."""
    for row in neighbours:
        if (
            not any(row.cells)
            or describes_columns(row)
            or row.cells[0].startswith("#")
            or _names_map(row, section)
        ):
            continue
        good = is_number(row.cell(section.x)) + is_number(row.cell(section.y))
        if good == 1 and (sum(map(is_number, row.cells)) > 1 or is_number(row.filled[0])):
            raise _bad_coordinate(section, row, path)


def _refuse_other_separator(rows: list[Row], path: str) -> None:
    for row in rows:
        for parts in (re.split(r"\s*[;,\t|]\s*|\s+", cell) for cell in row.cells[:2]):
            numbers = sum(map(is_number, parts))
            if numbers > 2 and 2 * numbers > len(parts) and not row.cells[0].startswith("#"):
                cause = "This row of numbers uses another separator than the header."
                raise InputError(cause, "Use one separator throughout.", path, f"line {row.line}")


def _bad_coordinate(section: Section, row: Row, path: str) -> InputError:
    at = section.y if is_number(row.cell(section.x)) else section.x
    name, cell = section.header.cell(at), row.cell(at)
    cause = f"{listed([cell])!r} in column {name!r} is not a coordinate." if cell else f"{name!r} is empty."
    return InputError(cause, "Correct or remove the row.", path, f"line {row.line}")
