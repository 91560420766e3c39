"""`wafercomplete evaluate`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from wafercomplete._cli.config import config_option
from wafercomplete._cli.reading import reading_options
from wafercomplete._cli.terminal import out, plain, progress_display, warn
from wafercomplete._cli.values import LIMIT, RATIO
from wafercomplete._data.options import HIGHEST_RANK, METHODS, SAMPLE_BY
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._decisions.sweep.settings import FITS, PAPER_RATIOS, SweepOptions

if TYPE_CHECKING:
    from wafercomplete._decisions.sweep.run import Sweep

MOST_TESTS_PRINTED = 15
_Command = TypeVar("_Command", bound=Callable[..., Any])


class _Several(click.ParamType):  # type: ignore[type-arg]
    """Values of one type, separated by commas."""

    def __init__(self, each: Any) -> None:
        self.each, self.name = each, each.name

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[Any, ...]:
        return tuple(self.each.convert(part.strip(), param, ctx) for part in str(value).split(","))


def _swept(flag: str, name: str, each: Any, metavar: str, text: str) -> Callable[[_Command], _Command]:
    """An option that may be repeated or hold a list, with its default from `SweepOptions`."""

    def gather(_: click.Context, __: click.Parameter, groups: tuple[tuple[Any, ...], ...]) -> tuple[Any, ...]:
        return tuple(value for group in groups for value in group) or getattr(SweepOptions, name)

    return click.option(
        flag, name, type=_Several(each), metavar=metavar, multiple=True, callback=gather, help=text
    )


@click.command(short_help="Find how little can be measured.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="DIR",
    required=True,
    help="Folder for the results.",
)
@_swept(
    "--sampling-ratio",
    "ratios",
    RATIO,
    "RATIO,...",
    f"Default: {len(PAPER_RATIOS)} steps from {PAPER_RATIOS[0]:.0%} to {PAPER_RATIOS[-1]:.0%}.",
)
@_swept(
    "--max-rank",
    "max_ranks",
    click.IntRange(1, HIGHEST_RANK),
    "N,...",
    f"Default: {SweepOptions.max_ranks[0]}.",
)
@_swept(
    "--method", "methods", click.Choice(METHODS), "NAME,...", f"Any of {', '.join(METHODS)}. Default: auto."
)
@_swept(
    "--fit",
    "fits",
    click.Choice(FITS),
    "HOW,...",
    "joint fits all maps together (default), slices each alone.",
)
@click.option(
    "--sample-by",
    type=click.Choice(SAMPLE_BY),
    default=SweepOptions.sample_by,
    show_default=True,
    help="Withhold single values, or the same sites on every map, as a prober does.",
)
@click.option(
    "--trials",
    type=click.IntRange(1),
    metavar="N",
    default=SweepOptions.trials,
    show_default=True,
    help="Repeat each fit on this many random samples.",
)
@click.option("--target-error", type=LIMIT, help="Name the smallest ratio with at most this relative error.")
@click.option(
    "--target-pattern-error",
    type=LIMIT,
    help='Likewise. With neither, the target is the verdict "predictable".',
)
@click.option(
    "--seed", type=click.IntRange(0), metavar="N", default=0, help="The first trial's seed. Default: 0."
)
@click.option("--quiet", is_flag=True, help="Print only warnings and errors.")
@click.option("--json", "as_json", is_flag=True, help="Print evaluation.json on standard output.")
@config_option
@reading_options
def evaluate(
    inputs: tuple[str, ...], output: Path, quiet: bool, as_json: bool, reading: ReadOptions, **sweeping: Any
) -> None:
    """Withhold values from fully measured data, and find how the error falls as more are measured.

    Every combination of ratio, maximum rank, method and fit is tried.

    \b
    Examples:
      wafercomplete evaluate sample_data/lot.csv -o out --sample-by sites
      wafercomplete evaluate sample_data/lot.csv -o out --sampling-ratio 10%,30% --method auto,virtual-probe
    """
    options = SweepOptions(**sweeping)
    with progress_display(quiet) as progress:
        from wafercomplete._decisions.sweep.run import example_fit, run_sweep
        from wafercomplete._readers.inputs import read_inputs
        from wafercomplete._writers.evaluation import evaluation_record, write_evaluation
        from wafercomplete._writers.folder import check_target, staged_folder
        from wafercomplete._writers.json_file import json_text

        progress("reading", 0)
        data = read_inputs(inputs, reading)
        protected = [Path(file.path) for file in data.files]
        check_target(output, protected)
        sweep = run_sweep(data, options, progress)
        progress("writing", 1)
        record, example = evaluation_record(sweep, reading), example_fit(sweep)
        with staged_folder(output, protected) as folder:
            write_evaluation(folder, sweep, record, example)
    for warning in sweep.warnings:
        warn(warning)
    if as_json:
        click.echo(json_text(record).encode())
    elif not quiet:
        _print_summary(sweep, output)


def _print_summary(sweep: "Sweep", output: Path) -> None:
    from rich.table import Table

    from wafercomplete._writers.page.evaluation import hardest_first, smallest_ratio_text
    from wafercomplete._writers.page.wording import fixed, percent

    console, best = out(), sweep.best
    console.print(plain(sweep.summary), style="bold", soft_wrap=True, end="\n\n")
    curve = Table(
        "Setting", "Ratio", "Pattern error", "Relative error", "Rank", "Target", box=None, pad_edge=False
    )
    for setting in sweep.options.settings:
        for ratio, point in zip(sweep.ratios, sweep.curves[setting, None], strict=True):
            figures = percent(ratio), fixed(point.pattern, 3), percent(point.relative), fixed(point.rank, 1)
            name = str(setting) if ratio == sweep.ratios[0] else ""
            curve.add_row(name, *figures, "met" if point.meets_target else "missed")
    console.print(curve)
    if tests := hardest_first(sweep):
        table = Table("Test", f"Smallest ratio ({best})", box=None, pad_edge=False)
        for test in tests[:MOST_TESTS_PRINTED]:
            table.add_row(plain(test), smallest_ratio_text(sweep.smallest_ratio(best, test)))
        if len(tests) > MOST_TESTS_PRINTED:
            table.add_row(f"and {len(tests) - MOST_TESTS_PRINTED} easier ones")
        console.print("", table)
    console.print("\n" + plain(f"Wrote the table, plots and report.html in {output}"), soft_wrap=True)
