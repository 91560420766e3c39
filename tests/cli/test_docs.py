"""The commands that the pages show, run as they are printed."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run_page(command, name):
    shutil.copytree(ROOT / "sample_data", "sample_data")
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    lines = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines()
    calls = [shlex.split(line)[1:] for line in lines if line.startswith("wafercomplete ")]
    assert calls
    for words in calls:
        command(*words)
    for mentioned in re.findall(r"`(out/[\w./-]+)`", page):
        assert Path(mentioned).exists()


@pytest.mark.parametrize("name", ["report.md", "evaluate.md", "plan.md", "yield.md"])
def test_a_pages_commands_run(command, name):
    run_page(command, name)


def test_the_walk_through_runs_and_comes_out_as_told(command):
    run_page(command, "walkthrough.md")
    evaluation = json.loads(Path("out/evaluation/evaluation.json").read_text())
    assert {row["sampling_ratio"] for row in evaluation["smallest_ratios"]} == {0.1, 0.25}
    assert len(Path("out/plan.csv").read_text().splitlines()) == 1 + 100
    assert json.loads(Path("out/wafer/report.json").read_text())["verdict"] == "predictable"


def test_the_papers_experiments_run_at_a_small_size(tmp_path):
    call = [sys.executable, ROOT / "benchmarks/paper.py", "-o", tmp_path, "--shape", "8", "16", "16"]
    subprocess.run(call, check=True, capture_output=True)
    tables = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert float(re.search(r"\| VB-CP \| 2.23e-9 \| (\S+)", tables)[1]) < 2.23e-9
    assert len(list(tmp_path.glob("*.png"))) == 5
