"""Predicting each fold from the others, with every part that earns its cost."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.progress import Progress
from wafercomplete._models.blend import blend_weights
from wafercomplete._models.mixture import Trials
from wafercomplete._models.parts import FLAT, Fitter, Parts
from wafercomplete._models.samples import Predictor, Samples
from wafercomplete._models.workers import in_parallel

# With this many values held out, a part that takes less than this share off the error is dropped.
VALUES_TO_JUDGE, LEAST_GAIN = 400, 0.002
# A share of the best rival's squared error.
FAR_AHEAD = 0.5
# What a CP part with no rival is measured against.
FAIR_ERROR = 0.1


@dataclass(frozen=True)
class CrossValidation:
    names: list[str]  # the parts that were kept
    trials: Trials
    hasty_fits: dict[str, list[Predictor]]  # the CP fits that stopped early


@dataclass(frozen=True)
class _Fold:
    held: Ints
    predictions: dict[str, tuple[Floats, Floats]]
    flat_guess: Floats
    hasty_fits: dict[str, Predictor]


def cross_validate(
    samples: Samples, stray: Bools, folds: list[Ints], fitter: Fitter, first: Parts, progress: Progress
) -> CrossValidation:
    """`first` was fitted without the first fold. The others start afresh, so that nothing leaks."""
    names = list(first.predictors)
    hasty_ranks = _hasty_ranks(first, samples.take(folds[0]))

    def predict(number: int) -> _Fold:
        progress("validating", number / len(folds))
        held, rest = samples.take(folds[number]), samples.take(~marked(stray, folds[number]))
        parts = (fitter.fit(names, rest, held, hasty_ranks=hasty_ranks) if number else first).predictors
        predictions = {name: parts[name].at(held.map, held.site) for name in names}
        hasty = {name: parts[name] for name in names if number and name in hasty_ranks}
        return _Fold(folds[number], predictions, rest.map_means[held.map], hasty)

    early = int(np.searchsorted(np.cumsum([len(held) for held in folds]), VALUES_TO_JUDGE)) + 1
    done = in_parallel(predict, range(min(early, len(folds))))
    names = _useful(names, _gathered(samples, names, done))
    done += in_parallel(predict, range(len(done), len(folds)))
    hasty_fits = {
        name: [fold.hasty_fits[name] for fold in done[1:]] for name in names if name in done[-1].hasty_fits
    }
    return CrossValidation(names, _gathered(samples, names, done), hasty_fits)


def marked(flags: Bools, positions: Ints) -> Bools:
    flags = flags.copy()
    flags[positions] = True
    return flags


def _gathered(samples: Samples, names: list[str], folds: list[_Fold]) -> Trials:
    held = np.concatenate([fold.held for fold in folds])
    stacked = np.concatenate([[fold.predictions[name] for name in names] for fold in folds], axis=2)
    mean, variance = stacked.transpose(1, 2, 0)
    flat = np.concatenate([fold.flat_guess for fold in folds])
    return Trials(samples.take(held), mean, variance, flat).take(np.argsort(held))


def _hasty_ranks(first: Parts, held: Samples) -> dict[str, int]:
    """The CP parts whose other folds may stop early: all but one that is far ahead of the rest."""
    errors = {
        name: float(np.mean((part.at(held.map, held.site)[0] - held.value) ** 2))
        for name, part in first.predictors.items()
    }
    rival = min((error for name, error in errors.items() if name not in first.cp_fits), default=FAIR_ERROR)
    return {
        name: fit.posterior.rank for name, fit in first.cp_fits.items() if errors[name] > FAR_AHEAD * rival
    }


def _useful(names: list[str], trials: Trials) -> list[str]:
    """Drop the costly parts that are both worse than the best and of no help to the blend."""
    held, errors = trials.held, trials.mean - trials.held.value[:, None]
    if len(held) < VALUES_TO_JUDGE or len(names) == 1:
        return names

    def blended(columns: list[int]) -> float:
        # One set of weights: with a set for each test, any part would seem to help.
        (weights,) = blend_weights(errors[:, columns], np.zeros_like(held.test), 1)
        return float(np.mean((errors[:, columns] @ weights) ** 2))

    kept, alone = list(range(len(names))), np.mean(errors**2, axis=0)
    for column in np.argsort(-alone):
        others = [other for other in kept if other != column]
        if names[column] == FLAT or alone[column] < 1.05 * alone.min():
            continue
        if blended(others) < (1 + LEAST_GAIN) ** 2 * blended(kept):
            kept = others
    return [names[column] for column in kept]
