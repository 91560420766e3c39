"""The STDF V4 records that matter, decoded by stdf-convert into plain arrays."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._data.errors import InputError
from wafercomplete._data.measurements import Spec
from wafercomplete._readers.capacity import check_values
from wafercomplete._readers.unpack import Source

_SMALL = ("MIR", "MRR", "WIR", "WRR", "PMR", "TSR")
_UNUSABLE_TEST, _UNUSABLE_PARAMETER = 0x3F, 0x07
# OPT_FLAG: bits 4 and 5 say that this record's limit is not valid, bits 6 and 7 that the test has none.
_NO_LOW, _NO_HIGH = 0x50, 0xA0
# A record may end early. These lengths reach to a PTR's RESULT and a PRR's Y_COORD.
_PTR_WITH_RESULT, _PRR_WITH_SITE = 12, 13
_MPR_FIXED = 12
NO_COORDINATE = -32768

# The number, the name as written, and an MPR's pin: its PMR index, or its position counted down from -1.
TestKey = tuple[int, str, int | None]


@dataclass
class Records:
    """`at` is a record's position in the file, and `station` is 256 × head + site."""

    small: dict[str, list[dict[str, Any]]] = field(default_factory=lambda: {kind: [] for kind in _SMALL})
    opened: dict[str, Ints] = field(default_factory=dict)  # PIR: at, station
    parts: dict[str, Ints] = field(default_factory=dict)  # PRR: at, station, x, y
    results: dict[str, Ints] = field(default_factory=dict)  # at, station, test (into `tests`)
    values: Floats = field(default_factory=lambda: np.empty(0))  # NaN where flagged unusable
    tests: dict[TestKey, int] = field(default_factory=dict)
    # By test: where each distinct unit and pair of limits first appears.
    specs: dict[int, dict[Spec, int]] = field(default_factory=dict)
    pin_lists: dict[tuple[int, str], list[int]] = field(default_factory=dict)

    def test_code(self, key: TestKey) -> int:
        return self.tests.setdefault(key, len(self.tests))


@np.errstate(invalid="ignore")  # a signalling NaN is a NaN
def read_records(source: Source) -> Records:
    try:
        import stdf_convert
    except ImportError:
        cure = "Install it with: pip install 'wafercomplete[stdf]'"
        raise InputError("Reading STDF needs the extra 'stdf'.", cure, source.name) from None
    with source.path.open("rb") as file:
        start = file.read(6)
    if start[5:] != b"\x04":
        raise InputError("The file is cut off, or is not STDF version 4.", "Export it as V4.", source.name)
    records = Records()
    pieces: dict[str, list[dict[str, Any]]] = {"PIR": [], "PRR": [], "results": []}
    try:
        for kind, batch in stdf_convert.batches(source.path, [*_SMALL, "PIR", "PRR", "PTR", "MPR"]):
            if kind in _SMALL:
                records.small[kind] += batch.to_pylist()
            elif kind in ("PIR", "PRR"):
                pieces[kind].append(_part_fields(batch, kind))
            else:
                _check_counts(batch, kind, source.name)
                pieces["results"].append((_single if kind == "PTR" else _multiple)(batch, records))
                check_values(sum(len(piece["at"]) for piece in pieces["results"]), source.name)
    except stdf_convert.StdfError as error:
        if "fill whole buffer" in str(error) or "EOF" in str(error):
            cause = "The STDF file is cut off in the middle of a record."
        else:
            cause = f"The STDF file is damaged ({error})."
        raise InputError(cause, "Copy it again, once the tester has closed it.", source.name) from None
    records.opened = _joined(pieces["PIR"], "at", "station")
    records.parts = _joined(pieces["PRR"], "at", "station", "x", "y")
    records.results = _joined(pieces["results"], "at", "station", "test")
    records.values = np.concatenate([np.empty(0), *(piece["value"] for piece in pieces["results"])])
    return records


def _check_counts(batch: Any, kind: str, path: str) -> None:
    """The decoder fills an MPR that is too short for its own count of results with zeros."""
    if kind == "MPR":
        states, results, length = (
            _numbers(batch[name], "u2").astype(int) for name in ("RTN_ICNT", "RSLT_CNT", "rec_len")
        )
        short = (results > 0) & (length < _MPR_FIXED + (states + 1) // 2 + 4 * results)
        if short.any():
            place = f"byte {batch['byte_offset'][int(short.argmax())]}"
            cause = "The STDF file is damaged: an MPR holds fewer results than it declares."
            raise InputError(cause, "Export it again.", path, place)


def _joined(pieces: list[dict[str, Any]], *names: str) -> dict[str, Ints]:
    return {
        name: np.concatenate([np.empty(0, int), *(piece.pop(name) for piece in pieces)]) for name in names
    }


def _numbers(array: Any, dtype: str) -> np.ndarray:
    """Straight from Arrow's buffer: `to_numpy` would import pandas."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype)[array.offset : array.offset + len(array)]


def _coded(array: Any) -> tuple[list[Any], Ints]:
    coded = array.dictionary_encode(null_encoding="encode")
    return coded.dictionary.to_pylist(), _numbers(coded.indices, "i4").astype(np.intp)


def _flags(array: Any) -> Ints:
    flags, codes = _coded(array)
    return np.array([flag[0] if flag else 0 for flag in flags])[codes]


def _position(batch: Any) -> dict[str, Any]:
    head, site = (_numbers(batch[name], "u1").astype(int) for name in ("HEAD_NUM", "SITE_NUM"))
    return {"at": _numbers(batch["sequence_number"], "u8").astype(int), "station": head * 256 + site}


def _part_fields(batch: Any, kind: str) -> dict[str, Any]:
    fields = _position(batch)
    if kind == "PRR":
        whole = _numbers(batch["rec_len"], "u2") >= _PRR_WITH_SITE
        for axis in "xy":
            fields[axis] = np.where(whole, _numbers(batch[f"{axis.upper()}_COORD"], "i2"), NO_COORDINATE)
    return fields


def _usable(batch: Any) -> np.ndarray:
    return (_flags(batch["TEST_FLG"]) & _UNUSABLE_TEST == 0) & (
        _flags(batch["PARM_FLG"]) & _UNUSABLE_PARAMETER == 0
    )


def _name(text: str | None) -> str:
    return " ".join((text or "").replace("\0", " ").split())


def _single(batch: Any, records: Records) -> dict[str, Any]:
    fields = _position(batch)
    names, name_codes = _coded(batch["TEST_TXT"])
    keys, codes = np.unique(
        _numbers(batch["TEST_NUM"], "u4").astype(int) * len(names) + name_codes, return_inverse=True
    )
    known = [
        records.test_code((key // len(names), _name(names[key % len(names)]), None)) for key in keys.tolist()
    ]
    fields["test"] = np.array(known)[codes]
    usable = _usable(batch) & (_numbers(batch["rec_len"], "u2") >= _PTR_WITH_RESULT)
    fields["value"] = np.where(usable, _numbers(batch["RESULT"], "f4"), np.nan)
    for row, spec in _changes_of_spec(batch, codes):
        records.specs.setdefault(int(fields["test"][row]), {}).setdefault(spec, int(fields["at"][row]))
    return fields


def _changes_of_spec(batch: Any, test_codes: Ints) -> list[tuple[int, Spec]]:
    """The first row of each distinct statement of a test's unit and limits."""
    statement = test_codes
    for name in ("OPT_FLAG", "LO_LIMIT", "HI_LIMIT", "UNITS"):
        entries, codes = _coded(batch[name])
        _, rows, statement = np.unique(
            statement * len(entries) + codes, return_index=True, return_inverse=True
        )
    stated = batch.select(["OPT_FLAG", "LO_LIMIT", "HI_LIMIT", "UNITS"])
    found = [(row, stated.slice(row, 1).to_pylist()[0]) for row in np.sort(rows)[:20_000].tolist()]
    return [(row, _spec(record)) for row, record in found if record["OPT_FLAG"]]


def _spec(record: dict[str, Any]) -> Spec:
    low, high = (
        None if record["OPT_FLAG"][0] & absent or limit is None or not np.isfinite(limit) else limit
        for limit, absent in ((record["LO_LIMIT"], _NO_LOW), (record["HI_LIMIT"], _NO_HIGH))
    )
    return Spec(_name(record["UNITS"]), low, high)


def _multiple(batch: Any, records: Records) -> dict[str, Any]:
    """An MPR's results, one for each pin. A test's first record gives the pins for those that do not."""
    fields = _position(batch)
    results = batch["RTN_RSLT"]
    counts = np.diff(_numbers(results.offsets, "i4"))
    seen: dict[tuple[Any, ...], list[int]] = {}
    tests = []
    rows = zip(
        *(batch[name].to_pylist() for name in ("TEST_NUM", "TEST_TXT", "RTN_INDX")),
        counts.tolist(),
        strict=True,
    )
    for number, text, pins, count in rows:
        signature = number, text, tuple(pins or ()), count
        if signature not in seen:
            name = _name(text)
            if pins:
                records.pin_lists.setdefault((number, name), pins)
                records.pin_lists.setdefault((number, ""), pins)
            pins = pins or records.pin_lists.get((number, name), [])
            if count and len(pins) != count:
                pins = [-1 - at for at in range(count)]
            seen[signature] = [records.test_code((number, name, pin)) for pin in pins]
        tests.append(seen[signature])
    first_tests = np.array([codes[0] if codes else -1 for codes in tests])
    for row, spec in _changes_of_spec(batch, first_tests + 1):
        for test in tests[row]:
            records.specs.setdefault(test, {}).setdefault(spec, int(fields["at"][row]))
    fields = {name: np.repeat(array, counts) for name, array in fields.items()}
    fields["test"] = np.array(
        [code for codes, count in zip(tests, counts, strict=True) if count for code in codes], int
    )
    fields["value"] = np.where(np.repeat(_usable(batch), counts), _numbers(results.flatten(), "f4"), np.nan)
    return fields
