"""Which columns of a table are the coordinates, and where its rows lie."""

import re
from collections.abc import Iterator

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._data.errors import InputError
from wafercomplete._data.grids import distinct_sites
from wafercomplete._data.units import power_between
from wafercomplete._data.wording import listed
from wafercomplete._readers.blocks import Coded
from wafercomplete._readers.tables.columns import Table
from wafercomplete._readers.tables.header import (
    DOUBTFUL_RANK,
    POLAR_RANK,
    coordinate_pairs,
    no_coordinates,
    site_columns,
)
from wafercomplete._readers.vocabulary import coordinate, key, length_unit, polar


def read_positions(table: Table, x_at: int, y_at: int) -> tuple[Floats, Floats, str]:
    """Each row's x and y, and their unit if the table names it."""
    x, y = table.coordinates(x_at), table.coordinates(y_at)
    unit, y_unit = (
        length_unit(f"({column.notes.get('unit', '')})") or length_unit(column.name)
        for column in (table.columns[x_at], table.columns[y_at])
    )
    if polar(table.names[x_at]) == "radius" and polar(table.names[y_at]) == "angle":
        angle = y if _in_radians(table, y_at, y) else np.radians(y)
        # Rounded, so that 90° lies at x = 0 and 360° where 0° does.
        digits = 9 - int(np.log10(max(np.abs(x).max(), 1e-12)))
        return np.round(x * np.cos(angle), digits) + 0.0, np.round(x * np.sin(angle), digits) + 0.0, unit
    if unit and y_unit and (power := power_between(y_unit, unit)) != 0:
        if power is None:
            raise InputError(f"x is in {unit}, but y is in {y_unit}.", "Give both in one unit.", table.path)
        y = y * 10.0**power if power > 0 else y / 10.0**-power
    return x, y, unit or y_unit


def _in_radians(table: Table, at: int, angles: Floats) -> bool:
    column = table.columns[at]
    if said := re.search("rad|deg|°", f"{column.name} {column.notes.get('unit', '')}".lower()):
        return said[0] == "rad"
    if not 0 < np.abs(angles).max() < 6.3:
        return False
    table.account.warn(
        f"No angle in {column.name!r} is above 2π, so they were read as radians. "
        f"If they are degrees, call the column '{column.name} (deg)'."
    )
    return True


def choose_coordinates(table: Table, sites: tuple[int, int] | None) -> tuple[int, int]:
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
                f"{listed(f'{names[pair.x]}/{names[pair.y]}' for pair in ranked)}.",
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


def count_pairs(first: Ints, second: Ints) -> int:
    return len(distinct_sites(first.astype(float), second.astype(float))[0])


def _same_grouping(first: Ints, second: Ints) -> bool:
    return bool(count_pairs(first, second) == first.max() + 1 == second.max() + 1)


def other_pairs(table: Table, sites: tuple[int, int], free: list[int]) -> Iterator[tuple[int, int, bool]]:
    """Further pairs of coordinates among the free columns, and whether each names the die."""
    for rank, x, y in coordinate_pairs(table.names):
        if rank == DOUBTFUL_RANK or not {x, y} <= set(free):
            continue
        if rank == POLAR_RANK and key(table.names[x]) in ("r", "rho") and not length_unit(table.names[x]):
            continue  # beside x and y, `R` is more likely a resistance
        named = coordinate(table.names[x])
        repeated = named is not None and named.of in ("die", "shot", "field", "reticle")
        yield x, y, repeated and not table.columns[x].is_empty and not _spans_wafer(table, sites, x, y)


def _spans_wafer(table: Table, sites: tuple[int, int], die_x: int, die_y: int) -> bool:
    """Whether x and y run across the wafer, so that each column and row of dies has a range of its own."""
    dies = [table.columns[at].texts for at in (die_x, die_y)]
    return max(len(die.names) for die in dies) > 2 and all(
        _apart(table.coordinates(at), die) for at, die in zip(sites, dies, strict=True)
    )


def _apart(coordinates: Floats, groups: Coded) -> bool:
    order = np.lexsort((groups.codes, coordinates))
    changes = np.diff(groups.codes[order]) != 0
    return bool(changes.sum() == len(groups.names) - 1 and np.all(np.diff(coordinates[order])[changes] > 0))
