import shutil

import pytest
from unattended.commands import run


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    for seed, name in enumerate("abc"):
        run(
            "simulate",
            "-o",
            folder / f"{name}.csv",
            "--shape=4x10x12",
            "--sampling-ratio=50%",
            "--seed",
            seed,
        )
    return folder


@pytest.fixture
def lots(simulated, tmp_path, monkeypatch):
    """Work in a folder that holds lots/a.csv, lots/b.csv and lots/c.csv."""
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(simulated, tmp_path / "lots")
