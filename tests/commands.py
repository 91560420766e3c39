"""Run the command line as a user's script would, and read what it leaves."""

import csv
import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from click.testing import CliRunner

from wafercomplete._cli.main import main
from wafercomplete._writers.lock import locked

COMMAND = [sys.executable, "-m", "wafercomplete"]
QUICK = ["--method", "vbcp", "--max-rank", "4", "--no-html"]


def run(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@contextmanager
def started(*arguments, command=COMMAND):
    """A real process, for tests of signals. It does not outlive the block."""
    with subprocess.Popen(
        [*command, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def held(folder):
    """While this is held, a run on `folder` stops just before it writes."""
    return locked(Path(folder, ".wafercomplete.lock"), wait_seconds=0)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.05)
    return result


def summary(folder="out"):
    path = Path(folder, "summary.csv")
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return {row["lot"]: row for row in csv.DictReader(lines)}


def statuses(folder="out"):
    return {lot: row["status"] for lot, row in summary(folder).items()}


def report(folder):
    return json.loads(Path(folder, "report.json").read_text())


def assert_same_result(folder, other):
    assert sorted(path.name for path in Path(folder).iterdir()) == sorted(
        path.name for path in Path(other).iterdir()
    )
    assert Path(folder, "predictions.csv").read_bytes() == Path(other, "predictions.csv").read_bytes()
    assert report(folder) | {"seconds": None} == report(other) | {"seconds": None}
