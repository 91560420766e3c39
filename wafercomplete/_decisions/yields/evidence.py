"""What the input settles about each die, before anything is predicted. A die is one site of one wafer."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Bools, Ints
from wafercomplete._data.judging import is_what_if, judge_readings
from wafercomplete._data.measurements import Measurements, Spec
from wafercomplete._data.verdicts import FAIL, PASS, UNKNOWN, Mark


@dataclass(frozen=True)
class Lot:
    """The wafers, and the tests whose readings can fail a die. A wafer's maps differ only in their test."""

    data: Measurements
    wafers: tuple[dict[str, str], ...]  # each one's labels
    tests: tuple[str, ...]
    map_of: Ints  # (tests, wafers); -1 where a wafer has no map of a test
    verdict_row: Ints  # (wafers,), into `data.dies.wafers`; -1 for a wafer without verdicts

    @classmethod
    def of(cls, data: Measurements) -> "Lot":
        labels = [label for label in data.labels if label != "test"]
        judged = data.dies.wafers if data.dies else ()
        of_verdicts = [tuple(wafer.get(label, "") for label in labels) for wafer in judged]
        of_maps = [
            tuple(data.labels[label][code] for label, code in zip(labels, codes, strict=False))
            for codes in data.maps.tolist()
        ]
        index = {key: wafer for wafer, key in enumerate(dict.fromkeys(of_maps + of_verdicts))}
        verdict_row = np.full(len(index), -1)
        verdict_row[[index[key] for key in of_verdicts]] = np.arange(len(judged))

        # A test that has limits and no map at all is one that every wafer lacks.
        names = list(dict.fromkeys([*data.tests, *data.specs]))
        map_of = np.full((len(names), len(index)), -1)
        map_of[data.test_of_map, [index[key] for key in of_maps]] = np.arange(len(of_maps))
        flagged = (
            set() if data.marks is None else set(data.test_of_map[(data.marks == Mark.FAILED).any(axis=1)])
        )
        rows = [
            row
            for row, name in enumerate(names)
            if row in flagged or has_limits(data.spec(name)) or has_limits(data.tester_spec(name))
        ]
        wafers = tuple(dict(zip(labels, key, strict=True)) for key in index)
        return cls(data, wafers, tuple(names[row] for row in rows), map_of[rows], verdict_row)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.wafers), len(self.data.x)

    @property
    def limited(self) -> Bools:
        return np.array([has_limits(self.data.spec(test)) for test in self.tests], dtype=bool)

    @property
    def verdicts(self) -> Ints:
        """The tester's, (wafers, sites)."""
        return self.placed(self.data.dies.verdict if self.data.dies else None, UNKNOWN)

    def maps(self, row: int) -> tuple[Ints, Ints]:
        """The maps of one of `tests`, and their wafers."""
        wafers = np.flatnonzero(self.map_of[row] >= 0)
        return self.map_of[row, wafers], wafers

    def placed(self, cells: Ints | None, fill: int) -> Ints:
        """An array of `data.dies`, on these wafers."""
        if cells is None:
            return np.full(self.shape, fill)
        return np.where(self.verdict_row[:, None] >= 0, cells[self.verdict_row], fill)


@dataclass(frozen=True)
class Evidence:
    """Arrays are (tests, wafers, sites) for readings, and (wafers, sites) for dies."""

    known: Bools  # the reading is there, and can be judged
    fails: Bools  # the reading fails its die
    pending: Bools  # the reading could yet fail its die, since no verdict vouches for it
    ran: Bools  # (tests, wafers): a die that the tester passed has passed this test, logged or not
    lacking: Bools  # (tests, wafers): the wafer has no reading of the test, and no verdict makes up for that
    tightened: Bools  # (tests,): the user's limits are narrower than the tester's
    diagnostic: Bools  # (tests,): the tester runs it only on dies that it fails
    verdict: Ints  # the tester's, unless a replay hides it
    unjudged: Bools  # what only a verdict tells, such as the result of a functional test, is still open
    functional: dict[str, Bools]  # the dies that each functional test failed
    failed: Bools
    undecided: Bools
    unexplained: Bools  # failed, with no failing reading
    rescued: Bools  # failed by the tester, on readings that are all within the limits in force
    waived: Bools  # passed by the tester, with a reading outside the tester's own limits

    @property
    def lacks_a_test(self) -> Bools:
        """(wafers, 1)."""
        return np.reshape(self.lacking.any(axis=0), (-1, 1))


def has_limits(spec: Spec) -> bool:
    return spec.low is not None or spec.high is not None


def limits_of(spec: Spec) -> tuple[float, float]:
    return -np.inf if spec.low is None else spec.low, np.inf if spec.high is None else spec.high


def gather_evidence(
    lot: Lot, given: Bools | None = None, kept: Bools | None = None, sampled: frozenset[str] = frozenset()
) -> Evidence:
    """From the values `given` (maps, sites) and the verdicts `kept` by a replay. None means all.

    A passing verdict vouches for every test, logged or not, with three exceptions: a test whose limits the
    user has tightened, a test that the wafer lacks, and the tests that are known to have been only `sampled`.
    """
    data = lot.data
    shown = np.ones(lot.shape, dtype=bool)
    if kept is not None:
        shown = np.where(lot.verdict_row[:, None] >= 0, kept[lot.verdict_row], kept[0])
    verdict = np.where(shown, lot.verdicts, UNKNOWN)
    passed = verdict == PASS

    logged, known, fails = np.zeros((3, len(lot.tests), *lot.shape), dtype=bool)
    explained = np.zeros(lot.shape, dtype=bool)
    for row, test in enumerate(lot.tests):
        maps, on = lot.maps(row)
        now = judge_readings(data, test, maps)
        before = judge_readings(data, test, maps, by_tester=True) if is_what_if(data, test) else now
        numbered = ~np.isnan(data.values[maps])
        there = np.where(numbered, True if given is None else given[maps], shown[on])
        logged[row, on] = numbered | (now != UNKNOWN)
        known[row, on] = there & (now != UNKNOWN)
        # The tester has the last word on a reading that it saw fail, on a die that it then passed.
        fails[row, on] = there & (now == FAIL) & ~(passed[on] & (before == FAIL))
        explained[on] |= there & (before == FAIL)

    results = {
        test: np.where(shown, lot.placed(cells, UNKNOWN), UNKNOWN)
        for test, cells in (data.dies.functional if data.dies else {}).items()
    }
    functional = {test: (cells == FAIL) & ~passed for test, cells in results.items()}
    failed = np.logical_or.reduce([fails.any(axis=0), (verdict == FAIL) & ~explained, *functional.values()])
    rescued = (verdict == FAIL) & ~failed

    beyond_limits = ((verdict == FAIL) & ~explained).any() or not len(lot.tests)
    unjudged = (verdict == UNKNOWN) & ((lot.verdicts != UNKNOWN).any(axis=1, keepdims=True) | beyond_limits)
    for cells in results.values():
        if (cells[passed] == PASS).any():
            unjudged |= rescued & (cells == UNKNOWN)

    partial = np.array([test in sampled for test in lot.tests], dtype=bool)
    tightened = np.array([_tightened(data, test) for test in lot.tests], dtype=bool)
    good = (lot.verdicts == PASS) & logged.any(axis=0)
    diagnostic = good.any() & logged.any(axis=(1, 2)) & ~(logged & (lot.verdicts != FAIL)).any(axis=(1, 2))
    diagnostic &= ~partial
    lacking = _lacking(logged, lot.verdicts) & (lot.limited & ~partial & ~diagnostic)[:, None]
    ran = ~lacking & ~partial[:, None]
    can_fail = (lot.limited | fails.any(axis=(1, 2))) & ~diagnostic
    pending = can_fail[:, None, None] & ~known & ~((ran & ~tightened[:, None])[..., None] & passed)
    undecided = ~failed & (pending.any(axis=0) | unjudged)
    return Evidence(
        known=known,
        fails=fails,
        pending=pending,
        ran=ran,
        lacking=lacking & undecided.any(axis=1),
        tightened=tightened,
        diagnostic=diagnostic,
        verdict=verdict,
        unjudged=unjudged,
        functional=functional,
        failed=failed,
        undecided=undecided,
        unexplained=failed & ~fails.any(axis=0),
        rescued=rescued,
        waived=passed & explained,
    )


def _tightened(data: Measurements, test: str) -> bool:
    (low, high), (old_low, old_high) = limits_of(data.spec(test)), limits_of(data.tester_spec(test))
    return low > old_low or high < old_high


def _lacking(logged: Bools, verdicts: Ints) -> Bools:
    """(tests, wafers). Verdicts make up for a test where nothing was logged, or that good dies often skip."""
    absent = ~logged.any(axis=2)
    good = (verdicts != FAIL) & logged.any(axis=0)
    usual = 2 * (logged & good).sum(axis=(1, 2)) > ~absent @ good.sum(axis=1)
    return np.asarray(absent & (~(verdicts == PASS).any(axis=1) | (usual[:, None] & good.any(axis=1))))
