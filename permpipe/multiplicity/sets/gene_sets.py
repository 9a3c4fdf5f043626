"""Finding the members of gene sets among the features: by id, symbol or Entrez id."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from permpipe.errors import InputError, Unsupported, counted, listing
from permpipe.formats.feature_ids import find_ids
from permpipe.notices import Notice, note, warning

Index = dict[str, tuple[str, ...]]  # features, by a name of theirs
_MOSTLY_IDS = 0.9  # a list of probes is nearly all on its own platform


def _read(sets: Any) -> tuple[dict[str, list[str]], dict[str, str]]:
    """The members of each set, and from a file what stands in the place of its description."""
    if isinstance(sets, str | PathLike):
        from permpipe.formats.registry import read_sets

        read = read_sets(Path(sets))
        return dict(read), read.descriptions
    if not isinstance(sets, Mapping) or not sets:
        raise InputError(
            "`sets` must map each set's name to its features, or be a GMT file's path.", "sets"
        )
    return {
        str(name): list(dict.fromkeys(map(str, [x] if isinstance(x, str) else x)))
        for name, x in sets.items()
    }, {}


def _names(annotation: pd.DataFrame | None, column: str) -> Index:
    if annotation is None or column not in annotation:
        return {}
    return {
        str(feature): tuple(x.strip() for x in cell.split("///") if x.strip())
        for feature, cell in annotation[column].dropna().items()
    }


def _index(pairs: Iterable[tuple[str, str]]) -> Index:
    index: Index = {}
    for name, feature in pairs:
        index[name] = (*index.get(name, ()), feature)
    return index


class GeneSets:
    """`members` has each set's members as listed, and `features` the tested features of each.

    A member goes by its exact spelling first, because some species tell genes apart by case.
    """

    def __init__(
        self, sets: Any, known: Sequence[str], tested: Sequence[str], annotation: Any
    ) -> None:
        self.members, descriptions = _read(sets)
        self.notes, self.warnings = list[Notice](), list[Notice]()
        self.symbols, self.entrez = _names(annotation, "symbol"), _names(annotation, "entrez")
        ids = dict.fromkeys([*known, *self.symbols])
        pairs = [(x, x) for x in ids] + [(y, x) for x, own in self.symbols.items() for y in own]
        exact, folded = _index(pairs), _index((name.casefold(), x) for name, x in pairs)
        self._restore_first_members(descriptions, [*exact, *chain(*self.entrez.values())])
        listed = list(dict.fromkeys(x for own in self.members.values() for x in own))
        by_entrez = self._entrez_index([x for x in listed if x.isdecimal()], exact)
        usable, ways, spelt = set(tested), Counter[str](), find_ids(listed, exact)
        self.features: Index = {}
        matched = set[str]()
        for member in listed:
            if by_entrez and member.isdecimal():
                found, way = by_entrez.get(member, ()), "by Entrez id"
            elif member in spelt:
                found = exact[spelt[member]]
                way = "" if member in exact else "apart from their versions"
            else:
                found, way = folded.get(member.strip().casefold(), ()), "in another letter case"
            self.features[member] = tuple(x for x in dict.fromkeys(found) if x in usable)
            matched.update(found)
            if way and self.features[member]:
                ways[way] += 1
        if tested and not any(self.features.values()):
            raise (InputError if matched.isdisjoint(known) else Unsupported)(
                f"no member of `sets`, such as {listing(listed[:3])}, is a tested feature; those "
                f"are named like {listing(tested[:3])}. To match gene symbols or Entrez ids with "
                "probes, give the dataset an `annotation` that has them."
            )
        if tested:
            self._describe(ways, tested)

    def _restore_first_members(self, descriptions: Mapping[str, str], names: list[str]) -> None:
        """A file has no descriptions if what stands there names features, as the members do."""
        # A regulator's targets may be described by its own symbol, and any set by a number.
        telling = [
            x
            for name, x in descriptions.items()
            if x not in (name, *re.split(r"[\W_]", name), str(len(self.members[name])))
            and (not x.isdecimal() or all(map(str.isdecimal, self.members[name])))
        ]
        if len(descriptions) * 2 <= len(self.members) or len(telling) * 2 < len(descriptions):
            return
        folded = set(map(str.casefold, names))

        def share_known(cells: Collection[str]) -> float:
            found = find_ids(cells, names)
            return sum(x in found or x.casefold() in folded for x in cells) / max(len(cells), 1)

        if share_known(telling) * 4 > share_known({*chain(*self.members.values())}):
            for name, first in descriptions.items():
                self.members[name] = [first, *self.members[name]]
            text = (
                f"Where `sets` should have descriptions it has features, such as "
                f"{listing(telling[:3])}, so these count as members. To settle "
                "it, give each set the description `na` after its name."
            )
            self.warnings.append(warning("sets-without-descriptions", text, "sets"))

    def _entrez_index(self, numbers: list[str], exact: Index) -> Index:
        """Empty unless the members that are numbers are Entrez ids. Probes are numbered too."""
        index = _index((y, x) for x, own in self.entrez.items() for y in own)
        as_ids, as_entrez = (sum(x in known for x in numbers) for known in (exact, index))
        chosen = as_entrez > as_ids or (
            2 * as_entrez > as_ids and as_ids < _MOSTLY_IDS * len(numbers)
        )
        differ = any(set(index.get(x, ())) != set(exact.get(x, ())) for x in numbers)
        if differ and 2 * min(as_ids, as_entrez) > max(as_ids, as_entrez):
            text = (
                f"Of {counted(len(numbers), 'number')} in `sets`, {as_ids:,} are feature ids and "
                f"{as_entrez:,} are Entrez ids. They were taken as "
                f"{'Entrez' if chosen else 'feature'} ids. If that is wrong, use sets of symbols."
            )
            self.warnings.append(warning("set-ids-ambiguous", text, "sets"))
        return index if chosen else {}

    def not_found(self, name: str) -> float:
        """The share of a set's members that are no tested feature."""
        own = self.members[name]
        return sum(not self.features[x] for x in own) / len(own) if own else float("nan")

    def _describe(self, ways: Mapping[str, int], tested: Sequence[str]) -> None:
        lost = [x for x, found in self.features.items() if not found]
        total, share = len(self.features), len(lost) / len(self.features)
        how = "".join(f", {count:,} of them {way}" for way, count in ways.items())
        text = (
            f"Of {counted(total, 'member')} of {counted(len(self.members), 'set')}, "
            f"{total - len(lost):,} are among the tested features{how}; {share:.0%} are not."
        )
        self.notes.append(note("set-members-found", text, "sets"))
        matched = {*chain(*self.features.values())}
        others = [x for x in tested if x not in matched] or tested
        shown = [*others[:3], *[y for x in others for y in self.symbols.get(x, ())][:3]]
        fix = (
            f"The sets have {listing(lost[:3])}, and the data {listing(shown)}. "
            "A set's p-value speaks only for the members that were found. Check that the sets and "
            "the data are of one species and use the same kind of id."
        )
        if share > 0.5:
            text = (
                f"{len(lost):,} of {total:,} members of `sets` ({share:.0%}) are not among the "
                f"tested features. {fix}"
            )
            self.warnings.append(warning("set-members-lost", text, "sets"))
        elif thin := [x for x in self.members if 0.75 < self.not_found(x) < 1]:
            text = (
                f"Over three quarters of the members are not among the tested features in "
                f"{counted(len(thin), 'set')}: {listing(thin, 3)}. {fix}"
            )
            self.warnings.append(warning("set-members-lost", text, "sets"))
