"""Which terms of several results are the same comparison, and which are its reverse."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from permpipe.errors import InputError
from permpipe.result import Result

_COMPARISON = re.compile(r"(?:(.*?): )?(.+) vs (.+)", re.DOTALL)


class _Term(NamedTuple):
    name: str
    variable: str = ""
    levels: tuple[str, ...] = ()  # a level and its reference, if it is their difference
    references: tuple[str, ...] = ()  # on which the sign of any other term may depend


def _names(result: Result) -> pd.Series:
    """Each row's term."""
    table, info = result.table.reset_index(drop=True), result.info
    if result.method == "survival":  # whose terms begin with the feature
        own = (y.removeprefix(x).lstrip(": ") for x, y in table[["feature", "term"]].to_numpy())
        return pd.Series([x or "per unit" for x in own])
    if "term" in table:
        return table["term"]
    (level,) = set(info["groups"]) - {info["reference"]}
    return pd.Series(f"{level} vs {info['reference']}", table.index)


def _described(result: Result, name: str) -> _Term:
    terms = result.tables.get("terms")
    own = [] if terms is None else terms[terms["name"] == name].to_dict("records")
    if len(own) == 1 and pd.notna(own[0]["level"]):
        return _Term(name, own[0]["variable"], (own[0]["level"], own[0]["reference"]))
    if own:
        # A user's contrast has a name of its own, and states its direction itself.
        coded = [x for x in own if pd.notna(x["reference"]) and name.startswith(own[0]["variable"])]
        return _Term(name, references=tuple(x["reference"] for x in coded))
    if found := _COMPARISON.fullmatch(name):
        return _Term(name, found[1] or "", (found[2], found[3]))
    return _Term(name)


def matched_terms(
    results: Mapping[str, Result],
) -> tuple[list[str], dict[str, tuple[np.ndarray, np.ndarray]]]:
    """The terms, as the first study that has each names it; and for each study, its rows' places
    among them, and -1 for a row that compares the other way round."""
    coded = {study: pd.factorize(_names(x)) for study, x in results.items()}
    terms = {x: [_described(results[x], name) for name in coded[x][1]] for x in results}
    # Series call the same column by different names, which matter only if there are several.
    named = any(len({x.variable for x in own if x.levels}) > 1 for own in terms.values())
    known: dict[object, tuple[int, str, _Term]] = {}
    found = {}
    for study, own in terms.items():
        places, signs = [], []
        for term in own:
            levels = _folded(term.levels)
            key = (term.variable if named else "", frozenset(levels)) if levels else term.name
            place, home, first = known.setdefault(key, (len(known), study, term))
            if term.references != first.references and term.references and first.references:
                raise InputError(
                    f"{term.name!r} is measured from {', '.join(first.references)} in {home!r}, "
                    f"but from {', '.join(term.references)} in {study!r}, so its sign may mean "
                    "the opposite. Give both the same `reference`.",
                    "of",
                )
            places.append(place)
            signs.append(1 if levels == _folded(first.levels) else -1)
        codes = coded[study][0]
        found[study] = np.array(places)[codes], np.array(signs)[codes]
    return [term.name for *_, term in known.values()], found


def _folded(levels: tuple[str, ...]) -> tuple[str, ...]:
    folded = tuple(x.casefold() for x in levels)
    return folded if len(set(folded)) == len(levels) else levels
