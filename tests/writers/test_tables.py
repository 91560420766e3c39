import csv
import json
from pathlib import PurePosixPath

import numpy as np
import pytest

from wafercomplete._writers.csv_table import spreadsheet_text, write_table
from wafercomplete._writers.json_file import json_text, write_json


@pytest.mark.parametrize(
    "label", ["=1+1", "+A1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", "'07", "-", "-inf", "-1\n"]
)
def test_what_a_spreadsheet_would_run_goes_behind_an_apostrophe(label):
    assert spreadsheet_text(label) == "'" + label


@pytest.mark.parametrize("label", ["01", "-5", "+3", "-1.5e-3", "-.5", "a=b", "<b>", "[red]", ""])
def test_numbers_and_ordinary_text_stay_as_they_are(label):
    assert spreadsheet_text(label) == label


def test_a_table_is_written_cell_for_cell(tmp_path):
    columns = {
        "=name": np.array(["a;=1+1", "@x", 'q"']),
        "x": np.array([-3.0, 19000.0, 0.1]),
        "count": np.array([1, 2, 3]),
        "error": [None, np.float64("nan"), np.float64(1e-12)],
        "ok": [True, np.False_, None],
    }

    write_table(tmp_path / "t.csv", columns)

    assert (tmp_path / "t.csv").read_bytes() == (
        b'\'=name,x,count,error,ok\n"a;=1+1",-3,1,,true\n\'@x,19000,2,,false\n"q""",0.1,3,1e-12,\n'
    )


def test_an_empty_cell_in_a_lone_column_keeps_its_row(tmp_path):
    write_table(tmp_path / "t.csv", {"value": [1.5, None, 2]})

    rows = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert [row["value"] for row in rows] == ["1.5", "", "2"]


def test_json_is_strict_and_takes_numpy_values(tmp_path):
    data = {
        "figures": (float("nan"), np.float32("inf"), np.array([0.1, np.nan])),
        "rank": np.int64(3),
        "converged": np.True_,
        "path": PurePosixPath("lot/µ.csv"),
    }

    write_json(tmp_path / "r.json", data)

    text = (tmp_path / "r.json").read_text(encoding="ascii")
    assert text == json_text(data) + "\n"
    assert json.loads(text, parse_constant=pytest.fail) == {
        "figures": [None, None, [0.1, None]],
        "rank": 3,
        "converged": True,
        "path": "lot/µ.csv",
    }
