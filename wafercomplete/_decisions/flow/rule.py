"""The one rule that decides a flow's follow-ups: on the floor, in a replay and in validation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri, ndtr, pdtrc, stdtrit

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._decisions.flow.table import Table
from wafercomplete._models.flow.flow import Flow
from wafercomplete._models.flow.forecast import Forecast, Forecaster, about_level, middle
from wafercomplete._models.flow.sample import Drawing

# Why a test is switched back on for a whole wafer. 0 means that it is not.
ALARMS = (
    "",
    "too little of its sample was measured",
    "its sample failed more often than the model predicts",
    "its sample reads unusually high or low",
    "its sample scatters unusually widely",
)
# The chances of a false alarm, for one test on one wafer. A false alarm costs only test time.
FALSE_ON_FAILS, FALSE_IF_UNUSUAL = 0.03, 0.001
# A sample is unusual only if it has moved by this share of the way to a limit, or scatters this much more.
MATERIAL, ROUGHER = 0.1, 2.0
# A test that ran on this share of the history's good dies is expected on every die.
USUAL = 0.995


@dataclass(frozen=True)
class Outlook:
    """One wafer as a forecaster sees it. Flows that share the forecaster share this too."""

    table: Table
    wafer: int
    forecaster: Forecaster
    drawing: Drawing
    stopped: Bools  # (sites,): in a replay, bad dies whose later tests would have run under the flow

    @cached_property
    def forecast(self) -> Forecast:
        return self.forecaster.forecast(self.table.value[self.wafer], self.drawing, ~self.stopped)

    @cached_property
    def margin(self) -> Floats:
        """(sites, tests): from the forecast to the nearer limit, in standard deviations."""
        low, high = self.table.low.astype(np.float32), self.table.high.astype(np.float32)
        return np.asarray(np.minimum(self.forecast.mean - low, high - self.forecast.mean) / self.forecast.std)

    @property
    def chance(self) -> Floats:
        """(sites, tests): of lying beyond a limit."""
        return self._beyond(self.forecast.mean, self.forecast.std)

    def follow_ups(self, flow: Flow) -> tuple[Bools, Ints]:
        """The readings to take beyond the first pass, (sites, tests), and each test's entry in ALARMS.

        Readings that have been taken since, and dies that have failed, are the caller's to leave out.
        """
        table, taken = self.table, self.table.taken[self.wafer]
        can_fail = np.isfinite(table.low) | np.isfinite(table.high) | table.fails[self.wafer].any(axis=0)
        alarms = self._alarms(flow) * (can_fail & ~flow.every_die)
        least = np.where(alarms > 0, np.inf, flow.threshold)
        asked = self.margin <= np.where(flow.every_die | ~can_fail, np.nan, least).astype(np.float32)

        # An every-die test that is missing is owed, unless the tester passed the die without logging it.
        expected = np.flatnonzero(flow.every_die & can_fail & (flow.share >= USUAL))
        there = taken[:, expected]
        owed = ~there & ~self.stopped[:, None] & ~(table.passed[self.wafer, :, None] & there.any(axis=0))
        asked[:, expected] = owed
        # Nothing can be foreseen on a die until its predictors are in, so it gets every test at once.
        blind = owed[:, np.isin(expected, self.forecaster.predictors)].any(axis=1)
        asked[blind] |= can_fail & ~flow.every_die
        return asked, alarms

    def _alarms(self, flow: Flow) -> Ints:
        sample, fails = self.drawing.sample, self.table.fails[self.wafer, self.drawing.sample]
        # A die that an every-die test has failed may fail others too, and that says nothing of them.
        sound = ~(fails & flow.every_die).any(axis=1) & ~self.table.failed_anyway[self.wafer, sample]
        seen = fails[sound].sum(axis=0)
        expected = self._expected[sound].sum(axis=0) + sound.sum() * flow.defect_rate
        failing = (seen > 0) & (pdtrc(np.maximum(seen - 1, 0), expected) < FALSE_ON_FAILS)
        count, shift, rough = self._sample_figures
        scarce = count < np.maximum(len(flow.sample) * flow.share / 4, 2)
        shifted = shift > -stdtrit(flow.wafers + 3, FALSE_IF_UNUSUAL)
        return np.select([scarce, failing, shifted, rough], [1, 2, 3, 4])

    @cached_property
    def _expected(self) -> Floats:
        """(sample, tests): each reading's chance of failing, as it stood before the sample was seen."""
        std = np.sqrt(self.forecaster.scatter**2 + self.forecaster.between)
        return self._beyond(self.forecast.before[self.drawing.sample], std)

    @cached_property
    def _sample_figures(self) -> tuple[Ints, Floats, Bools]:
        """For each test: its readings, its shift in standard deviations, and whether it scatters widely."""
        scatter, sampled = self.forecaster.scatter, self.forecast.sampled
        level, rest, count = about_level(sampled, scatter)
        shift = np.abs(level) / np.sqrt(self.forecaster.between + scatter**2 / np.maximum(count, 1))
        squares, freedom = ((rest / scatter) ** 2).sum(axis=0), np.maximum(count - 1, 1)
        rough = squares > np.maximum(chdtri(freedom, FALSE_IF_UNUSUAL), ROUGHER**2 * freedom)
        material = middle(np.abs(sampled), 0.9) > MATERIAL * np.minimum(-self.table.low, self.table.high)
        return (
            self.table.taken[self.wafer, self.drawing.sample].sum(axis=0),
            shift * material,
            rough & material,
        )

    def _beyond(self, mean: Floats, std: Floats) -> Floats:
        return np.minimum(ndtr((self.table.low - mean) / std) + ndtr((mean - self.table.high) / std), 1)
