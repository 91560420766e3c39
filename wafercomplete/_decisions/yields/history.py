"""What a product's history says of the defects on a new wafer, before its first die is measured."""

from dataclasses import replace

import numpy as np
from scipy.special import betainc

from wafercomplete._data.measurements import Measurements
from wafercomplete._data.prediction import Prediction
from wafercomplete._data.verdicts import UNKNOWN, DieVerdicts
from wafercomplete._decisions.yields.dies import assess_risks
from wafercomplete._decisions.yields.estimate import YieldEstimate, estimate_yield
from wafercomplete._decisions.yields.evidence import Lot, gather_evidence
from wafercomplete._models.failures import NO_HISTORY, RatePrior
from wafercomplete._models.model import Model

# Wafers differ, so however long the history is, it counts for no more than this many defects, or dies.
MOST_DEFECTS, MOST_DIES = 3.0, 300.0
# A wafer whose count of defects is less likely than this under the history is judged by itself.
UNLIKELY = 0.05
# A bound on the work of telling defects from drift, in cells of maps.
_EXAMINED_CELLS = 200_000


def defect_prior(model: Model, history: Measurements) -> RatePrior:
    """The history's rate of failures, less the share that its maps foretell."""
    lot = Lot.of(history)
    evidence = gather_evidence(lot)
    tried = evidence.known.sum(axis=0) / max(len(lot.tests), 1)
    dies = float(np.where(evidence.failed | (evidence.verdict != UNKNOWN), 1.0, tried).sum())
    if not dies:
        return NO_HISTORY
    rate = float(evidence.failed.sum()) / dies
    if rate and evidence.fails.any():
        rate *= _share_of_defects(model, lot, np.flatnonzero(evidence.fails.any(axis=(0, 2))))
    weight = min(dies, MOST_DIES, MOST_DEFECTS / max(rate, 1e-12))
    return RatePrior(NO_HISTORY.failures + rate * weight, NO_HISTORY.dies + weight)


def _share_of_defects(model: Model, lot: Lot, wafers: np.ndarray) -> float:
    """Among the failed dies of a few of these wafers."""
    history, tests = lot.data, len(lot.data.tests)
    chosen = wafers[:: -(-len(wafers) * tests * len(history.x) // _EXAMINED_CELLS)]
    source = np.full((len(lot.wafers), tests), -1)
    place = {tuple(wafer.values()): index for index, wafer in enumerate(lot.wafers)}
    for index, test in enumerate(history.test_of_map):
        labels = history.map_labels(index)
        source[place[tuple(labels[label] for label in lot.wafers[0])], test] = index
    names = tuple(map(str, range(len(chosen))))
    some = history.on_maps(
        {"wafer": names, "test": history.tests},
        np.indices((len(chosen), tests)).reshape(2, -1).T,
        source[chosen].ravel(),
    )
    some = replace(some, dies=DieVerdicts(tuple({"wafer": name} for name in names), lot.verdicts[chosen]))
    own = Lot.of(some)
    evidence = gather_evidence(own)
    seen = assess_risks(model.condition(some), own, evidence, NO_HISTORY).defects_seen
    return min(seen / max(int(evidence.failed.sum()), 1), 1.0)


def estimate_with_history(prediction: Prediction, prior: RatePrior) -> YieldEstimate | None:
    """`estimate_yield` with the history's prior, unless the wafers have far more defects than it expects."""
    estimate = estimate_yield(prediction, defect_prior=prior)
    if estimate is None or prior == NO_HISTORY or not (seen := estimate.summary["lone_defects_seen"]):
        return estimate
    dies = estimate.summary["measured_pass"] + estimate.summary["measured_fail"]
    # The upper tail of a negative binomial.
    if betainc(seen, prior.failures, dies / (dies + prior.dies)) < UNLIKELY:
        return estimate_yield(prediction)
    return estimate
