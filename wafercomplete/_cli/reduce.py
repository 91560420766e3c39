"""`wafercomplete reduce`."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wafercomplete._cli.job import learn_options
from wafercomplete._cli.predict import LIMIT_PASSED
from wafercomplete._cli.terminal import fail, out, plain, progress_display, warn
from wafercomplete._data.wording import counted, listed
from wafercomplete._jobs.job import LearnJob

if TYPE_CHECKING:
    from wafercomplete._jobs.predict import Outcome


class _Rate(click.ParamType):  # type: ignore[type-arg]
    name = "rate"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = str(value).strip()
        digits, unit = re.findall(r"(?is)^(.*?)\s*(%|d?ppm|)\Z", text)[0]
        if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", digits) and len(unit) > 1:
            digits = digits.replace(",", "")
        try:
            number = float(digits) / {"": 1, "%": 100}.get(unit, 1e6)
        except ValueError:
            number = math.nan
        if not unit and 1 <= number < 1e6:
            either = f"{digits}ppm or {digits}%" if number < 100 else f"{digits}ppm"
            self.fail(f"{text!r} has no unit. Write {either}.", param, ctx)
        if not 1e-12 <= number < 1:
            self.fail(
                f"{text!r} is not a rate above 0 and below 100%. Write 500ppm, 0.05% or 0.0005.", param, ctx
            )
        return number


@click.command(short_help="Choose the tests that need run only on a sample.")
@click.argument("inputs", metavar="HISTORY...", nargs=-1, required=True)
@click.option(
    "--max-escapes",
    type=_Rate(),
    required=True,
    help="The most bad dies that may ship, out of all dies probed: 500ppm, 0.05% or 0.0005.",
)
@click.option(
    "--test-times",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="CSV of test,seconds. Without it, each reading counts alike.",
)
@click.option("--always", metavar="TEST", multiple=True, help="Keep this test on every die. Repeatable.")
@learn_options
@click.option("--quiet", is_flag=True, help="Print only warnings and errors.")
@click.option("--json", "as_json", is_flag=True, help="Print report.json on standard output.")
def reduce(
    job: LearnJob,
    max_escapes: float,
    test_times: Path | None,
    always: tuple[str, ...],
    quiet: bool,
    as_json: bool,
) -> None:
    """Choose a flow that saves the most test time within a budget of escapes.

    HISTORY is fully measured wafers. The flow says which tests run on every die, and which only on a
    sample. On a wafer that was tested so, predict --model lists the doubtful readings to follow up.
    Exits 3, and writes the full flow, if the history supports no saving within the budget.

    \b
    Example:
      wafercomplete reduce sample_data/lot.csv -o flow --limits sample_data/limits.csv --max-escapes 1%
    """
    with progress_display(quiet) as progress:
        from wafercomplete._jobs.reduce import run_reduce

        outcome = run_reduce(job, max_escapes, test_times, always, progress)
    show(outcome, _facts(outcome.report), job.output, quiet, as_json)
    for breach in outcome.report["breaches"]:
        fail(breach)
        raise SystemExit(LIMIT_PASSED)


def show(
    outcome: "Outcome", facts: Iterable[tuple[str, str]], folder: Path, quiet: bool, as_json: bool
) -> None:
    for warning in outcome.report["warnings"]:
        warn(warning)
    if as_json:
        from wafercomplete._writers.json_file import json_text

        click.echo(json_text(outcome.report).encode())
    elif not quiet:
        from rich.text import Text

        console = out()
        console.print(outcome.report["summary"], style="bold", soft_wrap=not console.is_terminal)
        for name, text in [*facts, ("Wrote", f"{', '.join(outcome.files)} in {folder}")]:
            console.print(Text.assemble((f"{name:16}", "dim"), plain(text)), soft_wrap=True)


def _facts(report: dict[str, Any]) -> Iterable[tuple[str, str]]:
    made = " The data is synthetic." if report["synthetic"] else ""
    yield "History", f"It has results for {report['dies']:,} dies, and {report['bad_dies']:,} are bad.{made}"
    if report["sampled_tests"]:
        kept = [name for name, test in report["tests"].items() if test["run"] == "every-die"]
        yield "Every die", f"It gets {counted(len(kept), 'test')}: {listed(kept, 4)}."
        sites, others = (
            counted(report["sample_sites"], "site"),
            counted(report["sampled_tests"], "other test"),
        )
        yield "Sample", f"It has {sites}, which get the {others} too."
        yield (
            "Follow-ups",
            f"Expect about {100 * report['follow_ups_per_die']:,.1f} readings for every 100 dies.",
        )
        escapes = report["escapes"]
        yield (
            "Escapes",
            f"Replays on {escapes['basis']} shipped {counted(escapes['counted'], 'bad die')}.",
        )
    cpk = report["cpk_rule"]
    yield (
        "Cpk rule",
        f"Replayed alike, it saved {cpk['saved']:.1%} and shipped {counted(cpk['counted'], 'bad die')}.",
    )
    if report["saved_basis"] == "readings":
        yield "Test times", "None were given, so each reading counts alike. Add --test-times to weigh them."
