"""The page's yield section."""

from typing import Any

import numpy as np

from wafercomplete._data.wording import counted
from wafercomplete._decisions.yields import YieldEstimate
from wafercomplete._writers.page.canvas import Canvas, Scale
from wafercomplete._writers.page.gallery import figures
from wafercomplete._writers.page.markup import Html, join, note, section, table, tag, tiles
from wafercomplete._writers.page.panels import Panel
from wafercomplete._writers.page.wording import map_title

MOST_WAFERS = 25
MOST_CAUSES = 5
MOST_PIXELS = 2_000_000
FIGURES = ("dies", "predicted", "lower", "upper")


def yield_section(estimate: YieldEstimate, canvas: Canvas, unit: str) -> Html:
    """`unit` is the word for what passes or fails."""
    summary = estimate.summary
    expected, after = summary["expected"], summary["expected_after_measuring"]
    headline = tiles(
        [
            ("Predicted yield", f"{summary['predicted']:.1%}", f"95% interval {_interval(summary)}"),
            ("Too close to a limit", counted(summary["to_measure"], unit), "measure these: see measure.csv"),
            (
                "Expected escapes",
                f"{expected['escapes']:,.1f}",
                f"bad {unit}s shipped; {after['escapes']:,.1f} after measuring those",
            ),
            (
                "Of those, lone defects",
                f"{expected['escapes_from_lone_defects']:,.1f}",
                f"no map predicts them; {summary['lone_defects_seen']:,.0f} seen so far",
            ),
            (
                "Expected overkill",
                f"{expected['overkill']:,.1f}",
                f"good {unit}s scrapped; {after['overkill']:,.1f} after measuring",
            ),
        ]
    )
    scored = _against_withheld(summary["withheld"], unit) if summary["withheld"] else ""
    causes = (
        list(summary["to_measure_by_test"].items())[:MOST_CAUSES] if summary["tests_with_limits"] > 1 else []
    )
    listed = ", ".join(f"{test} ({counted(count, unit)})" for test, count in causes)
    blame = note(f"Most often too close to a limit: {listed}.") if causes else ""
    return section("Yield", headline, blame, scored, _wafers(estimate, canvas, unit))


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
            ("Measure no more", withheld),
            ("Measure those too close", withheld["after_measuring"]),
        )
    ]
    header = [f"On {counted(withheld['dies'], unit)} with withheld values"]
    return table([*header, "Expected escapes", "True escapes", "Expected overkill", "True overkill"], rows)


def _wafers(estimate: YieldEstimate, canvas: Canvas, unit: str) -> Html:
    wafers = estimate.summary["wafers"]
    most = min(MOST_WAFERS, max(MOST_PIXELS // canvas.site.size, 1))
    order = np.argsort([wafer["predicted"] for wafer in wafers], kind="stable")
    names = [map_title({key: name for key, name in wafer.items() if key not in FIGURES}) for wafer in wafers]
    scale = Scale("RdYlBu", 0.0, 1.0)
    panels = (
        Panel(
            f"{names[i]}: {wafers[i]['predicted']:.1%}",
            estimate.die_pass_probability[i],
            scale,
            ("fails", "passes"),
        )
        for i in order[:most]
    )
    if len(wafers) == 1:
        return join([note(f"Each {unit}'s chance to pass every test."), figures(canvas, panels)])
    rows = [[names[i], f"{wafers[i]['predicted']:.1%}", _interval(wafers[i])] for i in order]
    return join(
        [
            note(f"Each {unit}'s chance to pass every test, lowest yield first."),
            figures(canvas, panels),
            tag("details", tag("summary", "Show every yield"), table(["", "Yield", "95% interval"], rows)),
        ]
    )


def _interval(figures: dict[str, Any]) -> str:
    return f"{figures['lower']:.1%} to {figures['upper']:.1%}"
