"""The one place where readings are judged: by the tester's marks, and by the limits in force."""

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.measurements import Measurements
from wafercomplete._data.verdicts import FAIL, PASS, UNKNOWN, Mark


def is_what_if(data: Measurements, test: str) -> bool:
    """Whether the user's limits for a test differ from the tester's."""
    now, before = data.spec(test), data.tester_spec(test)
    return (now.low, now.high) != (before.low, before.high)


def judge_readings(data: Measurements, test: str, maps: Ints, by_tester: bool = False) -> Ints:
    """PASS, FAIL or UNKNOWN for each site of some maps of one test, (maps, sites), int8.

    PASS means that the reading fails no die. The tester's mark stands, except on a side where the user has
    moved the limit: there the new limit decides. A failure that the old limit does not explain stays one.
    With `by_tester`, the user's limits are left aside.
    """
    before = data.tester_spec(test)
    now = before if by_tester else data.spec(test)
    values = data.values[maps]
    marks = np.zeros(values.shape, np.int8) if data.marks is None else data.marks[maps]
    failed = marks == Mark.FAILED
    broken, doubtful = np.zeros((2, *values.shape), dtype=bool)
    for sign, limit, old in ((-1, now.low, before.low), (1, now.high, before.high)):
        beyond = _beyond(values, limit, sign)
        if limit == old:
            broken |= beyond & (marks == Mark.NONE)
        else:
            broken |= beyond
            if old is not None:
                failed &= ~(sign * values >= sign * old)
        if data.bounds is not None and limit is not None:
            toward = marks == (Mark.ABOVE if sign > 0 else Mark.BELOW)
            away = marks == (Mark.BELOW if sign > 0 else Mark.ABOVE)
            broken |= toward & (sign * data.bounds[maps] >= sign * limit)
            doubtful |= toward | (away & _beyond(data.bounds[maps], limit, sign))
    known = (~np.isnan(values) | (marks != Mark.NONE)) & ~doubtful
    verdicts = np.where(known, np.int8(PASS), np.int8(UNKNOWN))
    verdicts[(failed | broken) & (marks != Mark.OVERRULED)] = FAIL
    return verdicts


def _beyond(values: Floats, limit: float | None, sign: int) -> Bools:
    return np.zeros(values.shape, dtype=bool) if limit is None else sign * values > sign * limit
