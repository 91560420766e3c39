"""`wafercomplete inspect`."""

import json

import click

from wafercomplete._cli.reading import reading_options
from wafercomplete._read_options import ReadOptions


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON.")
@reading_options
def inspect(inputs: tuple[str, ...], as_json: bool, reading: ReadOptions) -> None:
    """Show how the input is read.

    \b
    Example:
      wafercomplete inspect lot.stdf.gz --test 'Idd*'
    """
    from wafercomplete._readers.inputs import read_inputs

    click.echo(json.dumps(read_inputs(inputs, reading).shape))
