"""Coordinates in one unit of length or another."""

import numpy as np

from wafercomplete._data.arrays import Floats
from wafercomplete._data.units import power_between

_MILLIMETRES = {"in": 25.4, "inch": 25.4, "inches": 25.4, "mil": 0.0254, "mils": 0.0254}


def converted(coordinates: Floats, unit: str, target: str) -> Floats:
    """Coordinates in another unit of length; unchanged if either unit is not given or not a length."""
    size, target_size = millimetres(unit), millimetres(target)
    if size is None or target_size is None or size == target_size:
        return coordinates
    return tidy(coordinates * (size / target_size))


def millimetres(unit: str) -> float | None:
    """The size of a unit, or None if it is no length."""
    power = power_between(unit.lower(), "mm") if unit else None
    return _MILLIMETRES.get(unit.casefold()) if power is None else 10.0**power


def tidy(coordinates: Floats) -> Floats:
    """Without the last bits that arithmetic leaves: 0.3, not 0.30000000000000004."""
    largest = np.abs(coordinates).max(initial=0) or 1.0
    return np.round(coordinates, 11 - int(np.log10(largest))) + 0.0
