"""Which files in an output folder an earlier run wrote. Anything else there is the user's."""

import re
from pathlib import Path

# A folder holds a whole result exactly when it holds one of these.
MARKERS = ("report.json", "evaluation.json")

_RESERVED_NAMES = (
    *MARKERS,
    "predictions.csv",
    "predictions.h5",
    "report.html",
    "evaluation.csv",
    "evaluation-ratio.png",
    "evaluation-rank.png",
    "evaluation-tests.png",
)
# A user may well have files of these names, so they count only if they start as ours do.
_SIGNATURES = {
    "dies.csv": re.compile(rb"\A[a-z,]*x,y,pass_probability,decision\r?\n"),
    "measure.csv": re.compile(rb"\A[a-z,]*x,y,pass_probability(,riskiest_test)?\r?\n"),
    "maps/[0-9]*-*.png": re.compile(rb"\A\x89PNG.{8}IHDR.{21}tEXtSoftware\x00wafercomplete", re.DOTALL),
}
_SIGNED_BYTES = 1024


def product_files(folder: Path) -> list[Path]:
    """The files in `folder` that a run wrote, relative to it."""
    found = [path for name in _RESERVED_NAMES for path in folder.glob(name)]
    for pattern, signature in _SIGNATURES.items():
        found += [path for path in folder.glob(pattern) if signature.search(_start(path))]
    return sorted(path.relative_to(folder) for path in found)


def _start(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_SIGNED_BYTES)
    except (FileNotFoundError, IsADirectoryError, PermissionError):
        return b""
