"""Strict JSON: any parser reads it, so it holds no NaN or Infinity."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path


def json_text(data: object) -> str:
    """Indented ASCII JSON with no final newline. A number that is not finite becomes null."""
    return json.dumps(_plain(data), indent=2, allow_nan=False)


def write_json(path: Path, data: object) -> None:
    path.write_text(json_text(data) + "\n", encoding="ascii", newline="\n")


def _plain(data: object) -> object:
    if isinstance(data, float):
        return data if math.isfinite(data) else None
    if isinstance(data, Mapping):
        return {str(key): _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(item) for item in data]
    if isinstance(data, os.PathLike):
        return os.fspath(data)
    if hasattr(data, "tolist"):  # numpy's arrays and scalars
        return _plain(data.tolist())
    return data
