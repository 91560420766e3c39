"""`wafercomplete predict`."""

import click

from wafercomplete._cli.job import job_options
from wafercomplete._cli.startup import quick_imports
from wafercomplete._cli.terminal import fail, progress_display, warn
from wafercomplete._jobs.job import PredictJob

LIMIT_PASSED = 3


@click.command(short_help="Predict full maps, and report rank and error.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@job_options
@click.option("--quiet", is_flag=True, help="Print only warnings and errors.")
@click.option("--json", "as_json", is_flag=True, help="Print report.json on standard output.")
def predict(job: PredictJob, quiet: bool, as_json: bool) -> None:
    """Predict full maps from measured points, and report the rank and the error.

    An INPUT is a file, a folder or a glob. All inputs form one tensor. With --model, they are new
    wafers of a product that `learn` has learnt.

    \b
    Examples:
      wafercomplete predict sample_data/dies.csv -o out
      wafercomplete predict sample_data/lot.csv -o out --sampling-ratio 20% --sample-by sites
      wafercomplete predict sample_data/new-wafer.csv --model product/model.h5 -o out
    """
    with progress_display(quiet) as progress:
        with quick_imports():
            from wafercomplete._jobs.predict import run_predict

        outcome = run_predict(job, progress)
    for warning in outcome.report["warnings"]:
        warn(warning)
    if as_json:
        from wafercomplete._writers.json_file import json_text

        click.echo(json_text(outcome.report).encode())
    elif not quiet:
        from wafercomplete._cli.summary import print_summary

        print_summary(outcome, job.output)
    breaches = outcome.report["breaches"]
    for breach in breaches:
        fail(breach)
    if breaches:
        raise SystemExit(LIMIT_PASSED)
