"""What the PRRs say of each part: where it lies, its bins and its verdict."""

from typing import Any

import numpy as np

from wafercomplete._data.arrays import Bools, Ints
from wafercomplete._data.verdicts import FAIL, PASS, UNKNOWN
from wafercomplete._data.wording import counted
from wafercomplete._readers.blocks import Account, Block, Coded
from wafercomplete._readers.stdf.datalog import Datalog
from wafercomplete._readers.stdf.records import NO_COORDINATE
from wafercomplete._readers.stdf_flags import ABNORMAL_END, SUPERSEDES_ID, part_verdicts

_NO_BIN = 65535
_BINS = {"hard": ("HARD_BIN", "HBR"), "soft": ("SOFT_BIN", "SBR")}


def field_of(records: list[dict[str, Any]], name: str, missing: int = 0) -> Ints:
    return np.array([missing if record[name] is None else record[name] for record in records], np.int64)


def positions(parts: list[dict[str, Any]], wafer: Ints, account: Account) -> tuple[Ints, Ints, Bools]:
    """Each part's coordinates, and whether it has any and is not superseded through its PART_ID."""
    x, y = (field_of(parts, name, NO_COORDINATE) for name in ("X_COORD", "Y_COORD"))
    superseded = np.zeros(len(parts), dtype=bool)
    latest: dict[tuple[int, str], int] = {}
    for at, (part, code) in enumerate(zip(parts, wafer.tolist(), strict=True)):
        before = latest.get((code, part["PART_ID"]))
        if part["PART_FLG"] & SUPERSEDES_ID and part["PART_ID"] and before is not None:
            superseded[before] = True
            if NO_COORDINATE in (x[at], y[at]):
                x[at], y[at] = x[before], y[before]
        latest[code, part["PART_ID"]] = at
    placed = (x != NO_COORDINATE) & (y != NO_COORDINATE)
    if placed.any() and len(x) > 4 and not np.ptp(x[placed]) and not np.ptp(y[placed]):
        placed[:] = False
    if lost := int(np.count_nonzero(~placed & ~superseded)):
        account.warn(f"Left out {counted(lost, 'die')} with no coordinates.")
    return x, y, placed & ~superseded


def add_verdicts(block: Block, log: Datalog, flags: Ints, account: Account) -> None:
    """The PRR's flag decides, unless it is not valid, or passes a die whose bin is known to fail."""
    flagged = part_verdicts(flags)
    by_bin = np.full(len(flags), UNKNOWN, np.int8)
    numbers = {kind: field_of(log.records["PRR"], name, _NO_BIN) for kind, (name, _) in _BINS.items()}
    for kind, (_, summary) in _BINS.items():
        for record in log.records[summary]:
            meaning = {"P": PASS, "F": FAIL}.get(record["PASS_FAIL"].upper(), UNKNOWN)
            by_bin[(by_bin == UNKNOWN) & (numbers[kind] == record["NUMBER"])] = meaning
            if record["NAME"]:
                block.bin_names.setdefault((kind, str(record["NUMBER"])), record["NAME"])
    verdicts = np.maximum(flagged, by_bin)
    aborted = (flags & ABNORMAL_END != 0) & (verdicts != FAIL)
    block.verdicts = np.where(aborted, np.int8(UNKNOWN), verdicts)
    block.hard_bins, block.soft_bins = (
        Coded.of("" if number == _NO_BIN else str(number) for number in np.where(aborted, _NO_BIN, each))
        for each in numbers.values()
    )
    if count := int(np.count_nonzero(aborted)):
        account.warn(f"The test of {counted(count, 'die')} ended abnormally, so it gave no verdict.")
    if count := int(np.count_nonzero((flagged == PASS) & (by_bin == FAIL))):
        account.warn(
            f"The file flags {counted(count, 'die')} as passed, but gives them a failing bin. "
            "They count as failed."
        )
