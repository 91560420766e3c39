"""A method's parts, cross-validated, blended and calibrated."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from wafercomplete._arrays import Bools, Floats, Ints
from wafercomplete._models.blend import Average, blend_weights, combine
from wafercomplete._models.folds import choose_folds
from wafercomplete._models.mixture import Checked, Mixture, Trials, check
from wafercomplete._models.outliers import misfits
from wafercomplete._models.parts import FLAT, SPATIAL, VBCP, Fitter, Parts, part_names
from wafercomplete._models.samples import Predictor, Samples
from wafercomplete._models.vbcp.fit import CPFit
from wafercomplete._models.workers import in_parallel
from wafercomplete._progress import Progress

if TYPE_CHECKING:
    from wafercomplete._models.spatial.fit import SpatialFit

# Once this many values are held out, a part that adds less than this share to the accuracy is not fitted again.
VALUES_TO_JUDGE, LEAST_GAIN = 400, 0.002
FAR_AHEAD = 0.5


@dataclass(frozen=True)
class Ensemble:
    parts: dict[str, Predictor]
    mixture: Mixture
    checked: Checked
    outlier: Bools  # for each sample
    contributions: dict[str, float]
    cp: CPFit | None


def fit_ensemble(
    samples: Samples, stray: Bools, method: str, max_rank: int, rng: np.random.Generator, progress: Progress
) -> Ensemble:
    """Fit each fold from nothing, learn the mixture, and carry the first fold's fit on to all the samples.

    `stray` values are kept out, and let in at the end if the model predicts them.
    """
    folds = [np.flatnonzero(~stray)[held] for held in choose_folds(samples.take(~stray), rng)]
    offered = part_names(samples.take(~stray), method)
    fitter, spatial = Fitter(max_rank, int(rng.integers(2**32)), None, False), None
    if SPATIAL in offered:
        fitter, spatial, stray = _learn_spatial(samples, stray, folds[0], fitter, rng, progress)
        folds = [held[~stray[held]] for held in folds if not stray[held].all()]

    unseen = _joined(stray, folds[0])
    first = fitter.fit(
        offered, samples.take(~unseen), samples.take(unseen), spatial=spatial, progress=progress
    )
    names, trials, hasty_fits = _run_trials(samples, stray, folds, fitter, first, progress)
    mixture = Mixture.learn(trials)
    outlier = stray.copy()
    outlier[stray] = ~_predicted(samples, stray, [first.predictors[name] for name in names], mixture)

    progress("fitting all values", 0)
    start = replace(first, predictors={})
    del first, spatial
    final = fitter.fit(names, samples.take(~outlier), start=start)
    for name in hasty_fits.keys() & names:
        # It was those fits that earned the weight. CP can be unstable, and their average is no worse than they are.
        final.predictors[name] = Average([final.predictors[name], *hasty_fits[name]])
    cp = start.cp_fits.get(VBCP)
    if cp is not None and VBCP in names:
        cp = replace(final.cp_fits[VBCP], bounds=cp.bounds, ranks=cp.ranks)
    contributions = dict.fromkeys(offered, 0.0) | dict(
        zip(names, mixture.weights.mean(axis=0).tolist(), strict=True)
    )
    return Ensemble(final.predictors, mixture, check(trials, rng), outlier, contributions, cp)


def _joined(stray: Bools, held: Ints) -> Bools:
    unseen = stray.copy()
    unseen[held] = True
    return unseen


def _learn_spatial(
    samples: Samples, stray: Bools, held: Ints, fitter: Fitter, rng: np.random.Generator, progress: Progress
) -> "tuple[Fitter, SpatialFit | None, Bools]":
    """Learn the kernel without the first fold. Its residuals show further stray values, if there are any."""
    from wafercomplete._models.sharing import maps_can_teach
    from wafercomplete._models.spatial.fit import fit_spatial, learn_kernel

    unseen = _joined(stray, held)
    kernel = learn_kernel(samples.take(~unseen), rng, progress)
    spatial: SpatialFit | None
    spatial = fit = fit_spatial(samples.take(~unseen), kernel, samples.take(unseen))
    residual = samples.value - fit.surface.mean[samples.map, samples.site]
    residual[~unseen] = fit.residual
    spikes = np.flatnonzero(~stray)[misfits(samples.take(~stray), residual[~stray])]
    if len(spikes) and not np.isin(held, spikes).all():
        stray, spatial = _joined(stray, spikes), None
        kernel = learn_kernel(samples.take(~_joined(stray, held)), rng, progress)
    return (
        replace(fitter, kernel=kernel, full_covariance=maps_can_teach(samples.take(~stray))),
        spatial,
        stray,
    )


def _run_trials(
    samples: Samples, stray: Bools, folds: list[Ints], fitter: Fitter, first: Parts, progress: Progress
) -> tuple[list[str], Trials, dict[str, list[Predictor]]]:
    """The parts worth keeping, their predictions of the held-out values, and the fits that stopped early."""
    names = list(first.predictors)
    hasty_ranks = _hasty_ranks(first, samples.take(folds[0])) if len(names) > 1 else {}

    hasty_fits: dict[str, dict[int, Predictor]] = {name: {} for name in hasty_ranks}

    def predict(number: int) -> dict[str, tuple[Floats, Floats]]:
        progress("validating", number / len(folds))
        held, rest = samples.take(folds[number]), samples.take(~_joined(stray, folds[number]))
        parts = fitter.fit(names, rest, held, hasty_ranks=hasty_ranks) if number else first
        for name in hasty_fits.keys() & names if number else ():
            hasty_fits[name][number] = parts.predictors[name]
        found = {name: parts.predictors[name].at(held.map, held.site) for name in names}
        return {FLAT: (rest.map_means[held.map], np.ones(len(held))), **found}

    def gathered(results: list[dict[str, tuple[Floats, Floats]]]) -> Trials:
        held = np.concatenate(folds[: len(results)])
        mean, variance = np.concatenate(
            [[result[name] for name in names] for result in results], axis=2
        ).transpose(1, 2, 0)
        flat = np.concatenate([result[FLAT][0] for result in results])
        return Trials(samples.take(held), mean, variance, flat).take(np.argsort(held))

    early = int(np.searchsorted(np.cumsum([len(held) for held in folds]), VALUES_TO_JUDGE)) + 1
    results = in_parallel(predict, range(min(early, len(folds))))
    names = _useful(names, gathered(results))
    results += in_parallel(predict, range(len(results), len(folds)))
    in_order = {name: [fits[number] for number in sorted(fits)] for name, fits in hasty_fits.items()}
    return names, gathered(results), in_order


def _hasty_ranks(first: Parts, held: Samples) -> dict[str, int]:
    """The CP parts whose other folds may stop early: all but one that leads the rest by far."""
    errors = {
        name: float(np.mean((part.at(held.map, held.site)[0] - held.value) ** 2))
        for name, part in first.predictors.items()
    }
    rival = min(error for name, error in errors.items() if name not in first.cp_fits)
    return {
        name: fit.posterior.rank for name, fit in first.cp_fits.items() if errors[name] > FAR_AHEAD * rival
    }


def _useful(names: list[str], trials: Trials) -> list[str]:
    """Drop the costly parts that are both worse than the best and of no help to the blend."""
    held, errors = trials.held, trials.mean - trials.held.value[:, None]
    if len(held) < VALUES_TO_JUDGE:
        return names

    def blended(columns: list[int]) -> float:
        weights = blend_weights(errors[:, columns], held.test, held.layout.tests)
        return float(np.mean((weights[held.test] * errors[:, columns]).sum(axis=1) ** 2))

    kept, alone = list(range(len(names))), np.mean(errors**2, axis=0)
    for column in np.argsort(-alone):
        others = [other for other in kept if other != column]
        if names[column] == FLAT or alone[column] < 1.05 * alone.min():
            continue
        if blended(others) < (1 + LEAST_GAIN) ** 2 * blended(kept):
            kept = others
    return [names[column] for column in kept]


def _predicted(samples: Samples, stray: Bools, parts: list[Predictor], mixture: Mixture) -> Bools:
    """Whether the model accounts for most of each stray value's distance from its map's level."""
    if not stray.any():
        return np.zeros(0, bool)
    doubted = samples.take(stray)
    mean, _ = combine(
        list(mixture.weights[doubted.test].T), [part.at(doubted.map, doubted.site) for part in parts]
    )
    level = samples.take(~stray).map_means[doubted.map]
    return np.abs(doubted.value - mean) < 0.3 * np.abs(doubted.value - level)
