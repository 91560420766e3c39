"""Every file that a command really writes is known as ours, and so gives way to the next result."""

from pathlib import Path

from commands import QUICK, run
from PIL import Image

from wafercomplete._data.ownership import product_files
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
