"""Learning the parts, and how well each predicts values that were hidden from everything it learnt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from wafercomplete._data.arrays import Bools, Ints
from wafercomplete._data.options import FitOptions
from wafercomplete._data.prediction import CROSS_VALIDATION, HeldOut
from wafercomplete._data.progress import Progress
from wafercomplete._models import priors
from wafercomplete._models.blend import best_weights
from wafercomplete._models.folds import ENOUGH, FOLDS, choose_folds
from wafercomplete._models.parts import FLAT, OTHER_MAPS, VBCP, Fitted, Part, Parts, field_for, part_names
from wafercomplete._models.samples import Predictor, Samples
from wafercomplete._models.screening import misfits
from wafercomplete._models.threads import in_parallel

if TYPE_CHECKING:
    from wafercomplete._models.spatial.field import Field

# Kernels are the costliest thing to learn, so this many folds are hidden from one learning of them.
FOLDS_PER_KERNEL = 4
# With this many values held out, it is clear which parts are worth their time.
VALUES_TO_JUDGE, SITES_TO_JUDGE = 400, 10
AREAS, SITES_IN_AREAS = 6, 1000
# Spikes with less than this share of the squared misses have not bent the kernels.
SPIKES_THAT_MATTER = 0.05
# A CP fit with this share of its best rival's squared error is too good to be stopped early.
FAR_AHEAD = 0.5
# What a CP part with no rival is measured against.
FAIR_ERROR = 0.1


@dataclass(frozen=True)
class Validated:
    parts: Parts
    offered: list[str]
    names: list[str]  # the parts that were kept
    trials: HeldOut  # with a column for each of those
    spikes: Bools  # the samples that were set aside, because the field could not account for them


def held_out(predictors: Sequence[Predictor], rest: Samples, held: Samples) -> HeldOut:
    """What each part, given `rest`, predicts of `held`."""
    found = np.array([part.at(held.map, held.site) for part in predictors])
    flat, never = rest.map_means[held.map], np.zeros(len(held), bool)
    return HeldOut(
        CROSS_VALIDATION,
        held.map,
        held.site,
        held.value,
        found[:, 0].T,
        np.sqrt(found[:, 1].T),
        flat,
        never,
        never,
    )


def learn_and_validate(
    samples: Samples, options: FitOptions, rng: np.random.Generator, progress: Progress
) -> Validated:
    """Learn each fold without it, and carry the first fold's fit on to all the samples."""
    folds, spikes = choose_folds(samples, rng), np.zeros(len(samples), bool)
    offered = names = part_names(samples, options.method)
    seed, turns = int(rng.integers(2**32)), -(-len(folds) // FOLDS_PER_KERNEL)

    def without(*held: Ints) -> Samples:
        return samples.take(~_marked(spikes, np.concatenate([folds[0][:0], *held])))

    def kernels(turn: int) -> "Field | None":
        """Learnt without any fold of their turn. The turn after the last has none."""
        hidden = folds[turn::turns] if turn < turns else []
        return field_for(without(*hidden), names, np.random.default_rng([seed, turn]))

    def learn_without(number: int, hasty_ranks: dict[str, int] | None = None) -> Parts:
        progress("validating", number / len(folds))
        field = fields[number % turns]
        return Parts.learn(without(folds[number]), names, options, seed, field, hasty_ranks=hasty_ranks)

    def trial(parts: Parts, number: int, tried: Ints | None = None) -> HeldOut:
        tried = folds[number] if tried is None else tried
        rest, held = without(folds[number]), samples.take(tried[~spikes[tried]])
        return held_out(parts.condition(rest, names, held), rest, held)

    progress("learning the spatial structure", 0)
    fields, first = {0: kernels(0)}, None
    if names[1:] and len(few := _in_a_few_areas(samples, folds[0])) < len(folds[0]):
        # On large maps the parts are costly, so they must earn more, and first show it on a small area.
        first = learn_without(0)
        names = [names[column] for column in _worth_keeping(names, trial(first, 0, few), 3 * priors.LEAST_GAIN)]
    if fields[0] is not None and set(names) - {VBCP, OTHER_MAPS, FLAT}:
        misses = fields[0].misses(samples)
        if not (found := misfits(samples, misses))[folds[0]].all():
            spikes = found
        if np.sum(misses[spikes] ** 2) > SPIKES_THAT_MATTER * np.sum(misses**2):
            fields[0], first = kernels(0), None
    first = first or learn_without(0)
    trials, fits = [trial(first, 0)], []
    hasty_ranks = _hasty_ranks(first, names, trials[0])

    def learn_and_try(number: int) -> tuple[HeldOut, dict[str, Part]]:
        parts = learn_without(number, hasty_ranks)
        return trial(parts, number), {name: parts.learnt[name] for name in parts.cp_fits}

    def run(numbers: range) -> None:
        needed = sorted({number % turns for number in numbers} - set(fields))
        fields.update(zip(needed, in_parallel(kernels, needed), strict=True))
        for held, learnt in in_parallel(learn_and_try, numbers):
            trials.append(held)
            fits.append(learnt)

    early = min(
        int(np.searchsorted(np.cumsum([len(held) for held in folds]), VALUES_TO_JUDGE)) + 1, len(folds)
    )
    run(range(1, early))
    kept = _worth_keeping(names, HeldOut.joined(trials), priors.LEAST_GAIN)
    names = [names[column] for column in kept]
    trials = [replace(held, predicted=held.predicted[:, kept], std=held.std[:, kept]) for held in trials]
    run(range(early, len(folds)))

    progress("fitting all values", 0)
    # Kernels are learnt on a sample, which a few folds more would not change.
    field = fields[0] if len(folds) <= FOLDS // 5 and len(samples) > ENOUGH else kernels(turns)
    final = Parts.learn(without(), names, options, seed, field, start=first)
    for name in hasty_ranks:
        # Those fits earned the weight. CP can be unstable, and their average is no worse than they are.
        if isinstance(whole := final.learnt.get(name), Fitted):
            whole.fits.extend(part.fits[0] for each in fits if isinstance(part := each.get(name), Fitted))
    if searched := first.cp_fits.get(VBCP):
        final.cp_fits[VBCP] = replace(
            final.cp_fits.get(VBCP, searched), bounds=searched.bounds, ranks=searched.ranks
        )
    return Validated(final, offered, names, HeldOut.joined(trials), spikes)


def _marked(flags: Bools, positions: Ints) -> Bools:
    flags = flags.copy()
    flags[positions] = True
    return flags


def _in_a_few_areas(samples: Samples, held: Ints) -> Ints:
    """Of values on very many sites, those in some compact areas that are spread over the map."""
    sites = np.unique(samples.site[held])
    if len(sites) < 4 * SITES_IN_AREAS:
        return held
    column, row = np.floor(samples.layout.geometry.position[sites].T.clip(-1, 0.999) * AREAS / 2)
    # Steps of the golden ratio never fall close to an earlier one.
    order = np.argsort((column * AREAS + row) * 0.618034 % 1, kind="stable")
    return held[np.isin(samples.site[held], sites[order[:SITES_IN_AREAS]])]


def _hasty_ranks(first: Parts, names: list[str], trial: HeldOut) -> dict[str, int]:
    """The CP parts whose other folds may stop early: all but one that is far ahead of the rest."""
    errors = dict(zip(names, np.mean(trial.misses**2, axis=0), strict=True))
    rival = min((error for name, error in errors.items() if name not in first.cp_fits), default=FAIR_ERROR)
    return {
        name: fit.posterior.rank for name, fit in first.cp_fits.items() if errors.get(name, 0) > FAR_AHEAD * rival
    }


def _worth_keeping(names: list[str], trials: HeldOut, least_gain: float) -> list[int]:
    """Drop the parts that are both worse than the best and of no help to the blend."""
    kept, gram = list(range(len(names))), trials.misses.T @ trials.misses
    if len(trials) < VALUES_TO_JUDGE or len(np.unique(trials.site)) < SITES_TO_JUDGE:
        return kept

    def blended(columns: list[int]) -> float:
        # One set of weights: with a set for each test, any part would seem to help.
        own = gram[np.ix_(columns, columns)]
        (weights,) = best_weights(own[None])
        return float(weights @ own @ weights)

    for column in np.argsort(-gram.diagonal()):
        others = [other for other in kept if other != column]
        behind = names[column] != FLAT and gram[column, column] > (1 + 1e-4 / least_gain) * gram.diagonal().min()
        if behind and blended(others) < (1 + least_gain) ** 2 * blended(kept):
            kept = others
    return kept
