"""Effects that reach across tiles, as shrunken group means: levels, rows, columns, rings and fields."""

from dataclasses import dataclass

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._models.samples import group_sum
from wafercomplete._models.spatial.kernels import Lattice

PASSES = 4
# Smooth variation is left to the tiles, and kept out of these effects by blocks of about this many values.
VALUES_PER_BLOCK = 12


@dataclass(frozen=True)
class Effect:
    group: Ints  # (sites,)
    values: Floats  # (1, groups) if shared, else (maps, groups)

    def on(self, maps: slice) -> Floats:
        return (self.values[maps] if len(self.values) > 1 else self.values)[:, self.group]


def wide_effects(
    lattice: Lattice, period: tuple[int, int] | None, maps: Ints, sites: Ints, values: Floats, count: int
) -> tuple[list[Effect], Floats]:
    """The effects of one test, whose maps are numbered up to `count`, and the values less those effects."""
    groupings: list[Ints] = [lattice.ring]
    if lattice.regular:
        groupings += [lattice.column, lattice.row]
    if period:
        groupings.append(lattice.column % period[0] * period[1] + lattice.row % period[1])
    side = max(int(np.sqrt(len(values) / count / VALUES_PER_BLOCK)), 1)
    block = lattice.column * side // lattice.width * side + lattice.row * side // lattice.height

    owners = [(np.zeros_like(maps), 1), (maps, count)] if count > 1 else [(maps, 1)]
    terms = [(np.zeros_like(block), *owners[-1])]
    terms += [(group, *owner) for group in (block, *groupings) for owner in owners]
    effects = [Effect(group, np.zeros((rows, group.max() + 1))) for group, _, rows in terms]
    keys = [(owner * (group.max() + 1) + group[sites]).astype(np.intp) for group, owner, _ in terms]
    counts = [
        np.bincount(key, minlength=effect.values.size) for key, effect in zip(keys, effects, strict=True)
    ]

    residual = values.copy()
    for _ in range(PASSES):
        for key, members, effect in zip(keys, counts, effects, strict=True):
            flat = effect.values.reshape(-1)
            residual += flat[key]
            flat[:] = _shrunken_means(
                group_sum(key, residual, len(flat)), members, float(residual @ residual)
            )
            residual -= flat[key]
    for key, effect in zip(keys, effects, strict=True):
        if effect.group is block:
            residual += effect.values.reshape(-1)[key]
    return [effect for effect in effects if effect.group is not block and effect.values.any()], residual


def _shrunken_means(totals: Floats, counts: Ints, squares: float) -> Floats:
    """A one-way analysis of variance says how much of the groups' differences is real."""
    groups, values = np.count_nonzero(counts), int(counts.sum())
    between = float(np.sum(totals**2 / np.maximum(counts, 1)))
    if values < 1.2 * groups:
        return np.zeros(len(totals))
    within = max(squares - between, 0) / (values - groups)
    real = (between - within * (groups + np.sqrt(2 * groups))) / values
    return totals / (counts + within / real + 1e-12) if real > 0 else np.zeros(len(totals))
