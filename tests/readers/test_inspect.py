import json

import numpy as np
import pytest
from click.testing import CliRunner
from readers.reading import read, readings
from readers.stdf_files import FAILED, Stdf

from wafercomplete._cli.inspect import inspect
from wafercomplete._cli.predict import predict

TABLE = "Title\nwafer,x,y,Bin,[red]a,b\x1b[2J\n=1+1,0,0,1,1,2\n=1+1,0,0,1,3,\n=1+1,2,1,1,,\n"


def test_json_counts_and_roles(write):
    found = json.loads(CliRunner().invoke(inspect, [str(write(TABLE)), "--json"]).stdout)
    assert [found[key] for key in ("maps", "tests", "sites", "values", "repeats")] == [2, 2, 2, 2, 1]
    (file,) = found["files"]
    assert file["layout"] == "one column per test"
    assert file["roles"]["wafer"] == "wafer"
    assert file["skipped"] == {"line 1": "above the header"}
    assert file["roles"]["Bin"] == "hard bin"
    assert found["ranges"]["[red]a"]["max"] == 3


def test_labels_stay_text_on_the_terminal(write):
    result = CliRunner().invoke(inspect, [str(write(TABLE))])
    assert result.exit_code == 0
    for text in ("[red]a", "=1+1", "hard bin"):
        assert text in result.stdout
    assert "\x1b" not in result.output
    assert "--repeats" in result.stderr


@pytest.mark.parametrize("sites", ["wafer", "scattered"])
def test_predictions_read_back_as_their_measurements(write, tmp_path, sites):
    rng = np.random.default_rng(0)
    points = [(x, y) for x in range(-4, 5) for y in range(-4, 5) if x * x + y * y < 20]
    points = points if sites == "wafer" else rng.normal(size=(800, 2)).tolist()
    rows = [
        f"{wafer},{test},{x},{y},{rng.normal() if rng.random() < 0.5 else ''},V,-1,2\n"
        for wafer, test in (("=1+1", "a"), ("-1", "a"), ("-1", "'b"))
        for x, y in points
    ]
    path = write("wafer,test,x,y,value,unit,low,high\n" + "".join(rows))
    options = ["-o", str(tmp_path / "out"), "--format=csv", "--format=hdf5", "--no-html", "--method=vbcp"]
    CliRunner().invoke(predict, [str(path), *options, "--max-rank=2"], catch_exceptions=False)
    given = read(path)
    for name in ("predictions.csv", "predictions.h5", ""):
        back = read(tmp_path / "out" / name)
        assert readings(back) == readings(given)
        assert back.values.shape == given.values.shape
    assert back.specs == given.specs


def test_the_testers_verdicts_and_bins_are_shown(write):
    file = (
        Stdf()
        .wir("W")
        .die(0, 0, 1)
        .die(1, 0, 11)
        .pir()
        .ftr(9, FAILED, "scan")
        .prr(2, 0, flags=8, bins=(5, 7))
    )
    path = str(write(file.bin(5, b"F", "[b]ad").end()))
    found = json.loads(CliRunner().invoke(inspect, [path, "--json"]).stdout)
    assert found["tester"]["wafers"] == [{"wafer": "W", "passed": 1, "failed": 2}]
    assert found["tester"]["hard_bins"][1] == {
        "bin": "5",
        "name": "[b]ad",
        "dies": 2,
        "passed": 0,
        "failed": 2,
    }
    assert found["ranges"]["1 V"]["failed"] == 1
    shown = CliRunner().invoke(inspect, [path]).stdout
    for words in ("passed 1 of 3 dies (33.3%)", "5 [b]ad: 2 failed", "1 failed 9 scan"):
        assert words in shown
