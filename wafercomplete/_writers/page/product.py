"""The page that `learn` writes: what to expect of a new wafer, and then what was learnt."""

from pathlib import Path
from typing import Any

import numpy as np

from wafercomplete._data.arrays import Floats
from wafercomplete._data.wording import counted, listed
from wafercomplete._models.other_maps import Patterns
from wafercomplete._models.parts import VBCP
from wafercomplete._models.product.product import Product
from wafercomplete._writers.page import markup
from wafercomplete._writers.page.canvas import Canvas, Scale, make_canvas
from wafercomplete._writers.page.charts import GREY, PALETTE, chart, new_figure, render
from wafercomplete._writers.page.gallery import figures
from wafercomplete._writers.page.markup import Html, note, section, table, tag
from wafercomplete._writers.page.panels import ERROR_COLOURS, VALUE_COLOURS, Panel
from wafercomplete._writers.page.wording import MISSING, fixed, percent, quantity
from wafercomplete._writers.product_report import history_facts

OPEN_MAPS, MOST_MAPS, MOST_PATTERNS = 10, 100, 10
# Pictures of one section may take about this many pixels, which keeps the page small.
MOST_PIXELS = 3_000_000
MOST_LABELS, LONGEST_LABEL, MOST_CURVES = 30, 24, 200


def write_product_page(path: Path, product: Product, report: dict[str, Any]) -> None:
    sites, record = product.model.geometry, product.record
    canvas = make_canvas(sites.x, sites.y, product.orientation)
    title = f"A product, learnt from {counted(record.wafers, record.specimen)}"
    markup.write_page(
        path,
        title,
        tag("header", tag("h1", title), tag("p", report["summary"]), class_="verdict", id="verdict"),
        note(markup.SYNTHETIC) if record.synthetic else "",
        markup.warnings(report["warnings"]),
        _errors(report, record.specimen),
        _typical_maps(product, canvas),
        _patterns(product, canvas),
        _together(product, report),
        _tests(report),
        section("History", markup.facts(history_facts(report))),
    )


def _errors(report: dict[str, Any], word: str) -> Html:
    if not (rows := report["expected_errors"]):
        return Html()
    sizes = [row["sites"] for row in rows]
    with new_figure(4.6, 3.0, auto_layout=True) as figure:
        axes = figure.add_subplot()
        tests = [test["expected_errors"] for test in report["tests"].values()]
        for errors in tests[:: 1 + len(tests) // MOST_CURVES]:
            own = np.array([(row["sites"], row["pattern"]) for row in errors], dtype=float).reshape(-1, 2)
            axes.plot(*own.T, color=GREY, linewidth=0.6, alpha=0.35)
        axes.plot(sizes, [row["pattern"] for row in rows], "o-", color=PALETTE[0], linewidth=2)
        axes.set(xscale="log", xlabel="sites measured", ylabel="pattern error", ylim=(0, None))
        axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        axes.minorticks_off()
        picture = chart(render(figure), "The pattern error against the number of sites measured")
    cells = [
        [f"{row['sites']:,}", percent(row["sampling_ratio"]), fixed(row["pattern"]), percent(row["coverage"])]
        for row in rows
    ]
    header = ["Sites measured", "Share of the sites", "Pattern error", "95% intervals held"]
    tried = f"{word.capitalize()}s were left out of the history, and"
    if report["history"]["count"] == 1:
        tried = f"Half of the {word}'s sites were left out of the history, and"
    explanation = note(
        f"{tried} then predicted from a random sample of their sites. A pattern error of 0 is perfect, and 1 "
        "is no better than a flat guess, which is the mean of the sample.",
        " The blue line is all tests together, and each grey line is one test." if len(tests) > 1 else "",
    )
    columns = tag("div", tag("div", table(header, cells, 0)), picture, class_="charts")
    return section(f"The error to expect on a new {word}", explanation, columns)


def _typical_maps(product: Product, canvas: Canvas) -> Html:
    model, tests = product.model, np.flatnonzero(product.model.levels.patterned)
    if model.parts.field is not None and model.parts.field.typical is not None:
        typical = model.parts.field.typical
    elif isinstance(patterns := model.parts.learnt.get(VBCP), Patterns):
        typical = patterns.mean @ patterns.basis.T
    else:
        return Html()
    panels = []
    for row in np.argsort(-typical.std(axis=1))[: np.clip(MOST_PIXELS // canvas.site.size, 1, MOST_MAPS)]:
        test, standard = tests[row], typical[row].astype(float)
        values = model.scaling.restore(np.full(len(standard), test), standard, 0 * standard)[0]
        low, high = np.quantile(values, [0.01, 0.99]).tolist()
        first, last = (quantity(end, product.units[test], (high - low) / 20) for end in (low, high))
        panels.append(Panel(product.tests[test], values, Scale(VALUE_COLOURS, low, high), (first, last)))
    more = tag("summary", f"Show {counted(len(panels) - OPEN_MAPS, 'more map')}")
    return section(
        "Typical maps",
        note(
            f"This is what each test looks like on an average {product.record.specimen}. ",
            "The tests whose pattern repeats most come first. " if len(panels) > 1 else "",
            canvas.axes,
        ),
        figures(canvas, panels[:OPEN_MAPS]),
        tag("details", more, figures(canvas, panels[OPEN_MAPS:])) if panels[OPEN_MAPS:] else "",
        note(f"{len(panels):,} of {len(tests):,} tests are shown.") if len(panels) < len(tests) else "",
    )


def _patterns(product: Product, canvas: Canvas) -> Html:
    patterns, fit = product.model.parts.learnt.get(VBCP), product.model.fit
    if not isinstance(patterns, Patterns) or not fit.rank:
        return Html()
    names = np.array(product.tests, dtype=object)[product.model.levels.patterned]
    strength = (patterns.mean**2 + np.einsum("tff->tf", patterns.covariance)) * patterns.basis.var(axis=0)
    panels = []
    for number, column in enumerate(1 + np.argsort(-strength.sum(axis=0)[1:])[:MOST_PATTERNS], 1):
        values = patterns.basis[:, column] - patterns.basis[:, column].mean()
        reach = float(np.quantile(np.abs(values), 0.99))
        where = f", strongest in {names[strength[:, column].argmax()]}" if len(names) > 1 else ""
        panels.append(
            Panel(f"Pattern {number}{where}", values, Scale(ERROR_COLOURS, -reach, reach), ("−", "+"))
        )
    return section(
        "Patterns",
        note(
            f"The rank is {fit.rank}: VB-CP describes each map as a mix of {counted(fit.rank, 'pattern')}, "
            f"and it was allowed up to {product.model.options.max_rank}. Their shares, largest first, are "
            f"{listed(map(percent, fit.component_shares), MOST_PATTERNS)}. A map can hold a pattern with "
            "either sign."
        ),
        figures(canvas, panels),
    )


def _together(product: Product, report: dict[str, Any]) -> Html:
    if (correlation := product.correlation) is None:
        return Html()
    names = np.array(product.tests, dtype=object)[product.model.levels.patterned]
    rows = [[*pair["tests"], fixed(pair["correlation"])] for pair in report["closest_tests"]]
    pairs = tag("div", table(["Test", "Its closest test", "Correlation"], rows, 2))
    return section(
        "Tests that move together",
        note(
            "This is the correlation from site to site, once each test's typical map is taken off. Tests "
            "near 1 or −1 predict each other, so they need not both be measured everywhere."
        ),
        tag(
            "div",
            chart(_correlation_chart(correlation, names), "The tests' correlations"),
            pairs,
            class_="charts",
        ),
    )


def _correlation_chart(correlation: Floats, names: np.ndarray) -> bytes:
    from scipy.cluster.hierarchy import leaves_list, linkage

    order = leaves_list(
        linkage(1 - np.abs(correlation[np.triu_indices(len(names), 1)]).clip(0, 1), "average")
    )
    with new_figure(5.4, 4.6, auto_layout=True) as figure:
        axes = figure.add_subplot()
        shown = axes.imshow(
            correlation[np.ix_(order, order)], ERROR_COLOURS, vmin=-1, vmax=1, interpolation="nearest"
        )
        figure.colorbar(shown, shrink=0.7, ticks=[-1, 0, 1])
        labels = [
            name if len(name) <= LONGEST_LABEL else f"{name[: LONGEST_LABEL - 1]}…" for name in names[order]
        ]
        labels = labels if len(labels) <= MOST_LABELS else []
        axes.set_xticks(range(len(labels)), labels, rotation=90, fontsize=7)
        axes.set_yticks(range(len(labels)), labels, fontsize=7)
        axes.set_xlabel("" if labels else f"{len(names):,} tests, with like ones side by side")
        return render(figure)


def _tests(report: dict[str, Any]) -> Html:
    sizes = [row["sites"] for row in report["expected_errors"]]
    rows = []
    for name, test in report["tests"].items():
        errors = {row["sites"]: row["pattern"] for row in test["expected_errors"]}
        amounts = [quantity(test[figure], test["unit"]) for figure in ("level", "low", "high")]
        worst = np.mean([error for error in errors.values() if error is not None] or [-1])
        rows.append((worst, [name, *amounts, *(fixed(errors.get(size)) for size in sizes)]))
    header = ["Test", "Typical value", "Low limit", "High limit"]
    header += [f"Pattern error with {counted(size, 'site')}" for size in sizes]
    caption = note(
        f"The tests that are hardest to predict come first. A pattern error of {MISSING} means that the test "
        "does not vary, or that it has too few values to tell."
    )
    return section("Tests", caption, table(header, [row for _, row in sorted(rows, key=lambda row: -row[0])]))
