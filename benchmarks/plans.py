"""Planned against random sites at the same budget, with the same predictor.

    python benchmarks/plans.py DATA [CASE ...]    (DATA holds measured/*.csv.gz)

A plan never sees a value of the maps that are scored. Where a table has several wafers or dies, every
second one is "earlier" and the rest are scored. Errors are on the unmeasured values.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from wafercomplete._data.arrays import Bools
from wafercomplete._data.measurements import LABELS, Measurements
from wafercomplete._data.options import METHODS, FitOptions
from wafercomplete._decisions.plan import make_plan
from wafercomplete._jobs.simulation import wafer_lot
from wafercomplete._models.completion import complete_measurements

# The planner's constants were chosen on these tables, with seeds below this one.
FIRST_SEED = 100


@dataclass(frozen=True)
class Table:
    data: Measurements
    scored: Bools  # (maps, sites): False for a gap, or for a defect that no model could predict

    @property
    def earlier(self) -> Bools:
        if set(self.data.labels) == {"test"}:
            return np.zeros(len(self.data.maps), dtype=bool)
        return self.data.maps[:, 0] % 2 == 0


def measured(name: str, folder: Path) -> Table:
    rows = pd.read_csv(folder / "measured" / f"{name}.csv.gz")
    labels = [label for label in LABELS if label in rows]
    wide = rows.pivot(index=labels, columns=["x", "y"]).sort_index().sort_index(axis=1)
    x, y = np.array(wide["value"].columns.tolist(), dtype=float).T
    names = {labels[0]: tuple(map(str, wide.index))}
    data = Measurements(names, np.arange(len(wide))[:, None], x, y, wide["value"].to_numpy(float))
    return Table(data, wide["scored"].to_numpy() == 1)


def smooth(_: Path) -> Table:
    """Synthetic wafers, each with a bowl and a smooth field of its own, and noise of 5%."""
    rng, wafers = np.random.default_rng(0), 16
    data = wafer_lot(rng, wafers, tests=1, dies=700).measurements
    points = np.stack([data.x, data.y]) / data.x.max()
    phases = rng.normal(0, 2.5, (wafers, 30, 2)) @ points + rng.uniform(0, 2 * np.pi, (wafers, 30, 1))
    values = np.cos(phases).sum(axis=1) / np.sqrt(15) + rng.normal(1, 0.5, (wafers, 1)) * (points**2).sum(
        axis=0
    )
    values += rng.normal(0, 0.05, values.shape)
    return Table(replace(data, values=values, specs={}), np.ones(values.shape, dtype=bool))


def synthetic_lot(_: Path) -> Table:
    data = wafer_lot(np.random.default_rng(0), wafers=4, tests=4, dies=500).measurements
    return Table(data, np.ones(data.values.shape, dtype=bool))


CASES: dict[str, tuple[Callable[[Path], Table], float]] = {
    "smooth": (smooth, 0.1),
    "lot": (synthetic_lot, 0.1),
    "fpga": (partial(measured, "fpga"), 0.1),
    "etch-step": (partial(measured, "etch-step"), 0.15),
    "etch-oxide": (partial(measured, "etch-oxide"), 0.3),
    "sort": (partial(measured, "sort"), 0.2),
    "heads": (partial(measured, "heads"), 0.02),
}


def choices(table: Table, count: int, history: bool, per_map: bool, seed: int) -> Iterator[Bools]:
    """The random choice and then the planned one, each (scored maps, sites)."""
    data, new = table.data, ~table.earlier
    shape = (int(new.sum()), len(data.x))
    draw = np.random.default_rng(seed).random(shape if per_map else (1, shape[1]))
    yield np.broadcast_to(draw.argsort(axis=1).argsort(axis=1) < count, shape)

    blank = replace(data, values=np.where(table.earlier[:, None] & history, data.values, np.nan))
    plan = make_plan(blank if history else only(blank, new), count, per_map=per_map, seed=seed)
    planned = np.zeros((len(plan.sites), shape[1]), dtype=bool)
    for row, sites in zip(planned, plan.sites, strict=True):
        row[sites] = True
    yield np.broadcast_to(planned, shape)


def only(data: Measurements, maps: Bools) -> Measurements:
    first, names = next(iter(data.labels.items()))
    kept, codes = np.unique(data.maps[maps, 0], return_inverse=True)
    labels = {**data.labels, first: tuple(names[index] for index in kept)}
    return replace(data, labels=labels, maps=np.c_[codes, data.maps[maps, 1:]], values=data.values[maps])


def rms_error(table: Table, chosen: Bools, history: bool, options: FitOptions) -> float:
    """In units of each test's spread within a map. With `history` the predictor gets the earlier maps too."""
    data, new = table.data, ~table.earlier
    given = np.ones(data.values.shape, dtype=bool)
    given[new] = chosen
    sparse = replace(data, values=np.where(given, data.values, np.nan))
    predicted = complete_measurements(sparse if history else only(sparse, new), options).value
    truth = np.where(table.scored, data.values, np.nan)[new]
    test = data.test_of_map[new]
    spread = np.sqrt(np.bincount(test, np.nanvar(truth, axis=1)) / np.bincount(test))[test, None]
    misses = ((predicted[new] if history else predicted) - truth) / spread
    return float(np.sqrt(np.nanmean(misses[~chosen] ** 2)))


def compare(table: Table, count: int, history: bool, per_map: bool, method: str, trials: int) -> str:
    """Mean errors, and the change with its standard error."""
    errors = [
        [
            rms_error(table, chosen, history, FitOptions(method, seed=seed))
            for chosen in choices(table, count, history, per_map, seed)
        ]
        for seed in range(FIRST_SEED, FIRST_SEED + trials)
    ]
    random, planned = np.mean(errors, axis=0)
    doubt = np.sqrt(np.var(errors, axis=0, ddof=1).sum() / trials) / random
    return f"{random:.3f} | {planned:.3f} | {planned / random - 1:+.1%} ± {doubt:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--trials", type=int, default=3, help="2 or more")
    parser.add_argument("--method", choices=METHODS, default="auto")
    options = parser.parse_args()
    print("| Data | Budget | Earlier wafers | Plan | Random | Planned | Change |\n" + "|---" * 7 + "|")
    for name in options.cases or CASES:
        load, ratio = CASES[name]
        table = load(options.data)
        count = round(ratio * len(table.data.x))
        for history in (False, True) if table.earlier.any() else (False,):
            for per_map in (False, True):
                # One plan with nothing to learn from is the quickest case, and the most a matter of luck.
                trials = options.trials * (1 if history or per_map else 3)
                figures = compare(table, count, history, per_map, options.method, trials)
                kind = f"{'yes' if history else 'no'} | {'per map' if per_map else 'one'}"
                print(f"| {name} | {ratio:.0%} | {kind} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
