"""The options that `predict` and `batch` share."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from wafercomplete._cli.config import config_option
from wafercomplete._cli.reading import reading_options
from wafercomplete._cli.sites import with_site_options
from wafercomplete._cli.values import LIMIT, RATIO
from wafercomplete._data.options import HIGHEST_RANK, METHODS, SAMPLE_BY, FitOptions
from wafercomplete._jobs.job import FORMATS, PredictJob

_FILE = click.Path(path_type=Path)

_OPTIONS = (
    click.option("-o", "--output", type=_FILE, metavar="DIR", required=True, help="Folder for the results."),
    click.option(
        "--method",
        type=click.Choice(METHODS),
        default=FitOptions.method,
        show_default=True,
        help="auto is VB-CP with spatial smoothing; vbcp is the paper's model alone.",
    ),
    click.option(
        "--max-rank",
        type=click.IntRange(1, HIGHEST_RANK),
        metavar="N",
        default=FitOptions.max_rank,
        show_default=True,
        help="The fit finds the rank, up to this.",
    ),
    click.option(
        "--sampling-ratio",
        type=RATIO,
        help="Fit on this share of the values (0.15 or 15%) and report the true error on the rest.",
    ),
    click.option(
        "--sample-by",
        type=click.Choice(SAMPLE_BY),
        default=FitOptions.sample_by,
        show_default=True,
        help="Withhold single values, or the same sites on every map.",
    ),
    click.option(
        "--seed",
        type=click.IntRange(0),
        metavar="N",
        default=FitOptions.seed,
        show_default=True,
        help="The same input, options and seed give the same result.",
    ),
    click.option(
        "--format",
        "formats",
        type=click.Choice(FORMATS),
        multiple=True,
        help="Repeatable. Default: hdf5 for HDF5 input, else csv.",
    ),
    click.option("--limits", type=_FILE, metavar="FILE", help="CSV of test,low,high, for yield."),
    click.option("--no-html", is_flag=True, help="Skip report.html."),
    click.option("--png", is_flag=True, help="Also write each map as a picture, in maps/."),
    click.option("--max-error", type=LIMIT, help="Exit 3 if the relative error is above this."),
    click.option("--max-pattern-error", type=LIMIT, help="Exit 3 if the pattern error is above this."),
    click.option(
        "--baseline",
        type=_FILE,
        metavar="FILE",
        help="An earlier report.json. Exit 3 if an error grew or the rank changed.",
    ),
    click.option(
        "--tolerance",
        type=LIMIT,
        default=PredictJob.tolerance,
        show_default=True,
        help="The share by which an error may grow over the baseline's.",
    ),
)


def job_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options, reading and --config included. The command receives them as `job`."""

    @functools.wraps(command)
    def with_job(*arguments: Any, **given: Any) -> None:
        def take(kind: Any) -> dict[str, Any]:
            return {
                field.name: given.pop(field.name) for field in dataclasses.fields(kind) if field.name in given
            }

        made = {"inputs": given.pop("inputs", ()), "html": not given.pop("no_html")}
        job = PredictJob(fitting=FitOptions(**take(FitOptions)), **made, **take(PredictJob))
        command(*arguments, job=job, **given)

    decorated = config_option(reading_options(with_site_options(with_job)))
    for option in reversed(_OPTIONS):
        option(decorated)
    return decorated
