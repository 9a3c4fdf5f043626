"""The groups, subjects and times that samples' names or titles spell out."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from permpipe.formats import vocabulary as words

# A dose like 0.5uM or 1.5 is one word. At a name's end, 1.2 rather numbers a replicate.
_WORD = re.compile(
    r"\d+\.\d+[^\W\d_]+|(?<!\.)(?:0\.\d+(?![\d.])|\d+\.\d+(?=[\s_-]))|[^\s_.,;:/\\()\[\]|#-]+"
)
_SIGN = re.compile(r"[+-]/[+-]|(?<![^\s_(])-(?=[^\W\d_])|(?<=[^\W_])-(?![^\s_)])")
_KEPT = "\N{MINUS SIGN}\N{DIVISION SLASH}"  # stand for - and / where those divide no words
_REPLICATE = re.compile(
    r"[\s,;:_.(-]*((bio(logical)?|tech(nical)?)[\s_.-]*)?"
    r"((?<![a-z])(rep(licate|eat)?|r)[\s_.#-]*|(?<=[\s_#-]))\d{1,2}\)?$",
    re.IGNORECASE,
)
# Replicates, lanes and TMT's channels.
_COUNTER = re.compile(r"(?i)(b|t|bio|tech)?r(ep(l|licate|eat)?\d+|\d\d?)|L00\d|1[23]\d[NC]")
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
    for role, column in _roles(_places(_with_signs(names), joint)):
        found[role].append([x.translate(str.maketrans(_KEPT, "-/")) for x in column])
    if found["group"] and not found["subject"]:
        donors = [x for x in found["time"] if _are_donors(x, found["group"])]
        found["subject"], found["time"] = donors, [x for x in found["time"] if x not in donors]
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


def _with_signs(names: Sequence[str]) -> list[str]:
    """`-LPS`, `CD4-` and `Trp53-/-` keep their signs, as does `WT-LPS` beside `WT+LPS`."""
    kept = [_SIGN.sub(lambda x: x[0].translate(str.maketrans("-/", _KEPT)), x) for x in names]
    for start in {x[: at.start()] for x in kept for at in re.finditer(r"(?<=[^\W_])\+", x)}:
        kept = [x.replace(f"{start}-", start + _KEPT[0]) for x in kept]
    return kept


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
    batched = any(all(map(words.is_numbered_batch, x)) for x in places)
    for at, column in enumerate(places):
        levels, last = set(column), at == len(places) - 1
        stems = list(map(_stem, column))
        numbered = len({*stems}) == 1
        if _is_counter(levels):
            continue
        if not _are_groups(column):
            if _are_groups(stems := [x.lstrip("0123456789") for x in stems]):
                yield "group", stems
                if _are_ids(numbers := [re.sub(r"\D", "", x) for x in column]):
                    yield "subject", numbers
        elif all(map(words.is_numbered_batch, levels)):
            yield "batch", column
        elif all(map(_is_time, levels)):
            yield "time", column
        elif _are_doses(levels) or (numbered and _are_states(stems[0], levels)):
            yield "group", column
        elif batched and not any(stems):
            continue  # the channels of each batch
        elif last and at and _counts_replicates(column, places[0]):
            if _are_ids(column) and len({*zip(*places[:-1], strict=True)}) * 2 <= len(column):
                yield "subject", column
        elif numbered and (len(levels) > 2 or words.is_subject_name(stems[0])):
            yield "subject", column
        elif _are_groups(stems) and min(Counter(map(_stem, levels)).values()) > 1:
            yield from (("group", stems), ("subject", column))
        else:
            yield "group", column


def _is_counter(levels: set[str]) -> bool:
    """R1 beside S1 or WT is a name."""
    found = [x for x in levels if _COUNTER.fullmatch(x)]
    return bool(found) and (len(found) * 2 > len(levels) or any(len(x) > 3 for x in found))


def _are_doses(levels: set[str]) -> bool:
    """Nothing is counted from 0, in fractions, or in round numbers only."""
    if not all(re.fullmatch(r"\d+(\.\d+)?", x) for x in levels):
        return False
    rounded = all(re.fullmatch("(1|2|25|3|5)0*", x) for x in levels) and max(map(len, levels)) > 1
    return rounded or any(x == "0" or "." in x for x in levels)


def _are_states(stem: str, levels: set[str]) -> bool:
    """As M0, M1 and M2 are. A program may number samples or subjects from 0 too."""
    counted = words.is_subject_name(stem) or stem.lower() in {"s", "p", "sample"}
    return f"{stem}0" in levels and len(levels) <= 5 and not counted


def _are_ids(numbers: list[str]) -> bool:
    """Numbers that recur, and are too high to count replicates."""
    high = all(x.isdecimal() and int(x) > max(9, len({*numbers})) for x in {*numbers})
    return high and _are_groups(numbers)


def _are_donors(column: list[str], groups: list[list[str]]) -> bool:
    """D1, D2 and D3 as days would leave the groups with no replicates."""
    counted = {x.upper() for x in column} == {f"D{x + 1}" for x in range(len({*column}))}
    return counted and len({*zip(column, *groups, strict=True)}) == len(column)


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
