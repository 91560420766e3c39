"""What the tester decided: about each die, and about each reading."""

from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from wafercomplete._data.arrays import Ints

# A verdict, stored as int8. The order matters: the worst of several is their maximum.
UNKNOWN, PASS, FAIL = -1, 0, 1
NO_BIN = -1


class Mark(IntEnum):
    """What the input says of one reading, stored as int8."""

    NONE = 0  # nothing, so the limits decide
    PASSED = 1
    FAILED = 2  # also where the number is spoilt, and so NaN
    NO_VERDICT = 3  # logged for information: only a limit that the user sets can fail it
    OVERRULED = 4  # taken before a retest that the die passed: it fails no die
    ABOVE = 5  # such as `>10`: only a bound is known
    BELOW = 6


@dataclass(frozen=True)
class Bins:
    """The bin that each die ended in."""

    numbers: tuple[str, ...]  # as the input writes them, in natural order
    index: Ints  # (wafers, sites), int32, into `numbers`; NO_BIN where unknown
    names: dict[str, str] = field(default_factory=dict)  # by number, where the input names a bin


@dataclass(frozen=True)
class DieVerdicts:
    """Each die's last verdict. A die that went through several insertions must have passed them all.

    A wafer here is a set of maps that differ only in their test. It may have verdicts and no map.
    """

    wafers: tuple[dict[str, str], ...]  # each one's labels, without the test; `({},)` if there are none
    verdict: Ints  # (wafers, sites): PASS, FAIL or UNKNOWN
    hard_bins: Bins | None = None
    soft_bins: Bins | None = None
    # By functional test, (wafers, sites): its verdict in the die's last test; UNKNOWN where it did not run.
    functional: dict[str, Ints] = field(default_factory=dict)

    @property
    def tester_yield(self) -> float | None:
        """The share of the dies with a verdict that passed."""
        judged = int(np.count_nonzero(self.verdict != UNKNOWN))
        return int(np.count_nonzero(self.verdict == PASS)) / judged if judged else None

    def on_sites(self, source: Ints) -> "DieVerdicts":
        """`source` gives each new site's old index, or -1."""
        hard, soft = (
            bins and replace(bins, index=moved(bins.index, source, NO_BIN))
            for bins in (self.hard_bins, self.soft_bins)
        )
        functional = {test: moved(each, source, UNKNOWN) for test, each in self.functional.items()}
        return DieVerdicts(self.wafers, moved(self.verdict, source, UNKNOWN), hard, soft, functional)


def moved(cells: np.ndarray, source: Ints, fill: float) -> np.ndarray:
    """The columns that `source` lists, with `fill` where it says -1."""
    taken = cells.take(np.maximum(source, 0), axis=1)
    taken[:, source < 0] = fill
    return taken
