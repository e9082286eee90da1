"""Notes on many recordings, each said once."""

import re
from collections.abc import Iterable

# What a note is about comes before its first colon, perhaps with a line or the like.
_ABOUT = re.compile(r"(?s)(.+?)((?:, (?:line|row|annotation|event|epoch) \d+)?): (.*)")
_VARYING = re.compile(r"('[^']*')|\d+(?:[.,]\d+)*(?:e[-+]?\d+)?")
_OWNER = re.compile(r"(?:outside|length in) ('[^']*'), ")
_OWN_NAME = re.compile(r"(outside|, and|such as|length in) '[^']*'|^'[^']*' (at|has) ")


def folded(notes: Iterable[str]) -> list[str]:
    """The notes in order. Those that differ only in their recording and figures become one."""
    kinds: dict[str, dict[str, str]] = {}
    for note in dict.fromkeys(notes):
        found = _ABOUT.fullmatch(note)
        kind = _VARYING.sub(r"\1", _OWN_NAME.sub("", found[3])) if found else note
        about = found[1] if found else note
        # One sheet serves many recordings, or it is a second note.
        if about in kinds.get(kind, ()):
            owner = _OWNER.search(note)
            about, kind = (owner[1], kind) if owner else (about, note)
        kinds.setdefault(kind, {})[about] = note
    lines = []
    for own in kinds.values():
        (_, first), *others = own.items()
        names = [name for name, _ in others]
        more = f" and {len(names) - 3} more" * (len(names) > 3)
        lines.append(first + f" (likewise {', '.join(names[:3])}{more})" * bool(names))
    return lines
