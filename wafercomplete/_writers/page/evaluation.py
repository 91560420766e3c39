"""The page that `evaluate` writes: how little can be measured, and the evidence."""

from collections.abc import Mapping
from pathlib import Path

from wafercomplete._data.wording import counted
from wafercomplete._decisions.sweep.result import Sweep
from wafercomplete._decisions.sweep.settings import Setting
from wafercomplete._decisions.sweep.trial import ALL_TESTS
from wafercomplete._writers.page import markup
from wafercomplete._writers.page.canvas import make_canvas
from wafercomplete._writers.page.charts import chart
from wafercomplete._writers.page.gallery import map_gallery
from wafercomplete._writers.page.markup import Html, note, section, table, tag
from wafercomplete._writers.page.wording import fixed, input_names, percent

NOT_REACHED = "not reached"
MOST_TESTS = 200
PATTERN_ERROR = (
    "The pattern error compares the prediction with a flat guess, which gives every site its map's mean: "
    "0 is perfect, and 1 is no better than the flat guess."
)


def write_evaluation_page(path: Path, sweep: Sweep, charts: Mapping[str, bytes]) -> None:
    data, ratio = sweep.data, sweep.advised_ratio(sweep.best)
    every_test = sweep.ratio_for_every_test(sweep.best)
    tone = "poor" if ratio is None else "good" if every_test else "fair"
    headline = f"Measuring {percent(ratio)} meets the target" if ratio else "The target is not reached"
    if tone == "fair":
        headline += " on average, but not on every test"
    about = f"{counted(len(data.maps), 'map')} of {counted(len(data.x), 'site')}"
    source = filter(None, [input_names(data.files), about, markup.SYNTHETIC if data.synthetic else ""])
    parts = [
        tag("header", tag("h1", headline), tag("p", sweep.summary), class_=f"verdict {tone}", id="verdict"),
        note(" · ".join(source)),
        markup.warnings(sweep.warnings),
        section(
            "Sampling ratio",
            note(
                f"At each ratio, that share of the {sweep.options.sampled} was kept, to predict the rest. "
                f"The line is the mean of {counted(sweep.options.trials, 'random sample')}, and the shading "
                f"reaches up to the worst. {PATTERN_ERROR} The relative error is the miss as a share of the "
                "values themselves. Both leave out outliers, because no map can predict a lone defect."
            ),
            chart(charts["ratio"], "Error against sampling ratio"),
        ),
    ]
    if "rank" in charts:
        meaning = note(
            "The rank is the number of patterns that VB-CP finds, up to the maximum that it is allowed."
        )
        parts.append(section("Maximum rank", meaning, chart(charts["rank"], "Error against maximum rank")))
    if "tests" in charts:
        parts.append(section("Tests", _tests(sweep), chart(charts["tests"], "Each test's pattern error")))
    if (example := sweep.example) is not None:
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


def target_met_text(sweep: Sweep, setting: Setting, step: int) -> str:
    whole, *each = (sweep.curves[setting, test][step].meets_target for test in sweep.tests)
    return f"{sum(each):,} of {len(each):,} tests" if each else "yes" if whole else "no"


def _tests(sweep: Sweep) -> Html:
    settings, best, tests = sweep.options.settings, sweep.best, hardest_first(sweep)
    header = ["Test", *(f"Smallest ratio: {setting}" for setting in settings)]
    rows = [
        [
            test,
            *(smallest_ratio_text(sweep.smallest_ratio(setting, test)) for setting in settings),
            fixed(sweep.curves[best, test][-1].pattern),
        ]
        for test in tests[:MOST_TESTS]
    ]
    text = "This is the smallest ratio at which each test meets the target. The hardest tests come first."
    if len(tests) > MOST_TESTS:
        text += f" It stops at {MOST_TESTS} of the {len(tests):,} tests, and evaluation.json has them all."
    return markup.join(
        [note(text), table([*header, f"Pattern error at {percent(sweep.ratios[-1])}: {best}"], rows)]
    )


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
            target_met_text(sweep, setting, step),
        ]
        for setting in sweep.options.settings
        for step, (ratio, point) in enumerate(
            zip(sweep.ratios, sweep.curves[setting, ALL_TESTS], strict=True)
        )
    ]
    meaning = note(
        "Each row is for all tests together. Worst is the worst sample's pattern error. Intervals held is "
        "the share of withheld values that lay inside their 95% intervals. The target counts as met only if "
        "every sample meets it."
    )
    return section("Results", meaning, table([*header, "Target met"], rows))
