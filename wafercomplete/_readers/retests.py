"""Put the points of all blocks in the order in which they were tested."""

from collections.abc import Sequence

import numpy as np

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._readers.blocks import Block


def ranks_of_points(blocks: Sequence[Block]) -> list[Ints] | None:
    """Each point's place in that order; None if it is the order of the input.

    Times and attempts order the points of different blocks only if all blocks give them.
    """
    if all(block.times is None and block.attempts is None for block in blocks):
        return None
    sizes = [len(block.x) for block in blocks]
    times = _joined([block.times if block.times is not None else block.started for block in blocks], sizes)
    attempts = _joined([block.attempts for block in blocks], sizes)
    owner = np.repeat(np.arange(len(blocks)), sizes)
    matters = np.repeat([len(block.values) > 0 or block.has_verdicts for block in blocks], sizes)
    shared = [key for key in (times, attempts) if not np.isnan(key[matters]).any()]
    keys = [np.nan_to_num(key, nan=-np.inf) for key in (*shared, owner, attempts, times)]
    order = np.lexsort(keys[::-1])
    if (np.diff(order) > 0).all():
        return None
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    return np.split(ranks, np.cumsum(sizes)[:-1])


def _joined(columns: Sequence[Floats | float | None], sizes: Sequence[int]) -> Floats:
    return np.concatenate(
        [
            np.broadcast_to(np.nan if column is None else column, size).astype(float)
            for column, size in zip(columns, sizes, strict=True)
        ]
    )
