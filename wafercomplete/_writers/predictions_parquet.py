"""predictions.parquet: the rows and columns of predictions.csv, with their types."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
import pyarrow.parquet

from wafercomplete._data.arrays import Floats
from wafercomplete._data.prediction import SOURCES, Prediction
from wafercomplete._writers.predictions_csv import row_blocks

FORMAT_VERSION = 1
_GROUP_ROWS = 1 << 18


def write_predictions_parquet(
    path: Path, prediction: Prediction, pass_probability: Floats | None = None
) -> None:
    measurements = prediction.measurements
    numbers = ["x", "y", "value", "std", "lower", "upper"]
    fields = dict.fromkeys(measurements.labels, pyarrow.string()) | dict.fromkeys(numbers, pyarrow.float64())
    fields["source"] = pyarrow.string()
    if pass_probability is not None:
        fields["pass_probability"] = pyarrow.float64()
    marks = {"format": "wafercomplete-predictions", "format_version": str(FORMAT_VERSION)}
    schema = pyarrow.schema(fields.items(), marks | ({"synthetic": "1"} if measurements.synthetic else {}))
    # A label taken from a file name can hold bytes that are not text.
    labels = [
        pyarrow.array([name.encode(errors="backslashreplace") for name in names], pyarrow.string())
        for names in measurements.labels.values()
    ]
    repeating = [*measurements.labels, "x", "y", "source"]

    with (
        path.open("wb") as file,
        pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=repeating) as writer,
    ):
        for maps, sites in row_blocks(prediction.value, _GROUP_ROWS):
            value = prediction.value[maps, sites]
            codes = np.repeat(measurements.maps[maps], value.shape[1], axis=0)
            columns = [
                *(names.take(np.ascontiguousarray(codes[:, at])) for at, names in enumerate(labels)),
                *(_numbers(np.tile(axis[sites], len(value))) for axis in (measurements.x, measurements.y)),
                _numbers(value),
                _numbers(prediction.std[maps, sites]),
                _numbers(prediction.lower(maps, sites)),
                _numbers(prediction.upper(maps, sites)),
                pyarrow.array(SOURCES).take(prediction.source[maps, sites].ravel()),
                *([] if pass_probability is None else [_numbers(pass_probability[maps, sites])]),
            ]
            writer.write_batch(pyarrow.record_batch(columns, schema=schema))


def _numbers(block: Floats) -> Any:
    """NaN becomes null, as it becomes an empty cell in CSV."""
    return pyarrow.array(block.ravel(), pyarrow.float64(), from_pandas=True)
