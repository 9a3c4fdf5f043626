"""The words of a formula. They are only ever read, and never run as code."""

import re
from itertools import pairwise
from typing import NamedTuple

from permpipe.errors import InputError, concerning

_WORD = re.compile(r"\s*(?:`(?P<quoted>[^`]+)`|(?P<name>[\w.]+)|(?P<sign>\S))")
_NUMBER = re.compile(r"[0-9]+\.?[0-9]*|\.[0-9]+")
_SIGNS = "~+-*:()"
_LONGEST = 300  # words


class Word(NamedTuple):
    kind: str  # name, number or sign
    text: str


def quoted(name: str) -> str:
    """As a formula or a contrast must spell it."""
    return name if re.fullmatch(r"[^\W\d]\w*", name) else f"`{name}`"


def _words(text: str, what: str) -> list[Word]:
    """`what` names the key."""
    found = []
    for match in _WORD.finditer(text.replace("−", "-")):
        kind = str(match.lastgroup)
        if kind == "sign" and match[kind] not in _SIGNS:
            raise InputError(
                f"{what} cannot hold {match[kind]!r}: it takes names and {' '.join(_SIGNS)} only. "
                "Put a name with other characters in backticks, as in `day 7`."
            )
        number = kind == "name" and _NUMBER.fullmatch(match[kind])
        found.append(Word("number" if number else kind.replace("quoted", "name"), match[kind]))
    if not 0 < len(found) <= _LONGEST:
        raise InputError(f"{what} must have from 1 to {_LONGEST} names and signs.")
    return found


def masked(found: list[Word]) -> tuple[str, list[str]]:
    """The text with x0, x1 and so on for its names, which is all that a parser sees; the names."""
    names = list(dict.fromkeys(x.text for x in found if x.kind == "name"))
    return " ".join(f"x{names.index(x.text)}" if x.kind == "name" else x.text for x in found), names


@concerning("formula")
def formula_words(formula: str, what: str = "`formula`") -> list[Word]:
    found = _words(formula, what)
    found = found[1:] if found[0].text == "~" else found
    if Word("sign", "~") in found:
        raise InputError(
            f"{what} takes nothing before its ~, since every feature is a response. Write it as "
            '"~ drug + age", and name the responses under `features`.'
        )
    for word, after in pairwise(found):
        if word.kind == "name" and after == Word("sign", "("):
            raise InputError(
                f"{what} calls no functions, such as {word.text}(). List codes of groups under "
                "`categorical`, and put a transformed number in a column of its own."
            )
    return found[2:] if found[:2] == [Word("number", "1"), Word("sign", "+")] else found


def formula_names(formula: str) -> list[str]:
    return masked(formula_words(formula))[1]
