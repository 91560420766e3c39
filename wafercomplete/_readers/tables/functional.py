"""Functional tests in a table: those that have a pass or a fail, and never a number."""

import numpy as np

from wafercomplete._data.verdicts import FAIL, PASS, UNKNOWN, Mark
from wafercomplete._readers.blocks import Block, Coded
from wafercomplete._readers.tables.columns import Table
from wafercomplete._readers.tables.numbers import MISSING_WORDS
from wafercomplete._readers.tables.roles import Roles
from wafercomplete._readers.tables.verdicts import pass_marks
from wafercomplete._readers.vocabulary import key, passed


def set_words_apart(table: Table, roles: Roles) -> None:
    """`PASS` and `FAIL` among a long table's results become a pass column beside empty results."""
    if "test" not in roles.named or len(roles.values) != 1:
        return
    column = table.columns[roles.values[0]]
    if not isinstance(column.cells, Coded) or not table.counts(roles.values[0])[1]:
        return
    named_missing = {code.casefold() for code in table.options.missing_values}
    words = {cell for cell in column.cells.names if cell.isalpha() and passed(cell) is not None}
    if words := {word for word in words if word.casefold() not in named_missing}:
        roles.beside.setdefault(roles.values[0], {}).setdefault("pass", len(table.columns))
        table.split(roles.values[0], words)


def read_functional(block: Block, table: Table, roles: Roles) -> None:
    marks = _rows(block) | _columns(block, table, roles)
    for test, own in marks.items():
        verdicts = np.select([own == Mark.PASSED, own == Mark.FAILED], [PASS, FAIL], UNKNOWN)
        block.functional[test] = verdicts.astype(np.int8)
    if marks and block.verdicts is None:
        block.verdicts = np.full(len(block.x), UNKNOWN, np.int8)


def _columns(block: Block, table: Table, roles: Roles) -> dict[str, np.ndarray]:
    """Columns of nothing but such words. One letter, or `OK` alone, may mean something else."""
    found = {}
    for at, why in list(roles.skipped.items()):
        if why != "text" or not table.names[at] or block.die_labels() is None:
            continue
        cells = [cell for cell in table.columns[at].texts.names if cell.casefold() not in MISSING_WORDS]
        in_words = all(passed(cell) is not None for cell in cells)
        if in_words and (
            {"p", "f"} <= set(map(key, cells)) or any(len(cell) > 2 or key(cell) == "ng" for cell in cells)
        ):
            del roles.skipped[at]
            roles.named.setdefault("functional test", []).append(at)
            found[table.names[at]] = pass_marks(table, at)
    return found


def _rows(block: Block) -> dict[str, np.ndarray]:
    """A long table's tests with verdicts and no numbers. Their rows then only name sites."""
    tests = block.point_labels.get("test")
    if not tests or block.marks is None or len(block.values) != 1:
        return {}
    numbers, passes = (
        np.bincount(tests.codes, rows, len(tests.names))
        for rows in (~np.isnan(block.values[0]), block.marks[0] == Mark.PASSED)
    )
    fails = np.bincount(tests.codes, block.marks[0] == Mark.FAILED, len(tests.names))
    functional = np.flatnonzero((numbers == 0) & (passes + fails > 0)).tolist()
    if not functional or not numbers.any():
        return {}
    found = {tests.names[code]: block.marks[0] * (tests.codes == code) for code in functional}
    block.marks[0, np.isin(tests.codes, functional)] = Mark.NONE
    block.point_labels["test"] = tests.renamed(
        lambda name: tests.names[int(numbers.argmax())] if name in found else name
    )
    return found
