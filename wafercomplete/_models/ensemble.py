"""A method's parts, cross-validated, blended and calibrated."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from wafercomplete._data.arrays import Bools, Ints
from wafercomplete._data.progress import Progress
from wafercomplete._models.blend import Average, combine
from wafercomplete._models.folds import choose_folds
from wafercomplete._models.mixture import Checked, Mixture, check
from wafercomplete._models.outliers import misfits
from wafercomplete._models.parts import SPATIAL, VBCP, Fitter, part_names
from wafercomplete._models.samples import Predictor, Samples
from wafercomplete._models.trials import cross_validate, marked
from wafercomplete._models.vbcp.fit import CPFit

if TYPE_CHECKING:
    from wafercomplete._models.spatial.fit import SpatialFit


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
    positions = np.flatnonzero(~stray)
    sound = samples.take(positions)
    folds: list[Ints] = [positions[held] for held in choose_folds(sound, rng)]
    offered = part_names(sound, method)
    del positions, sound
    fitter, spatial = Fitter(max_rank, int(rng.integers(2**32)), None, False), None
    if SPATIAL in offered:
        fitter, spatial, stray = _learn_spatial(samples, stray, folds[0], fitter, rng, progress)
        folds = [held[~stray[held]] for held in folds if not stray[held].all()]

    unseen = marked(stray, folds[0])
    first = fitter.fit(
        offered, samples.take(~unseen), samples.take(unseen), spatial=spatial, progress=progress
    )
    validation = cross_validate(samples, stray, folds, fitter, first, progress)
    names, trials = validation.names, validation.trials
    mixture = Mixture.learn(trials)
    outlier = stray.copy()
    outlier[stray] = ~_predicted(samples, stray, [first.predictors[name] for name in names], mixture)

    progress("fitting all values", 0)
    start = replace(first, predictors={})
    del first, spatial
    final = fitter.fit(names, samples.take(~outlier), start=start)
    for name, fits in validation.hasty_fits.items():
        # Those fits earned the weight. CP can be unstable, and their average is no worse than they are.
        final.predictors[name] = Average([final.predictors[name], *fits])
    cp = start.cp_fits.get(VBCP)
    if cp is not None and VBCP in names:
        cp = replace(final.cp_fits[VBCP], bounds=cp.bounds, ranks=cp.ranks)
    contributions = dict.fromkeys(offered, 0.0) | dict(
        zip(names, mixture.weights.mean(axis=0).tolist(), strict=True)
    )
    return Ensemble(final.predictors, mixture, check(trials, rng), outlier, contributions, cp)


def _learn_spatial(
    samples: Samples, stray: Bools, held: Ints, fitter: Fitter, rng: np.random.Generator, progress: Progress
) -> "tuple[Fitter, SpatialFit | None, Bools]":
    """Learn the kernel without the first fold. Its residuals show further stray values, if there are any."""
    from wafercomplete._models.sharing import maps_can_teach
    from wafercomplete._models.spatial.fit import fit_spatial, learn_kernel

    unseen = marked(stray, held)
    kernel = learn_kernel(samples.take(~unseen), rng, progress)
    spatial: SpatialFit | None
    spatial = fit = fit_spatial(samples.take(~unseen), kernel, samples.take(unseen))
    residual = samples.value - fit.surface.mean[samples.map, samples.site]
    residual[~unseen] = fit.residual
    spikes = np.flatnonzero(~stray)[misfits(samples.take(~stray), residual[~stray])]
    if len(spikes) and not np.isin(held, spikes).all():
        stray, spatial = marked(stray, spikes), None
        kernel = learn_kernel(samples.take(~marked(stray, held)), rng, progress, kernel)
    return (
        replace(fitter, kernel=kernel, full_covariance=maps_can_teach(samples.take(~stray))),
        spatial,
        stray,
    )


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
