"""Cells beside a table that are no part of it: a legend, remarks, a few statistics."""

from collections.abc import Sequence
from itertools import groupby

from wafercomplete._data.errors import InputError
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._readers.blocks import Account
from wafercomplete._readers.tables.header import find_column, named_columns, position, site_columns
from wafercomplete._readers.tables.numbers import MISSING_WORDS, is_number, is_reading
from wafercomplete._readers.tables.sections import Section, as_header
from wafercomplete._readers.tables.text import Row

NOTES = "notes beside the table"


def without_notes(rows: Sequence[Row], options: ReadOptions, account: Account) -> list[Row]:
    """The rows, with the cells emptied that an empty column sets apart from a table."""
    rows = list(rows)
    headers: list[tuple[int, Section]] = []
    for at, row in enumerate(rows):
        if not (headers and headers[-1][1].has_site(row)) and (opened := as_header(row, options)):
            headers.append((at, opened))
    for (start, section), stop in zip(headers, [*(at for at, _ in headers[1:]), len(rows)], strict=False):
        for group in _set_apart(section, rows[start + 1 : stop], options):
            where = f"column{f's {group[0] + 1}-{group[-1] + 1}' if len(group) > 1 else f' {group[0] + 1}'}"
            account.skipped[where] = NOTES
            last = max(at for at in range(start, stop) if at == start or section.has_site(rows[at]))
            if any(is_number(row.cell(at)) for row in rows[start : last + 1] for at in group):
                account.warn(
                    f"The cells in {where} were taken for {NOTES}. "
                    "If they are tests, remove the empty column between them and the table."
                )
            for at in range(start, stop):
                line, cells = rows[at]
                # Further down, a line of the next block's preamble may reach as far.
                if at <= last or not (rows[at].cell(section.x) or rows[at].cell(0)):
                    rows[at] = Row(line, ["" if index in group else cell for index, cell in enumerate(cells)])
    return rows


def _set_apart(section: Section, below: list[Row], options: ReadOptions) -> list[range]:
    names = section.header.cells
    width = max((len(row.cells) for row in below), default=0)
    if all(names) and width <= len(names) + 1:
        return []
    data = [row for row in below if section.has_site(row)]
    used = {at for at, name in enumerate(names) if name}
    used |= {at for at in range(len(names)) if at not in used and any(row.cell(at) for row in data)}
    used |= {at for row in data for at, cell in enumerate(row.cells[len(names) :], len(names)) if cell}
    runs = [
        [at for _, at in run] for _, run in groupby(enumerate(sorted(used)), lambda pair: pair[1] - pair[0])
    ]
    asked = {at for name in named_columns(options) for at in (find_column(names, name), position(name))}
    return [
        group
        for group in (range(run[0], run[-1] + 1) for run in runs)
        if data
        and not {section.x, section.y, *asked} & set(group)
        and not site_columns(names[group.start : group.stop], ReadOptions())
        and _are_notes(group, section, data, below)
    ]


def _are_notes(group: range, section: Section, data: list[Row], below: list[Row]) -> bool:
    """Notes do not run the length of the table. They start with words, or fill only its first rows."""
    filled = [at for at, row in enumerate(data) if any(row.cells[group.start : group.stop])]
    after = next((row for row in below if row.line == data[-1].line + 1), Row(0, []))
    runs_on = after.filled and len(after.filled) == len([at for at in group if after.cell(at)])
    if not filled or (len(filled) == len(data) and not runs_on):
        return False
    first = [cell for row in data if (cell := row.cell(group.start)).casefold() not in MISSING_WORDS]
    in_words = 2 * sum(map(is_reading, first)) < len(first)
    if not in_words:
        # Figures under a name, on the first rows only, are statistics.
        return filled[-1] < min(3, len(data) / 4) and not any(
            is_number(row.cell(at)) for row in section.above for at in group
        )
    return 2 * len(filled) < len(data) or filled[-1] - filled[0] < len(filled)


def refuse_shifted(section: Section, width: int, separator: str, path: str) -> None:
    """Cells past the last name are a fault where a separator inside a cell may have pushed them there."""
    long = (
        [row for row in section.data if len(row.cells) > width and any(row.cells[width:])]
        if separator
        else []
    )
    if not long:
        return
    ends = [row.cell(width - 1) for row in section.data if not any(row.cells[width:])]
    ends_in_number = len(ends) > len(long) and any(map(is_number, ends))
    for row in long:
        extra = row.cells[width]
        is_remark = ends_in_number and not is_reading(extra) and extra.casefold() not in MISSING_WORDS
        halved = separator == "," and extra[:1].isdigit() and not any("." in cell for cell in row.cells)
        is_unnamed = len(row.cells) == len(section.header.cells) and not halved
        if separator.startswith(" ") or not (is_remark or is_unnamed):
            raise InputError(
                "This row has more cells than the header has names.",
                "Name every column. "
                "If numbers or labels hold the separator, such as a decimal comma, quote them.",
                path,
                f"line {row.line}",
            )
