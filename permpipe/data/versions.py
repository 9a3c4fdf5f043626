"""Pairing the features of two datasets whose ids may differ in their versions."""

import pandas as pd

from permpipe.formats.feature_ids import find_ids

# GENCODE lists a gene that X and Y share twice, with this after the version of the second.
_ON_Y = "_PAR_Y"


def same_features(ids: pd.Index, others: pd.Index) -> dict[str, str]:
    """The spelling that each id has in `others`, where each of a pair finds only the other."""
    pairs: dict[str, str] = {}
    for suffix in ("", _ON_Y):
        own, theirs = (
            [x.removesuffix(suffix) for x in each.tolist() if x.endswith(_ON_Y) == bool(suffix)]
            for each in (ids, others)
        )
        there, back = find_ids(own, theirs), find_ids(theirs, own)
        pairs |= {x + suffix: y + suffix for x, y in there.items() if back.get(y) == x}
    return pairs
