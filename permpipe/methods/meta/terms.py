"""Which terms of several results are the same comparison, and which are its reverse."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from permpipe.errors import InputError
from permpipe.result import Result

_COMPARISON = re.compile(r"(?:(.*?): )?(.+) vs (.+)", re.DOTALL)  # of results with no `terms`


class _Term(NamedTuple):
    name: str
    variable: str = ""
    levels: tuple[str, ...] = ()  # a level and its reference, if it is their difference
    references: tuple[str, ...] = ()  # on which the sign of any other term may depend
    pairs: tuple[tuple[str, ...], ...] = ()  # the levels of an interaction's factors that have two
    weights: tuple[tuple[str, float], ...] = ()  # of a user's contrast, by level

    def meaning(self) -> tuple[object, int]:
        """What it compares, whichever way round; and 1 or -1 for the way."""
        if weights := dict(zip(self.levels, (1.0, -1.0), strict=False)) or dict(self.weights):
            own = sorted(zip(_folded(tuple(weights)), weights.values(), strict=True))
            way = 1 if own[0][1] > 0 else -1
            return tuple((level, way * weight) for level, weight in own), way
        return frozenset(frozenset(_folded(x)) for x in self.pairs), 1

    def in_full(self) -> str:
        if self.levels:
            return f"{self.variable or self.name}: {' vs '.join(self.levels)}"
        parts = [f"{b} vs {a}" for a, b in self.pairs] + [f"{b:+g} {a}" for a, b in self.weights]
        return f"{self.name} ({', '.join(parts)})" if parts else self.name


def _names(result: Result) -> pd.Series:
    """Each row's term."""
    table = result.table.reset_index(drop=True)
    if result.method == "survival":  # whose terms begin with the feature
        own = (
            y.removeprefix(x).removeprefix(": ") for x, y in table[["feature", "term"]].to_numpy()
        )
        return pd.Series([x or "per unit" for x in own])
    if "term" in table:
        return table["term"]
    return pd.Series(" vs ".join(_two_groups(result)), table.index)


def _two_groups(result: Result) -> tuple[str, str]:
    (level,) = set(result.info["groups"]) - {result.info["reference"]}
    return level, result.info["reference"]


def _described(result: Result, name: str) -> _Term:
    if "term" not in result.table:
        return _Term(name, "", _two_groups(result))
    if weights := result.info.get("contrasts", {}).get(name):
        return _Term(name, weights=tuple(weights.items()))
    terms = result.tables.get("terms")
    own = [] if terms is None else terms[terms["name"] == name].to_dict("records")
    if len(own) == 1 and pd.notna(own[0]["level"]):
        return _Term(name, own[0]["variable"], (own[0]["level"], own[0]["reference"]))
    if own:
        # A user's contrast has a name of its own, and states its direction itself.
        coded = [x for x in own if pd.notna(x["reference"]) and name.startswith(own[0]["variable"])]
        levels = (result.info.get("levels", {}).get(x["variable"], ()) for x in coded)
        pairs = tuple(tuple(x) for x in levels if len(x) == 2)
        return _Term(name, references=tuple(x["reference"] for x in coded), pairs=pairs)
    if result.method == "survival":
        level, versus, reference = name.rpartition(" vs ")
        if not versus:  # an interaction's sign goes by its factors' references
            factors = result.info.get("levels", {}).values()
            return _Term(name, references=tuple(x[0] for x in factors))
        return _Term(name, levels=(level, reference))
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
    # Earlier releases recorded no pairs or weights, so their terms go by the name alone.
    told = {x.name: x for own in reversed(terms.values()) for x in own if x.pairs or x.weights}
    known: dict[object, tuple[int, str, _Term]] = {}
    found = {}
    for study, own in terms.items():
        places, signs = [], []
        for term in own:
            if not (term.levels or term.pairs or term.weights) and (like := told.get(term.name)):
                term = term._replace(pairs=like.pairs, weights=like.weights)
            meaning, way = term.meaning()
            key = (term.variable if named else "") if term.levels else term.name, meaning
            place, home, first = known.setdefault(key, (len(known), study, term))
            references = {tuple(map(str.casefold, x.references)) for x in (first, term)}
            if len(references - {()}) > 1:
                raise InputError(
                    f"{term.name!r} is measured from {', '.join(first.references)} in {home!r}, "
                    f"but from {', '.join(term.references)} in {study!r}, so its sign may mean "
                    "the opposite. Give both the same `reference`.",
                    "of",
                )
            places.append(place)
            signs.append(way * first.meaning()[1])
        codes = coded[study][0]
        found[study] = np.array(places)[codes], np.array(signs)[codes]
    uses = Counter(x.name for *_, x in known.values())
    return [x.in_full() if uses[x.name] > 1 else x.name for *_, x in known.values()], found


def _folded(levels: tuple[str, ...]) -> tuple[str, ...]:
    folded = tuple(x.casefold() for x in levels)
    return folded if len(set(folded)) == len(levels) else levels
