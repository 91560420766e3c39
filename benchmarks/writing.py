"""How fast predictions are written at the paper's size: 20 × 144 × 256, 737,280 rows."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from wafercomplete._data.measurements import Measurements
from wafercomplete._data.prediction import Prediction
from wafercomplete._writers.folder import staged_folder
from wafercomplete._writers.predictions_csv import write_predictions_csv
from wafercomplete._writers.predictions_hdf5 import write_predictions_hdf5

DIES, COLUMNS, ROWS = 20, 144, 256
REPEATS = 3


def random_prediction() -> Prediction:
    """Every number has all its digits, which is the slowest case for text."""
    random = np.random.default_rng(0)
    x, y = np.indices((COLUMNS, ROWS), dtype=float).reshape(2, -1)
    value = random.normal(15, 0.1, (DIES, len(x)))
    measured = random.random(value.shape) < 0.15
    labels = {"die": tuple(str(die + 1) for die in range(DIES))}
    unused: dict[str, Any] = dict.fromkeys(
        ["options", "held_out", "error", "verdict", "tests", "fit", "warnings", "seconds"]
    )
    return Prediction(
        measurements=Measurements(labels, np.arange(DIES)[:, None], x, y, np.where(measured, value, np.nan)),
        value=value,
        std=random.uniform(0.02, 0.04, value.shape),
        source=measured.astype(np.uint8),
        interval=np.tile([-1.96, 1.96], (DIES, 1)),
        **unused,
    )


def measure(name: str, writer: Callable[[Path, Prediction], None], prediction: Prediction) -> None:
    with tempfile.TemporaryDirectory() as folder:

        def write() -> tuple[float, float]:
            wall, processor = time.perf_counter(), time.process_time()
            with staged_folder(Path(folder), []) as staging:
                writer(staging / name, prediction)
            return time.perf_counter() - wall, time.process_time() - processor

        wall, processor = min(write() for _ in range(REPEATS))
        tracemalloc.start()
        write()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        size = Path(folder, name).stat().st_size
    print(f"{name:16} {wall:7.2f} {processor:7.2f} {size / 1e6:8.0f} {peak / 1e6:9.0f}")


def main() -> None:
    prediction = random_prediction()
    print(f"Writing {prediction.value.size:,} predictions and flushing them to disk, best of {REPEATS}")
    print(f"{'file':16} {'wall s':>7} {'CPU s':>7} {'file MB':>8} {'extra MB':>9}")
    measure("predictions.csv", write_predictions_csv, prediction)
    measure("predictions.h5", write_predictions_hdf5, prediction)


if __name__ == "__main__":
    main()
