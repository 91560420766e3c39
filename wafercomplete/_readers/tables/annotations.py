"""The names, units and limits that the rows around a header give to its columns."""

from collections import Counter

from wafercomplete._readers.blocks import Account
from wafercomplete._readers.tables.columns import Column
from wafercomplete._readers.tables.numbers import MISSING_WORDS, is_number
from wafercomplete._readers.tables.sections import Section, describes_columns
from wafercomplete._readers.tables.text import Row
from wafercomplete._readers.vocabulary import clean_label, coordinate, is_statistic, key, limit_side, meaning


def annotate(columns: list[Column], section: Section, account: Account) -> None:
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
        elif key(row.filled[0]) in ("min", "max") and row.cell(section.x) == row.filled[0] == row.cell(
            section.y
        ):
            # A tester that writes the row's name into every column with no limit is stating limits.
            _take_notes(columns, row, "low" if key(row.filled[0]) == "min" else "high")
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


def _spans_units(row: Row, section: Section) -> bool:
    return len(row.cells) >= len(section.header.filled) and not row.cells[0].startswith("#")


def _note_kind(row: Row) -> str:
    first = row.filled[0]
    return meaning(first) if meaning(first) in ("unit", "test number") else limit_side(first)


def _take_notes(columns: list[Column], row: Row, kind: str, keyword: bool = True) -> None:
    start = row.cells.index(row.filled[0]) + 1 if keyword else 0
    for column, cell in zip(columns[start:], row.cells[start:], strict=False):
        if keyword and cell == row.filled[0]:
            continue
        if cell.casefold() not in MISSING_WORDS or (kind == "unit" and cell == "nA"):
            column.notes[kind] = cell.strip("[]()") if kind == "unit" else cell


def naming_keys(sections: list[Section]) -> set[str]:
    """What the rows start with that name the several `Value` columns of a block, such as `RESULT TYPE`."""
    keys = set()
    for section in sections:
        vague = [at for at, name in enumerate(section.header.cells) if at and meaning(name) == "value"]
        if len(vague) > 1 and (rows := _naming_rows(section, vague)):
            keys.add(rows[0].cells[0])
    return keys - {""}


def _naming_rows(section: Section, columns: list[int]) -> list[Row]:
    """The rows above the header that have a name over each of the columns, nearest first."""
    return [
        row
        for row in reversed(section.above)
        if all(row.cell(at) and not is_number(row.cell(at)) for at in columns) and not describes_columns(row)
    ]


def name_from_above(columns: list[Column], section: Section, keys: set[str]) -> None:
    """Columns with no name, or called `Value`, take theirs from the row above that tells them apart.

    A lone `Value` takes its name from the kind of row that names the columns of the other blocks.
    """
    counts = Counter(column.name for column in columns)
    vague = [
        at
        for at, column in enumerate(columns)
        if at and (not column.name or counts[column.name] > 1)
        if not column.is_empty and not coordinate(column.name)
    ]
    lone = [at for at, column in enumerate(columns) if meaning(column.name) == "value"]
    rows = _naming_rows(section, vague) if vague else []
    if not vague and len(lone) == 1:
        vague, rows = lone, [row for row in _naming_rows(section, lone) if row.cells[0] in keys]
    own = ["" if meaning(columns[at].name) in ("value", "result") else columns[at].name for at in vague]
    for row in rows:
        names = [clean_label(f"{row.cell(at)} {name}") for at, name in zip(vague, own, strict=True)]
        if len(set(names)) == len(names):
            for at, name in zip(vague, names, strict=True):
                columns[at].name = name
            return
