"""Number the rows of a table so that those with the same site and labels share a number."""

from collections.abc import Iterable

from wafercomplete._data.arrays import Floats, Ints
from wafercomplete._data.grids import distinct_sites, renumber
from wafercomplete._readers.blocks import Block, Coded


def refined(groups: Ints, label: Coded) -> Ints:
    """The groups, split by a label."""
    return renumber(groups * len(label.names) + label.codes, count(groups) * len(label.names))[1]


def count(groups: Ints) -> int:
    return int(groups.max()) + 1


def grouped(x: Floats, y: Floats, labels: Iterable[Coded]) -> Ints:
    groups = distinct_sites(x, y)[2]
    for label in labels:
        groups = refined(groups, label)
    return groups


def places(block: Block, but: str = "") -> Ints:
    """Rows that share a number repeat a reading. With `but="test"`, they are of one die."""
    return grouped(block.x, block.y, (label for kind, label in block.point_labels.items() if kind != but))
