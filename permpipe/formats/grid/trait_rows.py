"""Whether a matrix's first rows of numbers are features, or traits of the samples."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from permpipe.errors import listing
from permpipe.formats import vocabulary as words
from permpipe.formats.grid.splitting import Row
from permpipe.formats.names import is_like, plain_name
from permpipe.formats.numbers import plain_number
from permpipe.notices import Notice, warning

_RANGES = {"age": (0, 120), "bmi": (10, 80)}
_MOST_CODES = 6
_MOST_SAMPLES = 500  # that are looked at


def is_class_title(title: str) -> bool:
    """Short words, such as `T` and `ARM`, are genes too. `drug_1` and `day_a` are samples."""
    timed = words.is_time_name(title) and is_like(title, r"\w+( point)?")
    named = (words.condition_score(title) == 2 or timed) and not re.search(r"\d", title)
    return words.is_class_name(title) or (
        named and len(title) > 3 and not words.is_feature_name(title)
    )


def is_trait_title(title: str) -> bool:
    return (
        is_class_title(title)
        or words.is_trait_name(title)
        or words.is_subject_name(title)
        or plain_name(title) in _RANGES
        or (words.is_outcome_name(title) and plain_name(title).isalpha())
    )


def _are_codes(numbers: list[float]) -> bool:
    sizes = Counter(numbers).values()
    return 1 < len(sizes) <= _MOST_CODES and min(sizes) > 1


def _form(row: Row) -> str:
    return re.sub(r"\d+", "0", row.cells[0])


def _are_whole(numbers: list[float]) -> bool:
    return all(x.is_integer() for x in numbers)


@dataclass
class Features:
    """Rows that are far enough down to be features, to hold the first rows against."""

    rows: list[Row]
    numeric: list[int]

    def _numbers(self, row: Row) -> list[float]:
        cells = (row.cells[at] for at in self.numeric[:: 1 + len(self.numeric) // _MOST_SAMPLES])
        plain = (plain_number(x, ".") or plain_number(x, ",") for x in cells)
        return [float(x) for x in plain if x]

    @cached_property
    def _values(self) -> list[list[float]]:
        return [x for x in map(self._numbers, self.rows) if x]

    @cached_property
    def _forms(self) -> set[str]:
        return set(map(_form, self.rows))

    def exclude(self, row: Row) -> bool:
        """Whether the row's values show that it is none of them."""
        title, numbers = row.cells[0], self._numbers(row)
        if len(numbers) < 2 or not self._values or _form(row) in self._forms:
            return False
        whole = _are_whole(numbers)
        if span := _RANGES.get(plain_name(title)):
            # AGE is an analyte too, and is then written as the others are.
            written = not title.isupper() or (whole and not any(map(_are_whole, self._values)))
            apart = min(numbers) > max(map(max, self._values))
            rounded = all(round(x, 2) == x for x in numbers)
            possible = span[0] <= min(numbers) and max(numbers) <= span[1]
            return possible and (apart or (written and rounded))
        if words.is_subject_name(title) and not words.may_be_measured(title):
            return whole
        if is_trait_title(title):
            return _are_codes(numbers) or (
                whole and 1 < len({*numbers}) <= min(3, len(numbers) / 2)
            )
        return self._stand_out(numbers)

    def traits_above_numbers(self, first: list[Row]) -> list[Row]:
        """Where the features' ids are bare numbers, all named rows that stand with clear traits."""
        named = list(takewhile(lambda x: x.cells[0] and _form(x) != "0", first))
        clear = self._forms == {"0"} and sum(map(self.exclude, named)) >= max(2, len(named) / 2)
        return named if clear and len(named) < len(first) else []

    def _stand_out(self, numbers: list[float]) -> bool:
        """Codes above measurements. Among low counts or genotypes, any row may look like codes."""
        if not _are_codes(numbers) or not (_are_whole(numbers) or 0 in numbers):
            return False
        counted = {x for row in self._values if _are_whole(row) for x in row} - {0}
        low = min(counted, default=float("inf")) < max(10, *numbers)
        return len(self._values) >= 5 and not low and not any(map(_are_codes, self._values))

    def warnings(self, file: str, taken: list[Row], rest: list[Row]) -> Iterator[Notice]:
        """Of the rows of numbers that were `taken` for traits, and of those next that may be."""
        if guessed := [x for x in taken if not words.is_class_name(x.cells[0])]:
            yield warning(
                "rows-taken-for-traits",
                f"{file}, from line {guessed[0].line}: {listing(x.cells[0] for x in guessed)} "
                "seem to describe the samples, so they are columns of the sheet and are not "
                "tested. If one is a feature, move its row to the end of the file.",
            )
        odd = list(takewhile(lambda x: _form(x) not in self._forms, rest))
        uniform = len(self._forms) <= 2 and len(odd) < len(rest)
        doubted = [
            x
            for at, x in enumerate(odd if uniform else odd[:3])
            if (is_trait_title(x.cells[0]) and len(x.cells[0]) > 2)
            or (uniform and (taken or (not at and _are_codes(self._numbers(x)))))
        ]
        if doubted:
            yield warning(
                "traits-among-features",
                f"{file}, from line {doubted[0].line}: {listing(x.cells[0] for x in doubted)} "
                "count as features, but may describe the samples. If so, move them to the "
                "sample sheet.",
            )
