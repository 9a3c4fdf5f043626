"""A crossover trial with a row for each subject, and columns for each period."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from permpipe.design.diagnostics.structure import same_split
from permpipe.init.columns import control_among, measurements
from permpipe.init.proposal import Described, Proposal, settings

_PERIODS = {"1": "2", "01": "02", "first": "second", "1st": "2nd"}
_PERIOD = re.compile(
    r"(?i)((?<![a-z])(?:p|per|period)[ _.]?)?((?<!\d)0?1(?:st|(?!\d))|first)",
)


def crossover(dataset: Described, group: str) -> Proposal | None:
    """Hills and Armitage (1979): the difference of the periods, compared between the orders.

    `group` may be a period's treatment, or the order itself.
    """
    sheet = dataset.sheet
    for first, second, _ in _periods(sheet.columns.tolist() if dataset.kind == "table" else []):
        same = set(sheet[first].dropna()) == set(sheet[second].dropna())
        if not same or (sheet[first] != sheet[second]).mean() <= 0.9:
            continue
        if not any(x == group or same_split(sheet[x], sheet[group]) for x in (first, second)):
            continue
        measured = measurements(dataset, [first, second], first)[0]
        if pairs := {stem: [later, x] for x, later, stem in _periods(measured)}:
            return _proposal(dataset, first, pairs)
    return None


def _periods(names: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """Each first period's column, the second's, and their stem."""
    spelling = {x.casefold(): x for x in names}
    for name in names:
        for found in _PERIOD.finditer(name):
            head, tail = name[: found.start()], name[found.end() :]
            later = f"{head}{found[1] or ''}{_PERIODS.get(found[2].lower())}{tail}".casefold()
            if later in spelling:
                stem = "_".join(filter(None, (x.strip(" _.-") for x in (head, tail))))
                yield name, spelling[later], stem or "change"
                break


def _proposal(dataset: Described, first: str, pairs: dict[str, list[str]]) -> Proposal:
    keys: dict[str, Any] = {"method": "permutation", "differences": pairs, "predictor": first}
    treatments = dataset.sheet[first].dropna().unique()
    if control := control_among(dataset, first, treatments):
        keys["reference"] = control
    reason = (
        "Each subject had both treatments. The first period minus the second is compared between "
        "the two orders, which allows for the period. `effect` is twice the treatment's effect."
    )
    found = Proposal("crossover", keys | settings(many=False), [reason])
    if len(treatments) == 2:
        return found
    return found.held("This crossover needs a table with a row for each subject and period.")
