"""Standard output for results; standard error for progress, warnings and errors. Users' text stays text."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from wafercomplete._data.progress import Progress, no_progress

if TYPE_CHECKING:
    from rich.console import Console

# Control characters, the marks that reverse the direction of text, and bytes that are not text.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_PIPED_WIDTH = 160


def plain(text: str) -> str:
    return _UNPRINTABLE.sub(lambda found: ascii(found.group())[1:-1], text)


def out() -> "Console":
    return _console(stderr=False)


def err() -> "Console":
    return _console(stderr=True)


def _console(stderr: bool) -> "Console":
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="backslashreplace")
    width = None if stream.isatty() else _PIPED_WIDTH
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def warn(text: str) -> None:
    _announce("warning:", "yellow", text)


def fail(problem: str, cure: str = "") -> None:
    _announce("error:", "bold red", problem)
    if cure:
        err().print(plain(cure), soft_wrap=True)


def _announce(word: str, style: str, text: str) -> None:
    from rich.text import Text

    err().print(Text.assemble((word, style), " ", plain(text)), soft_wrap=True)


@contextmanager
def progress_display(quiet: bool) -> Iterator[Progress]:
    """A bar on a terminal, and one line for each stage in a log."""
    if quiet:
        yield no_progress
    elif sys.stderr.isatty():
        from rich import progress

        columns = (
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TimeElapsedColumn(),
        )
        with progress.Progress(*columns, console=err(), transient=True) as bar:
            task = bar.add_task("starting", total=1.001)
            yield lambda stage, done: bar.update(task, description=plain(stage), completed=done)
    else:
        seen: set[str] = set()

        def log(stage: str, done: float) -> None:
            if stage not in seen:
                seen.add(stage)
                print(plain(stage), file=sys.stderr, flush=True)

        yield log
