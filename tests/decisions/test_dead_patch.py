"""From a file to the decisions: a patch of dead dies, in any unit and at any offset."""

import numpy as np
import pandas as pd
import pytest
from commands import run


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-9, 0), (1, 1000), (-1e3, 1e3), (1, -0.06)])
def test_no_die_inside_a_dead_patch_is_a_predicted_pass(tmp_path, scale, offset):
    rng = np.random.default_rng(3)
    x, y = np.indices((24, 24)).reshape(2, -1)
    dead = np.hypot(x - 15, y - 8) < 4.5
    value = np.where(dead, 0.06, 1 + 0.002 * x) + 0.005 * rng.standard_normal(len(x))
    value = np.where(rng.random(len(x)) < 0.3, scale * value + offset, np.nan)
    pd.DataFrame({"x": x, "y": y, "value": value}).to_csv(tmp_path / "wafer.csv", index=False)
    low, high = sorted(scale * limit + offset for limit in (0.8, 1.2))
    (tmp_path / "limits.csv").write_text(f"test,low,high\nvalue,{low!r},{high!r}\n")

    run(
        "predict",
        tmp_path / "wafer.csv",
        "--limits",
        tmp_path / "limits.csv",
        "-o",
        tmp_path / "out",
        "--no-html",
    )

    dies = pd.read_csv(tmp_path / "out" / "dies.csv")
    distance = np.hypot(dies.x - 15, dies.y - 8)
    assert "predicted pass" not in set(dies.decision[distance < 3.7])
    assert dies.pass_probability[distance < 2.5].max() < 0.5
    assert dies.pass_probability[distance > 10].mean() > 0.95
