"""What a user can say about an ambiguous file. Free of numpy, so that the command line starts fast."""

from dataclasses import dataclass

from wafercomplete._data.errors import InputError
from wafercomplete._data.orientation import NOTCHES, X_DIRECTIONS, Y_DIRECTIONS

REPEATS = ("last", "first", "mean", "error")
DECIMALS = (".", ",")
COLUMNS_ARE = ("wafer", "die", "test")
FILES_ARE = (*COLUMNS_ARE, "parts")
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
    columns_are: str | None = None
    files_are: str | None = None
    bin_column: str | None = None
    pass_column: str | None = None
    pass_bins: tuple[str, ...] = ()
    order_column: str | None = None
    insertion_column: str | None = None
    x_direction: str | None = None
    y_direction: str | None = None
    notch: str | None = None
    align: bool = False

    def __post_init__(self) -> None:
        for option, given, choices in (
            ("--repeats", self.repeats, REPEATS),
            ("--layout", self.layout, LAYOUTS),
            ("--decimal", self.decimal or ".", DECIMALS),
            ("--columns-are", self.columns_are or "test", COLUMNS_ARE),
            ("--files-are", self.files_are or "die", FILES_ARE),
            ("--x-direction", self.x_direction or "right", X_DIRECTIONS),
            ("--y-direction", self.y_direction or "up", Y_DIRECTIONS),
            ("--notch", self.notch or "down", NOTCHES),
        ):
            if given not in choices:
                raise InputError(f"{option} cannot be {given!r}.", f"Use {' or '.join(map(repr, choices))}.")
        try:
            "x".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(
                f"There is no text encoding {self.encoding!r}.", "Name one such as utf-8, cp1252 or cp932."
            ) from None
