"""What a column of test results means: words, booleans, or numbers against a threshold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Flags
from permpipe.errors import InputError, counted, is_number, listing
from permpipe.formats.numbers import parse_limit
from permpipe.levels import meaning
from permpipe.notices import Notice, note, warning

_NOT_FOUND = ("negative", "neg", "not detected", "undetected", "nd", "undetermined", "no ct")
_WORDS = {
    "positive": (True, "positive", "pos", "detected", "reactive", "+"),
    "negative": (False, *_NOT_FOUND, "non-reactive", "nonreactive", "-"),
    "void": ("void", "invalid", "inconclusive", "indeterminate", "equivocal", "failed"),
}
_MANY_EMPTY = 0.1


@dataclass(frozen=True, eq=False)
class Outcomes:
    positive: Flags
    valid: Flags
    notes: tuple[Notice, ...]
    warnings: tuple[Notice, ...]


def read_outcomes(
    results: pd.Series,
    *,
    positive: Any = None,
    negative: Any = None,
    void: Any = None,
    positive_below: float | None = None,
    positive_above: float | None = None,
    empty: str = "void",
    source: str = "`tests`",
    lines: Sequence[int] | None = None,
) -> Outcomes:
    """`positive` replaces the usual words for a positive; `negative` and `void` add to theirs."""
    thresholds = [x for x in (positive_below, positive_above) if x is not None]
    if len(thresholds) + (positive is not None) > 1 or not all(map(is_number, thresholds)):
        raise InputError(
            "Give either `positive`, or one number as `positive_below` or `positive_above`."
        )
    codes, found = pd.factorize(results)
    values = list(found)
    named = _named(positive=positive, negative=negative, void=void)
    usual = {meaning(word): kind for kind, words in _WORDS.items() for word in words}
    if positive is not None:
        usual = {word: kind for word, kind in usual.items() if kind != "positive"}

    def judged(value: Any) -> str | None:
        if positive_above is not None:
            return _by_load(value, positive_above)
        return (
            usual.get(meaning(value)) if positive_below is None else _by_ct(value, positive_below)
        )

    kinds = [named.get(meaning(value)) or judged(value) for value in values]
    place = f"column {results.name!r} of {source}"
    if positive is not None and "positive" not in kinds:
        raise InputError(f"`positive` is not in {place}. Its values are {listing(values)}.")
    unknown = [i for i, kind in enumerate(kinds) if kind is None]
    only_other = positive is not None and len(unknown) == 1 and "negative" not in kinds
    if only_other and str(values[unknown[0]]).casefold() not in _WORDS["positive"]:
        kinds[unknown.pop()] = "negative"
    if unknown:
        row = int(np.argmax(codes == unknown[0]))
        line = "" if lines is None else f", first on line {lines[row]}"
        fix = "List each under `negative` or `void`."
        if not thresholds:
            fix = (
                "List each under `positive`, `negative` or `void`; for Ct, set `positive_below`, "
                "and for a viral load or a titre, `positive_above`."
            )
        raise InputError(
            f"Unknown results in {place}{line}: {listing(values[i] for i in unknown)}. {fix}"
        )

    kind_of = np.array([*kinds, empty], dtype=object)  # an empty cell has the code −1
    is_positive, valid = (kind_of == "positive")[codes], (kind_of != "void")[codes]
    if positive_above is not None:
        rule = f"values above {positive_above:g} as positive"
    elif positive_below is None:
        by_kind = pd.Series(values, dtype=object).groupby(kind_of[:-1])
        rule = "; ".join(f"{listing(words)} as {kind}" for kind, words in by_kind)
    else:
        rule = f"values above 0 and below {positive_below:g} as positive"
    text = f"Read {rule}: {is_positive.sum():,} of {counted(valid.sum(), 'test')} are positive."
    notes = [note("results-read", text)]
    if not valid.all():
        text = f"Left out {counted((~valid).sum(), 'test')} with a void or empty result."
        notes.append(note("void-tests", text))
    warnings = []
    if empty == "void" and (codes < 0).sum() > _MANY_EMPTY * len(codes):
        text = (
            f"{(codes < 0).mean():.0%} of {place} is empty, and was left out. If an empty cell "
            "is a negative test, the durations are wrong: set `empty: negative`."
        )
        warnings.append(warning("many-empty-results", text))
    return Outcomes(is_positive, valid, tuple(notes), tuple(warnings))


def _named(**given: Any) -> dict[float | str, str]:
    named: dict[float | str, str] = {}
    for kind, values in given.items():
        several = isinstance(values, list | tuple | set)
        for value in values if several else [] if values is None else [values]:
            if named.setdefault(meaning(value), kind) != kind:
                raise InputError(
                    f"{value!r} is under both `{named[meaning(value)]}` and `{kind}`. Keep one."
                )
    return named


def _by_load(value: Any, threshold: float) -> str | None:
    """`<20` is negative only if 20 is no more than the threshold; `>1e7` is positive likewise."""
    text = str(value).strip().casefold()
    if text in (*_NOT_FOUND, "tnd", "target not detected") or text in _WORDS["void"]:
        return "void" if text in _WORDS["void"] else "negative"
    if limit := parse_limit(text):
        side, at = limit
        if side < 0:
            return None if at > threshold else "negative"
        return None if at < threshold else "positive"
    load = meaning(text) if text[-1:].isdigit() else None
    return None if not isinstance(load, float) else "positive" if load > threshold else "negative"


def _by_ct(value: Any, threshold: float) -> str | None:
    """Instruments write 0, −1, `>40` or a word where nothing amplified."""
    text = str(value).strip().casefold()
    if text in _NOT_FOUND or text in _WORDS["void"]:
        return "negative" if text in _NOT_FOUND else "void"
    try:
        ct = float(text.lstrip(">≥= "))
    except ValueError:
        return None
    if text[0] in ">≥":
        return "negative" if ct >= threshold else None
    return "positive" if 0 < ct < threshold else "negative"
