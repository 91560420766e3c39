"""What the readers' tests share."""

import numpy as np

from wafercomplete._data.read_options import ReadOptions
from wafercomplete._readers.inputs import read_inputs


def read(*inputs, **options):
    return read_inputs([str(given) for given in inputs], ReadOptions(**options))


def readings(data):
    """{(labels..., x, y): value}"""
    return {
        (*data.map_labels(index).values(), float(data.x[site]), float(data.y[site])): float(
            data.values[index, site]
        )
        for index, site in zip(*np.nonzero(~np.isnan(data.values)), strict=True)
    }


def warned(data, words):
    return any(words in warning for warning in data.warnings)
