"""A user's mistake, and the pieces from which its message is made."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from math import isfinite
from numbers import Integral, Real


class InputError(ValueError):
    """Bad config or input. The message names the place, the cause and the fix.

    `key` is the config key or keyword to change, if there is one.
    """

    def __init__(self, text: str, key: str | None = None) -> None:
        super().__init__(text)
        self.key = key


class Unsupported(InputError):
    """The samples are too few or too alike for the design. A batch then skips the analysis."""


class AbsentLevel(Unsupported):
    """The config names a value that these samples lack. If every batch lacks it, it is misspelt."""


@contextmanager
def concerning(key: str) -> Iterator[None]:
    """Every mistake that is found within is one of `key`. It also decorates a function."""
    try:
        yield
    except InputError as error:
        error.key = key
        raise


class PermpipeWarning(UserWarning):
    """The result stands, but may not mean what the user expects."""


def listing(values: Iterable[object], limit: int = 12) -> str:
    """Quote values for a message, and count those past the limit."""
    texts = [repr(str(value)) for value in values]
    rest = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def did_you_mean(word: object, known: Collection[object]) -> str:
    """A sentence that offers the nearest known word; empty if none is near."""
    by_fold = {str(name).casefold(): str(name) for name in known}
    nearest = get_close_matches(str(word).casefold(), by_fold, n=1)
    nearest = nearest or [x for x in by_fold if x.startswith(str(word).casefold() or " ")][:1]
    return f"Did you mean {by_fold[nearest[0]]!r}?" if nearest else ""


def suggestion(word: object, known: Collection[object]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    if near := did_you_mean(word, known):
        return near
    return f"Choose from {listing(known, 20)}." if known else "There is none to choose from."


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """`1 sample`, `1,200 samples`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def require_choice(argument: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"`{argument}` cannot be {value!r}. {suggestion(value, choices)}", argument
        )


def whole_number(argument: str, value: object, least: int, most: int = 2**64 - 1) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)  # 1e5
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(
            f"`{argument}` must be a whole number from {least:,} to {most:,}, not {value!r}.",
            argument,
        )
    return int(value)


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)


def time_in_words(seconds: float) -> str:
    for unit, length in (("day", 86_400), ("hour", 3_600), ("minute", 60)):
        if seconds >= 1.5 * length:
            return counted(round(seconds / length), unit)
    return counted(max(1, round(seconds)), "second")
