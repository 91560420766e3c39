"""The columns of dies.csv, measure.csv and follow-up.csv, and the counts by bin and by test."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.verdicts import NO_BIN, PASS, Bins
from wafercomplete._decisions.yields.evidence import Evidence, Lot

Columns: TypeAlias = dict[str, NDArray[Any]]
DECISIONS = ("measured fail", "measured pass", "measure", "predicted pass", "predicted fail")


def die_table(lot: Lot, evidence: Evidence, passing: Floats, doubtful: Bools) -> Columns:
    decision = np.select([evidence.failed, ~evidence.undecided, doubtful, passing >= 0.5], [0, 1, 2, 3], 4)
    soft = lot.data.dies.soft_bins if lot.data.dies else None
    return {
        **_chances(lot, passing, np.arange(passing.size)),
        "decision": _words(DECISIONS, decision),
        "bin": _bin_column(lot, main_bins(lot)),
        "soft_bin": _bin_column(lot, soft),
        "tester": _words(("pass", "fail", None), lot.verdicts),
    }


def measure_table(lot: Lot, passing: Floats, doubtful: Bools, riskiest: NDArray[Any]) -> Columns:
    """The most doubtful die first."""
    dies = np.flatnonzero(doubtful)
    dies = dies[np.argsort(np.abs(passing.flat[dies] - 0.5), kind="stable")]
    table = _chances(lot, passing, dies)
    return table | {"riskiest_test": riskiest.flat[dies]} if "test" in lot.data.labels else table


def readings_to_take(evidence: Evidence, foreseen: Floats, doubtful: Bools, allowed: float) -> Bools:
    """On each doubtful die, the riskiest readings, until the chance of all the others is within `allowed`."""
    wafer, site = np.nonzero(doubtful)
    chances = foreseen[:, wafer, site].T
    order = np.argsort(chances, axis=1, kind="stable")
    listed = np.zeros(chances.shape, dtype=bool)
    np.put_along_axis(
        listed, order, np.take_along_axis(chances, order, axis=1).cumsum(axis=1) > allowed, axis=1
    )
    asked = np.zeros(foreseen.shape, dtype=bool)
    asked[:, wafer, site] = listed.T | evidence.lacking[:, wafer]
    return asked


def follow_up_table(lot: Lot, asked: Bools, foreseen: Floats) -> Columns:
    wafer, site, test = np.nonzero(np.moveaxis(asked, 0, -1))
    place = _places(lot, wafer, site)
    x, y = place.pop("x"), place.pop("y")
    chance = foreseen[test, wafer, site].astype(float).round(6)
    return {**place, "test": _words(lot.tests, test), "x": x, "y": y, "fail_probability": chance}


def riskiest_tests(lot: Lot, evidence: Evidence, foreseen: Floats) -> NDArray[Any]:
    """For each die; None where no reading is at risk, as in a cluster of functional fails."""
    if not lot.tests:
        return np.full(lot.shape, None)
    row = np.where(foreseen.max(axis=0) > 0, foreseen.argmax(axis=0), -1)
    row = np.where(evidence.lacks_a_test, evidence.lacking.argmax(axis=0)[:, None], row)
    return _words((*lot.tests, None), row).reshape(lot.shape)


def main_bins(lot: Lot) -> Bins | None:
    """The hard bins, or the soft ones where the input has no others."""
    return (lot.data.dies.hard_bins or lot.data.dies.soft_bins) if lot.data.dies else None


def bin_counts(lot: Lot) -> list[dict[str, Any]]:
    """The fullest bin first."""
    if (bins := main_bins(lot)) is None:
        return []
    index = lot.placed(bins.index, NO_BIN)
    binned = index != NO_BIN
    dies, passed = (
        np.bincount(index[chosen], minlength=len(bins.numbers))
        for chosen in (binned, binned & (lot.verdicts == PASS))
    )
    counts = [
        {"bin": number, "name": bins.names.get(number), "dies": int(count), "passed": int(good)}
        for number, count, good in zip(bins.numbers, dies, passed, strict=True)
        if count
    ]
    return sorted(counts, key=lambda entry: -entry["dies"])


def failing_tests(lot: Lot, evidence: Evidence) -> list[dict[str, Any]]:
    """The tests that failed a measured die, the worst first, with the dies that each alone failed."""
    rows = np.flatnonzero(evidence.fails.any(axis=(1, 2)))
    failed = [(lot.tests[row], False, evidence.fails[row]) for row in rows]
    failed += [(test, True, dies) for test, dies in evidence.functional.items() if dies.any()]
    alone = sum(dies.astype(int) for *_, dies in failed) == 1
    counts: list[dict[str, Any]] = [
        {"test": test, "functional": functional, "dies": int(dies.sum()), "alone": int((dies & alone).sum())}
        for test, functional, dies in failed
    ]
    return sorted(counts, key=lambda entry: -entry["dies"])


def _words(words: tuple[str | None, ...], index: Ints) -> NDArray[Any]:
    return np.array(words, dtype=object)[index.ravel()]


def _bin_column(lot: Lot, bins: Bins | None) -> NDArray[Any]:
    return _words((*(bins.numbers if bins else ()), None), lot.placed(bins.index if bins else None, NO_BIN))


def _places(lot: Lot, wafer: Ints, site: Ints) -> Columns:
    labels = {label: _words(tuple(each[label] for each in lot.wafers), wafer) for label in lot.wafers[0]}
    return {**labels, "x": lot.data.x[site], "y": lot.data.y[site]}


def _chances(lot: Lot, passing: Floats, dies: Ints) -> Columns:
    wafer, site = np.divmod(dies, lot.shape[1])
    return {**_places(lot, wafer, site), "pass_probability": passing.flat[dies].round(6)}
