"""Yield and its 95% interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincinv

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._decisions.yields.dies import Risks
from wafercomplete._decisions.yields.evidence import Evidence

# How tests drift together, and how many a defect fails, are only roughly known. This is the standard error of
# either's effect, as a share of that effect.
OVERLAP_DOUBT = 0.25


@dataclass(frozen=True)
class WaferCounts:
    """Each wafer's counts of dies."""

    dies: Ints
    sure: Ints  # measured passes
    unknown: Ints  # undecided dies of a wafer that lacks a test
    undecided: Ints  # the other undecided dies
    unknown_passes: Floats  # expected
    undecided_passes: Floats
    variance: Floats  # of `undecided_passes`, from causes of the wafer's own
    doubts: Floats  # (2, wafers): standard errors of it that all wafers share

    def figures(self, wafers: slice) -> dict[str, Any]:
        total, sure, count = (int(each[wafers].sum()) for each in (self.dies, self.sure, self.undecided))
        mean = float(self.undecided_passes[wafers].sum()) / max(count, 1)
        ends = np.array([mean, mean])
        if 0 < mean < 1:
            variance = self.variance[wafers].sum() + (self.doubts[:, wafers].sum(axis=1) ** 2).sum()
            strength = max(mean * (1 - mean) * count**2 / max(variance, 1e-12) - 1, 1e-3)
            ends = betaincinv(mean * strength, (1 - mean) * strength, [0.025, 0.975])
        # Whole dies, rounded outwards. Nothing measured bounds a test that a wafer lacks.
        lower = np.floor(min(ends[0], mean) * count)
        upper = np.ceil(max(ends[1], mean) * count) + self.unknown[wafers].sum()
        return {
            "dies": total,
            "predicted": float(sure + mean * count + self.unknown_passes[wafers].sum()) / total,
            "lower": float(sure + lower) / total,
            "upper": float(sure + upper) / total,
        }


def wafer_counts(evidence: Evidence, risks: Risks, passing: Floats) -> WaferCounts:
    """The chances were learnt from the measured dies, so they share those dies' sampling error.

    As in a survey, that widens the variance by (1 + unmeasured / measured).
    """
    undecided, drift, defect, seen = evidence.undecided, risks.drift, risks.defects.chance, risks.defects.seen
    by_test = risks.foreseen.sum(axis=2, dtype=float)
    ratios = (evidence.pending & undecided).sum(axis=2) / (evidence.known.sum(axis=2) + 1)
    drift_ratio = (by_test * ratios).sum(axis=0) / np.maximum(by_test.sum(axis=0), 1e-12)
    defect_ratio = ((1 - seen) * undecided).sum(axis=1) / (seen.sum(axis=1) + 1)
    variance = (drift * (1 - drift)).sum(axis=1) * (1 + drift_ratio)
    variance += (defect * (1 - defect) * (1 - drift)).sum(axis=1) * (1 + defect_ratio)
    doubts = OVERLAP_DOUBT * np.array([risks.overlap.sum(axis=1), (defect * (seen > 0)).sum(axis=1)])

    lacks = evidence.lacking.any(axis=0)
    count, passes = undecided.sum(axis=1), (passing * undecided).sum(axis=1)
    return WaferCounts(
        dies=np.full(len(undecided), undecided.shape[1]),
        sure=(~undecided & ~evidence.failed).sum(axis=1),
        unknown=count * lacks,
        undecided=count * ~lacks,
        unknown_passes=passes * lacks,
        undecided_passes=passes * ~lacks,
        variance=variance * ~lacks,
        doubts=doubts * ~lacks,
    )
