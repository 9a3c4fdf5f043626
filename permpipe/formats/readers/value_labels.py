"""Value labels, with which statistical packages name the codes of a column."""

import re
from collections import Counter
from collections.abc import Mapping

from permpipe.errors import listing
from permpipe.formats.grid.cells import Columns

_NO_ANSWER = re.compile(r"refus|missing|unknown|do(n.?t| not) know|not (asked|appl|avail)", re.I)


def labelled(
    file: str, columns: Columns, labels: Mapping[str, Mapping[str, str]]
) -> tuple[Columns, list[str], list[str]]:
    """Labels replace the codes where every code has one. Then come notes and warnings.

    A scale with only its ends labelled, or a measurement with a labelled code, stays numbers.
    """
    result, named, partly, warnings = [], [], [], []
    for name, cells in columns:
        used = set(cells) - {""}
        known = {code: x for code, x in labels.get(name, {}).items() if code in used and x}
        if known and len(known) == len(used):
            shared = Counter(known.values())
            shown = {code: f"{x} ({code})" if shared[x] > 1 else x for code, x in known.items()}
            cells = [shown.get(cell, cell) for cell in cells]
            named.append(name)
        elif known:
            partly.append(name)
            warnings += [
                f"{file}, column {name!r}: {code} is labelled {label!r} but is not declared "
                "missing, so it counts as a value. If it is none, list it under `missing` in the "
                "file's `format`."
                for code, label in known.items()
                if _NO_ANSWER.search(label)
            ]
        result.append((name, cells))
    notes = [f"{file}: value labels stand for the codes in {listing(named, 8)}."] * bool(named)
    if partly:
        notes.append(
            f"{file}: only some values have labels in {listing(partly, 8)}, so codes stay."
        )
    return result, notes, warnings
