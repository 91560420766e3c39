"""The chance of a defect that a die's tests so far would not have shown.

A defect is any failure that the maps of values do not foretell: an open, a short, a functional fail. The
failure map says where defects lie. Each defect that was found also stands for a kind, and the tests that it
failed say on which other dies that kind would have shown.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.geometry import Geometry
from wafercomplete._data.verdicts import PASS, UNKNOWN
from wafercomplete._decisions.yields.evidence import Evidence
from wafercomplete._models.failures import RatePrior, failure_map

# The share of a die's tests that a defect may fail: from just one test to nearly all.
BREADTHS = np.array([1e-6, 0.03, 0.1, 0.25, 0.45, 0.7, 0.98])
# A die lies in a cluster where the failure map is this many times as high as on the best tenth of the dies.
CLUSTER_RATIO = 2.0
_TINY = 1e-12


@dataclass(frozen=True)
class Defects:
    """Arrays are (wafers, sites)."""

    chance: Floats  # 0 unless the die is undecided
    seen: Floats  # the chance that the die's tests would have shown a defect
    clustered: Bools  # the failure map stands out here


@dataclass
class _Tally:
    """Sums over the kinds of defect, as if each were spread evenly. Arrays are (wafers, sites).

    A kind that hardly any undecided die can still hide, such as one in a test that ran on every die, says
    little about what is left. Its relevance is low, and it stays off the failure map.
    """

    undecided: Bools
    unfinished: float  # the share of their tests that the undecided dies have pending
    hidden: Floats  # the rate of defects that the die's tests would have missed
    shown: Floats  # the rate of relevant defects that they would have shown
    relevance: Floats  # of the defect found on each die
    total: float = _TINY  # the rate of relevant defects

    def add(self, rate: float, shows: Floats) -> float:
        """Count a kind, from its chance of showing on each die, and return its relevance."""
        relevance = min(2 * float((1 - shows[self.undecided]).mean()) / self.unfinished, 1.0)
        self.hidden += rate * (1 - shows)
        self.shown += rate * relevance * shows
        self.total += rate * relevance
        return relevance


def assess_defects(
    geometry: Geometry, evidence: Evidence, in_readings: Floats, in_verdicts: Floats, prior: RatePrior
) -> Defects:
    """From the beliefs that each failed reading, and each failed die without one, shows a defect."""
    undecided, shape = evidence.undecided, evidence.undecided.shape
    if not undecided.any():
        return Defects(np.zeros(shape), np.ones(shape), np.zeros(shape, dtype=bool))
    found = np.maximum(in_readings.max(axis=0, initial=0.0), in_verdicts)
    tally = _tally(evidence, in_readings, found, prior)
    seen = np.minimum(tally.shown / tally.total, 1.0)
    on_map = failure_map(geometry, seen, found * tally.relevance, prior)
    chance = on_map * tally.hidden / tally.total / np.maximum(1 - on_map * seen, _TINY)
    clustered = on_map > CLUSTER_RATIO * np.quantile(on_map, 0.1)
    if clustered.any():
        # The defects in a cluster are often of another kind than those elsewhere, and must not mask them.
        chance = np.maximum(chance, _tally(evidence, in_readings, found * ~clustered, prior).hidden)
    return Defects(np.minimum(chance, 1.0) * undecided, seen, clustered)


def _tally(evidence: Evidence, in_readings: Floats, found: Floats, prior: RatePrior) -> _Tally:
    parts = evidence.pending.any(axis=(1, 2)).sum() + evidence.unjudged.any()
    unfinished = (evidence.pending.sum(axis=0) + evidence.unjudged) / parts
    hidden, shown, relevance = np.zeros((3, *found.shape))
    tally = _Tally(evidence.undecided, unfinished[evidence.undecided].mean(), hidden, shown, relevance)
    # The prior stands for the kinds that have not been seen, in any test.
    tally.add(prior.failures / ((1 - unfinished).sum() + prior.dies), 1 - unfinished)

    judged = (evidence.verdict != UNKNOWN) & ~evidence.unjudged & ~evidence.fails.any(axis=0)
    unlogged = []
    for dies, shows, caught in _kinds(evidence, in_readings, found):
        rate = found.flat[dies].sum() / (shows.sum() + prior.dies)
        by_verdict = (1 - shows) * (judged & caught[:, None])
        relevance.flat[dies] = relevant = tally.add(rate, shows + by_verdict)
        unlogged.append((rate * by_verdict.sum(), relevant))
    # A failed die that logged no failing reading may be one of those kinds. The surplus is functional.
    surplus = max(found[evidence.unexplained].sum() - sum(count for count, _ in unlogged), _TINY)
    unlogged.append((surplus, tally.add(surplus / (judged.sum() + prior.dies), judged.astype(float))))
    counts, relevances = np.transpose(unlogged)
    relevance[evidence.unexplained] = np.average(relevances, weights=counts)
    return tally


def _kinds(evidence: Evidence, in_readings: Floats, found: Floats) -> Iterator[tuple[Ints, Floats, Bools]]:
    """For each set of tests that defects failed: those dies, the chance that each die's readings would show
    such a defect, and the wafers on which a passing verdict rules it out."""
    dies = np.flatnonzero(in_readings.any(axis=0) & (found > 0))
    if not len(dies):
        return
    tests, tried = len(in_readings), evidence.known.sum(axis=0)
    failing = in_readings.reshape(tests, -1)[:, dies].T > 0
    breadth = _breadths(failing.sum(axis=1), tried.flat[dies])
    # A die that the tester passed fails on the user's limits alone, which no verdict rules out.
    tester_saw = evidence.verdict.flat[dies] != PASS
    keys = np.packbits(np.column_stack([failing, tester_saw]), axis=1)
    kind = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    for members in np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind))[:-1]):
        rows = np.flatnonzero(failing[members[0]])
        # The defect may also fail tests that were not run on the dies where it was found.
        untried = (tests - tried.flat[dies[members]].mean()) / max(tests - len(rows), 1)
        missed = (1 - BREADTHS) ** (untried * np.arange(tests + 1)[:, None]) @ breadth[members].mean(axis=0)
        shows = np.where(evidence.known[rows].any(axis=0), 1.0, 1 - missed[tried])
        yield dies[members], shows, evidence.ran[rows].any(axis=0) & tester_saw[members[0]]


def _breadths(failed: Ints, tried: Ints) -> Floats:
    """Each defect's posterior over BREADTHS, from its counts of tests, under a prior learnt from them all."""
    # A binomial, given that at least one test failed.
    passing = np.log1p(-BREADTHS)
    fit = np.outer(failed, np.log(BREADTHS)) + np.outer(tried - failed, passing)
    fit -= np.log(-np.expm1(np.outer(tried, passing)))
    likelihood = np.exp(fit - fit.max(axis=1, keepdims=True))
    # Until wide defects are seen, a defect is taken to fail one test, which is the safe side.
    start = np.where(BREADTHS[0] == BREADTHS, 1.0, 0.02)
    shares = start
    for _ in range(30):
        posterior = likelihood * shares / (likelihood @ shares)[:, None]
        shares = posterior.sum(axis=0) + start
    return np.asarray(posterior)
