"""Time the readers on generated inputs, and on every file of a folder.

python benchmarks/reading.py [FOLDER] [--large]

Each input is read in a fresh process. The time includes importing the readers and their libraries.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

READ = """
import json, re, sys, time
import numpy as np
wall, cpu = time.perf_counter(), time.process_time()
from wafercomplete._data.errors import InputError
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._readers.inputs import read_inputs
try:
    data = read_inputs(sys.argv[1:], ReadOptions())
except InputError as error:
    data, outcome = None, "refused: " + error.cause[:60]
wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
try:
    peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
except OSError:
    peak = float("nan")
if data:
    outcome = f"{np.count_nonzero(~np.isnan(data.values)):,} values"
print(json.dumps([wall, cpu, peak, outcome]))
"""


def write_long(path: Path, values: np.ndarray, separator: str = ",", decimal: str = ".") -> Path:
    sites = [f"{x}{separator}{y}{separator}" for x, y in np.ndindex(values.shape[-2:])]
    labelled = values.ndim == 3
    with path.open("w") as file:
        file.write(separator.join(["die"] * labelled + ["x", "y", "value"]) + "\n")
        for die, cells in enumerate(values.reshape(-1, len(sites)).tolist()):
            label = f"{die}{separator}" * labelled
            texts = ("" if cell != cell else repr(cell).replace(".", decimal) for cell in cells)
            file.writelines(f"{label}{site}{text}\n" for site, text in zip(sites, texts, strict=True))
    return path


def write_array(path: Path, values: np.ndarray) -> Path:
    with h5py.File(path, "w") as file:
        file["value"] = values
    return path


def write_wide_lot(path: Path, rng: np.random.Generator) -> Path:
    x, y = np.divmod(np.arange(2000), 40)
    with path.open("w") as file:
        file.write("wafer,x,y," + ",".join(f"test_{at}" for at in range(200)) + "\n")
        for wafer in range(25):
            table = np.column_stack([np.full(2000, wafer), x, y, rng.normal(1, 0.1, (2000, 200))])
            np.savetxt(file, table, "%.6g", ",")
    return path


def generated(folder: Path, large: bool) -> dict[str, Path]:
    rng = np.random.default_rng(0)
    full = rng.normal(15, 0.1, (20, 144, 256))
    sparse = np.where(rng.random(full.shape) < 0.15, full, np.nan)
    (folder / "dies").mkdir()
    for die in range(500):
        write_long(folder / "dies" / f"die{die}.csv", rng.normal(15, 0.1, (32, 32)).round(5))
    inputs = {
        "CSV, 737,280 rows, 17 digits": write_long(folder / "full.csv", full),
        "CSV, 737,280 rows, 85% empty": write_long(folder / "sparse.csv", sparse),
        "CSV, 737,280 rows, decimal commas": write_long(folder / "commas.csv", full.round(5), ";", ","),
        "500 CSV files of 1,024 rows": folder / "dies",
        "HDF5, 20 × 144 × 256": write_array(folder / "paper.h5", sparse),
    }
    if large:
        lot = np.broadcast_to(sparse, (25, *full.shape))
        inputs["HDF5, 25 × 20 × 144 × 256"] = write_array(folder / "lot.h5", lot)
        inputs["CSV, 25 wafers × 200 tests × 2,000 dies"] = write_wide_lot(folder / "lot.csv", rng)
    return inputs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, help="files to time besides the generated ones")
    parser.add_argument("--large", action="store_true", help="add two whole lots")
    parser.add_argument("--runs", type=int, default=3, help="the fastest run is shown")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        inputs = generated(Path(scratch), arguments.large)
        if arguments.folder:
            inputs |= {path.name: path for path in sorted(arguments.folder.iterdir())}
        print(f"{'input':42}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}")
        for name, path in inputs.items():
            call = [sys.executable, "-c", READ, str(path)]
            runs = [json.loads(subprocess.check_output(call)) for _ in range(arguments.runs)]
            wall, cpu, peak, outcome = min(runs)
            print(f"{name:42}{wall:8.2f}{cpu:8.2f}{peak:9.0f}  {outcome}", flush=True)


if __name__ == "__main__":
    main()
