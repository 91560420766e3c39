"""What a user can say about an ambiguous file. Free of numpy, so that the command line starts fast."""

import codecs
from dataclasses import dataclass

from wafercomplete._errors import InputError

REPEATS = ("last", "first", "mean", "error")
DECIMALS = (".", ",")
LAYOUTS = ("auto", "table", "matrix", "labelled-matrix")


@dataclass(frozen=True)
class ReadOptions:
    x_column: str | None = None
    y_column: str | None = None
    value_columns: tuple[str, ...] = ()
    wafer_column: str | None = None
    die_column: str | None = None
    test_column: str | None = None
    tester_site_column: str | None = None
    dataset: str | None = None
    axes: str | None = None
    tests: tuple[str, ...] = ()
    missing_values: tuple[str, ...] = ()
    repeats: str = "last"
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    layout: str = "auto"

    def __post_init__(self) -> None:
        for option, given, choices in (
            ("--repeats", self.repeats, REPEATS),
            ("--layout", self.layout, LAYOUTS),
            ("--decimal", self.decimal or ".", DECIMALS),
        ):
            if given not in choices:
                raise InputError(f"{option} cannot be {given!r}.", f"Use {' or '.join(map(repr, choices))}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
            "x".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(
                f"There is no text encoding {self.encoding!r}.", "Name one such as utf-8, cp1252 or cp932."
            ) from None
