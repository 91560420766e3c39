"""Columns that are named like labels or tests, but only count rows, points or tests."""

import re

import numpy as np

from wafercomplete._data.grids import distinct_sites
from wafercomplete._data.wording import listed
from wafercomplete._readers.blocks import Coded
from wafercomplete._readers.tables.columns import Table
from wafercomplete._readers.tables.groups import count, grouped, refined
from wafercomplete._readers.tables.positions import count_pairs
from wafercomplete._readers.tables.quantities import first_rows
from wafercomplete._readers.tables.roles import Roles
from wafercomplete._readers.vocabulary import (
    is_counter,
    key,
    meaning,
    numbered,
    unit_in,
)

_MAP_LABELS = ("lot", "wafer", "die", "insertion")


def counts_tests(table: Table, roles: Roles, at: int) -> bool:
    """In a table with one row for each die, `TEST_NUM` is how many tests ran on it."""
    names, numbers = table.names, table.columns[at].texts
    others = [other for other in roles.values or roles.free(len(names)) if other != at]
    if any(meaning(names[other]) in ("value", "result") and table.counts(other)[0] for other in others):
        return False
    labels = [table.columns[ats[0]].texts for kind, ats in roles.named.items() if kind in _MAP_LABELS]
    die = grouped(table.coordinates(roles.x), table.coordinates(roles.y), labels)
    several = sum(bool(names[other] and table.counts(other)[0]) for other in others) > 1
    is_wide = several or len(numbers.names) == 1 or set(numbers.names) <= {"0", "1"}
    return is_wide and count(refined(die, numbers)) < 1.5 * count(die)


def heads_rows(table: Table, labels: Coded) -> bool:
    """`Parameter` in the corner of a wide table is the title of the header row, above the parts' names."""
    is_long = any(meaning(name) in ("value", "result") for name in table.names)
    return not is_long and len(labels.names) == len(labels.codes) > 3


def numbers_points(table: Table, roles: Roles, labels: Coded, kind: str) -> bool:
    """A die's map, or a tester's site, covers many sites; a point's number stays with one."""
    x, y = table.coordinates(roles.x), table.coordinates(roles.y)
    if kind == "tester site":
        # Jitter makes one point look like several, so whole pitches are compared.
        x, y = (np.round(axis / (float(np.ptp(axis)) or 1.0), 3) for axis in (x, y))
        site = distinct_sites(x, y)[2]
        return bool(
            2 * len(labels.names) > site.max() + 1
            or count_pairs(site, labels.codes) < 1.5 * len(labels.names)
        )
    stays = all(
        np.array_equal(axis[first_rows(labels.codes, len(labels.names))][labels.codes], axis)
        for axis in (x, y)
    )
    return stays and len(labels.names) > 3 and bool(np.ptp(x) or np.ptp(y))


def leave_out_counters(table: Table, roles: Roles) -> None:
    """Whole numbers that count the rows, or are named like a counter or not at all, beside real tests."""
    names, counters = table.names, []
    _leave_out_copies(table, roles)
    for at in roles.values:
        column = table.columns[at]
        specified = any(column.notes.get(side) for side in ("low", "high")) or at in roles.beside
        if specified or unit_in(column.name) or numbered(column.name, "wafer") or table.has_fractions(at):
            continue
        steps = np.diff(table.spelled(at)[0])
        counts_rows = len(steps) >= 8 and np.mean(steps == 1) >= 0.85
        if counts_rows or is_counter(column.name) or re.fullmatch(r"column\d+", key(column.name)):
            counters.append(at)
    if counters and len(counters) < len(roles.values):
        roles.values = [at for at in roles.values if at not in counters]
        roles.skipped |= dict.fromkeys(counters, "a counter")
        table.account.warn(
            f"The whole numbers in {listed(repr(names[at]) for at in counters)} were taken for counters. "
            "If they are tests, name each test's column with --value-column."
        )


def _leave_out_copies(table: Table, roles: Roles) -> None:
    """A query that joins two tables repeats the columns that it joined on, as `x_1` or `wafer.1`."""
    names = table.names
    for original in (roles.x, roles.y, *(ats[0] for ats in roles.named.values())):
        for at in [at for at in roles.values if names[at].startswith(names[original])]:
            pairs = table.columns[at].texts.joined(table.columns[original].texts, "\0").names
            same = all(len({cell.lstrip("0") for cell in pair.split("\0")}) == 1 for pair in pairs)
            if same and len(roles.values) > 1:
                roles.values.remove(at)
                roles.skipped[at] = f"a copy of {names[original]!r}"
