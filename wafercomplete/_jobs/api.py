"""The Python interface."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wafercomplete._data.options import FitOptions
from wafercomplete._data.prediction import SOURCES
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._models.completion import complete_measurements
from wafercomplete._readers.memory import from_array, from_frame
from wafercomplete._readers.sites import with_sites_to_predict
from wafercomplete._writers.report import build_report

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Full maps and their report.

    For an array, each array here has its shape. For a DataFrame, they follow the rows of `to_frame()`.
    """

    value: NDArray[np.float64]
    std: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    source: NDArray[np.object_]  # "measured", "outlier" or "predicted"
    report: dict[str, Any]  # as in report.json
    _cells: dict[str, NDArray[Any]] = field(repr=False)  # labels and coordinates, as (maps, sites) views

    def to_frame(self) -> "pandas.DataFrame":
        """The columns of predictions.csv."""
        import pandas

        results = {name: getattr(self, name) for name in ("value", "std", "lower", "upper", "source")}
        return pandas.DataFrame({name: column.ravel() for name, column in (self._cells | results).items()})


def predict(
    data: "ArrayLike | pandas.DataFrame",
    *,
    method: Literal["auto", "vbcp", "spatial", "virtual-probe"] = "auto",
    max_rank: int = FitOptions.max_rank,
    sampling_ratio: float | None = None,
    sample_by: Literal["entries", "sites"] = "entries",
    seed: int = FitOptions.seed,
) -> Result:
    """Predict full maps from measured points, as `wafercomplete predict` does.

    `data` is an array of x × y, die × x × y or wafer × die × x × y, with NaN or a mask where nothing was
    measured; or a DataFrame with `x`, `y`, `value` and any of `wafer`, `die` and `test`. It is not changed.
    Warnings are in `result.report["warnings"]`. Raises `InputError` if the data or an option cannot be used.
    """
    options = FitOptions(method, max_rank, sampling_ratio, sample_by, seed)
    shape: tuple[int, ...] = (-1,)
    if hasattr(data, "columns"):
        measurements, basis = with_sites_to_predict(from_frame(data, ReadOptions()), None)
    else:
        measurements, basis = from_array(data), "named"
        shape = np.shape(data)
    prediction = complete_measurements(measurements, options)

    used = prediction.measurements
    labels = {
        label: np.array(names, dtype=object)[codes, None]
        for (label, names), codes in zip(used.labels.items(), used.maps.T, strict=True)
    }
    cells = {**labels, "x": used.x, "y": used.y}
    return Result(
        value=prediction.value.reshape(shape).astype(np.float64, copy=False),
        std=prediction.std.reshape(shape).astype(np.float64, copy=False),
        lower=prediction.lower().reshape(shape).astype(np.float64, copy=False),
        upper=prediction.upper().reshape(shape).astype(np.float64, copy=False),
        source=np.array(SOURCES, dtype=object)[prediction.source].reshape(shape),
        report=build_report(prediction, basis, {}),
        _cells={name: np.broadcast_to(column, used.values.shape) for name, column in cells.items()},
    )
