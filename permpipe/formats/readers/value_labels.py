"""Value labels, with which statistical packages name the codes of a column."""

import re
from collections import Counter
from collections.abc import Mapping

from permpipe.errors import listing
from permpipe.formats.grid.cells import Columns
from permpipe.notices import Notice, note, warning

_NO_ANSWER = re.compile(r"refus|missing|unknown|do(n.?t| not) know|not (asked|appl|avail)", re.I)


def apply_value_labels(
    file: str, columns: Columns, labels: Mapping[str, Mapping[str, str]]
) -> tuple[Columns, list[Notice]]:
    """Labels replace the codes where every code has one.

    A scale with only its ends labelled, or a measurement with a labelled code, stays numbers.
    """
    result, named, partly, notices = [], [], [], []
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
            for code in (x for x in known if _NO_ANSWER.search(known[x])):
                text = (
                    f"{file}, column {name!r}: {code} is labelled {known[code]!r} but is not "
                    "declared missing, so it counts as a value. If it is none, list it under "
                    "`missing` in the file's `format`."
                )
                notices.append(warning("undeclared-missing-code", text))
        result.append((name, cells))
    if named:
        text = f"{file}: value labels stand for the codes in {listing(named, 8)}."
        notices.append(note("value-labels", text))
    if partly:
        text = f"{file}: only some values have labels in {listing(partly, 8)}, so codes stay."
        notices.append(note("partial-value-labels", text))
    return result, notices
