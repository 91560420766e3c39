import base64
import html
import io
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from wafercomplete._cli.summary import print_summary
from wafercomplete._data.measurements import Spec
from wafercomplete._data.options import FitOptions
from wafercomplete._data.prediction import MEASURED, OUTLIER
from wafercomplete._data.verdicts import Bins, DieVerdicts
from wafercomplete._decisions.yields import estimate_yield
from wafercomplete._jobs.predict import Outcome
from wafercomplete._jobs.simulation import wafer_lot
from wafercomplete._models.completion import complete_measurements
from wafercomplete._writers.page import canvas
from wafercomplete._writers.page.images import write_map_images
from wafercomplete._writers.page.panels import map_panels
from wafercomplete._writers.page.prediction import write_prediction_page
from wafercomplete._writers.page.wording import quantity
from wafercomplete._writers.report import build_report

AWKWARD = ("<script>alert(1)</script>", "$x^$ 抵抗", "=1+1/../..")
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
# Runs in a page around the report, since the report itself allows no script.
INSPECTOR = """<iframe src="report.html" style="width:%dpx;height:900px" onload="
  const page = this.contentDocument;
  const images = [...page.images];
  document.body.textContent = JSON.stringify({
    first: page.body.firstElementChild.innerText,
    text: page.body.textContent,
    scripts: page.scripts.length,
    images: images.length,
    broken: images.filter(image => !image.naturalWidth).length,
    roundness: images[0].clientWidth / images[0].clientHeight,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    deadLinks: [...page.links].filter(link => !page.getElementById(link.hash.slice(1))).length,
  })"></iframe>"""


@pytest.fixture(scope="module")
def prediction():
    data = wafer_lot(np.random.default_rng(0), wafers=2, tests=3, dies=200).measurements
    specs = {
        name: replace(spec, unit="<i>$") for name, spec in zip(AWKWARD, data.specs.values(), strict=True)
    }
    data = replace(data, labels={"wafer": ("w1", "W1"), "test": AWKWARD}, specs=specs)
    return complete_measurements(data, FitOptions("vbcp", sampling_ratio=0.4))


def page_of(prediction, folder):
    path = folder / "report.html"
    write_prediction_page(path, prediction, build_report(prediction, "named", {}), estimate_yield(prediction))
    return path.read_text(encoding="utf-8")


@pytest.mark.skipif(BROWSER is None, reason="needs chromium on PATH")
@pytest.mark.parametrize("width", [1280, 400])
def test_the_page_renders_in_a_browser(prediction, tmp_path, width):
    page_of(prediction, tmp_path)
    (tmp_path / "inspect.html").write_text(INSPECTOR % width)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    call = [
        BROWSER,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "inspect.html").as_uri(),
    ]
    dumped = subprocess.run(call, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dumped, re.DOTALL)[1]))

    assert seen["first"].startswith(prediction.verdict.capitalize())
    assert all(name in seen["text"] for name in AWKWARD)
    assert seen["images"] == 6 * 5 + 2 + 2  # maps, wafers' yield, charts
    assert seen["roundness"] == pytest.approx(1, abs=0.02)
    assert seen["scripts"] == seen["broken"] == seen["overflow"] == seen["deadLinks"] == 0


def test_the_page_refers_to_nothing_outside_itself_and_lists_the_worst_test_first(prediction, tmp_path):
    page = page_of(prediction, tmp_path)
    assert all(
        target.startswith(("data:image/png", "#")) for target in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    assert not re.search(r"<script|<i>\$|url\(|@import", page)
    assert "Synthetic data" in page
    fails = {test["test"]: test["dies"] for test in estimate_yield(prediction).summary["failing_tests"]}
    table = page[page.index('id="tests"') :]
    listed = sorted(AWKWARD, key=lambda name: table.index(html.escape(name)))
    assert listed == sorted(
        AWKWARD, key=lambda name: (-fails.get(name, 0), -prediction.tests[name].error.pattern)
    )


def test_thousands_of_maps_make_a_small_page_that_says_what_it_leaves_out(prediction, tmp_path):
    def tiled(array):
        return np.tile(array, (350, 1))

    data = prediction.measurements
    labels = {"wafer": tuple(map(str, range(700))), "test": AWKWARD}
    data = replace(data, labels=labels, maps=np.indices((700, 3)).reshape(2, -1).T, values=tiled(data.values))
    arrays = {name: tiled(getattr(prediction, name)) for name in ("value", "std", "source", "interval")}
    page = page_of(replace(prediction, measurements=data, **arrays), tmp_path)
    assert len(page) < 3_000_000
    assert "100 of 2,100 maps are shown" in page


@pytest.mark.parametrize("spec", [Spec(), Spec(low=0.0)])
def test_a_constant_map_with_nothing_withheld_gets_a_page(tmp_path, spec):
    data = wafer_lot(np.random.default_rng(0), wafers=1, tests=1, dies=30).measurements
    data = replace(data, labels={}, maps=data.maps[:, :0], values=np.zeros((1, 30)), specs={"value": spec})
    page = page_of(complete_measurements(data, FitOptions()), tmp_path)
    assert "Truth" not in page
    assert ("Measured yield 100.0%" in page) == (spec.low is not None)


def test_the_page_sets_the_testers_yield_and_bins_beside_ours(prediction, tmp_path):
    failed = np.tile(np.arange(200) < 50, (2, 1))
    bins = Bins(("1", "7"), failed.astype(np.int32), {"7": "<b>scan</b>"})
    verdicts = failed.astype(np.int8)
    dies = DieVerdicts(({"wafer": "w1"}, {"wafer": "W1"}), verdicts, bins, functional={"<chain>": verdicts})
    data = replace(prediction.measurements, dies=dies, specs={})
    page = page_of(replace(prediction, measurements=data), tmp_path)

    assert "The tester passed 75.0% of 400 dies." in page
    assert "&lt;b&gt;scan&lt;/b&gt;" in page
    assert "&lt;chain&gt;" in page[page.index("Tests that fail most") :]
    drawn = re.search(r"bins</h3>.*?base64,([^\"]+)", page)[1]
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(drawn))).convert("RGB")).reshape(-1, 3)
    key = re.search(r'background:#(\w+)"></span> 7<', page)[1]
    assert (pixels == list(bytes.fromhex(key))).all(axis=1).sum() == 50


def test_failed_readings_get_a_map_without_any_limit(prediction, tmp_path):
    source = np.minimum(prediction.source, MEASURED)
    sound = replace(prediction, measurements=replace(prediction.measurements, specs={}), source=source)
    assert "Failed readings" not in page_of(sound, tmp_path)
    source[4, :12] = OUTLIER
    page = page_of(sound, tmp_path)
    assert "12 failed" in page[page.index("Failed readings") :]
    assert 'id="yield"' not in page


def test_an_outlier_is_marked_and_does_not_stretch_the_shared_scale(prediction):
    value, source = prediction.value.copy(), prediction.source.copy()
    value[0, :12], source[0, :12] = 5e10, OUTLIER
    measured, predicted, _, truth, _ = map_panels(replace(prediction, value=value, source=source), 0)
    assert measured.scale == predicted.scale == truth.scale
    assert prediction.value[0].min() <= measured.scale.low < measured.scale.high <= prediction.value[0].max()
    assert measured.outlier.sum() == 12


def test_a_grid_is_drawn_with_x_to_the_right_y_up_and_its_outline():
    drawn = canvas.make_canvas(np.array([-5.0, -5.0, 5.0]), np.array([0.0, 10.0, 0.0]))
    pixels = np.array(drawn.paint(np.array([np.nan, 9.0, 0.0]), canvas.Scale("viridis", 0, 1)))
    highest = canvas.FIRST_SHADE + canvas.SHADES - 1
    assert pixels.tolist() == [[highest, canvas.OFF_WAFER], [canvas.NO_VALUE, canvas.FIRST_SHADE]]


def test_polar_sites_fill_a_disc():
    rings = [
        radius * np.exp(2j * np.pi * np.arange(count) / count)
        for radius, count in ((49, 8), (98, 16), (147, 24))
    ]
    sites = np.concatenate([[0], *rings])
    site = canvas.make_canvas(sites.real, sites.imag).site
    assert set(np.unique(site)) == set(range(-1, 49))
    assert site[len(site) // 2, len(site) // 2] == 0
    assert (site >= 0).mean() == pytest.approx(np.pi / 4, abs=0.05)


def test_each_map_gets_a_picture_of_its_own_inside_the_folder(prediction, tmp_path):
    write_map_images(tmp_path / "maps", prediction)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert len({path.name.lower() for path in files}) == 6
    assert all(path.parent.name == "maps" and re.fullmatch(r"[\w-]+\.png", path.name) for path in files)
    with Image.open(files[0]) as picture:
        assert picture.width > 5 * 300


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((3.14e-11, "A"), "31.4 pA"),
        ((1.00012e9, "Hz", 1e4), "1.00012 GHz"),
        ((15.0312, "mV", 0.005), "15.031 mV"),
        ((12345.6, ""), "12346"),
        ((0.0, "V"), "0 V"),
        ((None, "V"), "–"),
    ],
)
def test_quantities_keep_their_unit_and_enough_digits(arguments, text):
    assert quantity(*arguments) == text


def test_a_thousand_tests_make_a_small_page_and_a_summary_that_fits_a_screen(prediction, tmp_path, capsys):
    def tiled(array):
        return np.tile(array[:3], (334, 1))[:1000]

    data, names = prediction.measurements, tuple(f"{number} {'long name ' * 9}" for number in range(1000))
    data = replace(
        data,
        labels={"test": names},
        maps=np.arange(1000)[:, None],
        values=tiled(data.values),
        specs=dict(zip(names, cycle(data.specs.values()))),
    )
    arrays = {name: tiled(getattr(prediction, name)) for name in ("value", "std", "source", "interval")}
    tests = dict(zip(names, cycle(prediction.tests.values())))
    large = replace(prediction, measurements=data, tests=tests, **arrays)
    estimate = estimate_yield(large)
    report = build_report(large, "named", {}) | {"yield": estimate.summary}

    write_prediction_page(tmp_path / "report.html", large, report, estimate)
    print_summary(Outcome(report, ["report.html"], estimate.sentence), Path("out"))

    assert (tmp_path / "report.html").stat().st_size < 3_000_000
    lines = capsys.readouterr().out.splitlines()
    assert sum(1 + len(line) // 100 for line in lines) <= 24
