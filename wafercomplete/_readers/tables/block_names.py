"""Tell apart the blocks of one file: as wafers, or as sets of measurements on one wafer."""

import numpy as np

from wafercomplete._data.grids import distinct_sites
from wafercomplete._data.wording import counted, listed
from wafercomplete._readers.blocks import Account, Block, Coded, names_of
from wafercomplete._readers.tables.groups import count, grouped
from wafercomplete._readers.tables.preamble import read_conditions, title
from wafercomplete._readers.tables.text import Row
from wafercomplete._readers.vocabulary import are_conditions, key


def name_blocks(blocks: list[Block], preambles: list[list[Row]], account: Account) -> None:
    _name_conditions(blocks, preambles, account)
    _name_wafers(blocks, preambles, account)


def _name_conditions(blocks: list[Block], preambles: list[list[Row]], account: Account) -> None:
    """A line such as `Recipe` names the insertion if it is why a map recurs."""
    if any(block.label("insertion") for block in blocks):
        return
    stated = [read_conditions(rows) for rows in preambles]
    for name in stated[0]:
        cells = [own.get(name, "") for own in stated]
        if are_conditions(name, list(set(cells))) and repeats(blocks, cells) < repeats(blocks) / 2:
            for block, cell in zip(blocks, cells, strict=True):
                block.name_all("insertion", cell)
                block.conditions = {}
            account.warn(
                f"Blocks repeat a map at {name} {listed(dict.fromkeys(cells))}, so each "
                "was read as tests of its own. If they are retests, remove those lines."
            )
            return


def repeats(blocks: list[Block], apart: list[str] | None = None) -> int:
    """How many rows repeat a site and map of an earlier block that has the same entry in `apart`."""
    maps: dict[tuple[str, ...], list[Block]] = {}
    for at, block in enumerate(blocks):
        series = {kind: coded.used() for kind, coded in block.series_labels.items()}
        tests = series.pop("test", [key(block.quantity)])
        own = tuple(f"{kind} {name}" for kind in sorted(series) for name in series[kind])
        maps.setdefault(
            (*own, *tests[:1], *sorted(block.point_labels), apart[at] if apart else ""), []
        ).append(block)
    return sum(_rows_again(alike) for alike in maps.values() if len(alike) > 1)


def _rows_again(blocks: list[Block]) -> int:
    x, y = np.concatenate([block.x for block in blocks]), np.concatenate([block.y for block in blocks])
    labels = [
        Coded.of(
            coded.names[code]
            for block in blocks
            for coded in [block.point_labels[kind]]
            for code in coded.codes
        )
        for kind in blocks[0].point_labels
    ]
    own = sum(count(grouped(block.x, block.y, block.point_labels.values())) for block in blocks)
    return own - count(grouped(x, y, labels))


def _name_wafers(blocks: list[Block], preambles: list[list[Row]], account: Account) -> None:
    """Blocks that cover the same sites under no name are wafers; pages of one table do not overlap."""
    if any(block.label(kind) for block in blocks for kind in ("wafer", "die")):
        if all(block.label("wafer") for block in blocks) or not any(block.label("wafer") for block in blocks):
            return
        unnamed = [block for block in blocks if not block.label("wafer")]
    else:
        tests = {
            (*names_of([block], "insertion"), *(names_of([block], "test") or [block.quantity]))
            for block in blocks
        }
        own = sum(len(distinct_sites(block.x, block.y)[0]) for block in blocks)
        x, y = np.concatenate([block.x for block in blocks]), np.concatenate([block.y for block in blocks])
        paged = any("test" in block.point_labels for block in blocks) and not any(map(title, preambles[1:]))
        if paged or len(tests) == len(blocks) or len(distinct_sites(x, y)[0]) == own:
            return
        unnamed = blocks
    titles = [title(rows) for rows in preambles]
    titled = all(titles) and len(set(titles)) == len(titles)
    for at, block in enumerate(blocks):
        if any(block is other for other in unnamed):
            block.name_all("wafer", titles[at] if titled else f"block {at + 1}")
    account.warn(
        f"{counted(len(unnamed), 'block')} with no wafer ID: each was read as a wafer of its own. "
        "Put a line such as 'Wafer ID: 01' above each."
    )
