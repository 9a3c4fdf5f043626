"""Comparing the names of columns, and keeping them distinct."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

from permpipe.errors import InputError, suggestion


def plain_name(name: str) -> str:
    """Equal for `Sample ID`, `sample_id` and `sample.id`."""
    name = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(name.replace("_", " ").replace(".", " ").replace("-", " ").split())


def is_like(name: str, pattern: str | re.Pattern[str]) -> bool:
    """Whether the pattern matches all of its plain name."""
    return bool(re.fullmatch(pattern, plain_name(name)))


def first_like(names: Collection[str], *patterns: str) -> str | None:
    """The patterns are tried in turn."""
    return next((x for pattern in patterns for x in names if is_like(x, pattern)), None)


def make_unique(names: Sequence[str]) -> list[str]:
    """Each repeat gets a number: `a`, `a#2`, `a#3`."""
    taken, seen, unique = set(names), Counter[str](), []
    for name in names:
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}#{seen[name]}" in taken:
                seen[name] += 1
            name = f"{name}#{seen[name]}"
            taken.add(name)
        unique.append(name)
    return unique


def by_name(columns: Sequence[tuple[str, list[str]]]) -> dict[str, list[str]]:
    """Named columns as a mapping, which loses none whose name is repeated."""
    return dict(zip(make_unique([x for x, _ in columns]), (x for _, x in columns), strict=True))


def no_column(key: str, file: str, name: str, known: Collection[str]) -> InputError:
    return InputError(f"`{key}`: {file} has no column {name!r}. {suggestion(name, known)}", key)
