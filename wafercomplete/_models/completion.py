"""From `Measurements` to a `Prediction`: withhold, fit, and assess."""

import time
from dataclasses import replace

import numpy as np

from wafercomplete._data.arrays import Bools
from wafercomplete._data.errors import InputError
from wafercomplete._data.measurements import Measurements
from wafercomplete._data.options import FitOptions
from wafercomplete._data.prediction import MEASURED, OUTLIER, Assessment, FitSummary, Prediction
from wafercomplete._data.progress import Progress, no_progress
from wafercomplete._data.wording import listed
from wafercomplete._models.cautions import cautions
from wafercomplete._models.error_figures import error_figures
from wafercomplete._models.held_out import cross_validated, withheld
from wafercomplete._models.model import FEWEST_VALUES, Completed, complete_maps
from wafercomplete._models.outliers import OVERRANGE
from wafercomplete._models.samples import Layout, Samples
from wafercomplete._models.sampling import replay
from wafercomplete._models.threads import shared_threads
from wafercomplete._models.verdicts import verdict


def complete_measurements(
    data: Measurements, options: FitOptions, progress: Progress = no_progress
) -> Prediction:
    started = time.perf_counter()
    sampling_rng, fit_rng = np.random.default_rng(options.seed).spawn(2)
    given, kept_verdicts = replay(data, options, sampling_rng)
    _require_enough(data, given, options)
    data, given = _without_empty_tests(data, given)

    labels = data.maps if data.labels else np.zeros((1, 1), dtype=np.intp)
    layout = Layout(labels, data.test_of_map, data.x, data.y)
    if options.method == "virtual-probe":
        _require_grid(layout)
    maps, sites = np.nonzero(given)
    readings = Samples(layout, maps, sites, data.values[given])
    tester_site = None if data.tester_sites is None else data.tester_sites.index[given]
    with shared_threads(options.method):
        result = complete_maps(readings, tester_site, options.method, options.max_rank, fit_rng, progress)

    any_withheld = len(readings) < np.count_nonzero(~np.isnan(data.values))
    held, inside = withheld(data, given, readings, result) if any_withheld else cross_validated(data, result)
    error, errors = error_figures(held, inside, layout.test, layout.tests)

    source = given.astype(np.uint8) * np.uint8(MEASURED)
    source[readings.map[result.outlier], readings.site[result.outlier]] = OUTLIER
    result.mean[given] = readings.value
    result.std[given] = result.noise[readings.test]
    measured, outliers = (
        np.bincount(readings.test, weights, layout.tests) for weights in (None, result.outlier)
    )
    tests = {
        name: Assessment(
            errors[index],
            verdict(errors[index], int(measured[index] * result.constant[index])),
            float(result.noise[index]),
            int(measured[index]),
            int(outliers[index]),
            _offsets_by_name(data, result, index),
        )
        for index, name in enumerate(data.tests)
    }
    return Prediction(
        measurements=data,
        options=options,
        value=result.mean,
        std=result.std,
        source=source,
        interval=result.interval,
        held_out=held,
        error=error,
        verdict=verdict(error, int(measured.min() * result.constant.all())),
        tests=tests,
        fit=_fit_summary(result, options),
        warnings=(*data.warnings, *cautions(data, given, result, error, options)),
        seconds=time.perf_counter() - started,
        positive=result.logarithmic[layout.test],
        kept_verdicts=kept_verdicts,
    )


def _require_enough(data: Measurements, given: Bools, options: FitOptions) -> None:
    usable = int(np.count_nonzero(np.abs(data.values[given]) < OVERRANGE))
    if usable < FEWEST_VALUES:
        cure = (
            "Measure more sites."
            if options.sampling_ratio is None
            else "Raise --sampling-ratio, or measure more."
        )
        raise InputError(
            f"Only {usable} usable values are left to fit on, and a fit needs at least {FEWEST_VALUES}.",
            cure,
            listed([file.path for file in data.files], 2),
        )


def _require_grid(layout: Layout) -> None:
    if not layout.gridded:
        raise InputError("Virtual Probe needs sites on a grid, and these lie on none.", "Use --method auto.")


def _without_empty_tests(data: Measurements, given: Bools) -> tuple[Measurements, Bools]:
    """A test with no usable value has not even a scale, so nothing can be said of it."""
    usable = np.bincount(data.test_of_map, given.any(axis=1), len(data.tests)) > 0
    if usable.all():
        return data, given
    kept = usable[data.test_of_map]
    gone = [name for name, use in zip(data.tests, usable, strict=True) if not use]
    warnings = (*data.warnings, f"No value to fit on for {listed(gone)}: left out of the results.")
    return replace(data.take_maps(kept), warnings=warnings), given[kept]


def _offsets_by_name(data: Measurements, result: Completed, test: int) -> dict[str, float]:
    if data.tester_sites is None:
        return {}
    pairs = zip(data.tester_sites.names, result.tester_offsets[test], strict=False)
    offsets = {name: float(offset) for name, offset in pairs if np.isfinite(offset)}
    return offsets if len(offsets) > 1 else {}


def _fit_summary(result: Completed, options: FitOptions) -> FitSummary:
    cp = result.cp
    if cp is None:
        return FitSummary(
            0 if options.method in ("auto", "vbcp") else None, True, 0, (), (), (), result.contributions
        )
    power = np.sort(cp.posterior.pattern_power())[::-1]
    shares = tuple((power / (power.sum() or 1.0)).tolist())
    return FitSummary(
        cp.posterior.rank, cp.converged, len(cp.bounds), shares, cp.bounds, cp.ranks, result.contributions
    )
