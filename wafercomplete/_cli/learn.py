"""`wafercomplete learn`, and how a model is shown on a terminal."""

from typing import Any

import click

from wafercomplete._cli.job import learn_options
from wafercomplete._cli.terminal import progress_display, warn
from wafercomplete._jobs.job import LearnJob


@click.command(short_help="Learn a product from its history, for predict --model.")
@click.argument("inputs", metavar="HISTORY...", nargs=-1, required=True)
@learn_options
@click.option("--quiet", is_flag=True, help="Print only warnings and errors.")
@click.option("--json", "as_json", is_flag=True, help="Print report.json on standard output.")
def learn(job: LearnJob, quiet: bool, as_json: bool) -> None:
    """Learn a product from wafers that were measured in full, and write model.h5.

    HISTORY is files, folders or globs, with one wafer or more. With the model, predict needs only a few
    sites of each new wafer, and says when a wafer is unlike the history.

    \b
    Example:
      wafercomplete learn sample_data/lot.csv -o product --limits sample_data/limits.csv
      wafercomplete predict sample_data/sparse-wafer.csv --model product/model.h5 -o out
    """
    with progress_display(quiet) as progress:
        from wafercomplete._jobs.learn import run_learn

        outcome = run_learn(job, progress)
    for warning in outcome.report["warnings"]:
        warn(warning)
    if as_json:
        from wafercomplete._writers.json_file import json_text

        click.echo(json_text(outcome.report).encode())
    elif not quiet:
        show_model(outcome.report)


def show_model(said: dict[str, Any]) -> None:
    click.echo(said["summary"])
