"""Everything that one run of `predict` is told. Free of numpy, and can be sent to another process."""

from dataclasses import dataclass, field
from pathlib import Path

from wafercomplete._data.options import FitOptions
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._data.site_options import SiteOptions

FORMATS = ("csv", "hdf5", "parquet")


@dataclass(frozen=True)
class PredictJob:
    inputs: tuple[str, ...]
    output: Path
    reading: ReadOptions = field(default_factory=ReadOptions)
    fitting: FitOptions = field(default_factory=FitOptions)
    formats: tuple[str, ...] = ()  # none: follow the input
    site_options: SiteOptions = field(default_factory=SiteOptions)
    limits: Path | None = None
    html: bool = True
    png: bool = False
    max_error: float | None = None
    max_pattern_error: float | None = None
    baseline: Path | None = None
    tolerance: float = 0.05
