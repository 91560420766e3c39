"""The maps on the page: as many as read well and fit, with every test shown before any is shown twice."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._data.prediction import PREDICTED, Prediction
from wafercomplete._data.wording import counted
from wafercomplete._models.verdicts import FEWEST_FOR_VERDICT
from wafercomplete._writers.page.canvas import NO_VALUE_COLOUR, OUTLIER_COLOUR, Canvas, png_bytes, ramp
from wafercomplete._writers.page.markup import Html, image, join, note, section, tag, verdict_word
from wafercomplete._writers.page.panels import Panel, map_panels
from wafercomplete._writers.page.wording import fixed, map_title

UNUSUAL = tag("span", "unusual", class_="word poor")
OPEN_MAPS = 4
MOST_MAPS = 100
MOST_BYTES = 5_000_000
SHOWN_PIXELS = 200  # a grid with more lines is smoothed by the browser, where a coarser one keeps sharp cells
# In percent of the picture from the left and from the top, and in degrees clockwise.
NOTCH_PLACES = {"down": (50, 100, 0), "left": (0, 50, 90), "up": (50, 0, 180), "right": (100, 50, 270)}


@dataclass(frozen=True)
class Gallery:
    html: Html
    anchors: dict[str, str]  # for each test that is shown, where


def map_gallery(prediction: Prediction, canvas: Canvas, title: str = "Maps") -> Gallery:
    measurements = prediction.measurements
    errors = _pattern_errors(prediction)
    rows: list[Html] = []
    anchors: dict[str, str] = {}
    size = 0
    reasons: dict[int, str] = {}
    for each in prediction.unusual:
        reasons[each.map] = f"{reasons.get(each.map, '')} {each.reason}".lstrip()
    for index in list(dict.fromkeys([*reasons, *_showing_order(prediction, errors).tolist()]))[:MOST_MAPS]:
        test = measurements.tests[measurements.test_of_map[index]]
        anchors.setdefault(test, f"#map-{index}")
        remarks = [] if np.isnan(errors[index]) else [tag("small", f"pattern error {fixed(errors[index])}")]
        if index in reasons:
            remarks.insert(0, tag("small", UNUSUAL))
        if len(prediction.tests) > 1:
            remarks.append(tag("small", "test: ", verdict_word(prediction.tests[test].verdict)))
        heading = tag("h3", map_title(measurements.map_labels(index)), *remarks)
        pictures = figures(canvas, map_panels(prediction, index))
        rows.append(
            tag(
                "div",
                heading,
                note(reasons[index]) if index in reasons else "",
                pictures,
                class_="map",
                id=f"map-{index}",
            )
        )
        if (size := size + len(rows[-1])) > MOST_BYTES:
            break

    total = len(measurements.maps)
    order = "The best map comes first, then the worst ones. " if np.isfinite(errors).sum() > 2 else ""
    parts = [_legend(canvas, "The unusual maps come first. " if reasons else order), *rows[:OPEN_MAPS]]
    if len(rows) > OPEN_MAPS:
        more = tag("summary", f"Show {counted(len(rows) - OPEN_MAPS, 'more map')}")
        parts.append(tag("details", more, *rows[OPEN_MAPS:]))
    if len(rows) < total:
        parts.append(
            note(
                f"{len(rows):,} of {total:,} maps are shown. ",
                tag("code", "predict --png"),
                " draws them all.",
            )
        )
    return Gallery(section(title, *parts), anchors)


def figures(canvas: Canvas, panels: Iterable[Panel]) -> Html:
    drawn = [_figure(canvas, panel) for panel in panels]
    return tag("div", *drawn, class_="panels wide" if len(drawn) <= 3 else "panels")


def _figure(canvas: Canvas, panel: Panel) -> Html:
    widest = f"max-width:{round(420 * canvas.aspect)}px"
    picture = image(
        png_bytes(panel.picture(canvas)),
        panel.title,
        class_="cells" if canvas.cell_a_pixel and canvas.site.shape[1] <= SHOWN_PIXELS else None,
        style=f"aspect-ratio:{canvas.aspect:.3f};{widest}",
    )
    if canvas.notch:
        picture = tag("div", picture, _notch(canvas.notch), style=f"position:relative;{widest}")
    if np.isnan(panel.values).all():
        return tag("figure", tag("figcaption", panel.title), picture)
    stops = ",".join(f"#{bytes(colour).hex()}" for colour in ramp(panel.scale.colours)[::7])
    bar = tag("div", class_="bar", style=f"background:linear-gradient(90deg,{stops})")
    ticks = tag("div", *(tag("span", end) for end in panel.ends), class_="ticks")
    return tag("figure", tag("figcaption", panel.title), picture, bar, ticks)


def _notch(side: str) -> Html:
    """A triangle on the picture's edge that points at the centre. Its white rim shows on any colour."""
    left, top, turn = NOTCH_PLACES[side]
    place = f"left:{left}%;top:{top}%;transform:rotate({turn}deg) translate(-50%,-100%);transform-origin:0 0"
    triangle = tag("polygon", points="1,11 8,1 15,11", fill="black", stroke="white")
    return tag(
        "svg", tag("title", "notch"), triangle, width=16, height=11, style=f"position:absolute;{place}"
    )


def _legend(canvas: Canvas, order: str) -> Html:
    def key(colour: tuple[int, int, int], meaning: str) -> Html:
        return join([tag("span", class_="key", style=f"background:#{bytes(colour).hex()}"), meaning])

    return note(
        order,
        canvas.axes,
        "A map's values share one scale, and those beyond it take its end colours. ",
        key(NO_VALUE_COLOUR, "no value "),
        key(OUTLIER_COLOUR, "outlier"),
    )


def _pattern_errors(prediction: Prediction) -> Floats:
    """For each map; NaN where too few of its values were held out."""
    held, maps = prediction.held_out, len(prediction.value)
    scored = ~held.outlier
    at, actual = held.map[scored], held.actual[scored]
    model, flat = (
        np.bincount(at, (guess[scored] - actual) ** 2, maps) for guess in (held.predicted, held.flat_guess)
    )
    known = (np.bincount(at, minlength=maps) >= FEWEST_FOR_VERDICT) & (flat > 0)
    return np.sqrt(model / np.where(known, flat, np.nan))


def _showing_order(prediction: Prediction, errors: Floats) -> Ints:
    """Worst first, test by test in turn, with fully measured maps last; the best leads, for contrast."""
    full = (prediction.source != PREDICTED).all(axis=1)
    order = np.lexsort((-np.nan_to_num(errors, nan=-1.0), full))
    test = prediction.measurements.test_of_map[order]
    turn = np.empty(len(order), dtype=np.intp)
    by_test = np.argsort(test, kind="stable")
    turn[by_test] = np.arange(len(order)) - np.searchsorted(test[by_test], test[by_test])
    order = order[np.lexsort((turn, full[order]))]
    candidates = np.where(full, np.nan, errors)
    if np.isnan(candidates).all():
        return order
    best = np.nanargmin(candidates)
    return np.r_[best, order[order != best]]
