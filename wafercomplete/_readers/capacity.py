"""The largest input that is accepted. Each limit is checked before the memory is taken."""

from wafercomplete._data.errors import InputError

MAX_CELLS = 250_000_000  # maps × sites; 2 GB of float64
MAX_SITES = 25_000_000
MAX_MAPS = 2_000_000
MAX_FILE_BYTES = 8 * 2**30
MAX_TEXT_BYTES = 2 * 2**30
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_FILES = 100_000
# Workbooks and irregular text are held cell by cell, at up to 100 bytes each.
MAX_LOOSE_CELLS = 60_000_000
# Measurements pack about 20 to 1. A large file that packs far better is not worth unpacking to the limit.
MAX_PACKING = 250
_ALWAYS_UNPACKED = 256 * 2**20


def check_tensor(maps: int, sites: int, path: str | None = None) -> None:
    if maps * sites > MAX_CELLS or sites > MAX_SITES or maps > MAX_MAPS:
        raise InputError(
            f"{maps:,} maps of {sites:,} sites are too many: the limits are {MAX_CELLS:,} values, "
            f"{MAX_SITES:,} sites and {MAX_MAPS:,} maps.",
            "Check the columns or axes taken for x, y and the labels, or give less of the lot at a time.",
            path,
        )


def check_values(count: int, path: str | None = None) -> None:
    if count > MAX_CELLS:
        cause = f"The input holds {count:,} values or more, and the limit is {MAX_CELLS:,}."
        raise InputError(cause, "Give less of the lot at a time.", path)


def check_cells(cells: int, path: str) -> None:
    if cells > MAX_LOOSE_CELLS:
        raise InputError(
            f"The table has more than {MAX_LOOSE_CELLS:,} cells, the limit for workbooks and irregular text.",
            "Split it by wafer, or save it as one CSV table with nothing between its rows.",
            path,
        )


def check_file(size: int, path: str, limit: int = MAX_FILE_BYTES) -> None:
    if size > limit:
        cause = f"The file holds {size:,} bytes, and the limit is {limit // 2**30} GiB."
        raise InputError(cause, "Split it by wafer.", path)


def check_unpacked(size: int, packed: int, path: str) -> None:
    if size > min(MAX_UNPACKED_BYTES, max(_ALWAYS_UNPACKED, MAX_PACKING * packed)):
        raise InputError(
            f"The file unpacks to more than the limit: {MAX_UNPACKED_BYTES // 2**30} GiB, "
            f"and {MAX_PACKING} times its own size.",
            "Unpack it yourself if it is sound, or split it by wafer.",
            path,
        )
