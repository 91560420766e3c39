"""The options that choose the sites, which are the same on every command."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from wafercomplete._cli.values import LENGTH, PITCH
from wafercomplete._data.site_options import SiteOptions

_OPTIONS = (
    click.option(
        "--sites",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="Every site of the full map: a table of x and y.",
    ),
    click.option(
        "--pitch",
        type=PITCH,
        metavar="P|PX,PY",
        help="Lay a grid of this spacing over the samples, in the unit of x and y.",
    ),
    click.option(
        "--diameter",
        type=LENGTH,
        metavar="D",
        help="Fill a round wafer of this size, in the unit of x and y.",
    ),
)


def with_site_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --sites, --pitch and --diameter. The command receives them as one argument, `site_options`."""

    @functools.wraps(command)
    def with_sites(*arguments: Any, **given: Any) -> None:
        file, pitch, diameter = (given.pop(name) for name in ("sites", "pitch", "diameter"))
        # A list and a grid exclude each other, and the command line wins over a --config file.
        if typed("sites") and not (typed("pitch") or typed("diameter")):
            pitch = diameter = None
        elif not typed("sites") and (typed("pitch") or typed("diameter")):
            file = None
        command(*arguments, site_options=SiteOptions(file, pitch, diameter), **given)

    for option in reversed(_OPTIONS):
        option(with_sites)
    return with_sites


def typed(option: str) -> bool:
    return click.get_current_context().get_parameter_source(option) is ParameterSource.COMMANDLINE
