"""Decide what each column of a table is: a coordinate, a label, a test, or nothing to predict."""

from dataclasses import dataclass, field

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._data.errors import InputError
from wafercomplete._data.grids import distinct_sites
from wafercomplete._readers.blocks import Coded, listing
from wafercomplete._readers.tables.columns import Table
from wafercomplete._readers.tables.header import (
    DOUBTFUL_RANK,
    coordinate_pairs,
    find_column,
    need_column,
    no_coordinates,
    site_columns,
)
from wafercomplete._readers.vocabulary import coordinate, limit_side, meaning, ranked_meaning

_NOT_TESTS = {
    "bin": "a bin",
    "part number": "a part or point number",
    "time": "a time",
    "flag": "a flag or count",
    "position": "another position",
}
_OWN_OUTPUT = {"value", "std", "lower", "upper", "source"}


@dataclass
class Roles:
    x: int
    y: int
    values: list[int] = field(default_factory=list)
    # "wafer", "lot", "die", "test", "test number", "tester site", "unit", "low", "high", "source"
    named: dict[str, list[int]] = field(default_factory=dict)
    skipped: dict[int, str] = field(default_factory=dict)

    def free(self, count: int) -> list[int]:
        taken = {
            self.x,
            self.y,
            *self.values,
            *self.skipped,
            *(at for ats in self.named.values() for at in ats),
        }
        return [at for at in range(count) if at not in taken]


def assign_roles(table: Table, sites: tuple[int, int] | None) -> Roles:
    """Options come first, then names, and the cells decide what a name leaves open."""
    names, options = table.names, table.options
    roles = Roles(*_coordinates(table, sites))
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
    ):
        if wanted:
            parts = [wanted] if find_column(names, wanted) is not None else wanted.split("+")
            option = f"--{kind.replace(' ', '-')}-column"
            roles.named[kind] = [need_column(names, part, option, table.path) for part in parts]
    given = [roles.x, roles.y, *roles.values, *(at for ats in roles.named.values() for at in ats)]
    if twice := [names[at] for at in given if given.count(at) > 1]:
        raise InputError(f"Column {twice[0]!r} is given two roles.", "Give each column one.", table.path)
    if set(names) >= _OWN_OUTPUT:
        roles.named["source"] = [names.index("source")]
        roles.values = [names.index("value")]
        for name in {"std", "lower", "upper", "pass_probability"} & set(names):
            roles.skipped[names.index(name)] = "part of an earlier prediction"
    _other_coordinates(table, roles)
    _labels(table, roles)
    _values(table, roles)
    return roles


def _coordinates(table: Table, sites: tuple[int, int] | None) -> tuple[int, int]:
    names, options = table.names, table.options
    sites = sites or site_columns(names, options)
    if sites is None:
        raise no_coordinates(names, options, table.path)
    if options.x_column or options.y_column:
        return sites
    best, *others = coordinate_pairs(names)
    rivals = [pair for pair in others if pair.rank == best.rank]
    site = _site_of_row(table, *sites) if rivals else None
    for pair in rivals:
        twins = zip(sites, (pair.x, pair.y), strict=True)
        if names[pair.x] == names[best.x] and not all(
            np.array_equal(table.numbers(one), table.numbers(other)) for one, other in twins
        ):
            raise InputError(
                f"Several columns are named {names[best.x]!r} and differ, as if tables stood side by side.",
                "Put them under one another, or pick one by number with --x-column, --y-column "
                "and --value-column.",
                table.path,
            )
        if site is not None and not _same_grouping(site, _site_of_row(table, pair.x, pair.y)):
            ranked = sorted([best, *rivals], key=lambda pair: -_site_of_row(table, pair.x, pair.y).max())
            raise InputError(
                "Several pairs of columns could be the coordinates: "
                f"{listing(f'{names[pair.x]}/{names[pair.y]}' for pair in ranked)}.",
                f"Choose one, such as --x-column {names[ranked[0].x]!r} --y-column {names[ranked[0].y]!r}.",
                table.path,
            )
    if best.rank == DOUBTFUL_RANK:
        table.account.warn(
            f"{names[best.x]!r} and {names[best.y]!r} were taken for the coordinates. "
            "Name others with --x-column and --y-column."
        )
    return sites


def _site_of_row(table: Table, x: int, y: int) -> Ints:
    return distinct_sites(*(table.columns[at].texts.codes.astype(float) for at in (x, y)))[2]


def _pairs(first: Ints, second: Ints) -> int:
    return len(distinct_sites(first.astype(float), second.astype(float))[0])


def _same_grouping(first: Ints, second: Ints) -> bool:
    return bool(_pairs(first, second) == first.max() + 1 == second.max() + 1)


def _other_coordinates(table: Table, roles: Roles) -> None:
    for pair in coordinate_pairs(table.names):
        if pair.rank == DOUBTFUL_RANK or not {pair.x, pair.y} <= set(roles.free(len(table.columns))):
            continue
        named = coordinate(table.names[pair.x])
        repeated = named is not None and named.of in ("die", "shot", "field", "reticle")
        names_die = repeated and "die" not in roles.named and not table.columns[pair.x].is_empty
        if names_die and not _spans_wafer(table, roles, pair.x, pair.y):
            roles.named["die"] = [pair.x, pair.y]
        else:
            roles.skipped |= dict.fromkeys((pair.x, pair.y), "another pair of coordinates")


def _spans_wafer(table: Table, roles: Roles, die_x: int, die_y: int) -> bool:
    """Whether x and y run across the wafer, so that each column and row of dies has a range of its own."""
    dies = [table.columns[at].texts for at in (die_x, die_y)]
    return max(len(die.names) for die in dies) > 2 and all(
        _apart(table.coordinates(at), die) for at, die in zip((roles.x, roles.y), dies, strict=True)
    )


def _apart(coordinates: Floats, groups: Coded) -> bool:
    order = np.lexsort((groups.codes, coordinates))
    changes = np.diff(groups.codes[order]) != 0
    return bool(changes.sum() == len(groups.names) - 1 and np.all(np.diff(coordinates[order])[changes] > 0))


def _labels(table: Table, roles: Roles) -> None:
    names = table.names
    for at in sorted(roles.free(len(names)), key=lambda at: ranked_meaning(names[at])[1]):
        kind, column = meaning(names[at]), table.columns[at]
        if kind in ("part number", "flag", "bin") and table.has_fractions(at):
            continue  # `Id` is also a drain current, and `Index` a refractive one
        if kind in _NOT_TESTS:
            roles.skipped[at] = _NOT_TESTS[kind]
        elif kind in ("", "value", "result"):
            continue
        elif column.is_empty:
            roles.skipped[at] = "empty"
        elif kind in roles.named:
            roles.skipped[at] = f"{names[roles.named[kind][0]]!r} gives the {kind}"
        elif kind in ("die", "tester site") and _numbers_points(table, roles, column.texts, kind):
            roles.skipped[at] = _NOT_TESTS["part number"]
            if kind == "die":
                table.account.warn(
                    f"Each {names[at]!r} has one site, so it was taken for a part number. "
                    "If it names a map, give it as --die-column."
                )
        elif kind == "test" and _heads_rows(table, column.texts):
            roles.skipped[at] = _NOT_TESTS["part number"]
        else:
            roles.named[kind] = [at]
    if "test" not in roles.named and "test number" in roles.named:
        roles.named["test"] = roles.named.pop("test number")


def _heads_rows(table: Table, labels: Coded) -> bool:
    """`Parameter` in the corner of a wide table is the title of the header row, above the parts' names."""
    is_long = any(meaning(name) in ("value", "result") for name in table.names)
    return not is_long and len(labels.names) == len(labels.codes) > 3


def _numbers_points(table: Table, roles: Roles, labels: Coded, kind: str) -> bool:
    """A die's map, or a tester's site, covers many sites; a point's number stays with one."""
    x, y = table.coordinates(roles.x), table.coordinates(roles.y)
    if kind == "tester site":
        # Jitter makes one point look like several, so whole pitches are compared.
        x, y = (np.round(axis / (float(np.ptp(axis)) or 1.0), 3) for axis in (x, y))
        site = distinct_sites(x, y)[2]
        return bool(
            2 * len(labels.names) > site.max() + 1 or _pairs(site, labels.codes) < 1.5 * len(labels.names)
        )
    stays = all(np.array_equal(axis[_some_row(labels)][labels.codes], axis) for axis in (x, y))
    return stays and len(labels.names) > 3 and bool(np.ptp(x) or np.ptp(y))


def _some_row(labels: Coded) -> Ints:
    rows = np.zeros(len(labels.names), dtype=np.intp)
    rows[labels.codes] = np.arange(len(labels.codes))
    return rows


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
        if side and (len(roles.values) == 1 and beside_value) and side not in roles.named:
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
    if unread:
        table.account.warn(
            f"The numbers in {listing(unread)} were not read. Pick columns with --value-column."
        )
