"""Decide what each column of a table is: a coordinate, a label, a test, or nothing to predict."""

import re

from wafercomplete._data.errors import InputError
from wafercomplete._data.wording import listed
from wafercomplete._readers.tables.beside import columns_beside, says_pass
from wafercomplete._readers.tables.columns import Table
from wafercomplete._readers.tables.counters import (
    counts_tests,
    heads_rows,
    leave_out_counters,
    numbers_points,
)
from wafercomplete._readers.tables.header import (
    find_column,
    need_column,
)
from wafercomplete._readers.tables.positions import choose_coordinates, other_pairs
from wafercomplete._readers.tables.roles import Roles
from wafercomplete._readers.vocabulary import (
    key,
    limit_side,
    meaning,
    ranked_meaning,
)

_NOT_TESTS = {
    "part number": "a part or point number",
    "time": "a time",
    "position": "another position",
    **dict.fromkeys(("bin", "bin name"), "a bin"),
    **dict.fromkeys(("flag", "pass", "fail", "verdict", "status"), "a flag or count"),
}
_OWN_OUTPUT = {"value", "std", "lower", "upper", "source"}


def assign_roles(table: Table, sites: tuple[int, int] | None) -> Roles:
    """Options come first, then names, and the cells decide what a name leaves open."""
    names, options = table.names, table.options
    roles = Roles(*choose_coordinates(table, sites))
    roles.values = list(
        dict.fromkeys(
            need_column(names, name, "--value-column", table.path) for name in options.value_columns
        )
    )
    for kind, wanted in (
        ("wafer", options.wafer_column),
        ("die", options.die_column),
        ("test", options.test_column),
        ("tester site", options.tester_site_column),
        ("insertion", options.insertion_column),
        ("order", options.order_column),
        ("pass", options.pass_column),
        ("hard bin", options.bin_column),
    ):
        if wanted:
            parts = [wanted] if find_column(names, wanted) is not None else wanted.split("+")
            option = f"--{kind.removeprefix('hard ').replace(' ', '-')}-column"
            roles.named[kind] = [need_column(names, part, option, table.path) for part in parts]
    given = [roles.x, roles.y, *roles.values, *(at for ats in roles.named.values() for at in ats)]
    if twice := [names[at] for at in given if given.count(at) > 1]:
        raise InputError(f"Column {twice[0]!r} is given two roles.", "Give each column one.", table.path)
    if set(names) >= _OWN_OUTPUT:
        roles.named["source"] = [names.index("source")]
        roles.values = [names.index("value")]
        for name in {"std", "lower", "upper", "pass_probability"} & set(names):
            roles.skipped[names.index(name)] = "part of an earlier prediction"
    for x, y, names_die in other_pairs(table, (roles.x, roles.y), roles.free(len(names))):
        if names_die and "die" not in roles.named:
            roles.named["die"] = [x, y]
        else:
            roles.skipped |= dict.fromkeys((x, y), "another pair of coordinates")
    roles.beside = columns_beside(table, roles.free(len(names)), roles.values)
    _verdict_columns(table, roles)
    _labels(table, roles)
    _values(table, roles)
    return roles


def _verdict_columns(table: Table, roles: Roles) -> None:
    """Bins and pass columns. What an option names decides alone."""
    names, options = table.names, table.options
    kinds = {at: ranked_meaning(names[at]) for at in roles.free(len(names))}
    bins = [at for at, (kind, _) in kinds.items() if kind == "bin" and not table.has_fractions(at)]
    bins += [at for at, (kind, _) in kinds.items() if kind == "bin name"]
    for at in sorted(bins, key=lambda at: (kinds[at][0], key(names[at]).startswith("bin"))):
        soft = re.match("s(?!ort)|functional", key(names[at]))
        role = "soft bin" if soft else "hard bin"
        if kinds[at][0] == "bin name":
            role = "soft bin" if role not in roles.named and "soft bin" in roles.named else role
            role += " name" * (role in roles.named)
        if not options.bin_column and not table.columns[at].is_empty:
            roles.named.setdefault(role, [at])
    has_bins = {"hard bin", "soft bin"} & set(roles.named)
    for at, (kind, _) in sorted(kinds.items(), key=lambda item: item[1][1] + 99 * (item[1][0] == "result")):
        if options.bin_column or options.pass_column:
            if kind == "part flag":
                roles.skipped[at] = "an option names the column of verdicts"
        elif says_pass(table, at, kind):
            # Whether 1 is a pass in `P/F` would be a guess, which bins make needless.
            if not (kind == "verdict" and has_bins and table.counts(at)[0]):
                roles.named.setdefault("pass", [at])
        elif kind == "pass" and set(table.columns[at].texts.names) <= set("123456789"):
            roles.named.setdefault("attempt", [at])  # the first pass, the second pass


def _labels(table: Table, roles: Roles) -> None:
    names = table.names
    for at in sorted(roles.free(len(names)), key=lambda at: ranked_meaning(names[at])[1]):
        kind, column = meaning(names[at]), table.columns[at]
        if kind in _NOT_TESTS and kind not in ("time", "position") and table.has_fractions(at):
            continue  # `Id` is also a drain current, and `Index` a refractive one
        if kind == "time":
            roles.times.append(at)
        if kind in _NOT_TESTS:
            roles.skipped[at] = _NOT_TESTS[kind]
        elif kind in ("", "value", "result"):
            continue
        elif column.is_empty:
            roles.skipped[at] = "empty"
        elif kind in roles.named:
            roles.skipped[at] = f"{names[roles.named[kind][0]]!r} gives the {kind}"
        elif kind in ("die", "tester site") and numbers_points(table, roles, column.texts, kind):
            roles.skipped[at] = _NOT_TESTS["part number"]
            if kind == "die":
                table.account.warn(
                    f"Each {names[at]!r} has one site, so it was taken for a part number. "
                    "If it names a map, give it as --die-column."
                )
        elif kind == "test" and heads_rows(table, column.texts):
            roles.skipped[at] = _NOT_TESTS["part number"]
        else:
            roles.named[kind] = [at]
    if "test" not in roles.named and "test number" in roles.named:
        at = roles.named.pop("test number")[0]
        if counts_tests(table, roles, at):
            roles.skipped[at] = "the number of tests that ran"
        else:
            roles.named["test"] = [at]


def _values(table: Table, roles: Roles) -> None:
    names = table.names
    free = roles.free(len(names))
    chosen = bool(roles.values)
    if not chosen:
        called = [at for at in free if meaning(names[at]) == "value"]
        if not called and "test" in roles.named:
            called = [at for at in free if meaning(names[at]) == "result" and table.counts(at)[0]]
        roles.values = called
    beside_value = bool(roles.values)
    unread = []
    for at in roles.free(len(names)):
        side = limit_side(names[at])
        numbers, texts = (0, 0) if chosen else table.counts(at)
        if side and len(roles.values) == 1 and beside_value and side not in roles.named:
            roles.named[side] = [at]
        elif chosen:
            roles.skipped[at] = "not among --value-column"
        elif texts > numbers:
            roles.skipped[at] = "text"
            if numbers:
                table.account.warn(f"Column {names[at]!r} holds more text than numbers, and was not read.")
        elif not names[at] or beside_value:
            roles.skipped[at] = f"{names[roles.values[0]]!r} holds the values" if names[at] else "no name"
            unread += (
                [repr(names[at]) if names[at] else f"column {at + 1}"]
                if numbers and (at or names[at])
                else []
            )
        else:
            roles.values.append(at)
    if not beside_value:
        leave_out_counters(table, roles)
    if unread:
        table.account.warn(
            f"The numbers in {listed(unread)} were not read. Pick columns with --value-column."
        )
