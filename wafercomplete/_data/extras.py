"""Parts of the product that need a library which is installed only on request."""

import importlib

from wafercomplete._data.errors import InputError


def need_parquet(path: str | None = None) -> None:
    try:
        importlib.import_module("pyarrow.parquet")
    except ImportError:
        cause = "Parquet files need the library pyarrow, which is not installed."
        raise InputError(cause, "Run: pip install 'wafercomplete[parquet]'", path) from None
