"""What a user should know before trusting a fit."""

from collections.abc import Iterator

import numpy as np

from wafercomplete._data.arrays import Bools
from wafercomplete._data.measurements import Measurements
from wafercomplete._data.options import FitOptions
from wafercomplete._data.prediction import ErrorFigures
from wafercomplete._data.wording import listed
from wafercomplete._models.model import Completed

# A part with less weight than this hardly shows in the result.
SLIGHT_WEIGHT = 0.2


def cautions(
    data: Measurements, given: Bools, result: Completed, error: ErrorFigures, options: FitOptions
) -> Iterator[str]:
    if result.cp is not None:
        weight = result.contributions["vbcp"]
        slight = f"It matters little: VB-CP is {weight:.0%} of the prediction." * (weight < SLIGHT_WEIGHT)
        if result.cp.posterior.rank >= options.max_rank:
            cure = slight or "Some patterns may be missed: try a higher --max-rank."
            yield f"The rank sits at the maximum, {options.max_rank}. {cure}"
        if not result.cp.converged:
            yield f"VB-CP did not converge. {slight or 'Try a lower --max-rank, or measure more values.'}"
    if given.all():
        yield (
            "Every site is measured, so the error is that of predicting a few values from all the rest. "
            "To see what measuring less would cost, give --sampling-ratio or run evaluate."
        )

    thin = [data.tests[test] for test in np.flatnonzero(~result.modelled & ~result.constant)]
    if thin:
        yield (
            f"Too few usable values for {listed(thin)}: only each map's level is predicted, with "
            "no interval where the values show no spread. Measure more."
        )
    empty = ["/".join(data.map_labels(int(index)).values()) for index in np.flatnonzero(~given.any(axis=1))]
    if empty:
        yield (
            f"No value was measured on {listed(empty)}: "
            "the level there is that of the other maps, with a wide interval."
        )
    if options.method == "vbcp":
        yield from _blind_lines(data, given)
    if result.outlier.mean() > 0.02:
        yield (
            f"{result.outlier.mean():.0%} of the measured values are outliers. Such failures cannot be "
            "predicted on unmeasured sites, and the error figures leave them out."
        )
    if result.reach > 2 and options.sampling_ratio is None:
        yield (
            "Much of the map is far from any measured site, so the true error is likely above the "
            "cross-validated one. Spread the sites; `wafercomplete plan` chooses them."
        )
    if error.coverage is not None and error.coverage < 0.9 - 0.5 / np.sqrt(error.count):
        yield f"The 95% intervals held only {error.coverage:.0%} of the unseen values. Measure more."


def _blind_lines(data: Measurements, given: Bools) -> Iterator[str]:
    seen = given.any(axis=0)
    blind = sum(len(np.unique(axis)) - len(np.unique(axis[seen])) for axis in (data.x, data.y))
    if blind:
        yield f"{blind} rows or columns have no sample, and VB-CP learns nothing there. Use --method auto."
