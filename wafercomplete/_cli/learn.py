"""`wafercomplete learn`, and how a model is shown on a terminal."""

from typing import Any

import click

from wafercomplete._cli.job import learn_options
from wafercomplete._cli.terminal import out, plain, progress_display, warn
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
      wafercomplete predict sample_data/new-wafer.csv --model product/model.h5 -o out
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
        show_model(outcome.report, ("Wrote", f"{', '.join(outcome.files)} in {job.output}"))


def show_model(said: dict[str, Any], *more: tuple[str, str]) -> None:
    """From a model's `description`, with `more` facts at the end."""
    from rich.table import Table
    from rich.text import Text

    from wafercomplete._writers.product_report import history_facts

    console = out()
    console.print(said["summary"], style="bold", soft_wrap=not console.is_terminal)
    for name, text in [*history_facts(said), *more]:
        console.print(Text.assemble((f"{name:16}", "dim"), plain(text)), soft_wrap=True)
    if said["expected_errors"]:
        table = Table(
            "Sites measured", "Share", "Pattern error", "95% intervals held", box=None, pad_edge=False
        )
        for row in said["expected_errors"]:
            shares = f"{row['sampling_ratio']:.1%}", f"{row['pattern']:.3f}", f"{row['coverage']:.1%}"
            table.add_row(f"{row['sites']:,}", *shares)
        console.print(
            "", "Expect this error on new maps, where 0 is exact and 1 is a flat guess.", table, sep="\n"
        )
