"""From readings in their own units to clean samples on one scale."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._models.outliers import failed_readings, stray_values
from wafercomplete._models.samples import Layout, Samples
from wafercomplete._models.scaling import Scaling, skewed_tests, with_logarithms
from wafercomplete._models.tester_offsets import tester_offsets


@dataclass(frozen=True)
class Prepared:
    samples: Samples  # every reading, standardised and free of tester offsets; a failed one is 0
    failed: Bools  # codes, opens and shorts
    stray: Bools  # far from the rest, unless the model turns out to predict them
    scaling: Scaling
    offsets: Floats  # (tests, tester sites), standardised

    @property
    def sound(self) -> Bools:
        return ~(self.failed | self.stray)


def prepare(readings: Samples, tester_site: Ints | None, allow_logarithms: bool) -> Prepared:
    tests = readings.layout.tests
    failed = failed_readings(readings)
    logarithmic = skewed_tests(readings.take(~failed)) if allow_logarithms else np.zeros(tests, bool)
    samples = with_logarithms(readings.with_values(np.where(failed, 1.0, readings.value)), logarithmic)
    stray = stray_values(samples, failed)

    offsets: Floats = np.zeros((tests, 0))
    if tester_site is not None and tester_site.max(initial=-1) >= 0:
        offsets, stray = _offsets_and_strays(samples, tester_site, failed, stray)
        samples = samples.with_values(samples.value - offset_of(offsets, samples.test, tester_site))

    scaling = Scaling.of(samples.take(~(failed | stray)), logarithmic)
    value = np.where(failed, 0.0, scaling.standardise(samples).value)
    return Prepared(readings.with_values(value), failed, stray, scaling, offsets / scaling.unit[:, None])


def _offsets_and_strays(samples: Samples, site: Ints, failed: Bools, stray: Bools) -> tuple[Floats, Bools]:
    """A badly matched tester site makes all its readings look stray, so look again once it is corrected."""

    def estimate(sound: Bools) -> Floats:
        return tester_offsets(samples.take(sound), site[sound], int(site.max()) + 1)

    offsets = estimate(~(failed | stray))
    offsets = _with_all_stray_sites(offsets, samples.take(~failed), site[~failed], stray[~failed])
    stray = stray_values(samples.with_values(samples.value - offset_of(offsets, samples.test, site)), failed)
    return estimate(~(failed | stray)), stray


def offset_of(offsets: Floats, test: Ints, tester_site: Ints) -> Floats:
    known = (tester_site >= 0) & (tester_site < offsets.shape[1])
    result = np.zeros(len(test))
    result[known] = np.nan_to_num(offsets[test[known], tester_site[known]])
    return result


def _with_all_stray_sites(offsets: Floats, samples: Samples, site: Ints, stray: Bools) -> Floats:
    """A first offset for each tester site whose readings are mostly stray: their median distance."""
    offsets, count = offsets.copy(), offsets.shape[1]
    pair = np.where(site >= 0, samples.test * count + site, offsets.size)
    total = np.bincount(pair, minlength=offsets.size + 1)[:-1]
    mostly = (2 * np.bincount(pair[stray], minlength=offsets.size + 1)[:-1] > total) & (total >= 5)
    distance = samples.value - samples.take(~stray).map_means[samples.map]
    for index in np.flatnonzero(mostly):
        offsets.flat[index] = np.median(distance[pair == index])
    return offsets


def on_maps_only(samples: Samples, kept: Bools) -> Samples:
    """The samples of some maps, in a layout that holds those maps alone."""
    if kept.all():
        return samples
    old = samples.layout
    labels = np.column_stack([np.unique(codes, return_inverse=True)[1] for codes in old.labels[kept].T])
    layout = Layout(labels, np.unique(old.test[kept], return_inverse=True)[1], old.x, old.y)
    inside = samples.take(kept[samples.map])
    return Samples(layout, (np.cumsum(kept) - 1)[inside.map], inside.site, inside.value)
