"""Rows of trimmed cells, each with its line number."""

from dataclasses import dataclass
from pathlib import Path

from hbest.base.errors import FileError
from hbest.base.files import check_room

Rows = list[list[str]]


@dataclass(frozen=True)
class Cells:
    """The rows that are not blank, all of one width, and their line numbers."""

    path: Path
    lines: list[int]
    rows: Rows

    @classmethod
    def of(cls, path: Path, numbered: list[tuple[int, list[str]]]) -> "Cells":
        """From (line, cells), blank or not."""
        kept = [(line, row) for line, row in numbered if any(row)]
        if not kept:
            raise FileError(f"{path} holds no data; export it again")
        width = max(len(row) for _, row in kept)
        check_room(path, 8.0 * width * len(kept))
        return cls(path, [line for line, _ in kept], [r + [""] * (width - len(r)) for _, r in kept])

    def error(self, row: int, problem: str) -> FileError:
        """An error that names the file and the line."""
        return FileError(f"{self.path}, line {self.lines[row]}: {problem}")

    def name(self, row: int, column: int) -> str:
        """A cell that will be used as a name, so must have been decoded beyond doubt."""
        if problem := undecoded(text := self.rows[row][column]):
            raise self.error(row, problem)
        return text

    def align(self, header: int, body: list[int]) -> None:
        """Refuse a row with more cells than the ``header`` has names. If every row has one more,
        that is the row's name, as R writes it, and the header moves over."""
        names = self.rows[header]
        count = max(at + 1 for at, name in enumerate(names) if name)
        longer = [at for at in body if any(self.rows[at][count:])]
        firsts = {self.rows[at][0] for at in body}
        if len(longer) == len(firsts) == len(body) and not any(
            any(self.rows[at][count + 1 :]) for at in body
        ):
            names[:] = ["", *names[:-1]]
        elif 0 < len(longer) <= len(body) / 2:
            raise self.error(longer[0], ragged(count))


def ragged(count: int) -> str:
    """The problem with a row that is too long."""
    return (
        f"this row has more than the {count} cells of the others, so its values may have shifted; "
        "remove the extra one, or put quotes around a value that holds the separator"
    )


def undecoded(text: str) -> str:
    """The problem with a name that was not valid text, or ``""``."""
    return (
        f"{text!r} is not UTF-8, and its code page cannot be known; save the file as UTF-8, or "
        "name its encoding (--encoding cp1252, say)"
    ) * ("\ufffd" in text)
