"""The whole model: readings in their own units in, full maps with calibrated intervals out."""

from dataclasses import dataclass, replace

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.progress import Progress
from wafercomplete._models.ensemble import Ensemble, fit_ensemble
from wafercomplete._models.levels import levels
from wafercomplete._models.preparation import Prepared, on_maps_only, prepare
from wafercomplete._models.samples import Samples, blocks, group_mean
from wafercomplete._models.vbcp.fit import CPFit

# A test with fewer sound values than this gets its level and no pattern.
FEWEST_VALUES = 8
CELLS_PER_BLOCK = 1 << 20


@dataclass(frozen=True)
class Validation:
    """Cross-validated predictions, in the tests' units and free of tester offsets."""

    map: Ints
    site: Ints
    mean: Floats
    std: Floats
    interval: Floats  # (values, 2), in standard deviations
    flat_guess: Floats


@dataclass(frozen=True)
class Completed:
    mean: Floats  # (maps, sites); at a measured cell, the model's own value
    std: Floats
    interval: Floats  # (maps, 2), in standard deviations
    outlier: Bools  # for each reading
    validation: Validation
    noise: Floats  # (tests,), standard deviation
    constant: Bools  # (tests,)
    modelled: Bools  # (tests,): a pattern was fitted
    logarithmic: Bools  # (tests,)
    tester_offsets: Floats  # (tests, tester sites)
    reach: float  # mean variance on the cells to predict, over that on the held-out values
    contributions: dict[str, float]
    cp: CPFit | None


def complete_maps(
    readings: Samples,
    tester_site: Ints | None,
    method: str,
    max_rank: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Completed:
    layout = readings.layout
    data = prepare(readings, tester_site, allow_logarithms=method in ("auto", "spatial"))
    scaling, sound = data.scaling, data.samples.take(data.sound)
    # Each map after the first spends one value on its level.
    enough = np.bincount(layout.test, np.maximum(sound.counts - 1, 0)) + 1 >= FEWEST_VALUES
    modelled = enough & (scaling.spread > 0)

    level = levels(sound, scaling.spread, FEWEST_VALUES)
    mean, variance = (np.repeat(part[:, None], layout.sites, axis=1) for part in (level.mean, level.variance))
    none = np.zeros(0, dtype=np.intp)
    result = Completed(
        mean,
        variance,
        interval=level.quantile[:, None] * [-1.0, 1.0],
        outlier=~data.sound,
        validation=Validation(none, none, np.zeros(0), np.zeros(0), np.zeros((0, 2)), np.zeros(0)),
        noise=(scaling.spread > 0) * 1.0,
        constant=enough & ~modelled,
        modelled=modelled,
        logarithmic=scaling.logarithmic,
        tester_offsets=data.offsets,
        reach=1.0,
        contributions={"flat": 1.0},
        cp=None,
    )
    if modelled.any():
        offered = ~data.failed & modelled[readings.test]
        samples = on_maps_only(data.samples.take(offered), modelled[layout.test])
        ensemble = fit_ensemble(samples, data.stray[offered], method, max_rank, rng, progress)
        result.outlier[offered] = ensemble.outlier
        result = _with_patterns(result, ensemble, data, progress)
    result = _in_own_units(result, data)
    # A constant comes back to the last digit.
    steady = readings.take(data.sound & result.constant[readings.test])
    steady_maps, firsts = np.unique(steady.map, return_index=True)
    result.mean[steady_maps] = steady.value[firsts, None]
    return result


def _with_patterns(result: Completed, ensemble: Ensemble, data: Prepared, progress: Progress) -> Completed:
    """Write the ensemble's maps over the levels. `result` is still standardised, and its `std` a variance."""
    layout, mixture, checked = data.samples.layout, ensemble.mixture, ensemble.checked
    maps = np.flatnonzero(result.modelled[layout.test])
    counts = data.samples.take(~result.outlier).counts[maps]
    open_variance = np.zeros(len(maps))
    for block in blocks(len(maps), CELLS_PER_BLOCK // layout.sites):
        progress("predicting", block.start / len(maps))
        mean, variance = mixture.on_maps(list(ensemble.parts.values()), block)
        open_variance[block] = variance.mean(axis=1)
        # No held-out value speaks for a map with no sample: it is as unsure as maps differ.
        empty = counts[block] == 0
        variance[empty] = np.maximum(variance[empty], result.std[maps[block][empty]])
        result.mean[maps[block]], result.std[maps[block]] = mean, variance
    result.interval[maps[counts > 0]] = mixture.calibration.interval[mixture.layout.test[counts > 0]]

    held, tests = checked.held, mixture.layout.tests
    noises = np.column_stack([part.noise for part in ensemble.parts.values()])
    error = group_mean(held.test, (held.value - checked.mean) ** 2, tests)
    result.noise[result.modelled] = np.minimum(
        (mixture.weights * noises).sum(axis=1), np.where(error > 0, error, 1)
    )

    test = layout.test[maps[held.map]]
    mean, std = data.scaling.restore(test, checked.mean, checked.variance)
    flat, _ = data.scaling.restore(test, checked.flat_guess, np.ones(len(test)))
    interval = data.scaling.restore_interval(test, checked.interval, checked.variance)
    return replace(
        result,
        validation=Validation(maps[held.map], held.site, mean, std, interval, flat),
        reach=float(open_variance[held.map].mean() / checked.variance.mean()),
        contributions=ensemble.contributions,
        cp=ensemble.cp,
    )


def _in_own_units(result: Completed, data: Prepared) -> Completed:
    layout, scaling = data.samples.layout, data.scaling
    # A new reading may come from any site of the tester.
    used = np.maximum(np.isfinite(data.offsets).sum(axis=1), 1)
    scatter = np.nansum(data.offsets**2, axis=1) / used
    interval = scaling.restore_interval(layout.test, result.interval, result.std.mean(axis=1))
    for block in blocks(layout.maps, CELLS_PER_BLOCK // layout.sites):
        test = layout.test[block, None]
        result.mean[block], result.std[block] = scaling.restore(
            test, result.mean[block], result.std[block] + scatter[test]
        )
    typical, noise = scaling.restore(np.arange(layout.tests), np.zeros(layout.tests), result.noise)
    offsets = data.offsets * scaling.unit[:, None]
    offsets[scaling.logarithmic] = typical[scaling.logarithmic, None] * np.expm1(offsets[scaling.logarithmic])
    return replace(result, interval=interval, noise=noise, tester_offsets=offsets)
