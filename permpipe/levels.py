"""Matching a value from a config to the level of a column that it names."""

import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress

from permpipe.errors import AbsentLevel, Unsupported

_TRUTH = dict.fromkeys(["yes", "y", "true", "on"], 1.0)
_TRUTH |= dict.fromkeys(["no", "n", "false", "off"], 0.0)


def tidy_level(text: str) -> str:
    """Without what nobody can see: outer spaces, and two ways to write one accent or space."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ").strip("\u200b\ufeff ")
    return text.strip()


def meaning(value: object) -> float | str:
    """Equal for `Yes`, `TRUE` and `1`, for `1.0` and `01`, and for words in any letter case."""
    text = str(value).strip().casefold()
    with suppress(ValueError):
        if "_" not in text and text != "nan":  # Python reads 1_2 as twelve
            return float(text)
    return _TRUTH.get(text, text)


def matching_levels(value: object, levels: Iterable[str]) -> list[str]:
    """The level spelled just like `value`; failing that, all that mean the same."""
    levels = list(levels)
    if not isinstance(value, bool) and str(value) in levels:
        return [str(value)]
    return [level for level in levels if meaning(level) == meaning(value)]


def place_in_words(column: str, value: str) -> str:
    """`week 12`; but `month 8`, and not `visit month 8`."""
    says_itself = value[:1].isalpha() and value[-1:].isdigit()
    return value if says_itself else f"{column} {value}"


def not_among(levels: Collection[object]) -> type[Unsupported]:
    """The error for a value that is none of `levels`. One group fails however it is spelt."""
    return AbsentLevel if len(levels) > 1 else Unsupported
