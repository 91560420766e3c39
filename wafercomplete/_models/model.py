"""The fitted model: `learn` finds what is true of a product, and `condition` applies it to measurements."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from wafercomplete._data.arrays import Bools
from wafercomplete._data.geometry import Geometry
from wafercomplete._data.measurements import Measurements
from wafercomplete._data.options import FitOptions
from wafercomplete._data.prediction import CROSS_VALIDATION, FitSummary, HeldOut, Prediction
from wafercomplete._data.progress import Progress, no_progress
from wafercomplete._models.assessment import assess
from wafercomplete._models.blend import Blend, checked
from wafercomplete._models.experience import Experience
from wafercomplete._models.folds import cells_to_predict
from wafercomplete._models.groups import blocks, group_mean, group_sum
from wafercomplete._models.levels import Levels
from wafercomplete._models.maps import CELLS_PER_BLOCK, Maps
from wafercomplete._models.other_tests import companions
from wafercomplete._models.parts import BY_TESTS, SPATIAL, VBCP, Parts
from wafercomplete._models.readings import Readings, layout_of, read
from wafercomplete._models.samples import Predictor, Samples
from wafercomplete._models.scaling import Scaling
from wafercomplete._models.screening import EXPLAINED, misfits
from wafercomplete._models.threads import shared_threads
from wafercomplete._models.validation import held_out, learn_and_validate


@dataclass(frozen=True)
class Evidence:
    """Screened readings, and each part's predictions of some of them from the rest."""

    readings: Readings
    names: list[str]
    trials: HeldOut | None


@dataclass(frozen=True)
class Model:
    """It has either the `evidence` of the maps that it was learnt on, or the `experience` for new wafers."""

    options: FitOptions
    geometry: Geometry
    scaling: Scaling
    levels: Levels
    parts: Parts  # for the tests that are `patterned`
    fit: FitSummary
    evidence: Evidence | None = None
    experience: Experience | None = None

    def condition(
        self, data: Measurements, given: Bools | None = None, progress: Progress = no_progress
    ) -> Prediction:
        """Full maps from the `given` values, or from all. `data` has the model's tests and sites.

        A model from `learn` completes the maps that it was learnt on. One from `learn_product` takes any.
        """
        given = ~np.isnan(data.values) if given is None else given
        with shared_threads(self.options.method):
            progress("predicting", 0)
            if self.evidence is None:
                evidence, predictors = self._examine(
                    read(data, given, layout_of(data, self.geometry), self.scaling)
                )
            else:
                evidence = self.evidence
                predictors = (
                    self.parts.condition(self._patterned(evidence.readings), evidence.names)
                    if evidence.names
                    else []
                )
            maps = self._levels(evidence.readings)
            if evidence.trials is not None:
                maps = self._with_patterns(maps, evidence, evidence.trials, predictors)
            del predictors
            fit = replace(
                self.fit, contributions=dict.fromkeys(self.fit.contributions, 0.0) | maps.contributions
            )
            return assess(data, given, evidence.readings, maps, self.levels, fit, self.options)

    def _patterned(self, readings: Readings) -> Samples:
        return readings.healthy.on_maps(self.levels.patterned[readings.samples.layout.test])

    def _examine(self, readings: Readings) -> tuple[Evidence, list[Predictor]]:
        """New wafers took no part in learning, so each value's prediction from the rest is a trial."""
        if self.experience is None or not self.levels.patterned.any():
            return Evidence(readings, [], None), []
        samples, names = self._patterned(readings), list(self.experience.names)
        names += BY_TESTS if self.parts.tests is not None and companions(samples).any() else ()
        predictors = self.parts.condition(samples, names)
        if SPATIAL in names:
            spikes = misfits(
                samples, samples.value - predictors[names.index(SPATIAL)].at(samples.map, samples.site)[0]
            )
            if spikes.any():
                readings = readings.with_strays(self.levels.patterned, spikes)
                samples = self._patterned(readings)
                predictors = self.parts.condition(samples, names)
        # A map's only value has nothing beside it, as every cell to predict has.
        held = samples.take(samples.counts[samples.map] > 1)
        trials = held_out(predictors, samples, held)
        own_share = (held.value - trials.flat_guess) / (samples.counts[held.map] - 1)
        return Evidence(
            readings, names, replace(trials, flat_guess=trials.flat_guess - own_share)
        ), predictors

    def _levels(self, readings: Readings) -> Maps:
        layout = readings.samples.layout
        mean, variance, quantile = self.levels.condition(readings.healthy)
        return Maps(
            mean=np.repeat(mean[:, None], layout.sites, axis=1),
            variance=np.repeat(variance[:, None], layout.sites, axis=1),
            interval=quantile[:, None] * [-1.0, 1.0],
            outlier=readings.failed | readings.stray,
            noise=self.levels.varies * 1.0,
            held=HeldOut.blank(CROSS_VALIDATION, 0),
            held_interval=np.zeros((0, 2)),
            open_cells=np.zeros(layout.maps),
            reach=np.ones(layout.tests),
            contributions={"flat": 1.0},
        )

    def _with_patterns(
        self, maps: Maps, evidence: Evidence, trials: HeldOut, predictors: list[Predictor]
    ) -> Maps:
        """Write the blended parts over the levels."""
        readings, patterned = evidence.readings, self.levels.patterned
        samples, kept = self._patterned(readings), patterned[readings.samples.layout.test]
        layout, rows, measured = samples.layout, np.flatnonzero(kept), samples.counts > 0
        expected = self.experience.expected(samples, evidence.names) if self.experience else None
        learn = partial(Blend.learn, layout, evidence.names, expected=expected)
        blend = learn(trials)
        held, held_interval = checked(trials, learn, np.random.default_rng(self.options.seed))

        open_cells, open_variance = cells_to_predict(samples), np.zeros(layout.maps)
        level_variance = maps.variance[rows, 0]
        for block in blocks(layout.maps, CELLS_PER_BLOCK // layout.sites):
            mean, variance = blend.on_maps(predictors, block)
            open_variance[block] = np.einsum("ms,ms->m", variance, open_cells[block])
            # No held-out value speaks for a map with no sample: it is as unsure as maps differ.
            empty = ~measured[block]
            variance[empty] = np.maximum(variance[empty], level_variance[block][empty, None])
            maps.mean[rows[block]], maps.variance[rows[block]] = mean, variance
        maps.interval[rows[measured]] = blend.calibration.interval[layout.test[measured]]
        from_other_tests = self.experience is not None and self.parts.fill_unmeasured_tests(
            samples, maps, rows, self.levels.between[patterned]
        )

        noises = np.column_stack([part.noise for part in predictors])[layout.test]
        noise = group_mean(layout.test, (blend.weights * noises).sum(axis=1), layout.tests)
        error = group_mean(layout.test[held.map], held.misses**2, layout.tests)
        maps.noise[patterned] = np.minimum(noise, np.where(error > 0, error, 1))

        # How much less sure the model is of the cells to predict than of the held-out values.
        maps.open_cells[rows], stood_for = (
            open_cells.sum(axis=1),
            np.bincount(held.map, minlength=layout.maps) > 0,
        )
        own = blend.on_trials(trials)[0]
        at_held = maps.open_cells[rows] * group_mean(own.map, own.std**2, layout.maps)
        wanted, seen = (
            group_sum(layout.test, part * stood_for, layout.tests) for part in (open_variance, at_held)
        )
        maps.reach[patterned] = np.where(seen > 0, wanted / np.where(seen > 0, seen, 1), 1)

        doubted = np.flatnonzero(readings.stray & kept[readings.samples.map])
        at = readings.samples.take(doubted)
        distance = np.abs(at.value - readings.healthy.map_means[at.map])
        maps.outlier[doubted] = np.abs(at.value - maps.mean[at.map, at.site]) >= (1 - EXPLAINED) * distance

        shares: dict[str, float] = {}
        for name, weight in zip(evidence.names, blend.weights.mean(axis=0).tolist(), strict=True):
            shares[name.split("/")[0]] = shares.get(name.split("/")[0], 0.0) + weight
        return replace(
            maps,
            held=replace(held, map=rows[held.map]),
            held_interval=held_interval,
            contributions=shares,
            from_other_tests=from_other_tests,
            earlier_errors=self.experience.errors(samples, patterned)
            if self.experience and expected and expected.products is not None
            else None,
        )


def learn(
    data: Measurements, options: FitOptions, given: Bools | None = None, progress: Progress = no_progress
) -> Model:
    """The model for completing these very maps from the `given` values, or from all."""
    given = ~np.isnan(data.values) if given is None else given
    with shared_threads(options.method):
        readings, levels = read_and_level(data, given, options)
        parts, offered, evidence = Parts({}), [], Evidence(readings, [], None)
        if levels.patterned.any():
            kept = levels.patterned[readings.samples.layout.test]
            samples, rng = readings.healthy.on_maps(kept), np.random.default_rng(options.seed).spawn(2)[1]
            found = learn_and_validate(samples, options, rng, progress)
            parts, offered = found.parts, found.offered
            evidence = Evidence(
                readings.with_strays(levels.patterned, found.spikes), found.names, found.trials
            )
    geometry = readings.samples.layout.geometry
    return Model(
        options, geometry, readings.scaling, levels, parts, fit_summary(parts, offered, options), evidence
    )


def read_and_level(data: Measurements, given: Bools, options: FitOptions) -> tuple[Readings, Levels]:
    readings = read(data, given, layout_of(data), options.method in ("auto", "spatial"))
    return readings, Levels.learn(readings.healthy, readings.scaling.spread > 0)


def fit_summary(parts: Parts, offered: list[str], options: FitOptions) -> FitSummary:
    unused = dict.fromkeys((name.split("/")[0] for name in offered), 0.0)
    cp = parts.cp_fits.get(VBCP)
    if cp is None:
        return FitSummary(0 if options.method in ("auto", VBCP) else None, True, 0, (), (), (), unused)
    power = np.sort(cp.posterior.pattern_power())[::-1]
    shares = tuple((power / (power.sum() or 1.0)).tolist())
    return FitSummary(cp.posterior.rank, cp.converged, len(cp.bounds), shares, cp.bounds, cp.ranks, unused)
