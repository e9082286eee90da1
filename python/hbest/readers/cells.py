"""A text file or a worksheet as rows of trimmed cells. All decoding and splitting is here."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hbest.base.checks import listing
from hbest.base.errors import FileError
from hbest.base.files import check_room, readable_size
from hbest.readers.recording import ReadOptions

#: The largest text file or unpacked workbook, in bytes.
MAX_BYTES = 2**30
# Memory for each byte of text, once it is split into Python strings.
_EXPANSION = 30
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\0\x1a\ufeff\u200b]")
_COMMA_NUMBER = re.compile(r"[-+]?(\d{1,3}([. \xa0\u202f,]\d{3})+|\d+)(,\d+([eE][-+]?\d+)?)?")
_NUMERIC_WORDS = re.compile(r"([-+.,:\deE]|nan|NaN|NA)+( +([-+.,:\deE]|nan|NaN|NA)+)+")


@dataclass(frozen=True)
class Cells:
    """The rows that are not blank, all of one width, and their line numbers."""

    path: Path
    lines: list[int]
    rows: list[list[str]]

    def error(self, row: int, problem: str) -> FileError:
        """An error that names the file and the line."""
        return FileError(f"{self.path}, line {self.lines[row]}: {problem}")

    def name(self, row: int, column: int) -> str:
        """A cell that will be used as a name, so must have been decoded beyond doubt."""
        text = self.rows[row][column]
        if "\ufffd" in text:
            raise self.error(
                row,
                f"{text!r} is not UTF-8, and its code page cannot be known; save the file as "
                "UTF-8, or name its encoding (--encoding cp1252, say)",
            )
        return text


Rows = list[list[str]]


def read_cells(
    path: Path, options: ReadOptions, notes: list[str], suits: Callable[[Rows], bool]
) -> Cells:
    """Read a delimited text file, or the one worksheet that ``suits`` the caller."""
    _check_size(path, readable_size(path))
    if zipfile.is_zipfile(path) or path.suffix.lower() in (".xlsx", ".xlsm"):
        numbered = _worksheet(path, options.sheet, notes, suits)
    else:
        numbered = _split(path, read_text(path, options.encoding), options)
    kept = [(line, row) for line, row in numbered if any(row)]
    if not kept:
        raise FileError(f"{path} holds no data; export it again")
    width = max(len(row) for _, row in kept)
    check_room(path, 8.0 * width * len(kept))
    return Cells(
        path, [line for line, _ in kept], [row + [""] * (width - len(row)) for _, row in kept]
    )


def _check_size(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise FileError(
            f"{path} holds over {MAX_BYTES / 2**30:g} GiB; split it, or save it as .npy"
        )
    check_room(path, _EXPANSION * size)


def read_text(path: Path, encoding: str | None) -> str:
    """The file's text, with Unix line ends. Undecodable bytes become U+FFFD, which matters only
    if they turn out to be in a name."""
    data = path.read_bytes()
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if marked is None and encoding is None:
        even, odd = data[:400:2], data[1:400:2]
        if odd and odd.count(0) > len(odd) / 2 > even.count(0):
            marked = "utf-16-le"
        elif even.count(0) > len(even) / 2 > odd.count(0):
            marked = "utf-16-be"
    text = data.decode(marked or encoding or "utf-8", errors="replace")
    if len(re.findall("[\1-\10\16-\31]", text[:4000])) > 4:
        raise FileError(
            f"{path} is not text or a format that hbest reads; save it as CSV, xlsx, npy or EDF"
        )
    text = _INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def _split(path: Path, text: str, options: ReadOptions) -> list[tuple[int, list[str]]]:
    stated = re.match(r'"?sep=(.)"?[ ,;\t]*\n', text, re.IGNORECASE)
    text = re.sub(r"(?m)^```.*$", "", text[stated.end() - 1 :] if stated else text)
    # In a single column, pandas writes a missing value as a pair of quotes.
    text = re.sub(r'(?m)^""$', "NaN", text)
    separator = stated[1] if stated else _separator(path, text, options)
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    rows, line = [], 1
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        for row in reader:
            if reader.line_num - line > 20:
                raise csv.Error("a quote is never closed")
            rows.append((line, [cell.strip() for cell in row]))
            line = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise FileError(f"{path}, line {line}: {error}; check the quotes there") from None
    return rows


def _separator(path: Path, text: str, options: ReadOptions) -> str:
    """The separator that most lines have. A NUL, which the text never holds, means one column."""
    raw = [line for line in text[:200_000].split("\n")[:400] if line.strip(" ")]
    lines = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in raw if not line.startswith("#")]
    for separator in "\t;|":
        if 2 * sum(separator in line for line in lines) > len(lines):
            return separator
    spaced = 2 * sum(bool(_NUMERIC_WORDS.fullmatch(x)) and ", " not in x for x in lines) > len(
        lines
    )
    if spaced:
        return " "
    widths = Counter(line.count(",") for line in lines)
    numeric = [line for line in lines if _COMMA_NUMBER.fullmatch(line)]
    if 2 * len(numeric) <= len(lines) or not any("," in line for line in numeric):
        return "," if 2 * widths[0] < len(lines) or any(x.endswith(",") for x in lines) else "\0"
    # Lines such as 812,5 are one number or two. A header settles it, or the digits may.
    first = lines.index(numeric[0])
    header = lines[first - 1] if first else ""
    header = re.sub(r",\s*\(?(ms|s|sec)\)?$", "", header)
    if options.decimal == "," or ("," not in header and any("," not in x for x in numeric)):
        return "\0"
    if "," in header or all(line.count(",") > 1 for line in numeric):
        return ","
    if any(re.search(r",0\d", line) for line in numeric):
        return "\0"
    if options.decimal == ".":
        return ","
    line = [x.strip(" ") for x in text.split("\n")].index(numeric[0]) + 1
    raise FileError(
        f"{path}, line {line}: {numeric[0]!r} could be one number with a decimal comma, or two "
        "columns; name the decimal mark (--decimal , or --decimal .)"
    )


def _worksheet(
    path: Path, sheet: str | None, notes: list[str], suits: Callable[[Rows], bool]
) -> list[tuple[int, list[str]]]:
    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(path, sum(entry.file_size for entry in archive.infolist()))
        sheets = _load(path, values=False)
        filled = [name for name, rows in sheets.items() if any(map(any, rows))]
        likely = [name for name in filled if sheet is None and suits(sheets[name])]
        name = _choose_sheet(path, likely or filled, sheet)
        if sheet is None and len(filled) > 1:
            notes.append(f"{path}: only sheet {name!r} was read")
        rows = sheets[name]
        if any(_FORMULA in row for row in rows):
            results = _load(path, values=True)[name]
            for line, (row, result) in enumerate(zip(rows, results, strict=True), start=1):
                if any(a == _FORMULA and not b for a, b in zip(row, result, strict=True)):
                    raise FileError(
                        f"{path}, line {line}: a formula has no saved result; open the workbook "
                        "in a spreadsheet program and save it, or paste the values"
                    )
            rows = results
    except (FileError, MemoryError):
        raise
    except Exception as error:  # Zip, XML and openpyxl each have errors of their own.
        raise FileError(
            f"{path} is not a readable xlsx workbook; save it again as xlsx or CSV"
        ) from error
    return list(enumerate(rows, start=1))


_FORMULA = "\0formula"


def _load(path: Path, values: bool) -> dict[str, Rows]:
    import openpyxl

    with path.open("rb") as handle, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which are not read.
        book: Any = openpyxl.load_workbook(handle, read_only=True, data_only=values)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some writers state the wrong size.
            sheets[sheet.title] = [[_text(cell) for cell in row] for row in sheet.iter_rows()]
        return sheets


def _choose_sheet(path: Path, names: list[str], wanted: str | None) -> str:
    chosen = [name for name in names if wanted is None or name.casefold() == wanted.casefold()]
    if not names:
        raise FileError(f"{path} holds no data; export it again")
    if len(chosen) != 1:
        raise FileError(f"{path} has data in sheets {listing(names)}; name one (--sheet)")
    return chosen[0]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "f":
        return _FORMULA
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return unicodedata.normalize("NFC", _INVISIBLE.sub("", str(value))).strip()
    if "%" in cell.number_format or value != int(value):
        # A fourth decimal keeps 1.234 from looking like a thousands point.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(float(value)))
    # A format such as 000 is how a sheet shows the ID 007.
    return str(int(value)).zfill(len(cell.number_format) if set(cell.number_format) == {"0"} else 0)
