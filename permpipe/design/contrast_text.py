"""From the text of a contrast to a weight for each level. It is only read, never run as code.

A level may hold signs, as CD4+ and 10-20 do, so a text is cut into words in every way that makes a
sum of levels. If the ways disagree, the user is asked for backticks.
"""

import ast
import operator
import re
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from permpipe.design.crossing import matching_cells
from permpipe.design.variables import Variable
from permpipe.engine.arrays import Floats
from permpipe.errors import InputError, Unsupported, concerning, listing
from permpipe.levels import matching_levels, not_among, tidy_level

_MINUSES = str.maketrans("\u2212\u2013", "--")  # as a word processor writes them
_NAME = re.compile(r"`(?P<quoted>[^`]+)`|[\w.]+")
_NUMBER = re.compile(r"-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)")
# In "CD4+ - CD8" the plus belongs to a name, whether or not there is such a level.
_TRAILING_SIGN = re.compile(r"(?<![\w.])([\w.]+[+-])\s*(?=[+-](?!\s*[0-9.]+\s*\*))")
_LONGEST, _MOST_STEPS = 300, 20_000  # words, and tries at cutting a text into them
_EXAMPLE = 'as in "c - (a + b) / 2"'
_OPERATIONS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


class _Word(NamedTuple):
    kind: str  # sign, number, level; or bare: a level with signs or spaces, but no backticks
    text: str  # of a level, as the factor spells it
    start: int
    end: int


_Reading = tuple[_Word, ...]


@concerning("contrasts")
def weights_of(name: str, text: str, x: Variable) -> Floats:
    return _Contrast(name, tidy_level(text), x).weights()


class _Contrast:
    def __init__(self, name: str, text: str, x: Variable) -> None:
        self._what, self._text, self._x = f"the contrast {name!r}", text, x
        self._plain, self._levels = text.translate(_MINUSES), x.levels or []
        self._signed = [y for y in self._levels if y and not _NAME.fullmatch(y)]
        self._hint = f"The levels of {x.name} are {listing(self._levels, 20)}."

    def weights(self) -> Floats:
        sums: dict[tuple[Fraction, ...], _Reading] = {}
        faults = []
        for reading in self._readings():
            try:
                sums.setdefault(self._sum(reading), reading)
            except InputError as fault:
                faults.append(fault)
        if not sums:
            raise faults[0]
        sound = [x for x in sums if any(x) and _adds_to_zero(x)]
        # A bare level never wins over another reading, even one that is no contrast.
        if len(sound) == 1 and not _bare(sums[sound[0]]):
            return np.array(sound[0], float)
        if len(sums) > 1:
            raise self._ambiguous([sums[x] for x in sound], list(sums.values()))
        (found,) = sums
        if not sound:
            raise self._no_contrast(found)
        return np.array(found, float)

    def _readings(self) -> list[_Reading]:
        """Every way to cut the text into operands with signs between, the plainest first."""
        text, found, stuck = self._plain, [], (0, True)
        pending: list[_Reading] = [()]
        for _ in range(_MOST_STEPS):
            if not pending:
                break
            words = pending.pop()
            if len(words) > _LONGEST:
                raise InputError(f"{self._what} must have at most {_LONGEST} names and signs.")
            at = len(text) - len(text[words[-1].end if words else 0 :].lstrip())
            signs = [x.text for x in words if x.kind == "sign"]
            is_open = signs.count("(") > signs.count(")")
            needs_operand = not words or (words[-1].kind == "sign" and words[-1].text != ")")
            stuck = max(stuck, (at, needs_operand))
            if at == len(text):
                found += [] if needs_operand or is_open else [words]
                continue
            following = self._operands(at) if needs_operand else []
            allowed = "(+-" if needs_operand else "+-*/" + ")" * is_open
            if text[at] in allowed and not (needs_operand and self._ends_in_sign(at)):
                following.append(_Word("sign", text[at], at, at + 1))
            pending += [(*words, word) for word in following]
        else:
            raise InputError(f"{self._what} can be read in many ways. Put its levels in backticks.")
        if not found:
            raise self._unreadable(*stuck)
        return sorted(found, key=lambda words: len(_bare(words)))

    def _ends_in_sign(self, at: int) -> str | None:
        """The name, such as CD4+, that comes before the sign at this place."""
        names = (x[1] for x in _TRAILING_SIGN.finditer(self._plain) if x.end() == at)
        return next((x for x in names if not _NUMBER.fullmatch(x[:-1])), None)

    def _operands(self, at: int) -> list[_Word]:
        found = []
        if word := _NAME.match(self._text, at):
            if _NUMBER.fullmatch(word[0]):
                found.append(_Word("number", word[0], *word.span()))
            elif len(levels := self._matching(word["quoted"] or word[0])) == 1:
                found.append(_Word("level", levels[0], *word.span()))
        for level in self._signed:
            written = self._text[at : at + len(level)]
            if self._matching(written) == [level] and not _NUMBER.fullmatch(written):
                found.append(_Word("bare", level, at, at + len(level)))
        return found

    def _matching(self, name: str) -> list[str]:
        cells, found = self._x.cells, []
        for own in (name, name.translate(_MINUSES)) if name == name.strip() else (name.strip(),):
            if found := matching_cells(own, cells) if cells else matching_levels(own, self._levels):
                break
        return found

    def _sum(self, words: _Reading) -> tuple[Fraction, ...]:
        masked = " ".join(x.text if x.kind == "sign" else f"x{i}" for i, x in enumerate(words))
        try:
            found = self._value(ast.parse(masked, mode="eval").body, words)
            if np.ndim(found) and not all(1e-50 < abs(x) < 1e50 for x in found if x):
                raise OverflowError
        except ArithmeticError:
            raise self._fault("divides by 0, or has weights too far from 1") from None
        if not np.ndim(found):
            raise self._plain_number()
        return tuple(found)

    def _value(self, node: Any, words: _Reading) -> Any:
        """A number, or an array with a weight for each level."""
        if isinstance(node, ast.Name):
            word = words[int(node.id[1:])]
            if word.kind == "number":
                return Fraction(word.text)
            return np.array([Fraction(x == word.text) for x in self._levels])
        if isinstance(node, ast.UnaryOp):
            return self._value(node.operand, words) * (-1 if type(node.op) is ast.USub else 1)
        left, right = self._value(node.left, words), self._value(node.right, words)
        if isinstance(node.op, ast.Add | ast.Sub):
            if np.ndim(left) != np.ndim(right) and (right if np.ndim(left) else left) != 0:
                raise self._plain_number()
        elif np.ndim(right) and (np.ndim(left) or isinstance(node.op, ast.Div)):
            raise self._fault("multiplies or divides by a level")
        return _OPERATIONS[type(node.op)](left, right)

    def _fault(self, why: str) -> InputError:
        return InputError(
            f"{self._what} cannot be read: {self._text!r} {why}. Write a sum of levels, "
            f"{_EXAMPLE}. {self._hint}"
        )

    def _plain_number(self) -> InputError:
        # A level such as 10-20 reads as numbers where no sample has it.
        return (InputError if self._levels[1:] else Unsupported)(
            f"{self._what} adds a plain number to the levels: {self._text!r}. {self._hint} Put "
            "one that looks like a number in backticks, as in `30`."
        )

    def _unreadable(self, at: int, needs_operand: bool) -> InputError:
        if at == len(self._text):
            return self._fault("lacks a level at its end" if needs_operand else "lacks a )")
        word = _NAME.match(self._text, at)
        name = (word["quoted"] or word[0]) if word else self._ends_in_sign(at)
        if needs_operand and name:
            what = "is no level of these samples"
            refusal: type[InputError] = not_among(self._levels)
            if matches := self._matching(name):
                what, refusal = f"may be any of {listing(matches)}", InputError
            return refusal(
                f"{self._what} names {name!r}, which {what}. {self._hint} Spell it as there; "
                "backticks may go around it."
            )
        return self._fault(f"makes no sense from {self._text[at:]!r} on")

    def _ambiguous(self, sound: list[_Reading], readings: list[_Reading]) -> InputError:
        bare = listing(dict.fromkeys(x.text for words in readings for x in _bare(words)))
        ways = " or ".join(f'"{self._quoted(words)}"' for words in (sound or readings)[:3])
        return InputError(
            f"{self._what} can be read in more than one way, since {self._x.name} has a level "
            f"{bare}. Put its levels in backticks, as in {ways}."
        )

    def _quoted(self, words: _Reading) -> str:
        text = self._text
        for word in reversed(words):
            if word.kind in ("level", "bare"):
                text = f"{text[: word.start]}`{word.text}`{text[word.end :]}"
        return text

    def _no_contrast(self, weights: tuple[Fraction, ...]) -> InputError:
        why = f"is zero whatever the data: its levels cancel. Correct {self._text!r}."
        if any(weights):
            why = (
                "cannot be estimated by rearranging samples: its weights add up to "
                f"{float(sum(weights)):g} and not to 0, so it depends on the overall mean. Divide "
                f"a sum of levels by their number, {_EXAMPLE}."
            )
        # "A + B" may be meant for the level A+B, and the advice above would then mislead.
        unused = {x for x, weight in zip(self._levels, weights, strict=True) if not weight}
        for level in self._signed:
            if level in unused and _squeezed(level) in _squeezed(self._plain):
                why += f" But if you mean the level {level}, put it in backticks: `{level}`."
        return InputError(f"{self._what} {why}")


def _bare(words: _Reading) -> list[_Word]:
    return [x for x in words if x.kind == "bare"]


def _adds_to_zero(weights: tuple[Fraction, ...]) -> bool:
    return abs(float(sum(weights))) <= 1e-9 * sum(abs(float(x)) for x in weights)


def _squeezed(text: str) -> str:
    return "".join(text.casefold().split())
