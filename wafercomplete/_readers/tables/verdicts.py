"""The tester's verdict on each die, from a table's columns of bins, of pass and fail, and of STDF's flags."""

import re

import numpy as np

from wafercomplete._data.arrays import Bools, Ints
from wafercomplete._data.verdicts import FAIL, PASS, UNKNOWN, Mark
from wafercomplete._data.wording import listed
from wafercomplete._readers.blocks import Block, Coded
from wafercomplete._readers.stdf_flags import SUPERSEDES_ID, SUPERSEDES_SITE, part_verdicts
from wafercomplete._readers.tables.columns import Table
from wafercomplete._readers.tables.groups import count, places, refined
from wafercomplete._readers.tables.numbers import MISSING_WORDS
from wafercomplete._readers.tables.quantities import first_rows
from wafercomplete._readers.tables.roles import Roles
from wafercomplete._readers.vocabulary import meaning, passed, truth, words

_NO_BIN = MISSING_WORDS | {"65535", "-1"}  # STDF's code for none, unsigned and signed


def read_verdicts(block: Block, table: Table, roles: Roles) -> None:
    """Fill in the bins and verdicts. A pass column that is about readings moves beside the values."""
    for kind in ("hard", "soft"):
        if f"{kind} bin" in roles.named:
            _read_bins(block, table, roles, kind)
    if "pass" in roles.named:
        at = roles.named["pass"][0]
        block.verdicts = said = _verdicts(table, at)
        tests = block.point_labels.get("test")
        about_dies = {"part", "dut", "die", "device", "bin", "hbin", "sbin"} & set(words(table.names[at]))
        in_doubt = not about_dies and not table.options.pass_column
        if tests and len(tests.names) > 1 and in_doubt and _judges_readings(block, tests, said):
            for value in roles.values:
                roles.beside.setdefault(value, {}).setdefault("pass", at)
            block.verdicts = None if block.hard_bins or block.soft_bins else _of_dies(block, tests, said)
    if (flags := flag_bits(table, roles.named.get("part flag", [None])[0])) is not None:
        verdicts = np.where(flags < 0, np.int8(UNKNOWN), part_verdicts(flags))
        block.verdicts = verdicts if block.verdicts is None else np.maximum(block.verdicts, verdicts)
        block.supersedes = _first_of_parts(
            block, (flags > 0) & (flags & (SUPERSEDES_ID | SUPERSEDES_SITE) > 0)
        )


def _first_of_parts(block: Block, rows: Bools) -> Bools:
    """A long table repeats a part's flag on every row, but only the first may void what came before."""
    tests = block.point_labels.get("test")
    if not tests or not rows.any():
        return rows
    chosen = np.flatnonzero(rows)
    die = places(block, but="test")[chosen]
    opening = chosen[first_rows(die, count(die))[die]]
    rows[chosen] = tests.codes[chosen] == tests.codes[opening]
    return rows


def _read_bins(block: Block, table: Table, roles: Roles, kind: str) -> None:
    bins = table.columns[roles.named[f"{kind} bin"][0]].texts.renamed(_bin)
    setattr(block, f"{kind}_bins", bins)
    if f"{kind} bin name" in roles.named:
        names = table.columns[roles.named[f"{kind} bin name"][0]].texts
        for number, row in zip(bins.names, first_rows(bins.codes, len(bins.names)), strict=True):
            if number and (name := names.names[names.codes[row]]):
                block.bin_names[kind, number] = name


def _bin(cell: str) -> str:
    """`01`, `1.0` and `BIN 1` are bin 1."""
    match = re.fullmatch(r"(?i)(?:[hs]?bin[ _#-]*|[hs]b)?0*(\d+)(?:[.,]0+)?", cell)
    cell = match[1] if match else cell
    return "" if cell.casefold() in _NO_BIN else cell


def _verdicts(table: Table, at: int) -> Ints:
    """What each cell of a pass column says. The name tells which way round true and false are."""
    column = table.columns[at]
    cells, kind = column.texts, meaning(column.name)
    filled = [cell for cell in cells.names if cell.casefold() not in MISSING_WORDS]
    in_words = any(passed(cell) is not None and truth(cell) is None for cell in filled)
    if in_words or (kind != "fail" and all(passed(cell) is not None for cell in filled)):
        said = [passed(cell) for cell in cells.names]
    else:
        said = [None if (true := truth(cell)) is None else true != (kind == "fail") for cell in cells.names]
        if kind not in ("pass", "fail") and {"0", "1"} & set(filled):
            table.account.warn(
                f"1 in {column.name!r} was taken for a pass, and 0 for a fail. "
                f"If it is the other way round, add --bin-column {column.name!r} --pass-bin 0."
            )
    if unknown := [
        cell for cell, verdict in zip(cells.names, said, strict=True) if verdict is None and cell in filled
    ]:
        table.account.warn(
            f"{listed(map(repr, unknown), 4)} in {column.name!r} is neither pass nor fail, "
            f"and gives no verdict. To fail those dies, add --bin-column {column.name!r}, "
            "and give the word for a good die with --pass-bin."
        )
    return np.array([UNKNOWN if ok is None else PASS if ok else FAIL for ok in said], np.int8)[cells.codes]


def pass_marks(table: Table, at: int) -> Ints:
    verdicts = _verdicts(table, at)
    return np.select([verdicts == PASS, verdicts == FAIL], [Mark.PASSED, Mark.FAILED], Mark.NONE).astype(
        np.int8
    )


def _judges_readings(block: Block, tests: Coded, verdicts: Ints) -> bool:
    """Whether a long table's pass column is about each reading, rather than repeated for the whole die."""
    die = places(block, but="test")
    cell = refined(die, tests)
    order = np.argsort(cell, kind="stable")
    turn = np.empty(len(cell), np.intp)  # 0 for a test's first reading on a die, 1 for its retest
    turn[order] = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
    part = refined(die, Coded([""] * (int(turn.max()) + 1), turn))
    fails, passes = (np.bincount(part, verdicts == verdict) for verdict in (FAIL, PASS))
    return bool(np.any((fails > 0) & (passes > 0)) or fails.max() < 2)


def _of_dies(block: Block, tests: Coded, verdicts: Ints) -> Ints | None:
    """A die fails if the last reading of any test did. None unless every other die passed every test."""
    die = places(block, but="test")
    cell = refined(die, tests)
    keys = [np.nan_to_num(key) for key in (block.attempts, block.times) if key is not None]
    newest_first = (np.lexsort(keys) if keys else np.arange(len(die)))[::-1]
    last = newest_first[first_rows(cell[newest_first], int(cell.max()) + 1)]
    fails, passes = (np.bincount(die[last], verdicts[last] == verdict) for verdict in (FAIL, PASS))
    if np.any((fails == 0) & (passes < len(tests.names))):
        return None
    return np.where(fails > 0, FAIL, PASS).astype(np.int8)[die]


def flag_bits(table: Table, at: int | None) -> Ints | None:
    """A column of STDF flags, written in decimal, hexadecimal or binary. An empty cell is -1."""
    if at is None:
        return None
    cells = table.columns[at].texts
    filled = [cell for cell in cells.names if cell.casefold() not in MISSING_WORDS]
    # A spreadsheet drops the leading zeros of 00010010.
    binary = all(re.fullmatch("[01]{1,8}", cell) for cell in filled) and any(len(cell) > 3 for cell in filled)
    hexadecimal = any(re.fullmatch(r"(?i)[a-f]\w|\d[a-f]", cell) for cell in filled)
    flags = {}
    for cell in filled:
        try:
            base = 2 if binary else 16 if hexadecimal else 0 if cell[1:2].isalpha() else 10
            flags[cell] = int(cell.removesuffix(".0"), base)
        except ValueError:
            flags[cell] = -1
        if not 0 <= flags[cell] < 256:
            table.account.warn(
                f"{listed([cell])!r} in {table.names[at]!r} is not one of STDF's flags, "
                "which run from 0 to 255. The column was not read."
            )
            return None
    return np.array([flags.get(cell, -1) for cell in cells.names], np.int16)[cells.codes]
