"""Value labels, with which statistical packages name the codes of a column."""

import re
from collections import Counter
from collections.abc import Mapping

from permpipe.errors import listing
from permpipe.formats.factors import Level, NoAnswer, as_factor
from permpipe.formats.grid.cells import Columns, InputFile
from permpipe.formats.vocabulary import is_refusal, may_mean_unknown
from permpipe.notices import Notice, note, warning


def apply_value_labels(
    file: InputFile, columns: Columns, labels: Mapping[str, Mapping[str, str]]
) -> tuple[Columns, list[Notice]]:
    """Labels replace the codes where every code has one, and make a factor in the codes' order.

    A scale with only its ends labelled, or a measurement with a labelled code, stays numbers.
    """
    result, named, partly, notices = [], [], [], []
    for name, cells in columns:
        used = set(cells) - {""}
        known = {code: x for code, x in labels.get(name, {}).items() if code in used and x}
        if known and len(known) == len(used):
            shared = Counter(known.values())
            shown = {code: f"{x} ({code})" if shared[x] > 1 else x for code, x in known.items()}
            levels = [shown[code] for code in sorted(shown, key=_by_number)]
            cells = as_factor((shown.get(cell, cell) for cell in cells), levels)
            named.append(name)
        elif known:
            partly.append(name)
        words: dict[str, str] = {x: x for x in dict.fromkeys(cells) if isinstance(x, Level)}
        cells, found = _without_refusals(file, name, cells, words or known)
        result.append((name, cells))
        notices += found
    if named:
        text = f"{file.path.name}: value labels stand for the codes in {listing(named, 8)}."
        notices.append(note("value-labels", text))
    if partly:
        text = f"only some values have labels in {listing(partly, 8)}, so codes stay."
        notices.append(note("partial-value-labels", f"{file.path.name}: {text}"))
    return result, notices


def _by_number(code: str) -> tuple[float, str]:
    return (float(code) if re.fullmatch(r"-?\d+(\.\d+)?", code) else 0, code)


def _without_refusals(
    file: InputFile, column: str, cells: list[str], labels: Mapping[str, str]
) -> tuple[list[str], list[Notice]]:
    """A list under `missing` replaces this rule, as it does the usual spellings.

    Beside a single labelled answer, as `Accepted`, a refusal is the other outcome.
    """
    if not labels:
        return cells, []
    listed, notices = file.options.missing, []
    answers = {x for x in set(cells) if x and not is_refusal(labels.get(x, ""))}
    for cell, label in labels.items():
        refusal = is_refusal(label)
        if cell in (listed or ()) or not (
            refusal or (cell != label and may_mean_unknown(label, in_part=True))
        ):
            continue
        what = "a value" if cell == label else cell
        done = "but is not declared missing, so it counts. If it is none, list it under `missing`"
        if refusal and listed is None and (len(answers) > 1 or answers - labels.keys()):
            cells = [NoAnswer(x) if x == cell else x for x in cells]
            done = "and was read as missing. To keep it, set `missing: []`"
        place = f"column {column!r}: {what} is labelled {label!r}"
        text = f"{file.path.name}, {place} {done} in the file's `format`."
        notices.append(warning("undeclared-missing-code", text))
    return cells, notices
