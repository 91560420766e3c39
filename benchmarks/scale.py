"""Time and peak memory of the whole command, on synthetic data from the paper's size up to whole lots."""

import argparse
import tempfile

from timing import report, run

DIES = "--sampling-ratio 15% --shape"
SORT_LOT = "--kind lot --shape 25x200x2000 --sampling-ratio 20% --sample-by sites"
# Name, how the input is simulated, the options of predict, and repeats.
CASES = (
    ("20 × 144 × 256", f"{DIES} 20x144x256", ["vbcp --no-html", "vbcp", "auto --no-html", "auto"], 3),
    ("10 × 20 × 144 × 256", f"{DIES} 10x20x144x256", ["vbcp --no-html", "auto --no-html"], 1),
    ("25 × 20 × 144 × 256", f"{DIES} 25x20x144x256", ["vbcp --no-html"], 1),
    ("25 wafers × 200 tests × 2,000 dies", SORT_LOT, ["auto"], 1),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, default=len(CASES), help="run only this many of the sizes")
    sizes = parser.parse_args().sizes
    with tempfile.TemporaryDirectory() as folder:
        print(f"--help answers in {run(folder, '--help', 5).seconds:.2f} s\n")
        print("| Input, HDF5 to HDF5 | `--method` | Seconds | Read | Fit | Write | Peak MB |")
        print("|---|---|---|---|---|---|---|")
        for name, simulation, settings, repeats in CASES[:sizes]:
            run(folder, f"simulate -o data.h5 {simulation}")
            for setting in settings:
                call = f"predict data.h5 -o out --method {setting}"
                result, seconds = min(
                    (run(folder, call), [*report(folder)["seconds"].values()]) for _ in range(repeats)
                )
                stages = " | ".join(f"{stage:.1f}" for stage in seconds)
                print(
                    f"| {name} | `{setting}` | {result.seconds:.1f} | {stages} | {result.megabytes:.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
