"""One worksheet of an xlsx workbook, as cells."""

import datetime
import re
import unicodedata
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hbest.base.checks import listing
from hbest.base.errors import FileError
from hbest.readers.cells import Cells, Rows
from hbest.readers.text import INVISIBLE, check_size

_FORMULA = "\0formula"
# Memory for each byte of the unpacked workbook.
_EXPANSION = 12


def is_workbook(path: Path) -> bool:
    """Whether a file is, or claims to be, an xlsx workbook."""
    with path.open("rb") as file:
        return file.read(4) == b"PK\3\4" or path.suffix.lower() in (".xlsx", ".xlsm")


def read_worksheet(
    path: Path,
    sheet: str | None,
    notes: list[str],
    suits: Callable[[Rows], bool],
    flag: str = "--sheet",
) -> Cells:
    """The named worksheet, or the only one that ``suits`` the caller. ``flag`` names one."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_size(path, sum(entry.file_size for entry in archive.infolist()), _EXPANSION)
            stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        sheets = _load(path, values=False)
        filled = [name for name, rows in sheets.items() if any(map(any, rows))]
        likely = [name for name in filled if sheet is None and suits(sheets[name])]
        chosen = [n for n in likely or filled if sheet is None or n.casefold() == sheet.casefold()]
        if not filled:
            raise FileError(f"{path} holds no data; export it again")
        if len(chosen) != 1:
            raise FileError(
                f"{path} has data in sheets {listing(likely or filled)}; name one ({flag})"
            )
        if sheet is None and len(filled) > 1:
            notes.append(f"{path}: only sheet {chosen[0]!r} was read")
        rows = sheets[chosen[0]]
        if any(_FORMULA in row for row in rows):
            rows = _results(path, rows, _load(path, values=True)[chosen[0]], bool(stale))
    except (FileError, MemoryError):
        raise
    except Exception as error:  # Zip, XML and openpyxl each have errors of their own.
        raise FileError(
            f"{path} is not a readable xlsx workbook; save it again as xlsx or CSV"
        ) from error
    return Cells.of(path, list(enumerate(rows, start=1)))


def _results(path: Path, formulas: Rows, results: Rows, stale: bool) -> Rows:
    """The saved ``results``. A program that cannot calculate saves none, or 0 for each."""
    saved = [
        (line, result)
        for line, rows in enumerate(zip(formulas, results, strict=True), start=1)
        for cell, result in zip(*rows, strict=True)
        if cell == _FORMULA
    ]
    all_zero = stale and all(result == "0" for _, result in saved)
    if lines := [line for line, result in saved if result == _FORMULA or all_zero]:
        raise FileError(
            f"{path}, line {lines[0]}: a formula has no saved result; open the workbook in a "
            "spreadsheet program and save it, or paste the values"
        )
    return [["" if cell == _FORMULA else cell for cell in row] for row in results]


def _load(path: Path, values: bool) -> dict[str, Rows]:
    import openpyxl

    with path.open("rb") as handle:
        book: Any = openpyxl.load_workbook(handle, read_only=True, data_only=values)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some writers state the wrong size.
            # An empty result is saved as text. Any other empty cell has no result at all.
            sheets[sheet.title] = [
                [
                    _FORMULA if values and c.value is None and c.data_type != "str" else _text(c)
                    for c in row
                ]
                for row in sheet.iter_rows()
            ]
        return sheets


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "f":
        return _FORMULA
    if isinstance(value, datetime.datetime) and value.year <= 1900:
        value = value.time()  # A time of day that has run past midnight.
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return unicodedata.normalize("NFC", INVISIBLE.sub("", str(value))).strip()
    if "%" in cell.number_format or value != int(value):
        # A fourth decimal keeps 1.234 from looking like a thousands point.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(float(value)))
    # A format such as 000 is how a sheet shows the ID 007.
    return str(int(value)).zfill(len(cell.number_format) if set(cell.number_format) == {"0"} else 0)
