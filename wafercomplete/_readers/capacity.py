"""The largest input that is accepted. Each limit is checked before the memory is taken."""

from wafercomplete._errors import InputError

MAX_CELLS = 250_000_000  # maps × sites; 2 GB of float64
MAX_SITES = 25_000_000
MAX_MAPS = 2_000_000
MAX_FILE_BYTES = 4 * 2**30
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_FILES = 100_000


def check_tensor(maps: int, sites: int, path: str | None = None) -> None:
    if maps * sites > MAX_CELLS or sites > MAX_SITES or maps > MAX_MAPS:
        raise InputError(
            f"{maps:,} maps of {sites:,} sites are too many: the limits are {MAX_CELLS:,} values, "
            f"{MAX_SITES:,} sites and {MAX_MAPS:,} maps.",
            "Check that the right columns or axes were taken for x, y and the labels; "
            "else pick tests with --test, or give fewer wafers at a time.",
            path,
        )


def check_file(size: int, path: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"The file holds {size:,} bytes, and the limit is {MAX_FILE_BYTES:,}.", "Split it by wafer.", path
        )


def check_unpacked(size: int, path: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"The file unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes.",
            "Split it by wafer.",
            path,
        )
