"""A text file: its encoding, its separator, and its rows as cells."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections import Counter
from itertools import pairwise
from pathlib import Path

from hbest.base.errors import FileError
from hbest.base.files import check_room, read_bytes
from hbest.inputs.columns import VALUE_HEADERS
from hbest.inputs.units import header_key, header_unit
from hbest.readers.cells import Cells, is_count, is_leading
from hbest.readers.options import ReadOptions

#: The largest text file or unpacked workbook, in bytes.
MAX_BYTES = 2**30
#: Stands for the separator of a file with one column. Text never holds it.
NO_SEPARATOR = "\x01"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x01\x1a\ufeff\u200b]")
_COMMA_NUMBER = re.compile(r"[-+]?(\d{1,3}([. \xa0\u202f,]\d{3})+|\d+)(,\d+([eE][-+]?\d+)?)?")
_NUMERIC_WORDS = re.compile(r"([-+.,:\deE]|nan|NaN|NA)+( +([-+.,:\deE]|nan|NaN|NA)+)+")


_STAMP = re.compile(
    r"[\w./-]*\d[ T]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?(Z| UTC| ?[+-]\d\d:?\d\d(?=[,;]|$))?"
)


def check_size(path: Path, size: int, factor: float) -> None:
    """Refuse a file that is too large, or whose ``factor`` times ``size`` memory cannot hold."""
    if size > MAX_BYTES:
        raise FileError(
            f"{path} holds over {MAX_BYTES / 2**30:g} GiB; split it, or save it as .npy"
        )
    check_room(path, factor * size)


def _unpacked(path: Path) -> bytes:
    check_size(path, path.stat().st_size, 4)
    data = read_bytes(path)
    if not data.startswith(b"\x1f\x8b"):
        return data
    parts: list[bytes] = []
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while part := file.read(2**24):
                parts.append(part)
                check_size(path, sum(map(len, parts)), 4)
    except (OSError, EOFError, zlib.error):
        raise FileError(f"{path} is a damaged or truncated gzip file; copy it again") from None
    return b"".join(parts)


def read_text(path: Path, encoding: str | None) -> bytes:
    """The file's text as UTF-8, with Unix line ends and nothing invisible. Undecodable bytes
    become U+FFFD, which matters only if they turn out to be in a name."""
    data = _unpacked(path)
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if marked is None and encoding is None:
        even, odd = data[:400:2], data[1:400:2]
        if odd and odd.count(0) > len(odd) / 2 > even.count(0):
            marked = "utf-16-le"
        elif even.count(0) > len(even) / 2 > odd.count(0):
            marked = "utf-16-be"
    if marked or encoding or not data.isascii() or any(mark in data for mark in b"\x01\x1a\x1b"):
        text = data.decode(marked or encoding or "utf-8", errors="replace")
        data = unicodedata.normalize("NFC", INVISIBLE.sub("", text)).encode(errors="replace")
    if len(re.findall(b"[\2-\10\16-\31]", data[:4000])) > 4:
        raise FileError(
            f"{path} is not text or a format that hbest reads; save it as CSV, xlsx, npy or EDF"
        )
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # A logger pads its file with NULs. In the middle, they stand where data were lost.
    if b"\0" in data and (lost := (data := data.rstrip(b"\0\n ")).find(b"\0")) >= 0:
        line = data.count(b"\n", 0, lost) + 1
        raise FileError(
            f"{path}, line {line}: NUL bytes stand where data were lost; copy the file again, or "
            "replace that line with NaN"
        )
    return re.sub(rb"(?m)^```.*$", b"", data) if b"`" in data else data


def split(path: Path, text: str, options: ReadOptions) -> tuple[Cells, str]:
    """Every row of ``text``, which is small or the head of a file, and the separator."""
    stated = re.match(r'"?sep=(.)"?[ ,;\t]*\n', text, re.IGNORECASE)
    # In a single column, pandas writes a missing value as a pair of quotes.
    text = re.sub(r'(?m)^""$', "NaN", text[stated.end() - 1 :] if stated else text)
    separator = stated[1] if stated else _separator(path, text, options)
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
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
    _head_row_names(rows, text)
    return Cells.of(path, rows, separator), separator


def _head_row_names(rows: list[tuple[int, list[str]]], text: str) -> None:
    """R quotes its row names and gives them no heading. They get an empty one."""
    own = [row for _, row in rows if row]
    if len(own) < 2 or len(re.findall(r'(?m)^"', text)) != len(own):
        return
    header, *body = own
    if {len(row) for row in body} == {len(header) + 1} and len({x[0] for x in body}) == len(body):
        # Others quote every cell, and end each row with a separator.
        is_closed = not any(row[-1] for row in body) and is_leading(header[0])
        if not is_closed or is_count([row[0] for row in body]):
            header.insert(0, "")


def _separator(path: Path, text: str, options: ReadOptions) -> str:
    """The separator that most lines have."""
    raw = [line for line in text.split("\n", 400)[:400] if line.strip(" ")]
    lines = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in raw if not line.startswith("#")]
    lines = [_STAMP.sub("0:00", line) if ":" in line else line for line in lines]
    for separator in "\t;|":
        if 2 * sum(separator in line for line in lines) > len(lines):
            return separator
    # R's default is spaces between quoted names.
    if raw and raw[0].startswith('"') and re.match(r"x( x)+\n|x\nx [^ ,]+\n", "\n".join(lines[:3])):
        return " "
    spaced = [line for line in lines if " " in line and ", " not in line]
    if 2 * sum(bool(_NUMERIC_WORDS.fullmatch(line)) for line in spaced) > len(lines):
        return " "
    widths = Counter(line.count(",") for line in lines)
    numeric = [line for line in lines if _COMMA_NUMBER.fullmatch(line)]
    if 2 * len(numeric) <= len(lines) or not any("," in line for line in numeric):
        return (
            ","
            if 2 * widths[0] < len(lines) or any(x.endswith(",") for x in lines)
            else NO_SEPARATOR
        )
    # Lines such as 812,5 are one number or two. A header settles it, or the digits may.
    first = lines.index(numeric[0])
    header = lines[first - 1] if first else ""
    header = re.sub(r",\s*\(?(ms|s|sec)\)?$", "", header)
    if options.decimal == "," or ("," not in header and any("," not in x for x in numeric)):
        return NO_SEPARATOR
    wholes = [int(x.split(",")[0]) for x in numeric if re.fullmatch(r"\d{1,15},\d+", x)]
    is_counter = len(wholes) > 5 and all(a < b for a, b in pairwise(wholes))
    if is_counter or "," in header or all(line.count(",") > 1 for line in numeric):
        return ","
    if (
        header_key(header) in VALUE_HEADERS
        or header_unit(header)
        or any(re.search(r",0\d", x) for x in numeric)
    ):
        return NO_SEPARATOR
    if options.decimal == ".":
        return ","
    line = [x.strip(" ") for x in text.split("\n")].index(numeric[0]) + 1
    raise FileError(
        f"{path}, line {line}: {numeric[0]!r} could be one number with a decimal comma, or two "
        "columns; name the decimal mark (--decimal , or --decimal .)"
    )
