"""What a user can say about the sites to predict. Free of numpy, so that the command line starts fast."""

import math
from dataclasses import dataclass
from pathlib import Path

from wafercomplete._data.errors import InputError


@dataclass(frozen=True)
class SiteOptions:
    """Lengths are in the unit of the input's coordinates."""

    file: Path | None = None  # lists the sites
    pitch: tuple[float, float] | None = None  # of a grid to lay over the samples, along x and along y
    diameter: float | None = None  # of a round wafer

    def __post_init__(self) -> None:
        for option, length in (
            *(("--pitch", each) for each in self.pitch or ()),
            ("--diameter", self.diameter),
        ):
            if length is not None and not 0 < length < math.inf:
                raise InputError(
                    f"{option} cannot be {length!r}.", "Give a length above 0, in the unit of x and y."
                )
        if self.file is not None and self.lays_grid:
            raise InputError(
                "--sites lists the sites to predict, and --pitch and --diameter lay a grid instead.",
                "Give either the list or the grid.",
            )

    @property
    def lays_grid(self) -> bool:
        return self.pitch is not None or self.diameter is not None
