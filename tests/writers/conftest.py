import itertools

import numpy as np
import pytest

from wafercomplete._data.measurements import Measurements
from wafercomplete._data.options import FitOptions
from wafercomplete._data.prediction import Prediction


@pytest.fixture
def make_prediction():
    """Build a prediction of random numbers, with only the fields that the writers read."""

    def make(labels, sites, maps=None, mean=15.0, spread=0.1, **measurement_fields):
        random = np.random.default_rng(0)
        if maps is None:
            maps = list(itertools.product(*(range(len(names)) for names in labels.values())))
        shape = (len(maps), len(sites))
        x, y = np.array(sorted(sites), dtype=float).T
        value = mean + spread * random.standard_normal(shape)
        source = random.integers(3, size=shape).astype(np.uint8)
        measurements = Measurements(
            labels,
            np.array(maps, dtype=np.intp).reshape(len(maps), len(labels)),
            x,
            y,
            np.where(source > 0, value, np.nan),
            **measurement_fields,
        )
        return Prediction(
            measurements=measurements,
            options=FitOptions(),
            value=value,
            std=spread * random.uniform(0.5, 1, shape),
            source=source,
            interval=random.uniform(1.8, 2.4, (len(maps), 2)) * [-1, 1],
            held_out=None,
            error=None,
            verdict="predictable",
            tests={},
            fit=None,
            warnings=(),
            seconds=0.0,
        )

    return make
