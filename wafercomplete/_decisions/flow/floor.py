"""A flow on the floor: what is still to be measured on wafers that were tested by it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wafercomplete._data.arrays import Bools
from wafercomplete._data.measurements import Measurements
from wafercomplete._data.wording import counted, listed
from wafercomplete._decisions.flow.rule import ALARMS, USUAL, Outlook
from wafercomplete._decisions.flow.table import Table
from wafercomplete._decisions.flow.words import rate
from wafercomplete._decisions.yields.evidence import limits_of
from wafercomplete._decisions.yields.flow import FollowUps
from wafercomplete._decisions.yields.sentences import unit_word
from wafercomplete._models.product.product import Product


def flow_follow_ups(data: Measurements, product: Product) -> FollowUps | None:
    """None if the product has no reduced flow, or if every die with results had all the tests."""
    if (flow := product.flow) is None or flow.every_die.all():
        return None
    table = Table.of(data, flow.scale)
    forecaster, sampler, logged = flow.on(table.geometry)
    dropped = ~flow.every_die & (flow.share >= min(USUAL, flow.share[~flow.every_die].max()))
    in_full = np.asarray(table.taken[..., dropped].all(axis=2))
    reduced = np.asarray((table.probed & ~table.failed & ~in_full).any(axis=1))
    if not reduced.any():
        return None
    covered = (table.probed | table.passed | table.failed | logged) & reduced[:, None]
    asked, chance = np.zeros(table.taken.shape, bool), np.zeros(table.taken.shape, np.float32)
    switched_on = []
    for wafer in np.flatnonzero(reduced).tolist():
        drawing = sampler.among(table.probed[wafer], in_full[wafer])
        outlook = Outlook(table, wafer, forecaster, drawing, np.zeros(table.geometry.sites, bool))
        wanted, alarms = outlook.follow_ups(flow)
        still_open = (covered[wafer] & ~table.failed[wafer])[:, None] & ~table.taken[wafer]
        asked[wafer], chance[wafer] = (
            wanted & still_open,
            outlook.chance * still_open * (wanted | ~flow.every_die),
        )
        switched_on += [
            {**table.wafers[wafer], "test": flow.scale.tests[test], "reason": ALARMS[alarms[test]]}
            for test in np.flatnonzero(alarms)
        ]
    promise, unit = flow.promise, unit_word(data)
    if asked.any():
        sentence = (
            f"Before shipping, take the {counted(int(asked.sum()), 'reading')} in follow-up.csv, on "
            f"{counted(int(asked.any(axis=2).sum()), unit)}, and run again with them."
        )
    else:
        sentence = "No reading is left to follow up."
    sentence += f" The flow's escapes are about {rate(promise.expected)}, and at most {rate(promise.upper)}."
    summary = {
        "settled": not asked.any(),
        "follow_ups": int(asked.sum()),
        "switched_on": switched_on,
        "escapes": {"expected": promise.expected, "upper": promise.upper},
    }
    warnings = (*_cautions(switched_on, ~covered & reduced[:, None], unit), *other_limits(data, product))
    return FollowUps(
        flow.scale.tests,
        reduced,
        covered,
        asked,
        chance,
        promise.expected,
        summary,
        sentence,
        warnings,
    )


def other_limits(data: Measurements, product: Product) -> Iterator[str]:
    moved = [
        test
        for test, spec in product.specs.items()
        if not np.allclose(limits_of(data.spec(test)), limits_of(spec), 1e-6, 0)
    ]
    if moved:
        yield (
            f"The flow was chosen for other limits of {listed(moved)}, so its stated escapes may not hold. "
            "Run reduce again with the limits that are now in force."
        )


def _cautions(switched_on: list[dict[str, Any]], untested: Bools, unit: str) -> Iterator[str]:
    for reason in ALARMS:
        names = [
            "/".join(name for key, name in entry.items() if key != "reason")
            for entry in switched_on
            if entry["reason"] == reason
        ]
        if names:
            yield f"A test is switched back on for every {unit}, since {reason}: {listed(names, 5)}."
    if untested.any():
        yield (
            f"There is neither a result nor a verdict for {counted(int(untested.sum()), unit)}, as in parts "
            "of the history. The flow's escapes do not cover those, and follow-up.csv leaves them out."
        )
