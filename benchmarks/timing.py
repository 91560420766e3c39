"""Running the command in a process of its own, for its wall time and peak memory."""

import compileall
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# pip compiles a package when it installs it. Without this, a checkout may compile anew on every run.
compileall.compile_dir(Path(__file__).parents[1] / "wafercomplete", quiet=1)


@dataclass(frozen=True, order=True)
class Run:
    seconds: float
    megabytes: float


def run(folder: str | Path, arguments: str, repeats: int = 1) -> Run:
    """The fastest of the repeats. Linux counts the caller's memory too, so call this from a small process."""
    runs = []
    for _ in range(repeats):
        started = time.perf_counter()
        command = [sys.executable, "-m", "wafercomplete", *arguments.split()]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        assert process.stderr is not None
        complaint = process.stderr.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"wafercomplete {arguments}\n{complaint}")
        bytes_per_unit = 1 if sys.platform == "darwin" else 1024
        runs.append(Run(time.perf_counter() - started, usage.ru_maxrss * bytes_per_unit / 1e6))
    return min(runs)


def report(folder: str | Path) -> dict[str, Any]:
    return json.loads(Path(folder, "out/report.json").read_text())
