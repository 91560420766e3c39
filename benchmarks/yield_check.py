"""Pass probabilities against outcomes: on a measured wafer, and on synthetic lots with lone defects.

python benchmarks/yield_check.py DATA    (DATA holds exports/lot2.stdf.gz)
"""

import argparse
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wafercomplete._data.arrays import Bools, Floats
from wafercomplete._data.measurements import Measurements
from wafercomplete._data.options import METHODS, FitOptions
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._decisions.yields import estimate_yield
from wafercomplete._decisions.yields.value_risk import outside
from wafercomplete._jobs.simulation import wafer_lot
from wafercomplete._models.completion import complete_measurements
from wafercomplete._readers.inputs import read_inputs

SAMPLINGS = (("sites", 0.2), ("sites", 0.5), ("entries", 0.3))
RISK_EDGES = (0.0, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
DEFECT_RATE = 0.02


def measured_wafer(folder: Path) -> Measurements:
    """Only the dies with results, since the others have no outcome to check."""
    data = read_inputs([str(folder / "exports" / "lot2.stdf.gz")], ReadOptions())
    has = np.isfinite(data.values).any(axis=0)
    return replace(data, x=data.x[has], y=data.y[has], values=data.values[:, has], tester_sites=None)


def synthetic_lots(count: int) -> Iterator[Measurements]:
    """Each defect throws some of a die's tests far out."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        data = wafer_lot(rng, wafers=3, tests=6, dies=500).measurements
        hit = (rng.random((3, 1, 500)) < DEFECT_RATE) & (rng.random((3, 6, 500)) < 0.5)
        yield replace(data, values=np.where(hit.reshape(data.values.shape), 3 * data.values, data.values))


def failing_dies(data: Measurements) -> Bools:
    """(wafers, sites), from every value."""
    specs = [data.spec(data.tests[test]) for test in data.test_of_map]
    fails = np.array([outside(values, spec) for values, spec in zip(data.values, specs, strict=True)])
    return fails.reshape(-1, len(data.tests), len(data.x)).sum(axis=1) > 0


def check(name: str, lots: Iterable[Measurements], sample_by: str, ratio: float, method: str) -> Floats:
    """Print one row, and return (risk, failed) for each die that was left undecided."""
    runs: list[dict[str, Any]] = []
    pairs = []
    for seed, data in enumerate(lots):
        estimate = estimate_yield(complete_measurements(data, FitOptions(method, 15, ratio, sample_by, seed)))
        assert estimate is not None
        summary, failed = estimate.summary, failing_dies(data).ravel()
        undecided = np.array([not word.startswith("measured") for word in estimate.dies["decision"]])
        pairs.append(np.column_stack([1 - estimate.die_pass_probability.ravel(), failed])[undecided])
        true_yield, scored = 1 - failed.mean(), summary["withheld"]
        runs.append(
            {
                **summary,
                **scored,
                **{f"after {key}": value for key, value in scored["after_measuring"].items()},
                "true": true_yield,
                "held": summary["lower"] - 1e-9 <= true_yield <= summary["upper"] + 1e-9,
            }
        )

    def mean(key: str) -> float:
        return float(np.mean([run[key] for run in runs]))

    print(
        f"| {name} | {ratio:.0%} of {sample_by} | {mean('predicted'):.1%} / {mean('true'):.1%} "
        f"| {mean('lower'):.1%} to {mean('upper'):.1%} | {sum(run['held'] for run in runs)} of {len(runs)} "
        f"| {mean('expected_escapes'):.1f} / {mean('escapes'):.1f} "
        f"| {mean('expected_overkill'):.1f} / {mean('overkill'):.1f} | {mean('to_measure'):.0f} "
        f"| {mean('after expected_escapes'):.1f} / {mean('after escapes'):.1f} |",
        flush=True,
    )
    return np.concatenate(pairs)


def print_reliability(outcomes: dict[str, Floats]) -> None:
    print("\n| Data | Stated risk | Dies | Mean risk | Failed |\n|---|---|---|---|---|")
    for name, pairs in outcomes.items():
        band = np.digitize(pairs[:, 0], RISK_EDGES[1:-1])
        for index in np.unique(band):
            risk, failed = pairs[band == index].mean(axis=0)
            span = f"{RISK_EDGES[index]:.0%} to {RISK_EDGES[index + 1]:.0%}"
            print(f"| {name} | {span} | {(band == index).sum():,} | {risk:.1%} | {failed:.1%} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--method", choices=METHODS, default="auto")
    options = parser.parse_args()
    cases = {
        "lot2": [measured_wafer(options.data)] * options.trials,
        "synthetic": list(synthetic_lots(options.trials)),
    }
    print("| Data | Measured | Yield | Interval | Held | Escapes | Overkill | To measure | Escapes after |")
    print("|---" * 9 + "|")
    print_reliability(
        {
            name: np.concatenate([check(name, lots, *sampling, options.method) for sampling in SAMPLINGS])
            for name, lots in cases.items()
        }
    )


if __name__ == "__main__":
    main()
