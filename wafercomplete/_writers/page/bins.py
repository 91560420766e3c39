"""What the tester found: the bin map, and the tests that fail most."""

from collections.abc import Sequence

import numpy as np

from wafercomplete._data.verdicts import FAIL, PASS
from wafercomplete._decisions.yields import YieldEstimate
from wafercomplete._decisions.yields.sentences import share
from wafercomplete._writers.page.canvas import NO_VALUE_COLOUR, SHADES, Canvas, Scale, ramp
from wafercomplete._writers.page.gallery import figures
from wafercomplete._writers.page.markup import Html, join, key, note, table, tag
from wafercomplete._writers.page.panels import Panel
from wafercomplete._writers.page.wording import map_title

MOST_TESTS = 15
MOST_BINS = 15
# Places in matplotlib's "Paired" colours: pale ones for good bins, and strong ones for the others.
# The last of each list is shared by all further bins.
COLOURS = Scale("Paired", -0.5, 11.5)
GOOD_COLOURS = (0, 2)
BAD_COLOURS = (5, 9, 7, 1, 3, 10, 4, 8, 11)


def bin_maps(estimate: YieldEstimate, canvas: Canvas, unit: str, wafers: Sequence[int]) -> Html:
    """Pass and fail stand in for the bins of a die that has none."""
    shown = [wafer for wafer in wafers if estimate.summary["wafers"][wafer]["tester"] is not None]
    if not shown:
        return Html()
    colour = np.select(
        [estimate.verdicts == PASS, estimate.verdicts == FAIL], [GOOD_COLOURS[0], BAD_COLOURS[-1]], np.nan
    )
    bins, rows = estimate.summary["bins"], []
    total = sum(entry["dies"] for entry in bins)
    taken = {True: 0, False: 0}
    for entry in bins:
        good = 2 * entry["passed"] > entry["dies"]
        choices = GOOD_COLOURS if good else BAD_COLOURS
        place = choices[min(taken[good], len(choices) - 1)]
        taken[good] += 1
        if estimate.bins:
            colour[estimate.bins.index == estimate.bins.numbers.index(entry["bin"])] = place
        outcome = "pass" if entry["passed"] == entry["dies"] else "mixed" if entry["passed"] else "fail"
        part = share(entry["dies"] / total)
        rows.append(
            [_key(place, f" {entry['bin']}"), entry["name"] or "", outcome, f"{entry['dies']:,}", part]
        )

    panels = (
        Panel(
            f"{map_title(estimate.wafers[i])}: {share(estimate.summary['wafers'][i]['tester'])}",
            colour[i],
            COLOURS,
            ("", ""),
        )
        for i in shown
    )
    legend = [] if rows else [_key(GOOD_COLOURS[0], "pass "), _key(BAD_COLOURS[-1], "fail ")]
    caption = note(
        f"Each {unit} is drawn as it stood after its last test. ", *legend, key(NO_VALUE_COLOUR, "not tested")
    )
    counts = table(["Bin", "Name", "Verdict", f"{unit.capitalize()}s", "Share"], rows[:MOST_BINS], 3)
    return join(
        [
            tag("h3", "The tester's bins" if rows else "The tester's verdicts"),
            caption,
            tag("div", figures(canvas, panels), class_="keyed"),
            counts if rows else "",
            _rest(len(rows) - MOST_BINS, "bins"),
        ]
    )


def failing_tests(estimate: YieldEstimate, unit: str) -> Html:
    summary = estimate.summary
    tests, units = summary["failing_tests"], f"{unit}s"
    if not summary["measured_fail"]:
        return Html()
    rows = [
        [
            test["test"],
            "functional" if test["functional"] else "parametric",
            f"{test['dies']:,}",
            f"{test['alone']:,}",
        ]
        for test in tests[:MOST_TESTS]
    ]
    header = ["Test", "Kind", f"{units.capitalize()} failed", "Failed by this test alone"]
    parts = [tag("h3", "Tests that fail most"), table(header, rows, 2) if rows else ""]
    if bare := summary["failed_without_reading"]:
        parts.append(
            note(
                f"Of the {summary['measured_fail']:,} measured fails, {bare:,} have no failing reading. "
                f"Such {units} failed a functional test, or their readings were not logged."
            )
        )
    return join([*parts, _rest(len(tests) - MOST_TESTS, "tests")])


def _key(place: int, meaning: str) -> Html:
    shade = round((place - COLOURS.low) / (COLOURS.high - COLOURS.low) * (SHADES - 1))
    return key(ramp(COLOURS.colours)[shade].tolist(), meaning)


def _rest(count: int, things: str) -> str:
    return note(f"The other {things}, {count:,} of them, are listed in report.json.") if count > 0 else ""
