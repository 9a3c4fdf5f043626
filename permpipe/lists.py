"""How many of a list of features are true discoveries, at least. It reads a result's table."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from permpipe.errors import InputError, listing, require_choice
from permpipe.info import Info

_OF_A_ROW = {"feature", "symbol", "term", "bound_rank"}  # labels that no list of names has


def least_true(ranks: ArrayLike) -> int:
    """The bound for a list, from its `bound_rank`: the largest #{rank ≤ k} − k + 1."""
    ordered = np.sort(np.asarray(ranks, float))
    return int(np.fmax.reduce(np.arange(len(ordered)) + 2 - ordered, initial=0))


def least_true_features(rows: pd.DataFrame) -> int:
    """Of rows of one family. A feature with several terms counts once, by its strongest."""
    return least_true(rows["bound_rank"].groupby(rows["feature"]).min())


def true_discoveries(table: pd.DataFrame, info: Info, features: Any, term: str | None) -> int:
    """See `Result.true_discoveries`."""
    if "bound_rank" not in table:
        raise InputError(
            "This result has no bounds. Run null_f, permutation or survival with `bounds: true`.",
            "bounds",
        )
    terms = table["term"].unique().tolist() if "term" in table else []
    if term is not None and terms:
        require_choice("term", term, terms)
    names, own_terms = _names_and_terms(features)
    matched = _matched(table, names)
    if terms[1:] and own_terms is not None:  # a row speaks for its own term only
        for own in own_terms.unique():
            require_choice("term", own, terms)
        matched = matched[table["term"].to_numpy()[matched] == own_terms[matched.index]]
        terms = own_terms.unique().tolist()
    rows = table.iloc[matched.unique()]
    if term is not None and "term" in table:
        rows = rows[rows["term"] == term]
    elif terms[1:] and len(info.get("bounds", ())) > 1:
        raise InputError(
            f"Each term has a guarantee of its own, so name the `term`: {listing(terms)}.", "term"
        )
    return least_true_features(rows)


def _names_and_terms(features: Any) -> tuple[list[Any], pd.Series | None]:
    """Only rows of a table have terms. Their symbols are not read: each may name other rows too."""
    if hasattr(features, "_asdict"):  # from `itertuples`
        features = pd.Series(features._asdict())
    if isinstance(features, pd.Series) and _OF_A_ROW.intersection(features.index):
        features = features.to_frame().T
    if not isinstance(features, pd.DataFrame):
        return [features] if isinstance(features, str) else list(features), None
    if list(features) == ["symbol"] and "feature" not in features.index.names:
        return features["symbol"].tolist(), None
    levels = [x for x in ("feature", "term") if x in features.index.names and x not in features]
    rows = features.reset_index(levels).reset_index(drop=True)
    if list(rows).count("feature") != 1 or list(rows).count("term") > 1:
        raise InputError(
            "A table of `features` needs the column 'feature', and at most one 'term'. Or give a "
            "list of ids."
        )
    return rows["feature"].tolist(), rows["term"].astype(str) if "term" in rows else None


def _matched(table: pd.DataFrame, features: list[Any]) -> pd.Series:
    """The table's row numbers, indexed by the places in `features` that name them."""
    if any(isinstance(x, bool | np.bool_) for x in features):
        raise InputError('`features` takes ids. For a mask, give `table["feature"][mask]`.')
    rows = _rows_by_name(table)
    spellings = defaultdict(list)
    for name in rows:
        spellings[name.strip().lower()].append(name)

    def rows_of(name: str) -> list[int]:
        known = [x for x in (name, name.strip()) if x in rows][:1]
        known = known or spellings[name.strip().lower()]
        return rows[known[0]] if len(known) == 1 else []

    found = [[] if pd.isna(x) is True else rows_of(str(x)) for x in features]
    if features and not any(found):
        raise InputError(
            f"None of `features` is in the result: it has {listing(table['feature'][:3])}, and "
            f"the list {listing([str(x) for x in features[:3]])}."
        )
    return pd.Series(found, dtype=object).explode().dropna().astype(int)


def _rows_by_name(table: pd.DataFrame) -> dict[str, list[int]]:
    """As for a list pasted into the report: an id comes before a symbol that is spelt like it."""
    of_ids, of_symbols = defaultdict(list), defaultdict(list)
    for row, name in enumerate(table["feature"]):
        of_ids[name].append(row)
    for row, symbol in enumerate(table["symbol"].fillna("") if "symbol" in table else ()):
        for name in {x.strip() for x in (symbol, *symbol.split("///"))} - {""}:
            of_symbols[name].append(row)
    return {**of_symbols, **of_ids}
