"""What is said of a product: in the report.json of `learn`, and by `inspect`."""

from dataclasses import asdict
from typing import Any

import numpy as np

from wafercomplete._data.measurements import Measurements
from wafercomplete._data.wording import counted
from wafercomplete._models.product import Product
from wafercomplete._writers.report import FORMAT_VERSION, versions


def product_report(product: Product, history: Measurements, options: dict[str, Any]) -> dict[str, Any]:
    fitting = product.model.options
    return {
        "format_version": FORMAT_VERSION,
        **description(product),
        "shape": history.shape,
        "warnings": [*history.warnings, *_cautions(product)],
        "options": {"method": fitting.method, "max_rank": fitting.max_rank, "seed": fitting.seed, **options},
        "versions": versions(),
        "inputs": [asdict(file) for file in history.files],
    }


def description(product: Product) -> dict[str, Any]:
    """All that the model file alone tells."""
    model, record = product.model, product.record
    overall, of_tests = _expected_errors(product)
    typical = model.scaling.restore(
        np.arange(len(product.tests)), model.levels.centre, 0 * model.levels.centre
    )[0]
    return {
        "method": model.options.method,
        "summary": _summary(product, overall),
        "synthetic": record.synthetic,
        "history": {
            "maps_are": record.specimen,
            "count": record.wafers,
            "values": record.values,
            "files": record.files,
            "first_files": [
                {"path": path, "sha256": sha256}
                for path, sha256 in zip(record.paths, record.sha256, strict=True)
            ],
            "digest": record.digest,
            "learnt_by": record.version,
        },
        "sites": {
            "count": model.geometry.sites,
            "x": [float(model.geometry.x.min()), float(model.geometry.x.max())],
            "y": [float(model.geometry.y.min()), float(model.geometry.y.max())],
            "unit": product.coordinate_unit,
            **asdict(product.orientation),
        },
        "max_rank": model.options.max_rank,
        "rank": model.fit.rank,
        "converged": model.fit.converged,
        "components": [{"share": share} for share in model.fit.component_shares],
        "expected_errors": overall,
        "tests": {
            name: {**asdict(spec), "level": level, "expected_errors": errors}
            for (name, spec), level, errors in zip(
                product.specs.items(), typical.tolist(), of_tests, strict=True
            )
        },
    }


def _expected_errors(product: Product) -> tuple[list[dict[str, Any]], list[list[dict[str, Any]]]]:
    """At each size of sample that was tried: over all the tests, and for each one."""
    model, experience = product.model, product.model.experience
    of_tests: list[list[dict[str, Any]]] = [[] for _ in product.tests]
    overall = []
    for row, size in enumerate(experience.sizes.tolist() if experience else ()):
        assert experience is not None
        miss, flat, _ = experience.squares[row]
        pattern = np.sqrt(np.divide(miss, flat, out=np.full(len(miss), np.nan), where=flat > 0))
        for test, own, square in zip(np.flatnonzero(model.levels.patterned), pattern, miss, strict=True):
            scored = not np.isnan(own)
            figures = (
                {"pattern": float(own), "rmse": float(square**0.5)}
                if scored
                else {"pattern": None, "rmse": None}
            )
            of_tests[test].append({"sites": size, **figures})
        if (flat > 0).any():
            overall.append(
                {
                    "sites": size,
                    "sampling_ratio": size / model.geometry.sites,
                    "pattern": float(np.sqrt(np.nanmean(pattern**2))),
                    "coverage": float(experience.coverage[row]),
                }
            )
    return overall, of_tests


def _summary(product: Product, errors: list[dict[str, Any]]) -> str:
    record = product.record
    learnt = (
        f"The model knows {counted(len(product.tests), 'test')} on "
        f"{counted(product.model.geometry.sites, 'site')}, from {counted(record.wafers, record.specimen)}."
    )
    if not errors:
        return f"{learnt} The history shows no pattern within a map, so only levels are predicted."
    usual = min(errors, key=lambda row: abs(row["sampling_ratio"] - 0.1))
    return (
        f"{learnt} With {counted(usual['sites'], 'site')} of a new {record.specimen} measured, expect "
        f"{usual['pattern']:.0%} of a flat guess's error."
    )


def _cautions(product: Product) -> list[str]:
    word = product.record.specimen
    if product.record.wafers > 1:
        return []
    return [
        f"The history has a single {word}, so it cannot show what {word}s have in common. The errors to "
        f"expect are those without any help from its maps. Learn again when you have more {word}s."
    ]
