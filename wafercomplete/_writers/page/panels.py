"""The pictures of one map: what was measured, what is predicted, how surely, and what was true."""

from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from wafercomplete._data.arrays import Bools, Floats
from wafercomplete._data.prediction import OUTLIER, PREDICTED, Prediction
from wafercomplete._models.screening import OVERRANGE
from wafercomplete._writers.page.canvas import Canvas, Scale
from wafercomplete._writers.page.wording import percent, quantity

# All three can be told apart with any common colour blindness.
VALUE_COLOURS, UNCERTAINTY_COLOURS, ERROR_COLOURS = "viridis", "Oranges", "RdBu_r"


@dataclass(frozen=True)
class Panel:
    title: str
    values: Floats  # (sites,); NaN is drawn grey
    scale: Scale
    ends: tuple[str, str]  # the scale's, in words
    outlier: Bools | None = None
    samples: bool = False  # the few sites with a value are to stand out

    def picture(self, canvas: Canvas) -> Image.Image:
        canvas = canvas.with_dots(~np.isnan(self.values)) if self.samples else canvas
        return canvas.paint(self.values, self.scale, self.outlier)


def map_panels(prediction: Prediction, index: int) -> list[Panel]:
    measurements = prediction.measurements
    unit = measurements.spec(measurements.tests[measurements.test_of_map[index]]).unit
    value, actual = prediction.value[index], measurements.values[index]
    predicted, outlier = prediction.source[index] == PREDICTED, prediction.source[index] == OUTLIER

    def panel(title: str, values: Floats, scale: Scale, marked: Bools | None = None) -> Panel:
        step = (scale.high - scale.low) / 20
        return Panel(
            title, values, scale, (quantity(scale.low, unit, step), quantity(scale.high, unit, step)), marked
        )

    ranges = [_bulk(value[part]) for part in (predicted, ~predicted & ~outlier) if part.any()] or [
        _bulk(value)
    ]
    shared = Scale(VALUE_COLOURS, min(low for low, _ in ranges), max(high for _, high in ranges))
    half_width = np.where(predicted, prediction.std[index] * np.ptp(prediction.interval[index]) / 2, np.nan)
    least, most = _bulk(half_width)
    # The margins keep an even uncertainty looking even.
    widths = Scale(UNCERTAINTY_COLOURS, 0.85 * least, 1.15 * most)
    title = f"Measured ({percent(1 - predicted.mean())})"
    panels = [
        replace(panel(title, np.where(predicted, np.nan, value), shared, outlier), samples=True),
        panel("Predicted", value, shared, outlier),
        panel("Uncertainty (95%, ±)", half_width, widths),
    ]
    error = np.where(predicted, value - actual, np.nan)
    if not np.isnan(error).all():
        reach = max(map(abs, _bulk(error)))
        panels += [
            panel("Truth", actual, shared, outlier),
            panel("Error (predicted − truth)", error, Scale(ERROR_COLOURS, -reach, reach)),
        ]
    return panels


def _bulk(values: Floats) -> tuple[float, float]:
    """The range of nearly all values, which a share of wild ones cannot stretch."""
    values = values[np.abs(values) < OVERRANGE]
    if not len(values):
        return 0.0, 0.0
    lowest, low, high, highest = np.quantile(values, [0.01, 0.15, 0.85, 0.99])
    reach = 2 * (high - low) or np.inf
    return float(max(lowest, low - reach)), float(min(highest, high + reach))
