"""Columns that hold one measurement at several times, as their names show."""

import re
from collections import Counter
from collections.abc import Sequence

from permpipe.formats.vocabulary import Occasion, is_generic_name, occasion_in

_MOST_NUMBERED = 12  # columns of one stem; more are a scale's items


def courses_in(names: Sequence[str], *, sure: bool = True) -> dict[str, list[str]]:
    """By their stem, and in the order of time. Those that are not `sure` may as well be separate
    measurements: sbp1 and sbp2, or the leads st_v1 and st_v2."""
    stems: dict[str, dict[Occasion, str]] = {}
    for name in names:
        if found := _occasion(name):
            stems.setdefault(found.stem, {})[found] = name
    courses = {stem: sorted(x) for stem, x in stems.items() if len({y.time for y in x}) > 1}
    bare = Counter(len(x) for x in courses.values() if x[0].mark == "#")
    return {
        stem or "change": [stems[stem][x] for x in course]
        for stem, course in courses.items()
        if _are_visits(course, alone=bare[len(course)] < 2) is sure
    }


def _occasion(name: str) -> Occasion | None:
    """A bare number has the mark `#`. V1 is any variable, and T1 a time."""
    found = occasion_in(name) or occasion_in(re.sub(r"(?i)^(pre|post)(?=[a-z\d])", r"\1 ", name))
    if found and (found.stem or not re.fullmatch(r"(?i)[^t]\W?\d+", name)):
        return found
    parts = re.fullmatch(r"(\D+?)[ _.-]?(\d{1,3})", name)
    if parts is None or is_generic_name(parts[1]):
        return None
    return Occasion(parts[1], int(parts[2]), int(parts[2]), "#")


def _are_visits(course: list[Occasion], *, alone: bool) -> bool | None:
    """False if only the user can tell. None for numbers that begin late, as p21 and p53 do."""
    first = course[0]
    in_a_row = all(x.number == at for at, x in enumerate(course, first.number or 0))
    if first.mark == "#" and len(course) > _MOST_NUMBERED:
        return None
    if first.time <= 0:
        return not (first.mark == "m" and in_a_row and len(course) > 2)  # as macrophages are
    if first.number != 1 or (first.mark == "#" and (alone or not in_a_row)):
        return None
    return not (len(first.mark) == 1 and in_a_row)
