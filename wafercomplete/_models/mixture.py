"""The blend and its calibration, learnt from each part's predictions of held-out values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._models.blend import blend_weights, combine
from wafercomplete._models.calibration import Calibration, calibrate
from wafercomplete._models.samples import Layout, Predictor, Samples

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

    def on_maps(self, parts: Sequence[Predictor], maps: slice) -> tuple[Floats, Floats]:
        weights = self.weights[self.layout.test[maps]].T[:, :, None]
        used = [pair for pair in zip(weights, parts, strict=True) if pair[0].any()]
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


def check(trials: Trials, rng: np.random.Generator) -> Checked:
    count = len(trials.held)
    turn = rng.permutation(count) % CHECK_TURNS
    mean, variance, interval = np.empty(count), np.empty(count), np.empty((count, 2))
    for number in range(min(CHECK_TURNS, count)):
        unseen = np.flatnonzero(turn == number)
        mixture = Mixture.learn(trials.take(np.flatnonzero(turn != number)))
        mean[unseen], variance[unseen] = mixture.on_trials(trials.take(unseen))
        interval[unseen] = mixture.calibration.interval[trials.held.test[unseen]]
    return Checked(trials.held, mean, variance, interval, trials.flat_guess)
