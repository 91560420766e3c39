"""The names, units and limits that the rows around a header give to its columns."""

from collections import Counter

from wafercomplete._data.errors import InputError
from wafercomplete._readers.blocks import Account
from wafercomplete._readers.tables.columns import Column
from wafercomplete._readers.tables.numbers import MISSING_WORDS, is_number
from wafercomplete._readers.tables.sections import Section, describes_columns
from wafercomplete._readers.tables.text import Row
from wafercomplete._readers.vocabulary import clean_label, coordinate, is_statistic, key, limit_side, meaning


def annotate(columns: list[Column], section: Section, path: str, account: Account) -> None:
    _name_from_above(columns, section)
    last = columns[-1]
    if not last.name and not last.is_empty:
        line = next((row.line for row in section.data if row.cell(len(columns) - 1)), section.header.line)
        raise too_many_cells(line, path)
    for row in section.above:
        # Above the header, only a row that spans the table and skips its coordinates is about columns.
        spans = len(row.cells) >= len(columns) - 1 and len(row.filled) > 1
        if spans and _note_kind(row) and not any(is_number(row.cell(at)) for at in (section.x, section.y)):
            _take_notes(columns, row, _note_kind(row))
    has_mean = any(key(row.filled[0]) in ("mean", "average", "avg") for row in section.under)
    for row in section.under:
        numeric = any(map(is_number, row.cells))
        if kind := _note_kind(row):
            _take_notes(columns, row, kind)
        elif key(row.filled[0]) in ("min", "max") and not has_mean:
            account.skip_lines(
                [row.line], "may be limits or statistics; give limits with --limits", warn=True
            )
        elif is_statistic(row.filled[0]):
            account.skip_lines([row.line], "statistics", warn=section.has_site(row))
        elif not numeric and row is section.under[0] and _spans_units(row, section):
            _take_notes(columns, row, "unit", keyword=False)
        else:
            account.skip_lines([row.line], "no coordinates", warn=numeric)


def too_many_cells(line: int, path: str) -> InputError:
    return InputError(
        "This row has more cells than the header has names.",
        "Name every column. If numbers or labels hold the separator, such as a decimal comma, quote them.",
        path,
        f"line {line}",
    )


def _spans_units(row: Row, section: Section) -> bool:
    return len(row.cells) >= len(section.header.filled) and not row.cells[0].startswith("#")


def _note_kind(row: Row) -> str:
    first = row.filled[0]
    return meaning(first) if meaning(first) in ("unit", "test number") else limit_side(first)


def _take_notes(columns: list[Column], row: Row, kind: str, keyword: bool = True) -> None:
    start = row.cells.index(row.filled[0]) + 1 if keyword else 0
    for column, cell in zip(columns[start:], row.cells[start:], strict=False):
        if cell.casefold() not in MISSING_WORDS or (kind == "unit" and cell == "nA"):
            column.notes[kind] = cell.strip("[]()") if kind == "unit" else cell


def _name_from_above(columns: list[Column], section: Section) -> None:
    """Columns with no name, or all called `Value`, take theirs from the row above that tells them apart."""
    counts = Counter(column.name for column in columns)
    vague = [
        at
        for at, column in enumerate(columns)
        if at and (not column.name or counts[column.name] > 1)
        if not column.is_empty and not coordinate(column.name)
    ]
    if not vague:
        return
    for row in reversed(section.above):
        names = [row.cell(at) for at in vague]
        if any(row.cells) and not describes_columns(row) and all(names) and not any(map(is_number, names)):
            generic = [
                meaning(columns[at].name) in ("value", "result") or not columns[at].name for at in vague
            ]
            names = [
                name if alone else f"{name} {columns[at].name}"
                for at, name, alone in zip(vague, names, generic, strict=True)
            ]
            if len(set(names)) == len(names):
                for at, name in zip(vague, names, strict=True):
                    columns[at].name = clean_label(name)
                return
