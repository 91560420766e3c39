"""Every trial of a sweep, and the smallest sampling ratio that meets its target."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wafercomplete._data.errors import InputError
from wafercomplete._data.measurements import Measurements
from wafercomplete._data.prediction import Prediction
from wafercomplete._data.progress import Progress, no_progress
from wafercomplete._decisions.sweep.settings import Setting, SweepOptions
from wafercomplete._decisions.sweep.trial import ALL_TESTS, Trial, joint_trial, sliced_trial
from wafercomplete._models.completion import complete_measurements
from wafercomplete._models.verdicts import FEWEST_FOR_VERDICT, HALF_EXPLAINED, PREDICTABLE

NEARLY_FULL = 0.8


@dataclass(frozen=True)
class Point:
    """Means over the trials of one setting at one ratio, for one test or for ALL_TESTS."""

    pattern: float | None
    pattern_worst: float | None
    relative: float | None
    relative_worst: float | None
    rmse: float | None
    coverage: float | None
    rank: float | None
    seconds: float | None
    meets_target: bool  # in every trial


@dataclass(frozen=True)
class Sweep:
    data: Measurements
    options: SweepOptions
    ratios: tuple[float, ...]  # ascending
    tests: tuple[str | None, ...]  # ALL_TESTS, then each test if there are several
    curves: dict[tuple[Setting, str | None], list[Point]]  # a point for each ratio
    warnings: tuple[str, ...]

    def smallest_ratio(self, setting: Setting, test: str | None = ALL_TESTS) -> float | None:
        """Every larger ratio must meet the target too, so that a lucky draw names no ratio."""
        smallest = None
        for ratio, point in zip(self.ratios[::-1], self.curves[setting, test][::-1], strict=True):
            if not point.meets_target:
                break
            smallest = ratio
        return smallest

    def ratio_for_every_test(self, setting: Setting) -> float | None:
        ratios = [ratio for test in self.tests if (ratio := self.smallest_ratio(setting, test))]
        return max(ratios) if len(ratios) == len(self.tests) else None

    def advised_ratio(self, setting: Setting) -> float | None:
        """Enough for every test if some ratio is, since an average would hide the hard ones."""
        return self.ratio_for_every_test(setting) or self.smallest_ratio(setting)

    @property
    def best(self) -> Setting:
        """The setting that needs the least; between equals, the one with the least error there."""

        def cost(setting: Setting) -> tuple[bool, float, float]:
            ratio = self.advised_ratio(setting)
            error = self.curves[setting, ALL_TESTS][self.ratios.index(ratio) if ratio else -1].pattern
            return not self.ratio_for_every_test(setting), ratio or np.inf, np.inf if error is None else error

        return min(self.options.settings, key=cost)

    @property
    def target(self) -> str:
        relative, pattern = self.options.target_error, self.options.target_pattern_error
        if relative is None and pattern is None:
            return f'the verdict "predictable" (a pattern error under about {HALF_EXPLAINED:.1f})'
        parts = [] if relative is None else [f"a relative error of at most {100 * relative:g}%"]
        return " and ".join(parts + ([] if pattern is None else [f"a pattern error of at most {pattern:g}"]))

    @property
    def summary(self) -> str:
        setting = self.best
        ratio = self.advised_ratio(setting)
        what = "values" if self.options.sample_by == "entries" else "sites"
        using = f" with {setting}" if len(self.options.settings) > 1 else ""
        if ratio is None:
            text = f"No ratio up to {100 * self.ratios[-1]:.3g}% of the {what} gives {self.target}"
        else:
            text = f"Measuring {100 * ratio:.3g}% of the {what} gives {self.target}{using}"
        if len(self.tests) == 1:
            return text + "."
        if self.ratio_for_every_test(setting):
            return f"{text}, on each of the {len(self.tests) - 1} tests."
        own = [self.smallest_ratio(setting, test) for test in self.tests[1:]]
        reached = [each for each in own if each is not None]
        text += f", averaged over the tests. Taken singly, {len(reached)} of {len(own)} tests reach it"
        return text + (f" by {100 * max(reached):.3g}%." if reached else ".")


def run_sweep(data: Measurements, options: SweepOptions, progress: Progress = no_progress) -> Sweep:
    ratios = tuple(sorted(set(options.ratios)))
    tests = (ALL_TESTS, *data.tests) if len(data.tests) > 1 else (ALL_TESTS,)
    curves: dict[tuple[Setting, str | None], list[Point]] = {}
    warnings, refusals = [*data.warnings, *_cautions(data, options)], []
    steps = len(options.settings) * len(ratios)
    for number, setting in enumerate(options.settings):
        skipped = []
        for step, ratio in enumerate(ratios, number * len(ratios)):
            progress(f"{setting}: {100 * ratio:.3g}%", step / steps)
            run = joint_trial if setting.one_call else sliced_trial
            # Every setting meets the same seeds, so joint fits are compared on the same samples.
            seeds = range(options.seed, options.seed + options.trials)
            try:
                trials = [run(data, setting.options(ratio, options.sample_by, seed)) for seed in seeds]
            except InputError as refusal:
                trials = []
                skipped.append(f"{100 * ratio:.3g}%")
                refusals.append(refusal)
            for test in tests:
                curves.setdefault((setting, test), []).append(_point(trials, test, options))
        if skipped:
            warnings.append(f"No result for {setting} at {', '.join(skipped)}. {refusals[-1].cause}")
    if len(refusals) == steps:
        raise refusals[-1]
    return Sweep(data, options, ratios, tests, curves, tuple(warnings))


def example_fit(sweep: Sweep) -> Prediction | None:
    """The best setting's first trial at the ratio named, or else the largest; None if it has no joint fit."""
    setting, options = sweep.best, sweep.options
    ratio = sweep.advised_ratio(setting) or sweep.ratios[-1]
    if not setting.one_call or sweep.curves[setting, ALL_TESTS][sweep.ratios.index(ratio)].seconds is None:
        return None
    return complete_measurements(sweep.data, setting.options(ratio, options.sample_by, options.seed))


def _point(trials: list[Trial], test: str | None, options: SweepOptions) -> Point:
    if not trials or any(test not in trial.errors for trial in trials):
        return Point(None, None, None, None, None, None, None, None, meets_target=False)
    errors = [trial.errors[test] for trial in trials]
    pattern, pattern_worst = _mean_and_worst(error.pattern for error in errors)
    relative, relative_worst = _mean_and_worst(error.relative for error in errors)
    return Point(
        pattern,
        pattern_worst,
        relative,
        relative_worst,
        rmse=_mean_and_worst(error.rmse for error in errors)[0],
        coverage=_mean_and_worst(error.coverage for error in errors)[0],
        rank=_mean_and_worst(trial.rank for trial in trials)[0],
        seconds=_mean_and_worst(trial.seconds for trial in trials)[0],
        meets_target=all(_meets(trial, test, options) for trial in trials),
    )


def _mean_and_worst(figures: Iterable[float | None]) -> tuple[float | None, float | None]:
    known = [figure for figure in figures if figure is not None]
    return (sum(known) / len(known), max(known)) if known else (None, None)


def _meets(trial: Trial, test: str | None, options: SweepOptions) -> bool:
    error = trial.errors[test]
    if options.target_error is None and options.target_pattern_error is None:
        return trial.verdicts[test] == PREDICTABLE
    pairs = (error.relative, options.target_error), (error.pattern, options.target_pattern_error)
    return error.count >= FEWEST_FOR_VERDICT and all(
        limit is None or (error.rmse == 0 if figure is None else figure <= limit) for figure, limit in pairs
    )


def _cautions(data: Measurements, options: SweepOptions) -> Iterable[str]:
    measured = float(np.isfinite(data.values).mean())
    if measured < NEARLY_FULL:
        yield f"Only {measured:.0%} of the input is measured. Each ratio is a share of that part alone."
    if len(data.tests) > 1 and options.sample_by == "entries" and "joint" in options.fits:
        yield (
            "Each test was sampled on sites of its own, so tests fill in for each other. If the prober will "
            "skip whole dies, these figures are too hopeful: use --sample-by sites."
        )
