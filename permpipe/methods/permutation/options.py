"""Options that are given by feature or by set, resolved to the rows of the results."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from permpipe.errors import InputError, listing, require_choice
from permpipe.methods.inputs import Floats
from permpipe.methods.permutation.null import Null, Rows
from permpipe.multiplicity.classical import checked_weights

_TURNS = {"two_sided": (1.0, -1.0), "greater": (1.0, 1.0), "less": (-1.0, -1.0)}


def _by_feature(argument: str, given: Any, null: Null, default: Any) -> list[Any]:
    """From a list in the features' order, or a mapping from some of their names."""
    features = null.labels["feature"].groupby(null.owner).first().tolist()
    by_name = isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)
    if isinstance(given, Mapping) or by_name:
        named = {str(name): value for name, value in given.items()}
        if unknown := sorted(named.keys() - set(features)):
            raise InputError(f"`{argument}` names {listing(unknown)}, not among the features.")
        return [named.get(feature, default) for feature in features]
    if len(given := list(given)) != len(features):
        raise InputError(
            f"`{argument}` has {len(given):,} entries for {len(features):,} features. Give one for "
            "each, or give them by name."
        )
    return list(given)


def turns(alternative: Any, null: Null) -> tuple[Floats, Floats]:
    """The factors that `Null.turn` takes."""
    single = isinstance(alternative, str) or not isinstance(alternative, Iterable)
    names = [alternative] if single else _by_feature("alternative", alternative, null, "two_sided")
    for name in set(names):
        require_choice("alternative", name, _TURNS)
    up, down = np.broadcast_to([_TURNS[name] for name in names], (null.owner[-1] + 1, 2)).T
    return up, down


def row_weights(weights: Any, null: Null) -> Floats | None:
    if weights is None:
        return None
    values = _by_feature("weights", weights, null, 1.0)
    return checked_weights(values, (len(values),))[null.owner]


def set_rows(sets: Mapping[str, Iterable[Any]] | None, null: Null) -> dict[str, Rows]:
    """Members go in order of name, so that sums do not depend on the order of the features."""
    features = null.labels["feature"][null.tested].to_numpy(dtype=str)
    order = np.argsort(features, kind="stable")
    if sets is None:
        return {"all": order}
    if not isinstance(sets, Mapping):
        raise InputError(
            "`sets` must map each set's name to its features, or be a GMT file's path."
        )
    ordered, rows = features[order], {}
    for name, members in sets.items():
        wanted = np.unique(
            [str(x) for x in ([members] if isinstance(members, str) else members)] or [""]
        )
        spans = zip(
            *(np.searchsorted(ordered, wanted, side) for side in ("left", "right")), strict=True
        )
        rows[str(name)] = np.concatenate([order[first:last] for first, last in spans])
    if null.tested.any() and not any(map(len, rows.values())):
        raise InputError(
            "no member of `sets` is a tested feature; those are named like "
            f"{listing(features[:3])}. To match gene symbols with probes, give the dataset an "
            "`annotation`."
        )
    return rows
