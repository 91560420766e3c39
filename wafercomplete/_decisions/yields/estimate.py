"""Yield with an interval, the dies to measure, and the cost of shipping on the prediction."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.judging import is_what_if
from wafercomplete._data.prediction import PREDICTED, Prediction
from wafercomplete._data.verdicts import NO_BIN, PASS, UNKNOWN, Bins
from wafercomplete._decisions.yields import sentences, tables
from wafercomplete._decisions.yields.dies import assess_risks
from wafercomplete._decisions.yields.evidence import Evidence, Lot, gather_evidence
from wafercomplete._decisions.yields.flow import FollowUps
from wafercomplete._decisions.yields.interval import wafer_counts
from wafercomplete._models.failures import NO_HISTORY, RatePrior

# A die is too doubtful to skip unless the maps are this sure that it passes, or that it fails.
SURE = 0.99


@dataclass(frozen=True)
class YieldEstimate:
    wafers: tuple[dict[str, str], ...]  # each one's labels, as in summary["wafers"]
    pass_probability: Floats | None  # (maps, sites); 1 for a test without limits, and None if no test has any
    die_pass_probability: Floats  # (wafers, sites)
    verdicts: Ints  # (wafers, sites): the tester's, those that a replay hid included
    bins: Bins | None  # likewise
    summary: dict[str, Any]
    sentence: str
    warnings: tuple[str, ...]
    dies: tables.Columns  # a row for every die
    dies_to_measure: tables.Columns  # the most doubtful die first
    follow_up: tables.Columns | None  # the readings to take before shipping; None if no test has limits


def estimate_yield(
    prediction: Prediction,
    *,
    sampled: Iterable[str] = (),
    flow: FollowUps | None = None,
    defect_prior: RatePrior = NO_HISTORY,
) -> YieldEstimate | None:
    """None if the input has neither limits nor verdicts. What a replay withheld only scores the estimate.

    `sampled` names the tests that ran on some dies only, so that a passing verdict does not vouch for them.
    A reduced `flow` decides what is left to measure on the wafers that ran it.
    `defect_prior` is the rate of defects on earlier wafers.
    """
    data, sampled = prediction.measurements, frozenset(sampled)
    lot = Lot.of(data)
    verdicts = lot.verdicts
    if not lot.tests and (verdicts == UNKNOWN).all():
        return None
    evidence = gather_evidence(lot, prediction.source != PREDICTED, prediction.kept_verdicts, sampled)
    risks = assess_risks(prediction, lot, evidence, defect_prior)
    if flow:
        risks, by_flow = flow.applied(lot, evidence, risks)
    undecided, defects = evidence.undecided, risks.defects
    passing = np.where(evidence.failed, 0.0, (1 - risks.drift) * (1 - defects.chance))
    # Scattered defects are as likely on one die as on the next, so they make no die worth measuring.
    scattered = defects.chance * ~defects.clustered
    foreseen = 1 - (1 - risks.drift) * (1 - defects.chance + scattered)
    doubtful = undecided & ((abs(foreseen - 0.5) < SURE - 0.5) | evidence.lacks_a_test)
    asked = tables.readings_to_take(evidence, risks.foreseen, doubtful, 1 - SURE)
    if flow:
        asked = np.where(flow.reduced[:, None], by_flow, asked)
        doubtful = np.where(flow.reduced[:, None], asked.any(axis=0), doubtful)
    costs = _Costs(passing, scattered * (1 - risks.drift))

    counts = wafer_counts(evidence, risks, passing)
    riskiest = tables.riskiest_tests(lot, evidence, risks.foreseen)
    summary: dict[str, Any] = {
        "tests_with_limits": int(lot.limited.sum()),
        **counts.figures(slice(None)),
        **_tester(verdicts),
        "what_if": [test for test in lot.tests if is_what_if(data, test)]
        if (verdicts != UNKNOWN).any()
        else [],
        "measured_pass": int((~undecided & ~evidence.failed).sum()),
        "measured_fail": int(evidence.failed.sum()),
        "failed_without_reading": int(evidence.unexplained.sum()),
        "rescued": int(evidence.rescued.sum()),
        "lone_defects_seen": risks.defects_seen,
        "to_measure": int(doubtful.sum()),
        "to_measure_by_test": dict(Counter(filter(None, riskiest[doubtful].tolist())).most_common()),
        "expected": costs.expected(undecided),
        "expected_after_measuring": costs.expected(undecided & ~doubtful),
        "withheld": costs.scored(lot, evidence, doubtful, sampled),
        "failing_tests": tables.failing_tests(lot, evidence),
        "bins": tables.bin_counts(lot),
        "wafers": [
            {
                **labels,
                **counts.figures(slice(index, index + 1)),
                **_tester(verdicts[index]),
                "missing_tests": list(sentences.missing_tests(lot, evidence, index)),
            }
            for index, labels in enumerate(lot.wafers)
        ],
        **({"flow": flow.summary} if flow else {}),
    }
    bins, limited = tables.main_bins(lot), lot.limited.any()
    return YieldEstimate(
        wafers=lot.wafers,
        pass_probability=risks.reading_pass_probability if lot.tests else None,
        die_pass_probability=passing,
        verdicts=verdicts,
        bins=bins and Bins(bins.numbers, lot.placed(bins.index, NO_BIN), bins.names),
        summary=summary,
        sentence=sentences.yield_sentence(summary, sentences.unit_word(data), flow.sentence if flow else ""),
        warnings=(*sentences.cautions(lot, evidence), *(flow.warnings if flow else ())),
        dies=tables.die_table(lot, evidence, passing, doubtful),
        dies_to_measure=tables.measure_table(lot, passing, doubtful, riskiest),
        follow_up=tables.follow_up_table(lot, asked, risks.foreseen) if limited else None,
    )


def _tester(verdicts: Ints) -> dict[str, Any]:
    judged = int((verdicts != UNKNOWN).sum())
    return {"tester": int((verdicts == PASS).sum()) / judged if judged else None, "tester_dies": judged}


@dataclass(frozen=True)
class _Costs:
    """What it costs to ship each skipped die that more likely passes, and to scrap the others."""

    passing: Floats
    scattered: Floats  # the part of each die's risk that is a lone defect

    def expected(self, skipped: Bools) -> dict[str, float]:
        shipped = skipped & (self.passing >= 0.5)
        return {
            "escapes": float((1 - self.passing[shipped]).sum()),
            "escapes_from_lone_defects": float(self.scattered[shipped].sum()),
            "overkill": float(self.passing[skipped & ~shipped].sum()),
        }

    def scored(
        self, lot: Lot, evidence: Evidence, doubtful: Bools, sampled: frozenset[str]
    ) -> dict[str, Any] | None:
        """Expected against true counts, on the undecided dies that have a withheld value or verdict."""
        if not evidence.undecided.any():
            return None
        truth = gather_evidence(lot, sampled=sampled)
        withheld = (truth.known & ~evidence.known).any(axis=0) | (truth.verdict != evidence.verdict)
        scored, shipped = evidence.undecided & withheld, self.passing >= 0.5
        if not scored.any():
            return None

        def outcome(skipped: Bools) -> dict[str, float]:
            expected = self.expected(skipped)
            return {
                "expected_escapes": expected["escapes"],
                "escapes": int((skipped & shipped & truth.failed).sum()),
                "expected_overkill": expected["overkill"],
                "overkill": int((skipped & ~shipped & ~truth.failed).sum()),
            }

        return {
            "dies": int(scored.sum()),
            "expected_failures": float((1 - self.passing[scored]).sum()),
            "failures": int(truth.failed[scored].sum()),
            **outcome(scored),
            "after_measuring": outcome(scored & ~doubtful),
        }
