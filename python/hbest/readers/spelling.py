"""Labels that may be one label typed two ways."""

from collections.abc import Callable

from hbest.base.errors import FileError
from hbest.inputs.conditions import loosely


def check_spelling(
    first_rows: dict[str, int], error: Callable[[int, str], FileError], line: Callable[[int], int]
) -> None:
    """Refuse labels that differ only loosely. ``first_rows`` says where each first appears."""
    seen: dict[str, str] = {}
    for text, row in first_rows.items():
        other = seen.setdefault(loosely(text), text)
        if other != text:
            raise error(
                row,
                f"{text!r} may or may not be {other!r} of line {line(first_rows[other])}; "
                "spell them the same, or make them clearly different",
            )
