"""Arrays and data frames that are already in memory."""

from typing import Any

import numpy as np

from wafercomplete._measurements import Measurements
from wafercomplete._read_options import ReadOptions
from wafercomplete._readers.arrays import DEFAULT_AXES, array_block
from wafercomplete._readers.assemble import assemble


def from_array(array: Any) -> Measurements:
    """x × y, die × x × y or wafer × die × x × y, with NaN or a mask where nothing was measured."""
    given = np.asanyarray(array)
    values = np.array(np.ma.getdata(given), dtype=float, order="C")
    values[np.ma.getmaskarray(given) | np.isinf(values)] = np.nan
    return assemble([array_block("array", values, DEFAULT_AXES[values.ndim])], "last")


def from_frame(frame: Any, options: ReadOptions) -> Measurements:
    from wafercomplete._readers.inputs import frame_block

    return assemble([frame_block(frame, "frame")], options.repeats)
