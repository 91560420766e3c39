"""Tell an STDF file's tests apart, and name them."""

from collections import Counter, defaultdict

import numpy as np

from wafercomplete._data.arrays import Ints
from wafercomplete._data.measurements import Spec
from wafercomplete._data.wording import counted
from wafercomplete._readers.blocks import Account, Coded, listing
from wafercomplete._readers.stdf_records import Records

UNKNOWN = -1


def name_tests(records: Records, part: Ints, account: Account) -> tuple[Coded, dict[str, Spec]]:
    """Each result's test, as `number name [pin]` (code UNKNOWN if it cannot be told), and the specs."""
    keys = list(records.tests)
    names: dict[int, set[str]] = defaultdict(set)
    named: dict[tuple[int, int | None], list[int]] = defaultdict(list)
    for code, (number, name, pin) in enumerate(keys):
        names[number] |= {name} - {""}
        named[number, pin] += [code] if name else []
    _names_from_summaries(records, names)
    pins = _pin_names(records)
    labels = Coded.of(
        _label(number, name or (min(names[number]) if len(names[number]) == 1 else ""), pin, pins)
        for number, name, pin in keys
    )
    test = records.results["test"]
    for code, (number, name, pin) in enumerate(keys):
        if not name and len(names[number]) > 1:
            test = _tell_by_order(test, code, named[number, pin], part, account, number)
    codes = np.where(test == UNKNOWN, UNKNOWN, labels.codes[test]) if len(test) else test
    return Coded(labels.names, codes), _first_specs(records, labels, account)


def _names_from_summaries(records: Records, names: dict[int, set[str]]) -> None:
    for summary in records.small["TSR"]:
        if names.get(summary["TEST_NUM"]) == set():
            names[summary["TEST_NUM"]] |= {" ".join((summary["TEST_NAM"] or "").split())} - {""}


def _pin_names(records: Records) -> dict[int, str]:
    """Logical names come first: they are the same on every site of a probe card, and channels are not."""
    pins: dict[int, str] = {}
    for record in records.small["PMR"]:
        given = (
            name for field in ("LOG_NAM", "PHY_NAM", "CHAN_NAM") if (name := (record[field] or "").strip())
        )
        pins.setdefault(record["PMR_INDX"], next(given, f"pin {record['PMR_INDX']}"))
    shared = set()
    for listed in records.pin_lists.values():
        uses = Counter(map(pins.get, listed))
        shared |= {pin for pin in listed if uses[pins.get(pin)] > 1}
    return {pin: f"{name} {pin}" if pin in shared else name for pin, name in pins.items()}


def _label(number: int, name: str, pin: int | None, pins: dict[int, str]) -> str:
    label = f"{number} {name}".strip()
    if pin is None:
        return label
    return f"{label} [{-pin if pin < 0 else pins.get(pin, f'pin {pin}')}]"


def _tell_by_order(
    test: Ints, blank: int, named: list[int], part: Ints, account: Account, number: int
) -> Ints:
    """Unnamed results of a shared number follow the order in which a die ran the named ones."""
    rows = np.flatnonzero(np.isin(test, [blank, *named]))
    rows = rows[np.argsort(part[rows], kind="stable")]
    _, starts, group, sizes = np.unique(
        part[rows], return_index=True, return_inverse=True, return_counts=True
    )
    turn = np.arange(len(rows)) - starts[group]
    is_named = test[rows] != blank
    test_of_turn = np.full(sizes.max(initial=0), UNKNOWN)
    test_of_turn[turn[is_named][::-1].copy()] = test[rows][is_named][::-1].copy()
    # A die that ran only some of them does not show which.
    complete = sizes[group] == np.count_nonzero(test_of_turn != UNKNOWN)
    told = np.where(complete, test_of_turn[turn], UNKNOWN)[~is_named]
    test = test.copy()
    test[rows[~is_named]] = told
    lost = int(np.count_nonzero(told == UNKNOWN))
    account.warn(
        f"Several tests share the number {number}; results with no name were told apart by their order."
        + (f" {counted(lost, 'result')} could not be, and were left out." if lost else "")
    )
    return test


def _first_specs(records: Records, labels: Coded, account: Account) -> dict[str, Spec]:
    stated: dict[str, list[tuple[int, Spec]]] = defaultdict(list)
    for code, specs in records.specs.items():
        stated[labels.names[labels.codes[code]]] += [(at, spec) for spec, at in specs.items()]
    first, changing = {}, []
    for label, specs_at in stated.items():
        spec, *later = (spec for _, spec in sorted(specs_at, key=lambda pair: pair[0]))
        first[label] = spec
        if any(other.low not in (None, spec.low) or other.high not in (None, spec.high) for other in later):
            changing.append(label)
    if changing:
        account.warn(
            f"The limits of {listing(changing, 4)} change within the file; the first stand (see --limits)."
        )
    return first
