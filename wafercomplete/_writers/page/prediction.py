"""The page that `predict` writes. The verdict comes first, and the evidence for it after."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from wafercomplete._data.prediction import VERDICTS, Assessment, Prediction
from wafercomplete._data.wording import counted
from wafercomplete._decisions.yields import YieldEstimate
from wafercomplete._decisions.yields.sentences import unit_word
from wafercomplete._models.verdicts import MEASURE_IN_FULL
from wafercomplete._writers.findings import count_sentence, finding_lines
from wafercomplete._writers.page import markup
from wafercomplete._writers.page.canvas import make_canvas
from wafercomplete._writers.page.charts import agreement_chart, chart, convergence_chart
from wafercomplete._writers.page.failures import failure_section
from wafercomplete._writers.page.gallery import UNUSUAL, map_gallery
from wafercomplete._writers.page.markup import Html, join, note, section, table, tag
from wafercomplete._writers.page.wording import fixed, input_names, percent, quantity
from wafercomplete._writers.page.yields import yield_section

MOST_COMPONENTS = 15
MOST_INPUTS = 20
MOST_FINDINGS = 6


def write_prediction_page(
    path: Path, prediction: Prediction, report: dict[str, Any], estimate: YieldEstimate | None
) -> None:
    measurements = prediction.measurements
    canvas = make_canvas(measurements.x, measurements.y, measurements.orientation)
    gallery = map_gallery(prediction, canvas)
    names = input_names(measurements.files)
    sizes = f"{counted(len(measurements.maps), 'map')} of {counted(len(measurements.x), 'site')}"
    headline, tone = _verdict(prediction)
    verdict = tag(
        "header",
        tag("h1", headline),
        tag("p", report["summary"]),
        tag("p", estimate.sentence) if estimate else "",
        class_=f"verdict {tone}",
        id="verdict",
    )
    markup.write_page(
        path,
        f"{headline}: {names or 'wafercomplete'}",
        verdict,
        note(" · ".join(filter(None, [names, sizes, markup.SYNTHETIC if measurements.synthetic else ""]))),
        _unusual(report),
        markup.warnings(report["warnings"]),
        _key_figures(prediction),
        yield_section(estimate, canvas, unit_word(measurements)) if estimate else "",
        gallery.html,
        failure_section(prediction, canvas),
        _fit(prediction),
        _tests(prediction, gallery.anchors, estimate),
        _run(report),
    )


def _verdict(prediction: Prediction) -> tuple[str, str]:
    """The headline and its tone. A good average must not hide a test that cannot be predicted."""
    word = prediction.verdict
    failing = sum(test.verdict == MEASURE_IN_FULL for test in prediction.tests.values())
    if word == MEASURE_IN_FULL or not failing:
        return word.capitalize(), markup.TONES[word]
    return f"{word.capitalize()} overall, but measure {counted(failing, 'test')} in full", "fair"


def _unusual(report: dict[str, Any]) -> Html:
    if not (found := report["unusual"]):
        return note("No map is unlike the history.") if report["options"].get("model") else Html()
    return tag(
        "div",
        tag("p", tag("b", count_sentence(found), class_="word")),
        tag("ul", *(tag("li", line) for line in finding_lines(found, MOST_FINDINGS))),
        note(
            "Such a map has wider intervals and leans less on the history. Look at it before the wafer ships."
        ),
        class_="verdict poor",
        id="unusual",
    )


def _key_figures(prediction: Prediction) -> Html:
    error, tests, fit = prediction.error, prediction.tests.values(), prediction.fit
    measured, outliers = sum(test.measured for test in tests), sum(test.outliers for test in tests)
    rank = "none" if fit.rank is None else str(fit.rank)
    patterns = f"VB-CP found this many patterns, and may use up to {prediction.options.max_rank}."
    if fit.rank is None:
        patterns = f"The method {prediction.options.method} does not use VB-CP."
    entries = [
        ("Pattern error", fixed(error.pattern), "0 is perfect, and 1 is no better than each map's mean."),
        (
            "Relative error",
            percent(error.relative),
            "This is the error over the size of the values, so a large mean flatters it.",
        ),
        (
            "95% intervals held",
            percent(error.coverage),
            f"They were checked on {counted(error.count, 'value')} that the fit did not see.",
        ),
        (
            "Measured",
            percent(measured / prediction.value.size),
            f"The fit was given {counted(measured, 'value')} and left out {outliers:,} as outliers.",
        ),
        ("Rank", rank, patterns),
    ]
    return markup.tiles(entries)


def _fit(prediction: Prediction) -> Html:
    fit, columns = prediction.fit, []
    if agreement := agreement_chart(prediction):
        caption = note(
            "Each point is a value that the fit did not see. A perfect prediction lies on the line."
        )
        title = "Predicted against actual"
        columns.append(tag("div", tag("h3", title), chart(agreement, title), caption))

    components = {f"component {number}": share for number, share in enumerate(fit.component_shares, 1)}
    if len(components) > MOST_COMPONENTS:
        rest = fit.component_shares[MOST_COMPONENTS - 1 :]
        components = dict(list(components.items())[: MOST_COMPONENTS - 1]) | {f"{len(rest)} more": sum(rest)}
    shares = [_shares("Parts of the prediction", fit.contributions)]
    if components:
        shares.append(_shares("Components of the VB-CP pattern", components))
    columns.append(tag("div", *shares))

    if convergence := convergence_chart(fit):
        outcome = "converged after" if fit.converged else "had not converged after"
        caption = note(f"VB-CP {outcome} {counted(fit.iterations, 'iteration')}.")
        columns.append(tag("div", tag("h3", "Convergence"), chart(convergence, "Convergence"), caption))
    return section("Fit", tag("div", *columns, class_="charts"))


def _shares(title: str, shares: Mapping[str, float]) -> Html:
    bars = (
        join([tag("span", name), tag("i", style=f"width:{share:.1%}"), tag("span", f"{share:.1%}")])
        for name, share in shares.items()
    )
    return join([tag("h3", title), tag("div", *bars, class_="shares")])


def _tests(prediction: Prediction, anchors: Mapping[str, str], estimate: YieldEstimate | None) -> Html:
    failing = estimate.summary["failing_tests"] if estimate else []
    fails = {entry["test"]: entry["dies"] for entry in failing if not entry["functional"]}

    data = prediction.measurements
    unusual = {data.tests[data.test_of_map[each.map]] for each in prediction.unusual}

    def badness(item: tuple[str, Assessment]) -> tuple[bool, int, int, float]:
        name, test = item
        return name in unusual, fails.get(name, 0), VERDICTS.index(test.verdict), test.error.pattern or 0.0

    header = ["Test", "Verdict", "Pattern error", "Relative error", "RMS error", "Noise", "Intervals held"]
    header += ["Measured", "Outliers"]
    with_offsets = any(test.tester_site_offsets for test in prediction.tests.values())
    rows = []
    for name, test in sorted(prediction.tests.items(), key=badness, reverse=True):
        unit, error = data.spec(name).unit, test.error
        row = [
            tag("a", name, href=anchors[name]) if name in anchors else name,
            join([markup.verdict_word(test.verdict), *((", ", UNUSUAL) if name in unusual else ())]),
            fixed(error.pattern),
            percent(error.relative),
            quantity(error.rmse, unit),
            quantity(test.noise, unit),
            percent(error.coverage),
            f"{test.measured:,}",
            f"{test.outliers:,}",
        ]
        if fails:
            row.append(f"{fails.get(name, 0):,}")
        if with_offsets:
            offsets = test.tester_site_offsets.values()
            row.append(quantity(max(offsets) - min(offsets) if offsets else None, unit))
        rows.append(row)
    if fails:
        header.append("Measured fails")
    if with_offsets:
        header.append("Spread between tester sites")
    order = "The tests that are predicted worst come first. "
    if fails:
        order = "The tests that fail most often come first, and then those that are predicted worst. "
    if unusual:
        order = "The tests with an unusual map come first. "
    caption = note(
        order if len(rows) > 1 else "",
        "The errors leave out outliers, since no map of values predicts an open or a short.",
    )
    return section("Tests", caption, table(header, rows, text_columns=2))


def _run(report: dict[str, Any]) -> Html:
    def text(value: Any) -> str:
        if isinstance(value, Mapping):
            return "(" + pairs(value) + ")"
        return " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)

    def pairs(values: Mapping[str, Any]) -> str:
        return ", ".join(f"{key} {text(value)}" for key, value in values.items() if value or value == 0)

    inputs = report["inputs"]
    entries = [
        ("Size", " × ".join(f"{size:,} {axis}" for axis, size in report["shape"].items())),
        ("Sites predicted", report["sites"]["basis"]),
        ("Options", pairs(report["options"])),
        ("Versions", pairs(report["versions"])),
        *(("Input", f"{file['path']} (SHA-256 {file['sha256'][:12]}…)") for file in inputs[:MOST_INPUTS]),
    ]
    if len(inputs) > MOST_INPUTS:
        entries.append(("Input", f"{len(inputs) - MOST_INPUTS:,} more are listed in report.json."))
    return section("Run", markup.facts(entries))
