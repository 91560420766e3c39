"""What a reduced flow decides, in the terms of the yield: its word stands on the wafers that ran it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wafercomplete._data.arrays import Bools, Floats
from wafercomplete._decisions.yields.dies import Risks
from wafercomplete._decisions.yields.evidence import Evidence, Lot

# A die that the flow ships counts as more likely to pass than not. This share of its escapes, at least, is
# put down to lone defects.
MOST_SHIPPED_RISK, LEAST_LONE = 0.4, 0.1


@dataclass(frozen=True)
class FollowUps:
    tests: tuple[str, ...]
    reduced: Bools  # (wafers,): it was tested by the flow
    covered: Bools  # (wafers, sites): the flow speaks for the die
    asked: Bools  # (wafers, sites, tests)
    chance: Floats  # the same: that a reading which was not taken fails
    escapes: float  # expected, for each die
    summary: dict[str, Any]
    sentence: str
    warnings: tuple[str, ...]

    def applied(self, lot: Lot, evidence: Evidence, risks: Risks) -> tuple[Risks, Bools]:
        """The risks with the flow's in their place, and its follow-ups as (tests, wafers, sites)."""
        column = {test: index for index, test in enumerate(self.tests)}
        asked, chance = np.zeros(evidence.pending.shape, bool), np.zeros_like(risks.foreseen)
        for row, test in enumerate(lot.tests):
            if test in column:
                asked[row] = self.asked[..., column[test]] & evidence.pending[row]
                chance[row] = self.chance[..., column[test]] * evidence.pending[row]
        shipped = self.covered & evidence.undecided & ~asked.any(axis=0)
        drift = 1 - np.prod(1 - chance, axis=0, dtype=float)
        drift = np.where(shipped, np.minimum(drift, MOST_SHIPPED_RISK), np.maximum(drift, risks.drift))
        lone = max(self.escapes - drift[shipped].sum() / max(shipped.sum(), 1), LEAST_LONE * self.escapes)
        defects = replace(
            risks.defects,
            chance=np.where(shipped, lone, risks.defects.chance),
            clustered=risks.defects.clustered & ~shipped,
        )
        foreseen = np.where(shipped, chance, np.maximum(chance, risks.foreseen))
        return replace(
            risks, drift=drift, overlap=risks.overlap * ~shipped, defects=defects, foreseen=foreseen
        ), asked
