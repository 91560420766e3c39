"""How much faster `batch` is with two jobs than with one, at one BLAS thread each, and what a rerun costs."""

import os
import subprocess
import sys
import tempfile
import time

LOTS = 16
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def seconds(folder: str, arguments: str) -> float:
    command = [sys.executable, "-m", "wafercomplete", *arguments.split()]
    started = time.perf_counter()
    subprocess.run(command, cwd=folder, env=os.environ | ONE_THREAD, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def main() -> None:
    batch = "batch lots/*.h5 --method vbcp --no-html --quiet"
    with tempfile.TemporaryDirectory() as folder:
        for lot in range(LOTS):
            seconds(folder, f"simulate -o lots/{lot}.h5 --shape 20x144x256 --sampling-ratio 15% --seed {lot}")
        one = seconds(folder, f"{batch} -o one --jobs 1")
        two = seconds(folder, f"{batch} -o two --jobs 2")
        again = seconds(folder, f"{batch} -o two --jobs 2")

    print(f"{LOTS} lots of 20 × 144 × 256, 15% measured, vbcp, HDF5 to HDF5, on {os.cpu_count()} cores")
    print(f"--jobs 1   {one:6.1f} s")
    print(f"--jobs 2   {two:6.1f} s   {one / two:.2f} times as fast")
    print(f"unchanged  {again:6.1f} s")


if __name__ == "__main__":
    main()
