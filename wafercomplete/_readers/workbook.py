"""Excel workbooks: each sheet is read like a text table."""

import re
import warnings
import zipfile
from fnmatch import fnmatchcase
from typing import Any

import openpyxl

from wafercomplete._data.errors import InputError
from wafercomplete._data.read_options import ReadOptions
from wafercomplete._readers.blocks import Account, Block, NoMeasurementsError, listing, names_of
from wafercomplete._readers.capacity import check_cells
from wafercomplete._readers.tables.columns import as_cell
from wafercomplete._readers.tables.sheet import read_rows
from wafercomplete._readers.tables.text import Row
from wafercomplete._readers.unpack import Source
from wafercomplete._readers.vocabulary import numbered

_UNCOMPUTED = re.compile(rb"</f>(<v ?/>|<v></v>|</c>)")


def read_workbook(source: Source, options: ReadOptions, account: Account) -> list[Block]:
    found: dict[str, list[Block]] = {}
    failures: dict[str, InputError] = {}
    for name, rows in _sheets(source, options, account).items():
        own = Account()
        try:
            found[name] = read_rows(rows, "", f"{source.name}, sheet {name!r}", options, own)
        except InputError as error:
            # A fault in a sheet of data must stop the run; a cover sheet has no coordinates at all.
            if not isinstance(error, NoMeasurementsError) and (
                options.sheet or "--x-column" not in error.cure
            ):
                raise
            failures[name] = error
            continue
        own.close(f" of sheet {name!r}")
        account.absorb(own)
    if not found:
        raise next(
            iter(failures.values()), InputError("The workbook is empty.", "Export it again.", source.name)
        )
    if failures:
        account.skipped |= {f"sheet {name!r}": "no table of sites" for name in failures}
        account.warn(f"No table of sites was found in sheet {listing(map(repr, failures))}.")
    if len(found) > 1:
        _check_family(found, options, source.name)
        for name, blocks in found.items():
            for block in blocks:
                block.origin = (name,)
    account.details["sheets"] = listing(found)
    return [block for blocks in found.values() for block in blocks]


def _check_family(found: dict[str, list[Block]], options: ReadOptions, path: str) -> None:
    """Sheets are read together only if they are plainly wafers or dies; one may be a copy of another."""
    wafers = [name for blocks in found.values() for name in names_of(blocks, "wafer")]
    named = any(all(numbered(name, kind) for name in found) for kind in ("wafer", "die"))
    if not (options.sheet or options.files_are or named or len(found) <= len(wafers) == len(set(wafers))):
        raise InputError(
            f"Several sheets hold data: {listing(map(repr, found))}.",
            f"Choose one, such as --sheet {next(iter(found))!r}, "
            "or read all with --files-are wafer, die or test.",
            path,
        )


def _sheets(source: Source, options: ReadOptions, account: Account) -> dict[str, list[Row]]:
    # openpyxl warns of every feature that it leaves out, and raises all kinds of error on a damaged file.
    try:
        with source.path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            chosen = _chosen(book.worksheets, options.sheet, source.name, account)
            sheets = {sheet.title: _rows(sheet, source.name) for sheet in chosen}
            with zipfile.ZipFile(file) as archive:
                parts = [name for name in archive.namelist() if name.startswith("xl/worksheets/sheet")]
                if any(_UNCOMPUTED.search(archive.read(name)) for name in parts):
                    account.warn(
                        "Some formulas have no stored result, and count as empty. Save the file in Excel."
                    )
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"The workbook is damaged ({error}).", "Save it again.", source.name) from None
    return {name: rows for name, rows in sheets.items() if any(any(row.cells) for row in rows)}


def _chosen(sheets: list[Any], wanted: str | None, path: str, account: Account) -> list[Any]:
    if wanted is None:
        hidden = [sheet for sheet in sheets if sheet.sheet_state != "visible"]
        account.skipped |= {f"sheet {sheet.title!r}": "hidden" for sheet in hidden}
        return [sheet for sheet in sheets if sheet not in hidden]
    chosen = [sheet for sheet in sheets if sheet.title == wanted] or [
        sheet for sheet in sheets if fnmatchcase(sheet.title.casefold(), wanted.casefold())
    ]
    if not chosen:
        names = listing((repr(sheet.title) for sheet in sheets), 30)
        raise InputError(f"There is no sheet {wanted!r}.", f"Give --sheet one of: {names}.", path)
    return chosen


def _rows(sheet: Any, path: str) -> list[Row]:
    sheet.reset_dimensions()  # the stated size is often wrong
    rows, width = [], 0
    for line, cells in enumerate(sheet.iter_rows(), start=1):
        texts = [_text(cell) for cell in cells]
        while texts and not texts[-1]:
            texts.pop()
        rows.append(Row(line, texts))
        width = max(width, len(texts))
        check_cells(width * line, path)
    while rows and not rows[-1].cells:
        rows.pop()
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _text(cell: Any) -> str:
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return f"{cell.value:0{len(cell.number_format)}}"  # wafer 01 is stored as 1, and shown padded
    return as_cell(cell.value)
