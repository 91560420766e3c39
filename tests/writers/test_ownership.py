"""Every file that a command really writes is known as ours, and so gives way to the next result."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import QUICK, run
from PIL import Image

from wafercomplete._data.errors import InputError
from wafercomplete._data.ownership import product_files
from wafercomplete._readers.inputs import list_files
from wafercomplete._writers.folder import staged_folder
from wafercomplete._writers.swap import files_under


def test_no_file_of_an_earlier_run_survives_and_none_of_the_users_goes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    out = Path("out")
    (out / "maps").mkdir(parents=True)
    Image.new("RGB", (4, 4)).save(out / "maps/1-centre.png")
    (out / "maps/2-edge.png").write_text("mine")
    users = files_under(out)
    run("simulate", "-o", "lot.csv", "--kind", "lot", "--shape", "2x2x80")
    Path("limits.csv").write_text("test,low,high\nt100_vth,0.42,0.48\n")
    quick = ["lot.csv", "-o", out, "--method", "vbcp", "--sampling-ratio", "50%"]

    run("predict", *quick, "--limits", "limits.csv", "--png", "--format", "csv", "--format", "hdf5")
    assert {"dies.csv", "measure.csv", "predictions.h5"} < set(map(str, product_files(out)))
    assert sorted(product_files(out) + users) == files_under(out)

    run("evaluate", *quick, "--trials", 1, "--max-rank", "2,3")
    assert sorted(product_files(out) + users) == files_under(out)

    run("predict", "lot.csv", "-o", out, *QUICK)
    assert files_under(out) == sorted([Path("predictions.csv"), Path("report.json"), *users])


def write_model(path):
    with h5py.File(path, "w") as file:
        file.attrs["format"] = "wafercomplete-model"
        file["factors"] = np.zeros(100_000)


@pytest.fixture
def flow(tmp_path):
    with staged_folder(tmp_path, [], learns=True) as staging:
        write_model(staging / "model.h5")
        (staging / "flow.csv").write_text("test,run,reason\nvth,sample,It never failed.\n")
        (staging / "sample-sites.csv").write_text("x,y\n0,0\n")
        (staging / "report.json").write_text("{}")
    return tmp_path


def test_a_prediction_keeps_the_flow_and_may_read_its_model(flow):
    kept = {name: (flow / name).read_bytes() for name in ("model.h5", "flow.csv", "sample-sites.csv")}
    with staged_folder(flow, [flow / "model.h5"]) as staging:
        (staging / "follow-up.csv").write_text("wafer,test,x,y,fail_probability\n")
        (staging / "predictions.parquet").touch()
    with staged_folder(flow, [flow / "model.h5"]):
        pass

    assert {path.name: path.read_bytes() for path in flow.iterdir()} == kept


def test_learning_replaces_an_old_flow_as_a_whole(flow):
    with staged_folder(flow, [], learns=True) as staging:
        write_model(staging / "model.h5")

    assert files_under(flow) == [Path("model.h5")]


def test_learning_leaves_a_users_own_model_and_sites(tmp_path):
    with h5py.File(tmp_path / "model.h5", "w") as file:
        file.attrs["backend"] = "another program"
    (tmp_path / "sample-sites.csv").write_text("x,y\n0,0\n")

    with pytest.raises(InputError, match="not an earlier result"):  # noqa: SIM117
        with staged_folder(tmp_path, [], learns=True) as staging:
            write_model(staging / "model.h5")

    assert files_under(tmp_path) == [Path("model.h5"), Path("sample-sites.csv")]


def test_a_flow_in_a_lots_folder_is_not_read_as_data(flow):
    (flow / "wafer.csv").write_text("x,y,value\n0,0,1\n")

    assert list_files([str(flow)]) == [flow / "wafer.csv"]
