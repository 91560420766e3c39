"""The readings of a lot, die by die and on one scale, as a flow needs them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.geometry import Geometry
from wafercomplete._data.measurements import Measurements
from wafercomplete._data.verdicts import PASS, UNKNOWN, Mark
from wafercomplete._decisions.yields.evidence import Lot, gather_evidence, limits_of
from wafercomplete._models.flow.flow import UNBOUNDED, Scale

# In spreads: a reading further than this from its test's centre is a defect, and teaches nothing.
WILD = 5.5
# Also in spreads. It keeps a test that always reads exactly its limit on the passing side.
_HAIR = 1e-4


@dataclass(frozen=True)
class Table:
    """Arrays are (wafers, sites, tests) for readings, and (wafers, sites) for dies."""

    wafers: tuple[dict[str, str], ...]  # each one's labels
    geometry: Geometry
    low: Floats  # (tests,): the limits in force, infinite where there is none
    high: Floats
    value: Floats  # float32; NaN where there is no number
    taken: Bools
    fails: Bools
    others: Ints  # how many readings a die has of tests that the flow does not know
    probed: Bools  # the die has results
    failed_anyway: Bools  # by something that no flow drops, such as a verdict with no failing reading
    passed: Bools  # by the tester

    @classmethod
    def of(cls, data: Measurements, scale: Scale) -> "Table":
        lot = Lot.of(data)
        evidence, column = gather_evidence(lot), {test: index for index, test in enumerate(scale.tests)}
        shape = (len(column), *lot.shape)
        value, (taken, fails) = np.full(shape, np.nan, np.float32), np.zeros((2, *shape), bool)
        others, failed_anyway = np.zeros(lot.shape, np.intp), evidence.unexplained.copy()

        wafer_of = {tuple(labels.values()): wafer for wafer, labels in enumerate(lot.wafers)}
        for row, values in enumerate(data.values):
            labels = data.map_labels(row)
            test = column.get(labels.pop("test", data.tests[0]))
            wafer = wafer_of[tuple(labels.values())]
            logged = ~np.isnan(values) | (data.marks is not None and data.marks[row] != Mark.NONE)
            if test is None:
                others[wafer] += logged
            else:
                value[test, wafer], taken[test, wafer] = scale.applied(test, values), logged
        probed = taken.any(axis=0) | (others > 0)
        for name, failing in zip(lot.tests, evidence.fails, strict=True):
            (fails[column[name]] if name in column else failed_anyway)[failing] = True
        for name, failing in evidence.functional.items():
            ran = data.dies is not None and lot.placed(data.dies.functional[name], UNKNOWN) != UNKNOWN
            failed_anyway |= failing
            if name in column:
                taken[column[name]] |= ran
                fails[column[name]] |= failing
            else:
                others += ran

        limits = [scale.applied(test, np.array(limits_of(data.spec(name)))) for name, test in column.items()]
        low, high = np.transpose(limits)
        low, high = (
            np.where(low > -UNBOUNDED, low - _HAIR, -np.inf),
            np.where(high < UNBOUNDED, high + _HAIR, np.inf),
        )
        value, taken, fails = (
            np.ascontiguousarray(np.moveaxis(part, 0, -1)) for part in (value, taken, fails)
        )
        geometry, passed = Geometry(data.x, data.y), evidence.verdict == PASS
        return cls(
            lot.wafers, geometry, low, high, value, taken, fails, others, probed, failed_anyway, passed
        )

    @cached_property
    def failed(self) -> Bools:
        return np.asarray(self.fails.any(axis=2) | self.failed_anyway)

    @cached_property
    def share(self) -> Floats:
        """(tests,): the share of the good dies that each test ran on, or of all where none is good."""
        good = self.probed & ~self.failed
        return np.asarray(self.taken[good if good.any() else self.probed].mean(axis=0))

    @cached_property
    def tame(self) -> Bools:
        return np.asarray(np.abs(self.value) < WILD)

    def cpk(self, dies: Bools) -> Floats:
        """(tests,), on these dies and with defects aside. NaN for a test with no limit or no values."""
        tame = self.tame[dies]
        values, count = np.where(tame, self.value[dies], 0), tame.sum(axis=0)
        with np.errstate(all="ignore"):
            mean = values.sum(axis=0, dtype=float) / count
            spread = np.sqrt((((values - mean) * tame) ** 2).sum(axis=0) / (count - 1))
            margin = np.minimum(mean - self.low, self.high - mean)
            return np.where(np.isfinite(margin), margin / (3 * spread), np.nan)

    def of_wafers(self, wafers: Ints) -> "Table":
        parts = ("value", "taken", "fails", "others", "probed", "failed_anyway", "passed")
        chosen = {name: getattr(self, name)[wafers] for name in parts}
        return replace(self, wafers=tuple(self.wafers[wafer] for wafer in wafers), **chosen)
