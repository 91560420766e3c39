"""Learning a product from its history, for wafers that the model has not seen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wafercomplete._data.arrays import Ints
from wafercomplete._data.measurements import Measurements
from wafercomplete._data.options import FitOptions
from wafercomplete._data.prediction import HeldOut
from wafercomplete._data.progress import Progress, no_progress
from wafercomplete._models.blend import Blend, checked, error_products
from wafercomplete._models.calibration import LEAST_VARIANCE, calibrate, site_factors
from wafercomplete._models.experience import Experience
from wafercomplete._models.groups import group_mean
from wafercomplete._models.model import Model, fit_summary, read_and_level
from wafercomplete._models.parts import (
    FLAT,
    FOR_THESE_SAMPLES,
    SPATIAL,
    SPATIAL_ALONE,
    SPATIAL_COPY,
    VBCP,
    Parts,
    field_for,
    part_names,
)
from wafercomplete._models.samples import Layout, Samples
from wafercomplete._models.scaling import Scaling
from wafercomplete._models.screening import misfits
from wafercomplete._models.threads import in_parallel, shared_threads
from wafercomplete._models.validation import held_out

# Shares of a wafer's logged sites that the left-out wafers are sampled at.
RATIOS = (0.02, 0.05, 0.1, 0.25, 0.5)
# The history is learnt again this many times, each without a fifth of its wafers or less.
FOLDS, MOST_LEFT_OUT = 4, 0.2
# Bounds on the work of one replay: cells of the left-out wafers, sites scored, and samples drawn.
LEFT_OUT_CELLS, SCORED_SITES, MOST_DRAWS = 300_000, 150, 6


@dataclass(frozen=True)
class LeftOut:
    """Wafers that `parts` were learnt without; or, of a history's only wafer, half of its dies."""

    parts: Parts
    samples: Samples  # in a layout of their own, with every test on every wafer
    wafers: Ints  # their numbers in the history


def learn_product(data: Measurements, options: FitOptions, progress: Progress = no_progress) -> Model:
    rng = np.random.default_rng(options.seed)
    with shared_threads(options.method):
        readings, levels = read_and_level(data, ~np.isnan(data.values), options)
        geometry, scaling, patterned = readings.samples.layout.geometry, readings.scaling, levels.patterned
        if not patterned.any():
            return Model(options, geometry, scaling, levels, Parts({}), fit_summary(Parts({}), [], options))
        history = readings.healthy.on_maps(patterned[readings.samples.layout.test])
        del readings
        names = [name for name in part_names(history, options.method) if name not in FOR_THESE_SAMPLES]
        progress("learning the product", 0)
        whole, history = _learn_parts(history, names, options, rng)
        parts = whole.for_new_wafers(history, options.method)
        ranks = {name: fit.posterior.rank for name, fit in whole.cp_fits.items()}
        folds = list(_left_out(history, names, options, ranks, rng, progress))
        names += [name for name in (SPATIAL_ALONE, SPATIAL_COPY) if name in parts.learnt]
        experience = _experience(folds, names, history.measured_wafers, scaling.of_tests(patterned), rng)
    return Model(
        options, geometry, scaling, levels, parts, fit_summary(whole, names, options), experience=experience
    )


def _learn_parts(
    samples: Samples,
    names: list[str],
    options: FitOptions,
    rng: np.random.Generator,
    hasty_ranks: dict[str, int] | None = None,
) -> tuple[Parts, Samples]:
    """The parts, and the samples less the spikes that the first learning of the field shows."""
    field = field_for(samples, names, rng)
    if hasty_ranks is None and field and (spikes := misfits(samples, field.misses(samples))).any():
        samples = samples.take(~spikes)
        field = field_for(samples, names, rng)
    return Parts.learn(
        samples, names, options, int(rng.integers(2**32)), field, hasty_ranks=hasty_ranks
    ), samples


def _left_out(
    history: Samples,
    names: list[str],
    options: FitOptions,
    ranks: dict[str, int],
    rng: np.random.Generator,
    progress: Progress,
) -> Iterator[LeftOut]:
    layout = history.layout
    wafer = layout.wafer[history.map]
    order = rng.permutation(np.unique(wafer))
    if len(order) == 1:
        half = (rng.permutation(layout.sites) % 2 == 0)[history.site]
        turns = [half, ~half]
    else:
        each = int(
            np.clip(LEFT_OUT_CELLS // (layout.tests * layout.sites), 1, max(MOST_LEFT_OUT * len(order), 1))
        )
        turns = [np.isin(wafer, order[turn * each :][:each]) for turn in range(min(FOLDS, len(order)))]
    for number, hidden in enumerate(turns):
        progress("validating", number / len(turns))
        rest = history.take(~hidden)
        parts = _learn_parts(rest, names, options, rng, ranks)[0].for_new_wafers(rest, SPATIAL)
        wafers, code = np.unique(wafer[hidden], return_inverse=True)
        own = history.take(hidden)
        own_layout = Layout.of_wafers(len(wafers), layout.tests, layout.geometry)
        yield LeftOut(parts, Samples(own_layout, code * layout.tests + own.test, own.site, own.value), wafers)


def _experience(
    folds: list[LeftOut], names: list[str], wafers: int, scaling: Scaling, rng: np.random.Generator
) -> Experience:
    geometry, tests = folds[0].samples.layout.geometry, folds[0].samples.layout.tests
    # The only wafer's other dies would flatter its typical maps, so it is tried without them.
    tried = names if wafers > 1 else [name for name in names if name in (SPATIAL_ALONE, FLAT)] or [VBCP]
    logged = np.median([len(np.unique(fold.samples.site)) for fold in folds]) * (1 + (wafers == 1))
    sizes = np.unique(
        np.maximum(np.round(np.multiply(RATIOS[: 4 + (wafers > 1)], logged)), 2).astype(np.intp)
    )
    draws = int(np.clip(2000 // geometry.sites, 1, MOST_DRAWS))
    # Every left-out map stands for its test, so that nothing is learnt of single maps.
    layout = Layout.of_wafers(1, tests, geometry)

    def replay(job: tuple[LeftOut, int, np.random.Generator]) -> HeldOut:
        fold, size, own_rng = job
        samples, sites = fold.samples, own_rng.permutation(np.unique(fold.samples.site))
        size = min(size, len(sites) - 1)
        given = samples.take(np.isin(samples.site, sites[:size]))
        held = samples.take(
            np.isin(samples.site, sites[size:][:SCORED_SITES]) & (given.counts > 0)[samples.map]
        )
        trials = held_out(fold.parts.condition(given, tried, held), given, held)
        return replace(trials, map=fold.wafers[samples.layout.wafer[held.map]] * tests + held.test)

    products, factor, squares, coverage, blended, wafer = [], [], [], [], [], []
    for size in sizes.tolist():
        jobs = [(fold, size, own_rng) for fold in folds for own_rng in rng.spawn(draws)]
        trials = HeldOut.joined(in_parallel(replay, jobs))
        wafer.append(trials.map // tests)
        trials = replace(trials, map=trials.map % tests)
        counts = np.maximum(np.bincount(trials.map, minlength=tests), 1)
        products.append(error_products(trials, trials.map, tests) / counts[:, None, None])
        blend = Blend.learn(layout, tried, trials)
        factor.append(blend.calibration.of_map)
        blended.append(blend.on_trials(trials)[0])
        held, ends = checked(trials, partial(Blend.learn, layout, tried), rng)
        held = scaling.restore_held(held, held.map, ends)
        squares.append(
            [
                group_mean(held.map, part**2, tests)
                for part in (held.misses, held.actual - held.flat_guess, held.actual)
            ]
        )
        coverage.append(held.inside.mean())

    every = HeldOut.joined(blended)
    ratio = (every.misses / every.std) ** 2 + LEAST_VARIANCE
    of_site = site_factors(np.concatenate(wafer), every.site, geometry.sites, ratio)[0]
    interval = calibrate(layout, replace(every, std=every.std * np.sqrt(of_site[every.site]))).interval
    products_of_all = (
        np.array(products) if tried == names else np.zeros((len(sizes), tests, len(names), len(names)))
    )
    return Experience(
        tuple(names),
        wafers,
        sizes,
        products_of_all,
        np.array(factor),
        of_site,
        interval,
        np.array(squares),
        np.array(coverage),
    )
