"""A table with named columns, as a block."""

import re
from collections import Counter

import numpy as np

from wafercomplete._data.errors import InputError
from wafercomplete._data.wording import listed
from wafercomplete._readers.blocks import Block, Coded
from wafercomplete._readers.tables.assignment import assign_roles
from wafercomplete._readers.tables.beside import DESCRIBING
from wafercomplete._readers.tables.cells import distinct_names
from wafercomplete._readers.tables.columns import Table
from wafercomplete._readers.tables.functional import read_functional, set_words_apart
from wafercomplete._readers.tables.header import plain_names
from wafercomplete._readers.tables.labels import explain_repeats, read_labels
from wafercomplete._readers.tables.positions import read_positions
from wafercomplete._readers.tables.readings import read_values
from wafercomplete._readers.tables.retests import read_order
from wafercomplete._readers.tables.roles import Roles
from wafercomplete._readers.tables.verdicts import read_verdicts
from wafercomplete._readers.vocabulary import is_statistic, meaning, numbered

_ABOUT_DIES = ("hard bin", "soft bin", "pass", "part flag")


def table_block(table: Table, sites: tuple[int, int] | None = None) -> Block:
    """`sites` are the x and y columns, where they are already known."""
    for column, name in zip(table.columns, plain_names(table.names, table.options), strict=True):
        column.name = name
    roles = assign_roles(table, sites)
    x, y, unit = read_positions(table, roles.x, roles.y)
    block = Block(table.path, x, y, np.empty((0, len(x))), coordinate_unit=unit)
    if not roles.values and not set(_ABOUT_DIES) & set(roles.named):
        _record(table, roles, "")
        return block
    if not roles.values:
        roles.named.pop("test", None)
    read_labels(block, table, roles)
    kind = _kind_of_columns(table, roles)
    names = [table.columns[at].name for at in roles.values]
    if kind and names:
        block.series_labels[kind] = Coded.of(distinct_names(names))
        if repeated := sorted(name for name, times in Counter(names).items() if times > 1):
            table.account.warn(f"Several columns are named {listed(repeated)}; they were numbered.")
    elif names and meaning(names[0]) not in ("value", "result"):
        block.quantity = names[0]
    if kind in ("wafer", "die") and len(names) > 1:
        for role in set(_ABOUT_DIES) & set(roles.named):
            roles.skipped[roles.named.pop(role)[0]] = f"it does not say which {kind} it is for"
    block.values = np.empty((len(names), len(x)))
    _place_descriptions(table, roles, kind)
    set_words_apart(table, roles)
    read_order(block, table, roles)
    read_verdicts(block, table, roles)
    read_values(block, table, roles)
    read_functional(block, table, roles)
    if "source" in roles.named:
        source = table.columns[roles.named["source"][0]].texts
        block.values[:, ~np.isin(source.names, ("measured", "outlier"))[source.codes]] = np.nan
        table.account.warn("This is an earlier prediction: only its measured values were read.")
    add_facts(block, table.facts)
    explain_repeats(block, table, roles)
    _record(table, roles, kind)
    return block


def add_facts(block: Block, facts: dict[str, str]) -> None:
    """The preamble names what the columns do not."""
    for kind in ("lot", "wafer", "die", "insertion"):
        if kind in facts and not block.label(kind):
            if len(block.values):
                block.name_all(kind, facts[kind])
            else:
                block.point_labels[kind] = Coded.constant(facts[kind], len(block.x))
    # Another file may hold the same wafer under other conditions.
    if not block.label("insertion") and {"step", "temperature"} & set(facts):
        block.conditions = {sign: facts.get(sign, "") for sign in ("step", "temperature", "flow", "program")}
    block.quantity = facts.get("test", block.quantity)


def _kind_of_columns(table: Table, roles: Roles) -> str:
    """The label that tells several value columns apart; "" where there is one."""
    options, names = table.options, table.names
    kind = options.columns_are or ""
    if not kind and not options.value_columns and len(roles.values) > 1:
        members = [at for at in roles.values if not is_statistic(names[at])]
        for label in ("wafer", "die"):
            ids = {numbered(names[at], label) for at in members}
            if label not in roles.named and "" not in ids and len(ids) == len(members) > 1:
                roles.skipped |= {at: "statistics" for at in roles.values if at not in members}
                roles.values, kind = members, label
                break
    if not kind and len(roles.values) > 1:
        kind = "test"
        empty = [at for at in roles.values if table.counts(at) == (0, 0)]
        if empty and len(empty) < len(roles.values):
            roles.skipped |= dict.fromkeys(empty, "empty")
            roles.values = [at for at in roles.values if at not in empty]
            table.account.blank_tests += [names[at] for at in empty]
            table.account.warn(f"No values in {listed(names[at] for at in empty)}; left out.")
            kind = "" if "test" in roles.named and len(roles.values) == 1 else kind
    if kind in roles.named:
        raise InputError(
            f"{names[roles.named[kind][0]]!r} names the {kind}, and the values may be in "
            f"{listed(names[at] for at in roles.values)}.",
            "Choose one with --value-column, or say what the columns are with --columns-are.",
            table.path,
        )
    return kind


def _place_descriptions(table: Table, roles: Roles, kind: str) -> None:
    """A plain `Unit`, `LSL` or `TEST_FLG` column describes the row's readings, if they are of one test."""
    for role in DESCRIBING:
        for at in roles.named.pop(role, []):
            if kind == "test" and len(roles.values) > 1:
                roles.skipped[at] = "it does not say which test it is for"
                if role != "unit":
                    table.account.warn(
                        f"{table.names[at]!r} does not say which test it is for, and was not read. "
                        f"Name it like '{table.names[roles.values[0]]} {table.names[at]}', "
                        "or pick its test with --value-column."
                    )
            else:
                roles.skipped[at] = "there are no readings"
                for value in roles.values:
                    roles.skipped.pop(at, None)
                    roles.beside.setdefault(value, {}).setdefault(role, at)


def _record(table: Table, roles: Roles, kind: str) -> None:
    account = table.account
    account.layout = f"one column per {kind}" if kind else "long table" if roles.values else "list of sites"
    used = {
        roles.x: "x",
        roles.y: "y",
        **dict.fromkeys(roles.values, f"values of a {kind}" if kind else "values"),
    }
    for role, columns in roles.named.items():
        used |= dict.fromkeys(columns, role)
    for beside in roles.beside.values():
        used |= {at: re.sub("^(low|high)$", r"\1 limit", role) for role, at in beside.items()}
    for at, name in enumerate(
        distinct_names([name or f"column {at + 1}" for at, name in enumerate(table.names)])
    ):
        if at in used:
            account.roles[name] = used[at]
        elif table.columns[at].name or not table.columns[at].is_empty:
            account.skipped[f"column {name!r}"] = roles.skipped.get(at, "not needed")
