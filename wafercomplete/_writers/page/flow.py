"""The pages of `reduce` and of `evaluate --flow`."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, NullFormatter

from wafercomplete._data.measurements import Measurements
from wafercomplete._data.wording import counted
from wafercomplete._decisions.flow.words import rate
from wafercomplete._models.flow.flow import Flow
from wafercomplete._writers.page import markup
from wafercomplete._writers.page.charts import GREY, PALETTE, chart, new_figure, render
from wafercomplete._writers.page.markup import Html, join, note, section, table, tag, tiles
from wafercomplete._writers.page.wording import fixed, input_names, map_title, percent, quantity

ROWS_SHOWN = 25
_CPK_RULE = (
    "The Cpk rule runs a test on every die if it ever failed or has a Cpk under 1.33, samples the rest on a "
    "tenth of the dies, and switches a test on when its sample fails or its Cpk drops."
)


def write_flow_page(path: Path, report: dict[str, Any], flow: Flow, history: Measurements) -> None:
    escapes, cpk, full = report["escapes"], report["cpk_rule"], not report["sampled_tests"]
    timed = report["saved_basis"] == "test-times"
    headline = "No test can be dropped" if full else f"{report['saved']:.0%} less test time"
    figures = [
        (
            "Test time saved",
            f"{report['saved']:.1%}",
            "Follow-ups are counted."
            + ("" if timed else " No times were given, so each reading counts alike."),
        ),
        (
            "Expected escapes",
            rate(escapes["expected"]),
            "These are bad dies shipped, out of all dies probed.",
        ),
        (
            "Escapes at most",
            rate(escapes["upper"]),
            f"This is a 95% bound. The budget is {rate(escapes['budget'])}.",
        ),
        (
            "On every die",
            counted(report["every_die_tests"], "test"),
            f"The others run on {counted(report['sample_sites'], 'sample site')}." * (not full),
        ),
        (
            "The Cpk rule saves",
            f"{cpk['saved']:.1%}",
            f"It let {counted(cpk['counted'], 'bad die')} of the history through.",
        ),
    ]
    pictures = [chart(_curve(report), "Escapes against test time saved")] if report["curve"] else []
    pictures += [] if full else [chart(_sample_map(flow, history), "The sample's sites")]
    markup.write_page(
        path,
        f"Reduced flow: {input_names(history.files)}",
        _top(history, report, headline, "poor" if full else "good", report["breaches"]),
        tiles(figures),
        section(
            "Time against escapes",
            note(
                f"Each point is a flow that was chosen on part of the history's {report['dies']:,} dies, and "
                f"then replayed on the {escapes['basis']}. {_CPK_RULE}"
            ),
            tag("div", *pictures, class_="charts"),
        ),
        _tests("Tests on every die", report, "every-die", "fails_alone"),
        _tests("Tests on the sample", report, "sample", "followed_up"),
    )


def write_replay_page(path: Path, record: dict[str, Any], data: Measurements) -> None:
    flow, cpk, stated = record["flow"], record["cpk_rule"], record["flow"]["stated"]
    labels = [label for label in data.labels if label != "test"]

    def wafer(entry: dict[str, Any]) -> str:
        return map_title({label: entry[label] for label in labels})

    headline = f"{flow['saved']:.0%} less test time, with {counted(flow['escapes'], 'escape')}"
    tone = {"within": "good", "unclear": "fair", "above": "poor"}[flow["against_bound"]]
    figures = [
        ("Test time saved", f"{flow['saved']:.1%}", f"The flow stated {stated['saved']:.1%}."),
        (
            "Escapes",
            rate(flow["escapes"] / flow["dies"]),
            f"The flow stated at most {rate(stated['upper'])}.",
        ),
        (
            "Bad dies caught",
            f"{flow['bad_dies'] - flow['escapes']:,}",
            f"The full flow fails {flow['bad_dies']:,}.",
        ),
        ("Follow-ups", counted(flow["follow_ups"], "reading"), "Their time is counted."),
        (
            "The Cpk rule saves",
            f"{cpk['saved']:.1%}",
            f"It would have shipped {counted(cpk['escapes'], 'bad die')}.",
        ),
    ]
    escaped = [
        [wafer(die), die["test"], f"{die['x']:g}", f"{die['y']:g}", *_reading(die)] for die in flow["escaped"]
    ]
    switched = [[wafer(entry), entry["test"], entry["reason"]] for entry in flow["switched_on"]]
    wafers = [
        [
            wafer(each),
            f"{each['saved']:.1%}",
            *(f"{each[name]:,}" for name in ("dies", "bad_dies", "escapes", "follow_ups")),
        ]
        for each in flow["wafers"]
    ]
    markup.write_page(
        path,
        f"Replay of a flow: {input_names(data.files)}",
        _top(data, record, headline, tone, []),
        tiles(figures),
        note(_CPK_RULE),
        _listing(
            "Escaped dies",
            ["", "Test that would have caught it", "x", "y", "Value", "Low", "High"],
            escaped,
            2,
        ),
        _listing("Tests switched back on", ["", "Test", "Why"], switched, 3),
        _listing("Wafers", ["", "Saved", "Dies", "Bad dies", "Escapes", "Follow-ups"], wafers, 1),
    )


def _top(data: Measurements, report: dict[str, Any], headline: str, tone: str, more: list[str]) -> Html:
    lines = (tag("p", text) for text in (report["summary"], *more))
    return join(
        [
            note(input_names(data.files), f". {markup.SYNTHETIC}" if data.synthetic else ""),
            tag("div", tag("h1", headline), *lines, class_=f"verdict {tone}"),
            markup.warnings(report["warnings"]),
        ]
    )


def _reading(die: dict[str, Any]) -> list[str]:
    """With digits enough to tell the value from its limit."""
    numbers = [die["value"], die["low"], die["high"]]
    gaps = [abs(die["value"] - limit) for limit in numbers[1:] if None not in (limit, die["value"])]
    return [quantity(number, die["unit"], min(gaps, default=0.0)) for number in numbers]


def _tests(title: str, report: dict[str, Any], run: str, first_by: str) -> str:
    tests = [(name, test) for name, test in report["tests"].items() if test["run"] == run]
    tests.sort(key=lambda entry: (-entry[1][first_by], -entry[1]["fails"], entry[1]["cpk"] or np.inf))
    rows = [
        [name, test["reason"], f"{test['fails']:,}", f"{test['fails_alone']:,}", fixed(test["cpk"])]
        + [percent(test["followed_up"])] * (run == "sample")
        for name, test in tests
    ]
    header = ["Test", "Reason", "Fails", "Caught by it alone", "Cpk"] + ["Dies followed up"] * (
        run == "sample"
    )
    return _listing(title, header, rows, 2)


def _listing(title: str, header: list[str], rows: list[list[str]], text_columns: int) -> str:
    if not rows:
        return ""
    rest = rows[ROWS_SHOWN:]
    more = tag("details", tag("summary", f"Show the other {len(rest):,}"), table(header, rest, text_columns))
    return section(title, table(header, rows[:ROWS_SHOWN], text_columns), more if rest else "")


def _curve(report: dict[str, Any]) -> bytes:
    saved, expected, upper = np.array([[p["saved"], p["expected"], p["upper"]] for p in report["curve"]]).T
    escapes, cpk = report["escapes"], report["cpk_rule"]
    with new_figure(5.6, 3.9, auto_layout=True) as figure:
        axes = figure.subplots()
        axes.plot(saved, expected, ".-", color=PALETTE[0], label="expected escapes")
        axes.plot(saved, upper, "--", color=PALETTE[5], label="95% bound")
        axes.axhline(escapes["budget"], color=GREY, linestyle=":", label="budget")
        if report["sampled_tests"]:
            axes.plot(
                report["saved"],
                escapes["expected"],
                "*",
                color=PALETTE[1],
                markersize=14,
                label="chosen flow",
            )
        axes.plot(cpk["saved"], cpk["expected"], "s", color=PALETTE[6], label="Cpk rule", clip_on=False)
        axes.set(xlim=(min(cpk["saved"], 0), 1), yscale="log", xlabel="test time saved", ylabel="escapes")
        low, high = axes.get_ylim()
        steps = (1, 2, 5) if high < 300 * low else (1,)
        axes.set_yticks(
            [
                step * 10.0**power
                for power in range(-9, 1)
                for step in steps
                if low <= step * 10.0**power <= high
            ]
        )
        axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{share:.0%}"))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: rate(share)))
        axes.yaxis.set_minor_formatter(NullFormatter())
        figure.legend(loc="outside upper center", ncols=3)
        return render(figure)


def _sample_map(flow: Flow, history: Measurements) -> bytes:
    x, y, size = flow.sites.x, flow.sites.y, float(np.clip(170 / np.sqrt(flow.sites.sites), 0.5, 9))
    with new_figure(3.9, 3.9, auto_layout=True) as figure:
        axes = figure.subplots()
        axes.plot(x, y, "s", color="#dde2e8", markersize=size, markeredgewidth=0)
        axes.plot(
            x[flow.sample], y[flow.sample], "s", color=PALETTE[1], markersize=max(size, 3), markeredgewidth=0
        )
        axes.set(title="The sample: dies that get every test", xlabel="x", ylabel="y", box_aspect=1)
        axes.xaxis.set_inverted(history.orientation.x_direction == "left")
        axes.yaxis.set_inverted(history.orientation.y_direction == "down")
        return render(figure)
