"""Several tests, earlier wafers, and multi-site testers."""

import numpy as np
import pandas as pd
import pytest
from models.tensors import pattern_error, rms, sampled, smooth

import wafercomplete


def frame_of(**tests):
    x, y = np.indices(next(iter(tests.values())).shape).reshape(2, -1)
    return pd.concat(
        pd.DataFrame({"test": name, "x": x, "y": y, "value": v.ravel()}) for name, v in tests.items()
    )


def predicted(result, test):
    table = result.to_frame()
    return table[table.test == test].pivot(index="x", columns="y", values="value").to_numpy()


def test_a_correlated_test_on_the_same_die_helps():
    rng = np.random.default_rng(0)
    process = rng.standard_normal((20, 24))
    cheap, costly = 1e-12 * process, 1e9 - 1e6 * (process + 0.2 * rng.standard_normal(process.shape))
    given = sampled(costly, 0.2, rng)
    result = wafercomplete.predict(frame_of(cheap=cheap, costly=given))
    assert rms((predicted(result, "costly") - costly)[np.isnan(given)]) < 0.3e6
    assert result.report["tests"]["costly"]["verdict"] == "predictable"
    assert result.report["contributions"]["other-tests"] > 0.4
    assert sum(result.report["contributions"].values()) == pytest.approx(1)


def test_awkward_tests_do_no_harm_to_the_others():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((4, 20, 24))
    good = 1e-12 * (smooth() + 0.1 * noise[0])
    lone = np.full((20, 24), np.nan)
    lone[3, 3] = 7
    tests = {
        "good": good,
        "constant": np.full((20, 24), 5e6),
        "stepped": np.round(noise[1]),
        "skewed": np.exp(1.5 * noise[2]),
        "noise": 1e9 * noise[3],
        "empty": np.full((20, 24), np.nan),
    }
    given = {name: sampled(values, 0.3, rng) for name, values in tests.items()} | {"lone": lone}
    together, alone = wafercomplete.predict(frame_of(**given)), wafercomplete.predict(given["good"])
    assert rms(predicted(together, "good") - good) < 1.05 * rms(alone.value - good)
    assert {name: test["verdict"] for name, test in together.report["tests"].items()} == {
        "good": "predictable",
        "constant": "predictable",
        **dict.fromkeys(["stepped", "skewed", "noise", "lone"], "measure in full"),
    }
    assert together.to_frame().query("test == 'lone' and source == 'predicted'")["std"].isna().all()
    assert any("empty" in warning for warning in together.report["warnings"])


@pytest.mark.parametrize("size", [(9, 10), (16, 18)], ids=["full covariance", "low rank"])
def test_earlier_wafers_teach_shapes_that_no_smoothing_could(size):
    rng = np.random.default_rng(0)
    shapes = rng.standard_normal((3, *size))
    truth = np.tensordot(rng.standard_normal((30, 3)), shapes, 1) + 0.1 * rng.standard_normal((30, *size))
    given = truth.copy()
    given[20:] = sampled(truth[20:], 0.15, rng)
    result = wafercomplete.predict(given)
    assert pattern_error(result, truth, given) < 0.15
    assert result.report["contributions"]["other-maps"] > 0.8


@pytest.mark.parametrize("offsets", [[0.6, -0.2, -0.5, 0.1], [-5, -5, -5, 15], [0, 0, 0, 0]])
def test_tester_site_offsets_are_reported_and_kept_out_of_the_map(offsets):
    rng = np.random.default_rng(0)
    x, y = np.indices((24, 24))
    wafer, site = smooth(24, 24), x % 2 * 2 + y % 2
    given = sampled(wafer + np.take(offsets, site) + 0.05 * rng.standard_normal(site.shape), 0.5, rng)
    frame = pd.DataFrame(
        {"x": x.ravel(), "y": y.ravel(), "tester_site": site.ravel(), "value": given.ravel()}
    )
    result = wafercomplete.predict(frame)
    found = list(result.report["tests"]["value"]["tester_site_offsets"].values())
    np.testing.assert_allclose(np.subtract(found, np.mean(found)), offsets, atol=0.05)
    assert np.std((result.value - wafer.ravel())[result.source == "predicted"]) < 0.04
    assert result.report["outliers"] == 0


def test_overall_errors_weigh_tests_alike_whatever_their_units():
    rng = np.random.default_rng(0)
    first, second = smooth() + rng.normal(0, [[[0.1]], [[0.5]]], (2, 20, 24))
    plain, scaled = (
        wafercomplete.predict(
            frame_of(a=first * unit, b=second / unit), method="spatial", sampling_ratio=0.2
        ).report
        for unit in (1, 1e9)
    )
    assert scaled["error"] == pytest.approx(plain["error"])
    assert plain["error"]["pattern"] == pytest.approx(
        rms([t["error"]["pattern"] for t in plain["tests"].values()])
    )
    assert plain["error"]["rmse"] == pytest.approx(plain["error"]["pattern"], rel=0.05)


def test_levels_far_apart_do_not_break_what_maps_share():
    rng = np.random.default_rng(0)
    truth = smooth(7, 9) + 1e5 * rng.standard_normal((14, 1, 1))
    given = sampled(truth, 0.45, rng)
    assert pattern_error(wafercomplete.predict(given), truth, given) < 0.01
