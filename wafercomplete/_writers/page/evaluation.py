"""The page that `evaluate` writes: how little can be measured, and the evidence."""

from collections.abc import Mapping
from pathlib import Path

from wafercomplete._data.prediction import Prediction
from wafercomplete._data.wording import counted
from wafercomplete._decisions.sweep.run import Sweep
from wafercomplete._decisions.sweep.trial import ALL_TESTS
from wafercomplete._writers.page import markup
from wafercomplete._writers.page.canvas import make_canvas
from wafercomplete._writers.page.charts import chart
from wafercomplete._writers.page.gallery import map_gallery
from wafercomplete._writers.page.markup import Html, note, section, table, tag
from wafercomplete._writers.page.wording import fixed, input_names, percent

NOT_REACHED = "not reached"


def write_evaluation_page(
    path: Path, sweep: Sweep, charts: Mapping[str, bytes], example: Prediction | None
) -> None:
    data, ratio = sweep.data, sweep.advised_ratio(sweep.best)
    every_test = sweep.ratio_for_every_test(sweep.best)
    tone = "poor" if ratio is None else "good" if every_test else "fair"
    headline = "The target is not reached" if ratio is None else f"{percent(ratio)} reaches the target"
    if tone == "fair":
        headline += ", but not on every test"
    about = f"{counted(len(data.maps), 'map')} of {counted(len(data.x), 'site')}"
    trials = counted(sweep.options.trials, "random sample")
    parts = [
        tag("header", tag("h1", headline), tag("p", sweep.summary), class_=f"verdict {tone}", id="verdict"),
        note(
            " · ".join(
                filter(None, [input_names(data.files), about, markup.SYNTHETIC if data.synthetic else ""])
            )
        ),
        markup.warnings(sweep.warnings),
        section(
            "Sampling ratio",
            note(
                f"The mean of {trials}, shaded up to the worst. A pattern error of 0 is perfect and 1 "
                "is a flat guess. Errors leave out outliers: no map predicts a lone defect."
            ),
            chart(charts["ratio"], "Error against sampling ratio"),
        ),
    ]
    if "rank" in charts:
        parts.append(section("Maximum rank", chart(charts["rank"], "Error against maximum rank")))
    if "tests" in charts:
        parts.append(section("Tests", _tests(sweep), chart(charts["tests"], "Each test's pattern error")))
    if example is not None:
        title = f"Maps at {percent(example.options.sampling_ratio)} measured"
        parts.append(map_gallery(example, make_canvas(data.x, data.y, data.orientation), title).html)
    markup.write_page(path, f"{headline}: {input_names(data.files)}", *parts, _results(sweep))


def hardest_first(sweep: Sweep) -> list[str]:
    best = sweep.best

    def difficulty(test: str) -> tuple[float, float]:
        return sweep.smallest_ratio(best, test) or 1.0, sweep.curves[best, test][-1].pattern or 0.0

    return sorted((test for test in sweep.tests if test is not None), key=difficulty, reverse=True)


def smallest_ratio_text(ratio: float | None) -> str:
    return NOT_REACHED if ratio is None else percent(ratio)


def _tests(sweep: Sweep) -> Html:
    settings, best = sweep.options.settings, sweep.best
    header = ["Test", *(f"Smallest ratio: {setting}" for setting in settings)]
    rows = [
        [
            test,
            *(smallest_ratio_text(sweep.smallest_ratio(setting, test)) for setting in settings),
            fixed(sweep.curves[best, test][-1].pattern),
        ]
        for test in hardest_first(sweep)
    ]
    return table([*header, f"Pattern error at {percent(sweep.ratios[-1])}: {best}"], rows)


def _results(sweep: Sweep) -> Html:
    header = [
        "Setting",
        "Ratio",
        "Pattern error",
        "Worst",
        "Relative error",
        "Intervals held",
        "Rank",
        "Seconds",
    ]
    rows = [
        [
            str(setting),
            percent(ratio),
            fixed(point.pattern, 3),
            fixed(point.pattern_worst, 3),
            percent(point.relative),
            percent(point.coverage),
            fixed(point.rank, 1),
            fixed(point.seconds),
            "met" if point.meets_target else "missed",
        ]
        for setting in sweep.options.settings
        for ratio, point in zip(sweep.ratios, sweep.curves[setting, ALL_TESTS], strict=True)
    ]
    return section("Results", table([*header, "Target"], rows))
