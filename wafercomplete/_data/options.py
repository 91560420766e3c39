"""The choices that shape a fit. Free of numpy, so that the command line can show the defaults."""

from dataclasses import dataclass
from numbers import Integral, Real

from wafercomplete._data.errors import InputError

LEARNING_METHODS = ("auto", "vbcp", "spatial")
METHODS = (*LEARNING_METHODS, "virtual-probe")
SAMPLE_BY = ("entries", "sites")
# Work and memory grow with the square of the rank.
HIGHEST_RANK = 100


@dataclass(frozen=True)
class FitOptions:
    method: str = "auto"
    max_rank: int = 15
    sampling_ratio: float | None = None
    sample_by: str = "entries"
    seed: int = 0

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"There is no method {self.method!r}.", f"Use one of {', '.join(METHODS)}.")
        if self.sample_by not in SAMPLE_BY:
            raise InputError(f"Cannot sample by {self.sample_by!r}.", f"Use {' or '.join(SAMPLE_BY)}.")
        if not (isinstance(self.max_rank, Integral) and 1 <= self.max_rank <= HIGHEST_RANK):
            raise InputError(
                f"The maximum rank is {self.max_rank!r}.", f"Give a whole number from 1 to {HIGHEST_RANK}."
            )
        ratio = self.sampling_ratio
        if ratio is not None and not (isinstance(ratio, Real) and 0 < ratio <= 1):
            raise InputError(
                f"The sampling ratio is {ratio!r}.",
                "Give a share above 0 and up to 1, such as 0.15.",
            )
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"The seed is {self.seed}.", "Give a whole number from 0 up.")
