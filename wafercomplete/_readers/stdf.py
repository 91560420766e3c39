"""STDF V4: give each result to its die and wafer."""

import numpy as np

from wafercomplete._data.arrays import Bools, Ints
from wafercomplete._data.errors import InputError
from wafercomplete._data.wording import counted
from wafercomplete._readers.blocks import Account, Block, Coded, listing
from wafercomplete._readers.stdf_records import NO_COORDINATE, Records, read_records
from wafercomplete._readers.stdf_tests import UNKNOWN, name_tests
from wafercomplete._readers.unpack import Source


def read_stdf(source: Source, account: Account) -> list[Block]:
    records = read_records(source)
    placed = _placed_parts(records, source.name, account)
    part = _part_of_results(records)
    tests, specs = name_tests(records, part, account)
    valid = ~np.isnan(records.values)
    if flagged := int(np.count_nonzero(~valid)):
        account.skipped[counted(flagged, "result")] = "flagged as not valid, or not run"
    if orphans := int(np.count_nonzero(valid & (part < 0))):
        account.warn(
            f"Left out {counted(orphans, 'result')} of no finished die (no PIR and PRR around them)."
        )
    keep = np.flatnonzero(valid & (part >= 0) & placed[part] & (tests.codes != UNKNOWN))
    keep = keep[np.argsort(records.results["at"][keep], kind="stable")]
    part, tests = part[keep], tests.take(keep)
    if lost := sorted(set(specs) - set(tests.used())):
        account.skipped[f"test {listing(lost)}"] = "no valid result"

    x, y = records.parts["x"].astype(float), records.parts["y"].astype(float)
    block = Block(
        source.name, x[part], y[part], records.values[keep][None], point_labels={"test": tests}, specs=specs
    )
    block.tester_sites = _tester_sites(records.parts["station"]).take(part)
    wafers = _wafers(records, account)
    if wafers is not None:
        block.point_labels["wafer"] = wafers.take(part)
        if silent := sorted(set(wafers.used()) - set(block.point_labels["wafer"].used())):
            account.warn(f"Wafer {listing(silent)} has no valid result, and was left out.")
    for record in records.small["MIR"][:1]:
        block.started = record["START_T"] or None
        if record["LOT_ID"].strip() and wafers is not None:
            block.name_all("lot", record["LOT_ID"].strip())
    account.layout = "STDF V4"
    account.details["touches"] = f"{len(x):,} dies tested, retests included"

    die = (0 if wafers is None else wafers.codes << 32) + ((records.parts["x"] << 16) + records.parts["y"])
    bare = np.flatnonzero(placed & ~np.isin(die, die[np.unique(part)]))
    blocks = [block] if len(keep) else []
    if len(bare):
        blocks.append(Block(source.name, x[bare], y[bare], np.empty((0, len(bare))), started=block.started))
    return blocks


def _placed_parts(records: Records, path: str, account: Account) -> Bools:
    x, y = records.parts["x"], records.parts["y"]
    if not records.small["MRR"]:
        cause = "The STDF file is cut off: it has no closing record (MRR)."
        if not len(x):
            raise InputError(cause, "Copy it again, once the tester has closed it.", path)
        account.warn(f"{cause} Dies tested after the first {len(x):,} are missing.")
    placed = (x != NO_COORDINATE) & (y != NO_COORDINATE)
    if not placed.any() or (len(x) > 4 and not np.ptp(x[placed]) and not np.ptp(y[placed])):
        raise InputError(
            "The STDF file has no die coordinates, as is usual at final test.",
            "Give a wafer-sort file, in which the prober sets X_COORD and Y_COORD.",
            path,
        )
    if not placed.all():
        account.warn(f"Left out {counted(int(np.count_nonzero(~placed)), 'die')} with no coordinates.")
    return placed


def _part_of_results(records: Records) -> Ints:
    """Each result's PRR: the next of its head and site, unless a PIR comes first. -1 if there is none."""
    parts, opened, results = records.parts, records.opened, records.results
    events = np.concatenate([(each["station"] << 40) + each["at"] for each in (parts, opened)])
    order = np.argsort(events)
    # A sentinel at each end spares the bounds checks; it is a PRR of no station.
    station = np.concatenate([[-1], events[order] >> 40, [-1]])
    event = np.concatenate([[0], order, [0]])
    following = np.searchsorted(events[order], (results["station"] << 40) + results["at"]) + 1
    closed = (station[following] == results["station"]) & (event[following] < len(parts["at"]))
    if len(opened["at"]):
        closed &= (station[following - 1] == results["station"]) & (event[following - 1] >= len(parts["at"]))
    return np.where(closed, event[following], -1)


def _tester_sites(stations: Ints) -> Coded:
    distinct, codes = np.unique(stations, return_inverse=True)
    one_head = len(np.unique(distinct >> 8)) == 1
    return Coded([f"{each & 255}" if one_head else f"{each >> 8}.{each & 255}" for each in distinct], codes)


def _wafers(records: Records, account: Account) -> Coded | None:
    """Each part's wafer: the last one opened on its head. None if the file names none."""
    starts = records.small["WIR"]
    names = [start["WAFER_ID"].strip() for start in starts]
    for end in records.small["WRR"]:
        before = [
            at
            for at, start in enumerate(starts)
            if start["sequence_number"] < end["sequence_number"] and start["HEAD_NUM"] == end["HEAD_NUM"]
        ]
        if before and end["WAFER_ID"].strip():
            names[before[-1]] = end["WAFER_ID"].strip()  # the specification lets the WRR overrule the WIR
    if len(starts) < 2 and not any(names):
        return None
    if not all(names):
        account.warn("Wafers with no ID were named by their order in the file.")
    names = [name or f"unnamed {at + 1}" for at, name in enumerate(names)]
    head, at_part = records.parts["station"] >> 8, records.parts["at"]
    heads = {start["HEAD_NUM"] for start in starts}
    codes = np.full(len(head), len(names))
    for code, start in enumerate(starts):
        on_head = (head == start["HEAD_NUM"]) | ~np.isin(head, list(heads))
        codes[on_head & (at_part > start["sequence_number"])] = code
    if (codes == len(names)).any():
        account.warn("Dies tested before any wafer was opened (WIR) were put on the wafer 'unnamed'.")
    return Coded([*names, "unnamed"], codes).renamed(str)
