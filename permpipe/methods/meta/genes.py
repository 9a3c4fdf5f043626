"""Which features of several results are the same gene."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from permpipe.errors import InputError
from permpipe.formats.feature_ids import find_ids
from permpipe.result import Result

# Case matters: na and nan are genes of the fly.
_NO_SYMBOL = {"NA", "N/A", "n/a", "#N/A", "NaN", "NULL", "null", "unknown", "Unknown", "UNKNOWN"}


def has_symbols(result: Result) -> bool:
    return "symbol" in result.table and bool(result.table["symbol"].notna().any())


class Genes:
    """Grows by one study at a time. A gene keeps the spelling of the first study that has it."""

    def __init__(self, match: str, results: Collection[Result]) -> None:
        self.match = match
        self._lent: dict[str, str] = {}  # by id, to the studies that have no annotation
        if match == "symbol" and not all(map(has_symbols, results)):
            known = pd.concat(x.table[["feature", "symbol"]] for x in results if has_symbols(x))
            pairs = known.dropna().drop_duplicates("feature").astype(str).to_numpy()
            self._lent = {x: _tidy(y) for x, y in pairs if not x.isdigit()}
        self._places: dict[str, int] = {}
        self._folded: dict[str, str] = {}
        self._symbols: dict[int, str] = {}
        self._last: tuple[pd.DataFrame, np.ndarray] | None = None

    @property
    def names(self) -> list[str]:
        return list(self._places)

    @property
    def symbols(self) -> list[str | None]:
        """Of features that are matched by their ids."""
        return [self._symbols.get(x) for x in range(len(self._places))]

    def places(self, study: str, result: Result) -> np.ndarray:
        """Of each row's gene; -1 for a row that has none."""
        ids = result.table.reindex(columns=["feature", "symbol"])
        if self._last is None or not ids.equals(self._last[0]):  # batches mostly have the same
            features = ids["feature"].astype(str).tolist()
            symbols = [_tidy(x) if isinstance(x, str) else "" for x in ids["symbol"].tolist()]
            self._last = ids, self._added(study, features, symbols)
        return self._last[1]

    def _added(self, study: str, features: list[str], symbols: list[str]) -> np.ndarray:
        names = features
        if self.match == "symbol":
            # A bare number names a spot, and the next platform gives it to another gene.
            spare = ("" if x.isdigit() else self._lent.get(x) or x for x in features)
            names = [x or y for x, y in zip(symbols, spare, strict=True)]
        distinct = [x for x in dict.fromkeys(names) if x]
        known = find_ids(distinct, self._places)
        if self.match == "symbol":
            folded = {x: self._folded.get(x.casefold()) for x in distinct if x not in known}
            known |= {x: y for x, y in folded.items() if y}
        # Names that one study keeps apart stay apart: in the fly, dl and Dl are two genes.
        taken = pd.Series(list(known.values())).value_counts().to_dict()
        known = {x: y for x, y in known.items() if x == y or taken[y] == 1}
        for name in distinct:
            if name not in known:
                self._places.setdefault(name, len(self._places))
                self._folded.setdefault(name.casefold(), name)
        places = [self._places.get(known.get(x, x), -1) for x in names]
        if self.match == "feature":
            self._note_symbols(study, {x: y for x, y in zip(places, symbols, strict=True) if y})
        return np.array(places)

    def _note_symbols(self, study: str, symbols: Mapping[int, str]) -> None:
        both = [(y, self._symbols[x]) for x, y in symbols.items() if x in self._symbols]
        differing = [(x, y) for x, y in both if x.casefold() != y.casefold()]
        if len(differing) > max(len(both) / 2, 4):
            raise InputError(
                f"In {study!r}, {len(differing):,} of {len(both):,} ids stand for other genes than "
                f"in the studies before it, such as {differing[0][0]} for {differing[0][1]}. The "
                "platforms differ: set `match: symbol`.",
                "match",
            )
        self._symbols = {**symbols, **self._symbols}


def _tidy(symbol: str) -> str:
    """A probe of several genes, `B /// A`, is evidence for neither alone: it stays `A /// B`."""
    parts = {x.strip() for x in symbol.split("///")} - _NO_SYMBOL
    return " /// ".join(sorted(x for x in parts if any(map(str.isalnum, x))))
