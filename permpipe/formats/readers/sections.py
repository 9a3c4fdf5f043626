"""Files in sections, such as `[Header]` and `[Data]`: which section is the table."""

import re
from collections.abc import Iterable

from permpipe.errors import InputError, listing, suggestion
from permpipe.notices import Notice, note

_MARK = re.compile(r'"?(?:\[([A-Za-z][^\]\t,;]*)\]|<(/?[A-Za-z]\w*)>)"?[\s,;|"]*')
_TABLE = re.compile(r"(?!.*(control|excluded)).*(profile|data|code_summary)", re.IGNORECASE)
_PREAMBLE = re.compile(r"header|settings|reads|manifests", re.IGNORECASE)


def begins_a_section(line: str) -> bool:
    return bool(_MARK.fullmatch(line.strip()))


def choose_section(
    name: str, lines: Iterable[tuple[int, str]], wanted: str | None
) -> tuple[tuple[int, int], Notice] | None:
    """Its first and last line, and a note; None if the only mark is the first line's."""
    marks, last = [], 0
    for last, line in lines:
        if found := _MARK.fullmatch(line.strip()):
            marks.append((last, found[1] or found[2]))
    ends = [line - 1 for line, _ in marks[1:]] + [last]
    spans = [
        (x, (line + 1, end)) for (line, x), end in zip(marks, ends, strict=False) if x[0] != "/"
    ]
    if len(spans) < 2 and wanted is None:
        return None
    titles = [title for title, _ in spans]
    if wanted is None:
        fitting = [x for x in spans if _TABLE.fullmatch(x[0])]
        fitting = fitting[:1] or [x for x in spans if not _PREAMBLE.fullmatch(x[0])]
    else:
        fitting = [x for x in spans if x[0].casefold() == wanted.strip("[]<>").casefold()]
        if not fitting:
            raise InputError(f"{name} has no section {wanted!r}. {suggestion(wanted, titles)}")
    if len(fitting) != 1:
        raise InputError(
            f"{name} has the sections {listing(titles)}. Choose the table with `sheet` in the "
            "file's `format`.",
            "format",
        )
    title, span = fitting[0]
    titles.remove(title)
    others = f", and left out {listing(titles)}" if titles else ""
    return span, note("section-read", f"{name}: read section {title!r}{others}.")
