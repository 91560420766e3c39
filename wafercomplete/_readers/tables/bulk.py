"""Read the long, clean body of a table in compiled code. Anything irregular is left to the general path."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from wafercomplete._data.arrays import Floats
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._readers.blocks import Coded
from wafercomplete._readers.tables.cells import holds_names
from wafercomplete._readers.tables.header import (
    DIE_RANK,
    coordinate_pairs,
    find_column,
    label_columns,
    position,
)
from wafercomplete._readers.tables.numbers import Marks, is_number, missing_words
from wafercomplete._readers.tables.sections import Section
from wafercomplete._readers.vocabulary import is_statistic

_CHUNK = 1_000_000  # characters
_GAP = "+nAn"  # stands in for an empty cell: a NaN to numpy, and spelled as no label is


def read_body(
    text: str, span: tuple[int, int], sample: Section, separator: str, options: ReadOptions
) -> list[Floats | Coded] | None:
    """The columns of the lines in `span`, of which `sample` holds the first and last; or None."""
    width = len(sample.data[0].cells)
    missing = missing_words(options)
    texts = _text_columns(sample, width, missing, options)
    numeric = [at for at in range(width) if at not in texts]
    marks = Marks.of(row.cell(at) for row in sample.data for at in numeric)
    decimal = options.decimal or marks.decimal or "."
    unsettled = marks.either and not (options.decimal or marks.decimal) and separator == ";"
    if unsettled or separator in ("  ", decimal) or {sample.x, sample.y} & set(texts):
        return None
    record = np.dtype([(f"c{at}", object if at in texts else float) for at in range(width)])
    floats = np.dtype([(f"c{at}", float) for at in numeric])
    numbers: list[np.ndarray] = []
    seen: list[dict[str, int]] = [{} for _ in texts]
    codes: list[list[np.ndarray]] = [[] for _ in texts]
    for chunk in _chunks(text, *span):
        try:
            rows, has_texts = _rows(chunk, record, separator, decimal, missing)
            if texts and not has_texts:
                cells = _load(chunk, np.dtype(object), separator, texts).T.tolist()
            else:
                cells = [rows[f"c{at}"].tolist() for at in texts]
        except ValueError:
            return None
        if len(rows) != chunk.count("\n") + 1:
            return None
        numbers.append(rows[list(floats.names or ())].astype(floats) if texts else rows)
        for names, parts, column in zip(seen, codes, cells, strict=True):
            for name in dict.fromkeys(column):
                names.setdefault(name, len(names))
            parts.append(np.fromiter(map(names.__getitem__, column), np.intp, len(column)))
    columns: dict[int, Floats | Coded] = {}
    for at in numeric:
        columns[at] = joined = np.concatenate([part[f"c{at}"] for part in numbers])
        if at in (sample.x, sample.y) and not np.isfinite(joined).all():
            return None
    for at, names, parts in zip(texts, seen, codes, strict=True):
        if any(name.lstrip().startswith('"') for name in names):
            return None  # a quote behind a space, which only the general path opens
        if at == 0 and sample.starts_with_id and any(is_statistic(name) for name in names if len(name) > 2):
            return None  # subtotals
        columns[at] = Coded(list(names), np.concatenate(parts)).renamed(
            lambda name: name.replace(_GAP, "").strip()
        )
    return [columns[at] for at in range(width)]


def _text_columns(sample: Section, width: int, missing: frozenset[str], options: ReadOptions) -> list[int]:
    """Labels keep their spelling even where they look like numbers."""
    names = sample.header.cells
    labels: set[int | None] = {at for at, name in enumerate(names) if holds_names(name)}
    labels |= {at for pair in coordinate_pairs(names) if pair.rank == DIE_RANK for at in (pair.x, pair.y)}
    for wanted in label_columns(options):
        labels |= {find_column(names, wanted), position(wanted)}
    return [
        at
        for at in range(width)
        if at in labels - {sample.x, sample.y}
        or not all(
            is_number(cell) or cell.casefold() in missing for cell in {row.cell(at) for row in sample.data}
        )
    ]


def _chunks(text: str, start: int, stop: int) -> Iterator[str]:
    while start < stop:
        end = text.find("\n", min(start + _CHUNK, stop), stop)
        end = stop if end < 0 else end
        yield text[start:end]
        start = end + 1


def _rows(
    chunk: str, record: np.dtype, separator: str, decimal: str, missing: frozenset[str]
) -> tuple[np.ndarray, bool]:
    """The rows, and whether their cells of text came through. If not, those must be loaded by themselves."""
    if decimal == ".":
        with suppress(ValueError):
            return _load(chunk, record, separator), True
        with suppress(ValueError):
            return _load(_gaps_filled(chunk, separator), record, separator), True
    else:
        chunk = chunk.replace(".", "!").replace(",", ".")
    record = np.dtype([(name, "U1" if record[name].hasobject else float) for name in record.names or ()])
    chunk = _gaps_filled(chunk, separator)
    if decimal == ",":
        with suppress(ValueError):
            return _load(chunk, record, separator), False
    words = "|".join(re.escape(word) for word in missing if word)
    edge = re.escape(separator)
    blank = re.compile(f'(?<=[{edge}\n]) *"?(?:{words})"? *(?=[{edge}\n])', re.IGNORECASE)
    return _load(blank.sub("nan", f"\n{chunk}\n"), record, separator), False


def _gaps_filled(chunk: str, separator: str) -> str:
    if separator == " ":
        return chunk
    chunk = f"\n{chunk}\n".replace(f"\n{separator}", f"\n{_GAP}{separator}")
    for end in (separator, separator, "\n"):
        chunk = chunk.replace(f"{separator}{end}", f"{separator}{_GAP}{end}")
    return chunk


def _load(chunk: str, dtype: np.dtype, separator: str, columns: Sequence[int] | None = None) -> np.ndarray:
    if not chunk.strip():
        raise ValueError("no rows")
    return np.loadtxt(
        chunk.split("\n"),
        dtype=dtype,
        delimiter=None if separator == " " else separator,
        comments=None,
        quotechar='"',
        usecols=columns,
        ndmin=2 if columns else 1,
    )
