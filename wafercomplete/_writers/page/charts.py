"""The few real figures, drawn without pyplot so that no window system or global state is touched."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from wafercomplete._data.prediction import FitSummary, Prediction
from wafercomplete._writers.page.canvas import png_bytes
from wafercomplete._writers.page.markup import Html, image

# Okabe and Ito's colours, safe for colour blindness.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#566171"
DPI = 150
MOST_POINTS = 5000
_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # a test named $x$ is text
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "legend.frameon": False,
}


@contextmanager
def new_figure(width: float, height: float, auto_layout: bool = False) -> Iterator[Figure]:
    """A figure in inches, with the page's style in force whatever the user's matplotlibrc says."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield Figure(figsize=(width, height), dpi=DPI, layout="constrained" if auto_layout else None)


def render(figure: Figure) -> bytes:
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    return png_bytes(Image.frombytes("RGBA", size, pixels).convert("RGB"))


def chart(png: bytes, description: str) -> Html:
    width = Image.open(io.BytesIO(png)).width
    return image(png, description, class_="chart", width=round(width * 100 / DPI))


def agreement_chart(prediction: Prediction) -> bytes | None:
    """Predicted against actual, each less the map's mean: the offsets between maps would flatter the fit."""
    held, measurements = prediction.held_out, prediction.measurements
    scored = np.flatnonzero(~held.outlier)
    if not len(scored):
        return None
    shown = np.random.default_rng(0).choice(scored, min(MOST_POINTS, len(scored)), replace=False)
    actual, predicted = (values[shown] - held.flat_guess[shown] for values in (held.actual, held.predicted))
    unit = measurements.spec(measurements.tests[0]).unit
    if len(measurements.tests) > 1:
        test = measurements.test_of_map[held.map[shown]]
        spread = np.sqrt(np.bincount(test, actual**2)[test] / np.bincount(test)[test])
        actual, predicted = (values / np.where(spread > 0, spread, np.inf) for values in (actual, predicted))
        unit = "σ of each test"
    reach = 1.15 * float(np.quantile(np.abs([actual, predicted]), 0.998)) or 1.0
    suffix = f" ({unit})" if unit else ""

    with new_figure(3.6, 3.4) as figure:
        axes = figure.add_axes((0.2, 0.15, 0.76, 0.79))
        axes.plot([-reach, reach], [-reach, reach], color=GREY, linewidth=0.8)
        faint = float(np.clip(12 / np.sqrt(len(shown)), 0.2, 0.8))
        axes.plot(actual, predicted, ".", color=PALETTE[0], markersize=4, markeredgewidth=0, alpha=faint)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
        axes.set(xlabel=f"actual − map mean{suffix}", ylabel=f"predicted − map mean{suffix}")
        axes.locator_params(nbins=5)
        axes.ticklabel_format(scilimits=(-2, 4))
        return render(figure)


def convergence_chart(fit: FitSummary) -> bytes | None:
    if len(fit.bound) < 2:
        return None
    iterations = np.arange(1, len(fit.bound) + 1)
    with new_figure(3.6, 3.4) as figure:
        upper, lower = figure.add_axes((0.2, 0.47, 0.76, 0.47)), figure.add_axes((0.2, 0.15, 0.76, 0.26))
        upper.plot(iterations, np.subtract(fit.bound, fit.bound[-1]), color=PALETTE[0])
        upper.set(ylabel="evidence bound − final")
        upper.tick_params(labelbottom=False)
        upper.ticklabel_format(axis="y", scilimits=(-2, 4))
        lower.step(np.arange(1, len(fit.ranks) + 1), fit.ranks, where="post", color=PALETTE[1])
        lower.set(
            xlabel="iteration", ylabel="rank", ylim=(0, max(fit.ranks, default=0) + 1), xlim=upper.get_xlim()
        )
        for axis in (upper.xaxis, lower.xaxis, lower.yaxis):
            axis.set_major_locator(MaxNLocator(4, integer=True))
        return render(figure)
