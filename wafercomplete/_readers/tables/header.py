"""Find columns by name in a header row."""

from collections.abc import Sequence
from typing import NamedTuple

from wafercomplete._data.errors import InputError
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._readers.blocks import listing
from wafercomplete._readers.vocabulary import Coordinate, coordinate, key, words


class Pair(NamedTuple):
    """Two columns that may be coordinates. The lowest rank has the best claim to be the site."""

    rank: int
    x: int
    y: int


DIE_RANK = 3
DOUBTFUL_RANK = 5


def find_column(names: Sequence[str], wanted: str) -> int | None:
    """The column of that name: exactly, else in any case, else but for punctuation and unit."""
    for spelling in (str.strip, lambda name: name.strip().casefold(), key):
        found = [at for at, name in enumerate(names) if spelling(name) == spelling(wanted) != ""]
        if found:
            return found[0] if len({names[at] for at in found}) == 1 else None
    return None


def position(wanted: str | None) -> int | None:
    """The index that a column's number, counted from 1, stands for."""
    return int(wanted) - 1 if wanted and wanted.isdecimal() and len(wanted) < 9 and int(wanted) else None


def need_column(names: Sequence[str], wanted: str, option: str, path: str) -> int:
    found = find_column(names, wanted)
    found = position(wanted) if found is None else found
    if found is None or found >= len(names):
        raise InputError(
            f"There is no column {wanted!r}.",
            f"Give {option} one of: {listing(filter(None, names), 30)}.",
            path,
        )
    return found


def coordinate_pairs(names: Sequence[str]) -> list[Pair]:
    """Every pair of columns named like an x and its y, best first."""
    found: dict[tuple[str, bool], dict[str, list[tuple[int, Coordinate]]]] = {}
    for at, name in enumerate(names):
        if name and (named := coordinate(name)):
            found.setdefault((named.of, named.counted), {"x": [], "y": []})[named.axis].append((at, named))
    pairs = []
    for axes in found.values():
        for (x, named), (y, _) in zip(axes["x"], axes["y"], strict=False):
            if not named.surely:
                rank = DOUBTFUL_RANK
            elif named.of:
                rank = DIE_RANK if named.of == "die" else DIE_RANK + 1
            else:
                rank = 2 if named.counted else int(words(names[x]) != ("x",))
            pairs.append(Pair(rank, x, y))
    return sorted(pairs)


def site_columns(names: Sequence[str], options: ReadOptions) -> tuple[int, int] | None:
    """The x and y columns, if these names are a header."""
    x, y = (find_column(names, wanted) if wanted else None for wanted in (options.x_column, options.y_column))
    if (options.x_column and x is None) or (options.y_column and y is None):
        return None
    if x is not None and y is not None:
        return x, y
    for pair in coordinate_pairs(names):
        if x in (None, pair.x) and y in (None, pair.y):
            return pair.x, pair.y
    if x is None and y is None:
        return None
    axis = "x" if x is None else "y"
    others = [at for at, name in enumerate(names) if (named := coordinate(name)) and named.axis == axis]
    if len(others) != 1:
        return None
    return others[0] if x is None else x, others[0] if y is None else y


def no_coordinates(names: Sequence[str], options: ReadOptions, path: str, place: str = "") -> InputError:
    absent = [
        repr(wanted)
        for wanted in (options.x_column, options.y_column)
        if wanted and find_column(names, wanted) is None
    ]
    cause = f"There is no column {' or '.join(absent)}" if absent else "No columns are named like x and y"
    return InputError(
        f"{cause}; the columns are {listing(filter(None, names), 30)}.",
        "Name the coordinates with --x-column and --y-column.",
        path,
        place,
    )
