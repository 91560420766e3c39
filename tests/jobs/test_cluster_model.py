"""`batch --model` on a real scheduler."""

from pathlib import Path

from commands import QUICK, run, statuses
from jobs import test_cluster
from products import learnt, sample, wafers

dask = test_cluster.dask


def test_a_cluster_predicts_from_the_model_and_notices_when_it_changes(dask, model_file):
    dask.start_workers(1)
    sample(wafers(1, seed=1)).to_csv("new.csv", index=False)
    call = [*dask.batch[: -len(QUICK)], "new.csv", "--model", "model.h5", "--no-html"]
    run(*call)
    run("predict", "new.csv", "--model", "model.h5", "-o", "alone", "--no-html")
    assert Path("out/new/predictions.csv").read_bytes() == Path("alone/predictions.csv").read_bytes()
    run(*call)
    assert statuses() == {"new": "skipped"}
    learnt(2, method="spatial").save("model.h5")
    run(*call)
    assert statuses() == {"new": "done"}
