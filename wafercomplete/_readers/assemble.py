"""Join the blocks of all files into one stack of maps over one list of sites."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from wafercomplete._data.arrays import Bools, Floats, Ints
from wafercomplete._data.errors import InputError
from wafercomplete._data.grids import distinct_sites, find_strays, renumber
from wafercomplete._data.measurements import LABELS, Measurements, Spec, TesterSites
from wafercomplete._data.wording import counted
from wafercomplete._readers.blocks import Block, Coded, listing, names_of, natural_key
from wafercomplete._readers.capacity import check_tensor
from wafercomplete._readers.jitter import settle_jitter

_STANDS = {"last": "the last stands", "first": "the first stands", "mean": "their mean stands"}
# Readings are placed this many at a time, which bounds the index arrays.
_CHUNK = 1_000_000


@dataclass
class _Placed:
    """A block, and where its readings go. Points with the same labels form a group."""

    block: Block
    group: Ints  # (points,)
    map_of: Ints  # (series, groups)
    site: Ints  # (points,)

    def readings(self) -> Iterator[tuple[Ints, Ints, Floats, Ints]]:
        """The map, site, value and point of each valid reading, in the file's order."""
        step = max(1, _CHUNK // max(1, len(self.site)))
        for start in range(0, len(self.block.values), step):
            values = self.block.values[start : start + step]
            series, point = np.nonzero(~np.isnan(values))
            yield (
                self.map_of[series + start, self.group[point]],
                self.site[point],
                values[series, point],
                point,
            )


def assemble(blocks: Sequence[Block], repeats: str) -> Measurements:
    """Blocks must all carry the same kinds of label. Later blocks count as later readings."""
    warnings: list[str] = []
    labels, maps, placed = _place_maps(blocks)
    x, y = _place_sites(placed, warnings)
    check_tensor(len(maps), len(x), blocks[0].path if len(blocks) == 1 else None)
    readings = sum(int(np.count_nonzero(~np.isnan(block.values))) for block in blocks)
    values = _fill(placed, (len(maps), len(x)), repeats)
    repeated = readings - int(np.count_nonzero(~np.isnan(values)))
    measurements = Measurements(
        labels=labels,
        maps=maps,
        x=x,
        y=y,
        values=values,
        specs=_join_specs(blocks, labels.get("test"), warnings),
        tester_sites=_tester_sites(placed, values.shape, repeats),
        repeats=repeated,
    )
    if repeated and repeats == "error":
        raise _first_repeat(placed, measurements)
    if repeated:
        warnings.append(_repeat_warning(repeated, readings, repeats))
    return replace(measurements, warnings=tuple(warnings))


def _place_maps(blocks: Sequence[Block]) -> tuple[dict[str, tuple[str, ...]], Ints, list[_Placed]]:
    labels = {kind: tuple(names) for kind in LABELS if (names := names_of(blocks, kind))}
    sizes = [len(names) for names in labels.values()]
    check_tensor(max(sizes, default=1), 1)
    strides = {kind: math.prod(sizes[at + 1 :]) for at, kind in enumerate(labels)}
    offsets = {
        kind: {name: at * strides[kind] for at, name in enumerate(names)} for kind, names in labels.items()
    }

    def keys(coded_labels: dict[str, Coded], count: int) -> Ints:
        total = np.zeros(count, dtype=np.int64)
        for kind, coded in coded_labels.items():
            if count:
                total += np.array([offsets[kind].get(name, 0) for name in coded.names])[coded.codes]
        return total

    placed = []
    for block in blocks:
        groups, group = renumber(keys(block.point_labels, len(block.x)), math.prod(sizes))
        check_tensor(len(block.values) * len(groups), 1, block.path)
        map_keys = keys(block.series_labels, len(block.values))[:, None] + groups
        placed.append(_Placed(block, group, map_keys, np.empty(0, dtype=np.intp)))
    all_keys = np.unique(np.concatenate([each.map_of.ravel() for each in placed]))
    for each in placed:
        each.map_of = np.searchsorted(all_keys, each.map_of)
    if not labels:
        return labels, np.zeros((1, 0), dtype=np.intp), placed
    return labels, np.column_stack(np.unravel_index(all_keys, sizes)), placed


def _place_sites(placed: list[_Placed], warnings: list[str]) -> tuple[Floats, Floats]:
    # Arrays of one shape share their coordinates, which need sorting only once.
    own: list[tuple[Floats, Floats, Ints]] = []
    slots = []
    for at, each in enumerate(placed):
        block, before = each.block, placed[at - 1].block
        if not (at and np.array_equal(block.x, before.x) and np.array_equal(block.y, before.y)):
            own.append(distinct_sites(block.x, block.y))
        slots.append(len(own) - 1)
    x, y, index = distinct_sites(*(np.concatenate([sites[axis] for sites in own]) for axis in (0, 1)))
    starts = np.cumsum([0, *(len(sites[0]) for sites in own)])
    site_lists = [index[start + sites[2]] for start, sites in zip(starts, own, strict=False)]
    for each, slot in zip(placed, slots, strict=True):
        each.site = site_lists[slot]

    def keeps_apart(merged: Ints) -> bool:
        return all(
            len(np.unique(each.group * len(x) + each.site))
            == len(np.unique(each.group * len(x) + merged[each.site]))
            for each in placed
        )

    uses = np.bincount(np.concatenate(site_lists), minlength=len(x))
    settled_x, settled_y = settle_jitter(x, y, uses, keeps_apart)
    shift = np.maximum(np.abs(settled_x - x), np.abs(settled_y - y))
    if shift.any():
        x, y, index = distinct_sites(settled_x, settled_y)
        for each in placed:
            each.site = index[each.site]
        warnings.append(f"Coordinates up to {shift.max():.2g} apart were taken to be the same, as jitter.")
    strays = np.flatnonzero(find_strays(x, y))
    if len(strays):
        where = listing((f"({x[at]:.12g}, {y[at]:.12g})" for at in strays), 4)
        warnings.append(
            f"Far from all other sites: {where}. Kept, but the grid does not extend there; "
            "check for a typing error or a code for no position."
        )
    return x, y


def _fill(placed: list[_Placed], shape: tuple[int, int], repeats: str) -> Floats:
    first = placed[0]
    if (
        len(placed) == 1
        and np.array_equal(first.map_of, np.arange(shape[0])[:, None])
        and np.array_equal(first.site, np.arange(shape[1]))
    ):
        return np.ascontiguousarray(first.block.values)  # a large array is not copied
    if repeats == "mean":
        total, count = np.zeros(shape), np.zeros(shape, dtype=np.int32)
        for each in placed:
            for map_, site, value, _ in each.readings():
                np.add.at(total, (map_, site), value)
                np.add.at(count, (map_, site), 1)
        total[count == 0] = np.nan
        return np.divide(total, count, out=total, where=count > 0)
    values = np.full(shape, np.nan)
    for each in placed:
        for map_, site, value, _ in each.readings():
            _put(values, map_, site, value, np.isnan(values[map_, site]) if repeats == "first" else None)
    return values


def _put(target: Floats | Ints, map_: Ints, site: Ints, new: Floats | Ints, only: Bools | None) -> None:
    """Assignment keeps the last of equal indices; with `only`, the free cells, it keeps the first."""
    if only is not None:
        map_, site, new = map_[only][::-1].copy(), site[only][::-1].copy(), new[only][::-1].copy()
    target[map_, site] = new


def _tester_sites(placed: list[_Placed], shape: tuple[int, ...], repeats: str) -> TesterSites | None:
    found = {name for each in placed if (coded := each.block.tester_sites) for name in coded.used()}
    names = sorted(found - {""}, key=natural_key)
    if not 0 < len(names) <= np.iinfo(np.int16).max:
        return None
    code_of = {name: code for code, name in enumerate(names)}
    index = np.full(shape, -1, dtype=np.int16)
    for each in placed:
        coded = each.block.tester_sites or Coded.constant("", len(each.site))
        codes = np.array([code_of.get(name, -1) for name in coded.names], dtype=np.int16)[coded.codes]
        for map_, site, _, point in each.readings():
            _put(index, map_, site, codes[point], index[map_, site] < 0 if repeats == "first" else None)
    return TesterSites(tuple(names), index)


def _join_specs(blocks: Sequence[Block], tests: Sequence[str] | None, warnings: list[str]) -> dict[str, Spec]:
    specs: dict[str, Spec] = {}
    kept = None if tests is None else set(tests)
    differing: dict[str, None] = {}
    for block in blocks:
        for test, spec in block.specs.items():
            if spec == Spec() or (kept is not None and test not in kept):
                continue
            known = specs.setdefault(test, spec)
            if known.unit and spec.unit and known.unit != spec.unit:
                raise InputError(
                    f"Test {test!r} is in {spec.unit} here, but in {known.unit} earlier in the input.",
                    "Convert the values to one unit, or pick other tests with --test.",
                    block.path,
                )
            limits = [
                pair for pair in ((known.low, known.high), (spec.low, spec.high)) if pair != (None, None)
            ]
            if len(set(limits)) > 1:
                differing[test] = None
            specs[test] = Spec(known.unit or spec.unit, *(limits[0] if limits else ()))
    if differing:
        warnings.append(
            f"The input gives different limits for {listing(differing)}; the first stand. "
            "Set others with --limits."
        )
    return specs


def _repeat_warning(repeated: int, readings: int, repeats: str) -> str:
    text = (
        f"{repeated:,} of {counted(readings, 'valid reading')} repeat a site of the same map; "
        f"{_STANDS[repeats]} (see --repeats)."
    )
    if repeated >= readings / 2:
        text += " If they belong to different maps, name their label with --wafer-column or --test-column."
    return text


def _first_repeat(placed: list[_Placed], measurements: Measurements) -> InputError:
    seen = np.zeros(measurements.values.shape, dtype=bool)
    for each in placed:
        for map_, site, _, _ in each.readings():
            again = np.ones(len(site), dtype=bool)
            again[np.unique(np.ravel_multi_index((map_, site), seen.shape), return_index=True)[1]] = False
            again |= seen[map_, site]
            seen[map_, site] = True
            if again.any():
                at = int(again.argmax())
                names = [f"{kind} {name}" for kind, name in measurements.map_labels(map_[at]).items()]
                names += [f"x {measurements.x[site[at]]:.12g}", f"y {measurements.y[site[at]]:.12g}"]
                return InputError(
                    f"This site is measured again ({counted(measurements.repeats, 'repeat')} in all).",
                    "Remove the repeats, or settle them with --repeats last, first or mean.",
                    each.block.path,
                    ", ".join(names),
                )
    raise AssertionError("a repeat was counted but not found")
