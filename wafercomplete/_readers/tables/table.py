"""A table with named columns, as a block."""

import re

import numpy as np

from wafercomplete._data.arrays import Ints
from wafercomplete._data.errors import InputError
from wafercomplete._data.grids import distinct_sites, renumber
from wafercomplete._data.measurements import UNNAMED_TEST, Spec
from wafercomplete._readers.blocks import Block, Coded, listing
from wafercomplete._readers.tables.columns import Table, distinct_names
from wafercomplete._readers.tables.roles import Roles, assign_roles
from wafercomplete._readers.vocabulary import is_statistic, meaning, numbered, unit_in


def table_block(table: Table, sites: tuple[int, int] | None = None) -> Block:
    """`sites` are the x and y columns, where they are already known."""
    roles = assign_roles(table, sites)
    x, y = table.coordinates(roles.x), table.coordinates(roles.y)
    kind = _kind_of_columns(table, roles)
    values = np.empty((len(roles.values), len(x)))
    for series, at in enumerate(roles.values):
        values[series] = table.numbers(at)
    if "source" in roles.named:
        source = table.columns[roles.named["source"][0]].texts
        values[:, ~np.isin(source.names, ("measured", "outlier"))[source.codes]] = np.nan
        table.account.warn("This is an earlier prediction: only its measured values were read.")
    block = Block(table.path, x, y, values)
    if not roles.values:
        _record(table, roles, kind)
        return block
    for label in ("lot", "wafer", "die", "test"):
        if label in roles.named:
            block.point_labels[label] = _label(table, roles.named[label])
    if "test number" in roles.named:
        _number_tests(block, table.columns[roles.named["test number"][0]].texts)
    if "tester site" in roles.named:
        block.tester_sites = table.columns[roles.named["tester site"][0]].texts
    names = [table.columns[at].name for at in roles.values]
    if kind:
        block.series_labels[kind] = Coded.of(distinct_names(names))
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            table.account.warn(f"Several columns are named {listing(repeated)}; they were numbered.")
    elif meaning(names[0]) not in ("value", "result"):
        block.quantity = names[0]
    _add_specs(block, table, roles)
    add_facts(block, table.facts)
    _explain_repeats(block, table, roles)
    _record(table, roles, kind)
    return block


def add_facts(block: Block, facts: dict[str, str]) -> None:
    """The preamble names what the columns do not."""
    for kind in ("lot", "wafer", "die"):
        if kind in facts and not block.label(kind):
            block.name_all(kind, facts[kind])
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
            table.account.warn(f"No values in {listing(names[at] for at in empty)}; left out.")
            kind = "" if "test" in roles.named and len(roles.values) == 1 else kind
    if kind in roles.named:
        raise InputError(
            f"{names[roles.named[kind][0]]!r} names the {kind}, and the values may be in "
            f"{listing(names[at] for at in roles.values)}.",
            "Choose one with --value-column, or say what the columns are with --columns-are.",
            table.path,
        )
    return kind


def _label(table: Table, columns: list[int]) -> Coded:
    parts = [table.columns[at].texts for at in columns]
    for at, part in zip(columns, parts, strict=True):
        if "" in part.names:
            raise InputError(
                f"{table.columns[at].name!r} is empty.",
                "Fill it in on every row, or remove the row.",
                table.path,
                table.place(int(np.argmax(part.codes == part.names.index("")))),
            )
    label = parts[0]
    for part in parts[1:]:
        label = label.joined(part, "_")
    return label


def _number_tests(block: Block, numbers: Coded) -> None:
    """Tests that share a name stay apart by their numbers."""
    tests = block.point_labels["test"]
    both = numbers.joined(tests, " ")
    if len(both.names) > len(tests.names):
        block.point_labels["test"] = both.renamed(str.strip)
    else:
        rows = np.unique(tests.codes, return_index=True)[1]
        block.test_numbers = {
            tests.names[tests.codes[row]]: numbers.names[numbers.codes[row]] for row in rows
        }


def _add_specs(block: Block, table: Table, roles: Roles) -> None:
    tests = block.series_labels.get("test")
    for series, at in enumerate(roles.values):
        column = table.columns[at]
        notes = {**({} if tests else table.facts), **column.notes}
        low, high = (table.number(notes.get(side, ""), at) for side in ("low", "high"))
        name = tests.names[series] if tests else UNNAMED_TEST
        block.specs.setdefault(name, Spec(notes.get("unit") or unit_in(column.name), low, high))
        if "test number" in notes:
            block.test_numbers[name] = notes["test number"]
    if tests:
        return
    shared = block.specs.pop(UNNAMED_TEST)
    tests = block.point_labels.get("test") or Coded.constant(UNNAMED_TEST, len(block.x))
    units, lows, highs = (_per_test(table, roles, tests, kind) for kind in ("unit", "low", "high"))
    for test in tests.names:
        low, high = (
            table.number(found[test], roles.named[side][0]) if test in found else default
            for side, found, default in (("low", lows, shared.low), ("high", highs, shared.high))
        )
        block.specs[test] = Spec(units.get(test, shared.unit), low, high)


def _per_test(table: Table, roles: Roles, tests: Coded, kind: str) -> dict[str, str]:
    """Each test's first entry in a column of units or limits."""
    if kind not in roles.named:
        return {}
    cells = table.columns[roles.named[kind][0]].texts
    found: dict[str, str] = {}
    for row in np.sort(np.unique(tests.codes * len(cells.names) + cells.codes, return_index=True)[1]):
        test, cell = tests.names[tests.codes[row]], cells.names[cells.codes[row]]
        if not cell or found.setdefault(test, cell) == cell:
            continue
        if kind == "unit":
            raise InputError(
                f"{test!r} is in {cell} here, but in {found[test]} above.",
                "Convert the values to one unit.",
                table.path,
                table.place(int(row)),
            )
        table.account.warn("The limits of a test change from row to row; the first stand (see --limits).")
    return found


def _explain_repeats(block: Block, table: Table, roles: Roles) -> None:
    """Where sites recur wholesale, a column that was not taken for a label may be the reason."""
    if not roles.skipped and len(roles.values) < 2:
        return
    cell = distinct_sites(block.x, block.y)[2]
    for label in block.point_labels.values():
        cell = _refined(cell, label)
    rows = len(cell)
    if cell.max() + 1 > 0.7 * rows:
        return
    for at in [*roles.skipped, *roles.values[:20]]:
        column = table.columns[at]
        if meaning(column.name) in ("flag", "time", "bin") or len(column.texts.names) > rows / 2:
            continue
        if _refined(cell, column.texts).max() + 1 > 0.95 * rows:
            table.account.warn(
                f"Rows repeat a site but differ in {column.name!r}. If that tells maps apart, "
                "give it as --wafer-column, --die-column or --test-column."
            )
            return


def _refined(groups: Ints, label: Coded) -> Ints:
    return renumber(groups * len(label.names) + label.codes, (int(groups.max()) + 1) * len(label.names))[1]


def _record(table: Table, roles: Roles, kind: str) -> None:
    account = table.account
    account.layout = f"one column per {kind}" if kind else "long table" if roles.values else "list of sites"
    used = {
        roles.x: "x",
        roles.y: "y",
        **dict.fromkeys(roles.values, f"values of a {kind}" if kind else "values"),
    }
    for role, columns in roles.named.items():
        used |= dict.fromkeys(columns, re.sub("^(low|high)$", r"\1 limit", role))
    for at, name in enumerate(
        distinct_names([name or f"column {at + 1}" for at, name in enumerate(table.names)])
    ):
        if at in used:
            account.roles[name] = used[at]
        elif table.columns[at].name or not table.columns[at].is_empty:
            account.skipped[f"column {name!r}"] = roles.skipped[at]
