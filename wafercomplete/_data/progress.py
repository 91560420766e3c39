"""How long work tells its caller where it is."""

from collections.abc import Callable
from typing import TypeAlias

# Takes the stage's name and the share of that stage that is done.
Progress: TypeAlias = Callable[[str, float], None]


def no_progress(stage: str, done: float) -> None:
    """For callers that show nothing."""
