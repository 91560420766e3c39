"""How a wafer's coordinates lie when it is drawn."""

from dataclasses import dataclass

X_DIRECTIONS = ("right", "left")
Y_DIRECTIONS = ("up", "down")
NOTCHES = ("down", "up", "left", "right")


@dataclass(frozen=True)
class Orientation:
    """None where neither the input nor the user says."""

    x_direction: str | None = None  # where x grows: one of X_DIRECTIONS
    y_direction: str | None = None
    notch: str | None = None  # the side of the notch or flat: one of NOTCHES
