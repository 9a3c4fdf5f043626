"""How many of a list of features are true discoveries, at least. It reads a result's table."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from permpipe.errors import InputError, listing, require_choice
from permpipe.info import Info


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
    if not isinstance(features, pd.DataFrame):
        rows = table[_listed(table, [features] if isinstance(features, str) else list(features))]
    elif terms[1:] and "term" in features:  # a row speaks for its own term only
        keys = ["feature", "term"]
        rows = table.merge(features[keys].astype(str).drop_duplicates(), on=keys)
        terms = terms if term is not None else rows["term"].unique().tolist()
    else:
        rows = table[_listed(table, features["feature"].tolist())]
    if term is not None and terms:
        require_choice("term", term, terms)
        rows = rows[rows["term"] == term]
    elif terms[1:] and len(info.get("bounds", ())) > 1:
        raise InputError(
            f"Each term has a guarantee of its own, so name the `term`: {listing(terms)}.", "term"
        )
    return least_true_features(rows)


def _listed(table: pd.DataFrame, features: list[Any]) -> pd.Series:
    """The rows of these ids, or else symbols."""
    if any(isinstance(x, bool | np.bool_) for x in features):
        raise InputError('`features` takes ids. For a mask, give `table["feature"][mask]`.')
    names = {str(x) for x in features}
    listed, left = table["feature"].isin(names), names.difference(table["feature"])
    if left and "symbol" in table:
        symbols = table["symbol"].dropna().str.split("///").explode().str.strip()
        listed |= table.index.isin(symbols.index[symbols.isin(left)])
        left = left.difference(symbols)
    if left == names and left:
        raise InputError(
            f"None of `features` is in the result: it has {listing(table['feature'][:3])}, and "
            f"the list {listing(sorted(left)[:3])}."
        )
    return listed
