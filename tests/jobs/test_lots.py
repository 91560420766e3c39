from pathlib import Path

import pytest

from wafercomplete._data.errors import InputError
from wafercomplete._jobs.batch.lots import find_lots


@pytest.fixture(autouse=True)
def in_a_folder_of_lots(tmp_path, monkeypatch):
    for name in ("lots/a.csv", "lots/b[1].csv", "lots/L7.1/die1.csv", "lots/out/summary.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    monkeypatch.chdir(tmp_path)


def names(*arguments, output="lots/out"):
    return [lot.name for lot in find_lots(arguments, Path(output))]


def test_a_pattern_gives_a_lot_for_each_match_but_the_output():
    assert sorted(names("lots/*")) == ["L7.1", "a", "b[1]"]


def test_a_lot_named_twice_runs_once():
    assert names("lots/b[1].csv", "./lots/../lots/b[1].csv") == ["b[1]"]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["x/K12.3.stdf.gz", "x/.hidden.csv"], ["K12.3", "hidden"]),
        (["may/data.csv", "june/DATA.csv", "june/other.csv"], ["may_data", "june_DATA", "other"]),
        (["x/a.csv", "x/a.h5"], ["x_a.csv", "x_a.h5"]),
        (["p/x/a.csv", "q/x/a.csv"], ["p_x_a.csv", "q_x_a.csv"]),
        (["x/a.csv", "y/a.csv", "z/x_a.csv"], ["x_a.csv", "y_a", "x_a"]),
        (["x/summary.csv.txt"], ["x_summary.csv"]),
    ],
)
def test_every_lot_gets_a_folder_of_its_own(arguments, expected):
    assert names(*arguments) == expected


@pytest.mark.parametrize(
    ("arguments", "output", "cause"),
    [
        (["x/a.csv", "x/A.csv"], "out", "same output folder"),
        (["lots/L7.1"], "lots", "results of lot L7.1"),
        (["lots/a.csv", "out/a/predictions.csv"], "out", "results of lot a"),
        (["lots"], "lots/out", "inside this lot"),
        (["lots"], "lots", "only lot is the output"),
    ],
)
def test_results_may_not_land_on_each_other_or_on_an_input(arguments, output, cause):
    with pytest.raises(InputError, match=cause):
        names(*arguments, output=output)
