"""A method's parts, cross-validated, blended and calibrated."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._arrays import Bools, Floats, Ints
from wafercomplete._models.blend import blend_weights, combine
from wafercomplete._models.calibration import Calibration, calibrate
from wafercomplete._models.folds import choose_folds
from wafercomplete._models.parts import Parts, fit_parts, refit_parts, spikes
from wafercomplete._models.samples import Layout, Samples
from wafercomplete._progress import Progress

# Weights and calibration are themselves checked on values that they did not see, in this many turns.
CHECK_TURNS = 4


@dataclass(frozen=True)
class Trials:
    """Each part's predictions of held-out values."""

    held: Samples
    mean: Floats  # (values, parts)
    variance: Floats
    flat_guess: Floats

    def take(self, which: Ints) -> "Trials":
        return Trials(self.held.take(which), self.mean[which], self.variance[which], self.flat_guess[which])


@dataclass(frozen=True)
class Mixture:
    layout: Layout
    weights: Floats  # (tests, parts)
    calibration: Calibration

    @classmethod
    def learn(cls, trials: Trials) -> "Mixture":
        held = trials.held
        weights = blend_weights(trials.mean - held.value[:, None], held.test, held.layout.tests)
        mean, variance = _blend_trials(weights, trials)
        return cls(
            held.layout, weights, calibrate(held.layout, held.map, held.site, held.value - mean, variance)
        )

    def on_trials(self, trials: Trials) -> tuple[Floats, Floats]:
        mean, variance = _blend_trials(self.weights, trials)
        return mean, self.calibration.variance(trials.held.map, trials.held.site, variance)

    def on_maps(self, parts: Parts, maps: slice) -> tuple[Floats, Floats]:
        weights = self.weights[self.layout.test[maps]].T[:, :, None]
        used = [pair for pair in zip(weights, parts.predictors.values(), strict=True) if pair[0].any()]
        predictions = [part.on_maps(maps) for _, part in used]
        mean, variance = combine([weight for weight, _ in used], predictions) if used[1:] else predictions[0]
        every_map, every_site = np.arange(self.layout.maps)[maps, None], np.arange(self.layout.sites)
        return mean, self.calibration.variance(every_map, every_site, variance)


def _blend_trials(weights: Floats, trials: Trials) -> tuple[Floats, Floats]:
    return combine(
        list(weights[trials.held.test].T), list(zip(trials.mean.T, trials.variance.T, strict=True))
    )


@dataclass(frozen=True)
class Checked:
    """Held-out values, each predicted by a mixture that did not see it either."""

    held: Samples
    mean: Floats
    variance: Floats
    interval: Floats  # (values, 2)
    flat_guess: Floats


@dataclass(frozen=True)
class Ensemble:
    parts: Parts
    mixture: Mixture
    checked: Checked
    outlier: Bools  # for each sample


def fit_ensemble(
    samples: Samples, stray: Bools, method: str, max_rank: int, rng: np.random.Generator, progress: Progress
) -> Ensemble:
    """Fit without one fold, carry that fit to the other folds, and end on all the samples.

    `stray` values are kept out, and let in at the end if the model predicts them.
    """
    sound = samples.take(~stray)
    folds = choose_folds(sound, rng)
    spike, start = spikes(sound, folds[0], method, rng, progress)
    if spike.any():
        stray = stray.copy()
        stray[np.flatnonzero(~stray)[spike]] = True
        position = np.cumsum(~spike) - 1
        folds = [position[held[~spike[held]]] for held in folds if not spike[held].all()]
        sound = sound.take(~spike)

    first = fit_parts(sound.without(folds[0]), method, max_rank, start, rng, progress)
    trials = _run_trials(sound, folds, first, rng, progress)
    mixture = Mixture.learn(trials)
    outlier = stray.copy()
    outlier[stray] = ~_predicted(samples.take(stray), sound, first, mixture)
    progress("fitting all values", 0)
    return Ensemble(refit_parts(samples.take(~outlier), first, rng), mixture, _check(trials, rng), outlier)


def _predicted(stray: Samples, sound: Samples, parts: Parts, mixture: Mixture) -> Bools:
    """Whether the model accounts for most of each value's distance from its map's level."""
    if not len(stray):
        return np.zeros(0, bool)
    predictions = [part.at(stray.map, stray.site) for part in parts.predictors.values()]
    mean, _ = combine(list(mixture.weights[stray.test].T), predictions)
    return np.abs(stray.value - mean) < 0.3 * np.abs(stray.value - sound.map_means[stray.map])


def _run_trials(
    samples: Samples, folds: list[Ints], first: Parts, rng: np.random.Generator, progress: Progress
) -> Trials:
    """`first` was fitted without the first fold; the other folds start from it."""
    predictions, flat = [], []
    for number, held in enumerate(folds):
        progress("validating", number / len(folds))
        rest = samples.without(held)
        parts = refit_parts(rest, first, rng) if number else first
        maps, sites = samples.map[held], samples.site[held]
        predictions.append(np.array([part.at(maps, sites) for part in parts.predictors.values()]))
        flat.append(rest.map_means[maps])
    mean, variance = np.concatenate(predictions, axis=2).transpose(1, 2, 0)
    held = np.concatenate(folds)
    return Trials(samples.take(held), mean, variance, np.concatenate(flat)).take(np.argsort(held))


def _check(trials: Trials, rng: np.random.Generator) -> Checked:
    count = len(trials.held)
    turn = rng.permutation(count) % CHECK_TURNS
    mean, variance, interval = np.empty(count), np.empty(count), np.empty((count, 2))
    for number in range(min(CHECK_TURNS, count)):
        unseen = np.flatnonzero(turn == number)
        mixture = Mixture.learn(trials.take(np.flatnonzero(turn != number)))
        mean[unseen], variance[unseen] = mixture.on_trials(trials.take(unseen))
        interval[unseen] = mixture.calibration.interval[trials.held.test[unseen]]
    return Checked(trials.held, mean, variance, interval, trials.flat_guess)
