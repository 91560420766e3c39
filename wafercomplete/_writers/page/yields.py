"""The page's yield section."""

from typing import Any

import numpy as np

from wafercomplete._data.wording import counted
from wafercomplete._decisions.yields import YieldEstimate
from wafercomplete._decisions.yields.sentences import is_measured, share
from wafercomplete._writers.page.bins import bin_maps, failing_tests
from wafercomplete._writers.page.canvas import Canvas, Scale
from wafercomplete._writers.page.gallery import figures
from wafercomplete._writers.page.markup import Html, join, note, section, table, tag, tiles
from wafercomplete._writers.page.panels import Panel
from wafercomplete._writers.page.wording import MISSING, map_title

MOST_WAFERS = 25
MOST_CAUSES = 5
MOST_PIXELS = 1_500_000


def yield_section(estimate: YieldEstimate, canvas: Canvas, unit: str) -> Html:
    """`unit` is the word for what passes or fails."""
    summary = estimate.summary
    order = np.argsort([wafer["predicted"] for wafer in summary["wafers"]], kind="stable").tolist()
    drawn = order[: min(MOST_WAFERS, max(MOST_PIXELS // canvas.site.size, 1))]
    # With every die measured under the tester's limits, the bin map says it all.
    repeats_bins = (
        is_measured(summary) and summary["tester_dies"] == summary["dies"] and not summary["what_if"]
    )
    return section(
        "Yield",
        tiles(_headline(summary, unit)),
        _what_if(summary, unit),
        _causes(summary, unit),
        _against_withheld(summary["withheld"], unit) if summary["withheld"] else "",
        _every_wafer(estimate, order) if len(order) > 1 else "",
        "" if repeats_bins else _chances(estimate, canvas, unit, drawn),
        bin_maps(estimate, canvas, unit, drawn),
        failing_tests(estimate, unit),
    )


def _headline(summary: dict[str, Any], unit: str) -> list[tuple[str, str, str]]:
    tester = []
    if summary["tester"] is not None:
        judged = counted(summary["tester_dies"], unit)
        tester = [("Tester's yield", share(summary["tester"]), f"The tester gave its verdict on {judged}.")]
    if is_measured(summary):
        failed = f"Of {counted(summary['dies'], unit)}, {summary['measured_fail']:,} failed."
        return [("Measured yield", share(summary["predicted"]), failed), *tester]
    expected, after = summary["expected"], summary["expected_after_measuring"]
    return [
        ("Predicted yield", share(summary["predicted"]), f"The 95% interval is {_interval(summary)}."),
        *tester,
        (
            "To measure",
            counted(summary["to_measure"], unit),
            "These are too doubtful to skip. See measure.csv.",
        ),
        (
            "Expected escapes",
            f"{expected['escapes']:,.1f}",
            f"These bad {unit}s would ship. After measuring, {after['escapes']:,.1f} would.",
        ),
        (
            "Of those, lone defects",
            f"{expected['escapes_from_lone_defects']:,.1f}",
            "These are scattered, and no map says on which dies they lie.",
        ),
        (
            "Expected overkill",
            f"{expected['overkill']:,.1f}",
            f"These good {unit}s would be scrapped. After measuring, {after['overkill']:,.1f} would.",
        ),
    ]


def _what_if(summary: dict[str, Any], unit: str) -> str:
    if not summary["what_if"]:
        return ""
    return note(
        f"This yield is a what-if, since your limits differ from the tester's on "
        f"{counted(len(summary['what_if']), 'test')}. ",
        f"They clear the failing readings of {counted(summary['rescued'], unit)}."
        if summary["rescued"]
        else "",
    )


def _causes(summary: dict[str, Any], unit: str) -> str:
    causes = list(summary["to_measure_by_test"].items())[:MOST_CAUSES]
    if not causes or summary["tests_with_limits"] < 2:
        return ""
    named = ", ".join(f"{test} ({counted(count, unit)})" for test, count in causes)
    return note(f"These tests are most often in doubt: {named}.")


def _against_withheld(withheld: dict[str, Any], unit: str) -> Html:
    rows = [
        [
            name,
            *(
                text
                for key in ("escapes", "overkill")
                for text in (f"{counts[f'expected_{key}']:,.1f}", f"{counts[key]:,}")
            ),
        ]
        for name, counts in (
            ("If no more is measured", withheld),
            ("After measuring the list", withheld["after_measuring"]),
        )
    ]
    header = [f"On {counted(withheld['dies'], unit)} with withheld results"]
    return table([*header, "Expected escapes", "True escapes", "Expected overkill", "True overkill"], rows)


def _chances(estimate: YieldEstimate, canvas: Canvas, unit: str, drawn: list[int]) -> Html:
    wafers, scale = estimate.summary["wafers"], Scale("RdYlBu", 0.0, 1.0)
    panels = (
        Panel(
            f"{map_title(estimate.wafers[i])}: {share(wafers[i]['predicted'])}",
            estimate.die_pass_probability[i],
            scale,
            ("fails", "passes"),
        )
        for i in drawn
    )
    order = note("The lowest yield comes first.") if len(drawn) > 1 else ""
    return join([tag("h3", f"Each {unit}'s chance of passing every test"), order, figures(canvas, panels)])


def _every_wafer(estimate: YieldEstimate, order: list[int]) -> Html:
    columns = 3 if estimate.summary["tester"] is None else 4
    rows = []
    for index in order:
        wafer = estimate.summary["wafers"][index]
        tester = MISSING if wafer["tester"] is None else share(wafer["tester"])
        rows.append([map_title(estimate.wafers[index]), share(wafer["predicted"]), _interval(wafer), tester])
    counts = table(["", "Yield", "95% interval", "Tester's yield"][:columns], [row[:columns] for row in rows])
    return tag("details", tag("summary", "Show every yield"), counts)


def _interval(figures: dict[str, Any]) -> str:
    return f"{share(figures['lower'])} to {share(figures['upper'])}"
