"""A file of test limits, laid over those that the input gave."""

from dataclasses import replace
from pathlib import Path

from wafercomplete._data.errors import InputError
from wafercomplete._data.measurements import Measurements, Spec
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._readers.blocks import Account, Coded, listing
from wafercomplete._readers.capacity import MAX_TEXT_BYTES, check_file
from wafercomplete._readers.discovery import unreadable
from wafercomplete._readers.selection import matching_tests
from wafercomplete._readers.tables.columns import Column, Table
from wafercomplete._readers.tables.text import Row, decode, find_separator, split_rows
from wafercomplete._readers.vocabulary import key, limit_side, meaning


def with_limits(measurements: Measurements, limits_file: str | None) -> Measurements:
    """A row replaces both limits of its tests; an empty cell means no limit on that side."""
    if limits_file is None:
        return measurements
    account = Account()
    specs = dict(measurements.specs)
    exact: set[str] = set()
    unmatched = []
    for name, (line, given) in _read_limits(limits_file, account).items():
        tests = matching_tests(name, measurements.tests, measurements.aliases)
        unmatched += [] if tests else [repr(name)]
        # A row for one test outranks a row for a number or pattern that covers it.
        for test in tests if len(tests) == 1 else set(tests) - exact:
            unit = measurements.spec(test).unit
            if given.unit and unit and given.unit.casefold() != unit.casefold():
                cause = f"The limits of {name!r} are in {given.unit}, but its values are in {unit}."
                raise InputError(cause, f"Give them in {unit}.", limits_file, f"line {line}")
            specs[test] = replace(given, unit=unit or given.unit)
        exact.update(tests if len(tests) == 1 else ())
    if unmatched:
        account.warn(f"No test matches {listing(unmatched)}; the tests are {listing(measurements.tests)}.")
    warnings = (*measurements.warnings, *(f"{limits_file}: {text}" for text in account.warnings))
    return replace(measurements, specs=specs, warnings=warnings)


def _roles(row: Row) -> dict[str, int]:
    roles: dict[str, int] = {}
    for at, name in enumerate(row.cells):
        plain = {"min": "low", "max": "high", "name": "test"}.get(key(name), "")
        roles.setdefault(limit_side(name) or plain or meaning(name), at)
    if "test number" in roles:
        roles.setdefault("test", roles["test number"])
    return roles if "test" in roles and {"low", "high"} & set(roles) else {}


def _read_limits(path: str, account: Account) -> dict[str, tuple[int, Spec]]:
    try:
        check_file(Path(path).stat().st_size, path, MAX_TEXT_BYTES)
        lines = decode(Path(path).read_bytes(), None, path, account).split("\n")
    except OSError as error:
        raise unreadable(error, path) from None
    separator = find_separator(lines[:200], lambda rows, _: any(map(_roles, rows)))
    rows = [row for row in split_rows(lines, separator, path) if any(row.cells)]
    start = next((at for at, row in enumerate(rows) if _roles(row)), None)
    if start is None:
        raise InputError("No header of limits was found.", "Start the CSV file with test,low,high.", path)
    roles, width = _roles(rows[start]), len(rows[start].cells)
    rows = [row for row in rows[start + 1 :] if not row.cells[0].startswith("# ")]
    kinds = ("test", "unit", "low", "high")
    cells = {kind: [row.cell(roles[kind]) if kind in roles else "" for row in rows] for kind in kinds}
    columns = [Column(kind, Coded.of(cells[kind])) for kind in kinds]
    table = Table(
        path, columns, lambda at: f"line {rows[at].line}", ReadOptions(), account, separator=separator
    )
    limits: dict[str, tuple[int, Spec]] = {}
    tests = columns[0].texts
    try:
        lows, highs = table.numbers(2).tolist(), table.numbers(3).tolist()
    except InputError as error:
        cure = "Write a plain number with a decimal point, or nothing for no limit."
        raise InputError(error.cause, cure, path, error.place) from None
    for at, (row, *sides) in enumerate(zip(rows, lows, highs, strict=True)):
        name = tests.names[tests.codes[at]]
        low, high = (side if abs(side) < float("inf") else None for side in sides)
        spec = Spec(cells["unit"][at], low, high)
        fault = ""
        if any(row.cells[width:]):
            fault = "The row has more cells than the header."
        elif low is not None and high is not None and low > high:
            fault = f"The low limit of {name!r} is above its high limit."
        elif limits.setdefault(name, (row.line, spec))[1] != spec:
            fault = f"{name!r} has other limits on line {limits[name][0]}."
        if fault:
            raise InputError(fault, "Correct the row.", path, f"line {row.line}")
    if not limits:
        account.warn("The file lists no limits.")
    return limits
