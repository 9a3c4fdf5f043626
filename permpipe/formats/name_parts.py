"""The groups, subjects and times that samples' names or titles spell out."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from permpipe.formats import vocabulary as words

_WORD = re.compile(r"\d+\.\d+[^\W\d_]+|[^\s_.,;:/\\()\[\]|#-]+")  # a dose like 0.5uM is one
_REPLICATE = re.compile(
    r"[\s,;:_.(-]*((bio(logical)?|tech(nical)?)[\s_.-]*)?"
    r"((?<![a-z])(rep(licate|eat)?|r)[\s_.#-]*|(?<=[\s_#-]))\d{1,2}\)?$",
    re.IGNORECASE,
)
# Replicates, lanes and TMT's channels.
_COUNTER = re.compile(r"(?i)(b|t|bio|tech)?r(ep(l|licate|eat)?)?\d+|L00\d|1[23]\d[NC]")
_BATCH = re.compile(
    r"(?i)(batch|exp(eriment)?|set|plex|tmt|run|plate)\d+|\d{9,}"
)  # or a chip's barcode
_MOST_GROUPS = 48


def title_groups(titles: list[str]) -> list[str] | None:
    """`treated` for `treated, rep2`, if that sorts the samples into groups of two or more."""
    groups = [_REPLICATE.sub("", title) for title in titles]
    sizes = Counter(groups)
    return groups if len(sizes) > 1 and min(sizes.values()) > 1 and all(groups) else None


def typing_errors(texts: Iterable[str]) -> dict[str, str]:
    """Each text that stands once, and is a slip of the hand away from one that recurs."""
    sizes = Counter(texts)
    usual = [x for x, count in sizes.most_common(50) if count > 1]
    rare = (x for x, count in sizes.items() if count == 1)
    return {x: y for x in rare for y in reversed(usual) if _is_slip(x, y)}


def _is_slip(a: str, b: str) -> bool:
    """One letter added, lost, changed or swapped in a long word. Its first letter may make a word
    its opposite, as in `atypical`, and its last may be a label, as in `luminalA`."""
    differing = [(x, y) for x, y in zip(a.split(), b.split(), strict=False) if x != y]
    if len(differing) != 1 or len(a.split()) != len(b.split()):
        return False
    x, y = sorted(differing[0], key=len)
    if len(y) < 6 or not (x + y).isalpha() or not (x[1:] + y[1:]).islower() or x[0] != y[0]:
        return False
    at = next((at for at in range(len(x)) if x[at] != y[at]), len(x))
    if len(x) < len(y):
        return x == y[:at] + y[at + 1 :]
    swapped = x[at : at + 2] == y[at : at + 2][::-1] and x[at + 2 :] == y[at + 2 :]
    return at < len(x) - 1 and (swapped or x[at + 1 :] == y[at + 1 :])


def sheet_from_names(names: Sequence[str], joint: str = "_") -> dict[str, list[str]]:
    """`group`, and `subject`, `time` and `batch` if the names have them; or nothing.

    With several factors, `group` is their combination and each is a `part_1`, `part_2` too.
    """
    found: dict[str, list[list[str]]] = {"group": [], "subject": [], "time": [], "batch": []}
    for role, column in _roles(_places(names, joint)):
        found[role].append(column)
    if not found["group"]:  # then what was taken for a time or a subject is all there is to compare
        found["group"] = found.pop("time") or [x for x in found.pop("subject") if _is_coarse(x)]
    factors: list[list[str]] = []
    # Of words that split the samples alike, `case` says more than the K of K37.
    for column in sorted(found["group"], key=lambda x: -len("".join(x))):
        if not any(
            len({*x}) == len({*column}) == len({*zip(x, column, strict=True)}) for x in factors
        ):
            factors.append(column)
    factors.sort(key=found["group"].index)
    if not factors:
        return {}
    group = [joint.join(x) for x in zip(*factors, strict=True)]
    if not _are_groups(group):
        group = min(factors, key=lambda x: (not any(map(words.is_control, x)), len({*x})))
    if len({*group}) > _MOST_GROUPS:
        return {}
    parts = {f"part_{at}": x for at, x in enumerate(factors, 1) if x != group}
    others = {role: x[0] for role, x in found.items() if x and role != "group"}
    return {"group": group, **parts, **others}


def _places(names: Sequence[str], joint: str) -> list[list[str]]:
    """The names' first words, their second words and so on, without those that all share."""
    split = [_WORD.findall(x.replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")) for x in names]
    meant = typing_errors(word for x in split for word in x)
    split = [[meant.get(word, word) for word in x] for x in split]
    for end in (0, -1):
        while all(len(x) > 1 for x in split) and len({x[end] for x in split}) == 1:
            split = [x[:-1] if end else x[1:] for x in split]
    if len({len(x) for x in split}) == 1:
        return [list(x) for x in zip(*split, strict=True) if len({*x}) > 1]
    # The words do not line up, so each name is taken whole, but for what numbers the sample.
    seen = Counter(word for x in split for word in {*x})
    whole = [_REPLICATE.sub("", " ".join(x)).split() for x in split]
    kept = ((y.rstrip("0123456789") if seen[y] == 1 else y for y in x) for x in whole)
    return [[joint.join(filter(None, x)) for x in kept]]


def _roles(places: list[list[str]]) -> Iterator[tuple[str, list[str]]]:
    batched = any(all(map(_BATCH.fullmatch, x)) for x in places)
    for at, column in enumerate(places):
        levels, last = set(column), at == len(places) - 1
        stems = list(map(_stem, column))
        numbered = len({*stems}) == 1
        if any(map(_COUNTER.fullmatch, levels)):
            continue
        if not _are_groups(column):
            if _are_groups(stems := [x.lstrip("0123456789") for x in stems]):
                yield "group", stems
        elif all(map(_BATCH.fullmatch, levels)):
            yield "batch", column
        elif all(map(_is_time, levels)):
            yield "time", column
        elif all(x.isdecimal() for x in levels) and "0" in levels:
            yield "group", column  # a dose, since nothing is counted from 0
        elif (last and at and _counts_replicates(column, places[0])) or (
            batched and not any(stems)
        ):
            continue  # replicates, or the channels of each batch
        elif numbered and (len(levels) > 2 or words.is_subject_name(stems[0])):
            yield "subject", column
        elif len(levels) >= 2 * len({*stems}) > 2 and _are_groups(stems):
            yield from (("group", stems), ("subject", column))
        else:
            yield "group", column


def _stem(word: str) -> str:
    """`mock` for `mock1` or `mockA`."""
    return re.sub(r"\d+[a-z]?$|(?<=[a-z]{2})[A-H]$", "", word)


def _counts_replicates(column: list[str], first: list[str]) -> bool:
    stem, *others = set(map(_stem, column))
    if not others:
        return not (words.is_subject_name(stem) or stem.lower() == "p")
    lettered = all(re.fullmatch("[a-lA-L]", x) for x in column)
    return lettered and (len(others) > 2 or (_are_groups(first) and len({*map(_stem, first)}) > 1))


def _is_time(word: str) -> bool:
    """P1 and M2 may as well be a patient and a mouse."""
    found = words.occasion_in(word)
    return bool(found and not found[0] and not re.fullmatch(r"(?i)[hmpwy]\d+", word))


def _are_groups(column: Sequence[str]) -> bool:
    """A pool or a blank may stand alone."""
    sizes = [count for count in Counter(column).values() if count > 1]
    return all(column) and len(sizes) > 1 and sum(sizes) >= 0.75 * len(column)


def _is_coarse(column: Sequence[str]) -> bool:
    return len({*column}) <= min(6, len(column) / 3)
