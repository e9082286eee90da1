"""Labels that may be one label typed two ways."""

import unicodedata

from hbest.readers.cells import Cells


def loosely(text: str) -> str:
    """``text`` without differences of case, width, spacing or a final full stop."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")


def check_spelling(cells: Cells, first_rows: dict[str, int]) -> None:
    """Refuse labels that differ only loosely. ``first_rows`` says where each first appears."""
    seen: dict[str, str] = {}
    for text, row in first_rows.items():
        other = seen.setdefault(loosely(text), text)
        if other != text:
            raise cells.error(
                row,
                f"{text!r} may or may not be {other!r} of line {cells.lines[first_rows[other]]}; "
                "spell them the same, or make them clearly different",
            )
