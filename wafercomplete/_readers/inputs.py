"""Files, folders and globs in, one `Measurements` out."""

import glob
import hashlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wafercomplete._errors import InputError
from wafercomplete._measurements import LABELS, InputFile, Measurements
from wafercomplete._read_options import ReadOptions
from wafercomplete._readers.arrays import DEFAULT_AXES, array_block
from wafercomplete._readers.assemble import assemble
from wafercomplete._readers.blocks import Block, Coded


def list_files(inputs: Sequence[str]) -> list[Path]:
    files = []
    for given in inputs:
        matches = [Path(given)] if Path(given).exists() else sorted(map(Path, glob.glob(given)))
        if not matches:
            raise InputError("There is no such file.", "Check the path.", given)
        for match in matches:
            files += sorted(match.glob("*.csv")) if match.is_dir() else [match]
    return files


def frame_block(frame: Any, path: str) -> Block:
    values = frame["value"].to_numpy(float) if "value" in frame else np.full(len(frame), np.nan)
    labels = {kind: Coded.of(map(str, frame[kind])) for kind in LABELS if kind in frame}
    return Block(path, frame["x"].to_numpy(float), frame["y"].to_numpy(float), values[None], {}, labels)


def read_inputs(inputs: Sequence[str], options: ReadOptions, need_values: bool = True) -> Measurements:
    blocks, files = [], []
    paths = list_files(inputs)
    for path in paths:
        data = path.read_bytes()
        hdf5 = data.startswith(b"\x89HDF")
        if hdf5:
            import h5py

            with h5py.File(path) as file:
                values = next(item for item in file.values() if item.ndim > 1)[()].astype(float)
            block = array_block(str(path), values, DEFAULT_AXES[values.ndim])
        else:
            import pandas as pd

            block = frame_block(pd.read_csv(path, comment="#", dtype=dict.fromkeys(LABELS, str)), str(path))
        if len(paths) > 1 and not block.label("die"):
            block.name_all("die", path.stem)
        blocks.append(block)
        files.append(InputFile(str(path), hashlib.sha256(data).hexdigest(), "hdf5" if hdf5 else "csv"))
    return replace(assemble(blocks, options.repeats), files=tuple(files))
