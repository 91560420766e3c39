"""Rows of cells, from a text file or a worksheet, as blocks."""

from collections.abc import Callable, Sequence
from itertools import zip_longest

import numpy as np

from wafercomplete._data.arrays import Floats
from wafercomplete._data.errors import InputError
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._data.wording import counted
from wafercomplete._readers.blocks import Account, Block, Coded
from wafercomplete._readers.capacity import check_cells
from wafercomplete._readers.tables.annotations import annotate, name_from_above, naming_keys
from wafercomplete._readers.tables.block_names import name_blocks
from wafercomplete._readers.tables.bulk import read_body
from wafercomplete._readers.tables.columns import Column, Table
from wafercomplete._readers.tables.matrix import matrix_block
from wafercomplete._readers.tables.matrix_rows import find_matrices
from wafercomplete._readers.tables.notes import refuse_shifted, without_notes
from wafercomplete._readers.tables.preamble import read_facts
from wafercomplete._readers.tables.sections import Section, has_table, split_sections
from wafercomplete._readers.tables.table import add_facts, table_block
from wafercomplete._readers.tables.text import SEPARATORS, Row, decode, find_separator, split_rows
from wafercomplete._readers.vocabulary import clean_label

# How many lines are looked at to find the dialect: a few, and then enough for any preamble.
_HEADS = (30, 2000)
_TAIL = 15


def read_text(data: bytes, path: str, options: ReadOptions, account: Account) -> list[Block]:
    text = decode(data, options.encoding, path, account).rstrip("\n")
    if not text or text.isspace():
        raise InputError("The file is empty.", "Export it again.", path)
    account.synthetic = text[:20].lower().startswith("# synthetic")
    separator, head = _dialect(text, options)
    account.details["separator"] = SEPARATORS[separator]
    if options.layout in ("auto", "table") and (
        block := _read_clean(text, head, separator, path, options, account)
    ):
        return [block]
    check_cells(text.count("\n") + (text.count(separator) if separator.strip(" ") else len(text) // 10), path)
    return read_rows(split_rows(text.split("\n"), separator, path), separator, path, options, account)


def _dialect(text: str, options: ReadOptions) -> tuple[str, list[str]]:
    """The separator, and the first lines, down to some of the data."""
    headed = []

    def is_table(rows: list[Row], separator: str) -> bool:
        headed.append(has_table(rows, separator, options))
        return headed[-1]

    for count in _HEADS:
        lines = text[:4_000_000].split("\n", count)[:count]
        separator = find_separator(lines, is_table)
        if any(headed) or len(lines) < count:
            break
    return separator, lines


def _read_clean(
    text: str, head: list[str], separator: str, path: str, options: ReadOptions, account: Account
) -> Block | None:
    """One table whose first and last lines are judged row by row, and whose body is read in bulk."""
    total = text.count("\n") + 1
    tail_start = len(text)
    for _ in range(_TAIL):
        tail_start = max(text.rfind("\n", 0, tail_start), 0)
    if total <= len(head) + _TAIL or sum(map(len, head)) > 3_000_000:
        return None
    tail = text[tail_start + 1 :].split("\n")
    trial = Account()
    try:
        rows = split_rows(head, separator, path) + split_rows(tail, separator, path, total - _TAIL + 1)
        if without_notes(rows, options, Account()) != rows:
            return None
        sections = split_sections(rows, options, path, trial)
    except InputError:
        return None  # the general path meets the file's first fault, not the first that was sampled
    if len(sections) != 1:
        return None
    section = sections[0]
    first, last = section.data[0].line, section.data[-1].line
    sited = sum(row.line > section.header.line and section.has_site(row) for row in rows)
    if not first <= len(head) <= total - _TAIL < last or sited != len(section.data):
        return None
    start = sum(len(line) + 1 for line in head[: first - 1])
    stop = tail_start + sum(len(line) + 1 for line in tail[: last - total + _TAIL])
    cells = read_body(text, (start, stop), section, separator, options)
    if cells is None or any(section.header.cells[len(cells) :]):
        return None
    columns = _columns(section, cells, set())
    if not columns[-1].name:
        return None  # each row must be looked at, since a separator inside a cell may have shifted it
    account.absorb(trial)
    facts = read_facts(section.above)
    return _block(
        section, Table(path, columns, lambda row: f"line {first + row}", options, account, facts, separator)
    )


def read_rows(
    rows: Sequence[Row], separator: str, path: str, options: ReadOptions, account: Account
) -> list[Block]:
    as_matrix = options.layout in ("matrix", "labelled-matrix")
    sections = (
        [] if as_matrix else split_sections(without_notes(rows, options, account), options, path, account)
    )
    keys = naming_keys(sections)
    blocks, preambles = [], []
    facts: dict[str, str] = {}
    for section in sections:
        longest = max(sections, key=lambda other: len(other.data)) if len(section.data) == 1 else section
        facts = facts | read_facts(section.above)
        if len(section.data) == 1 < len(longest.data) and section.header.filled != longest.header.filled:
            account.skip_lines([section.header.line, section.data[0].line], "settings, not a table of sites")
            continue
        columns = _columns(section, _cells(section, separator, path, account), keys)
        named = max(at + 1 for at, column in enumerate(columns) if column.name)
        refuse_shifted(section, named, separator, path)
        blocks.append(
            _block(section, Table(path, columns, _line_of(section), options, account, facts, separator))
        )
        preambles.append(section.above)
    if not sections:
        for matrix in find_matrices(rows, options, path, account):
            facts = facts | read_facts(matrix.above)
            blocks.append(matrix_block(matrix, separator, options, path, account))
            add_facts(blocks[-1], facts)
            preambles.append(matrix.above)
    if len(blocks) > 1 and all(len(block.values) for block in blocks):
        account.layout = f"{len(blocks)} blocks, each: {account.layout}"
        name_blocks(blocks, preambles, account)
    return blocks


def _line_of(section: Section) -> Callable[[int], str]:
    return lambda row: f"line {section.data[row].line}"


def _cells(section: Section, separator: str, path: str, account: Account) -> list[Floats | Coded]:
    names = section.header.cells
    width = max(at + 1 for at, name in enumerate(names) if name)
    short = [row.line for row in section.data if len(row.cells) < width]
    if short and separator.startswith(" ") and width > max(section.x, section.y) + 2:
        raise InputError(
            "This row has fewer cells than the header, and spaces do not show which are missing.",
            "Write NaN in the empty cells, or save the table with commas or tabs.",
            path,
            f"line {short[0]}",
        )
    if short and separator:
        account.warn(
            f"{counted(len(short), 'row')} with fewer cells than the header, first on line {short[0]}: "
            "the last cells were taken as empty."
        )
    if not section.above:
        # Nothing above can name further columns, so a long row is wrong, and is refused before it is spread.
        refuse_shifted(section, width, separator, path)
    check_cells(len(section.data) * max(len(row.cells) for row in section.data), path)
    return [Coded.of(cells) for cells in zip_longest(*(row.cells for row in section.data), fillvalue="")]


def _columns(section: Section, cells: list[Floats | Coded], keys: set[str]) -> list[Column]:
    names = [clean_label(name) for name in section.header.cells]
    names[0] = names[0].removeprefix("# ")
    first = cells[0]
    empty = np.full(len(first.codes if isinstance(first, Coded) else first), np.nan)
    columns = [
        Column(name or "", empty if column is None else column) for name, column in zip_longest(names, cells)
    ]
    while not columns[-1].name and columns[-1].is_empty:
        columns.pop()
    name_from_above(columns, section, keys)
    return columns


def _block(section: Section, table: Table) -> Block:
    annotate(table.columns, section, table.account)
    return table_block(table, (section.x, section.y))
