"""Which p-values of a result with several terms are adjusted together: `adjust_within`."""

import pandas as pd

from permpipe.multiplicity.classical import adjusted
from permpipe.multiplicity.names import CLASSICAL
from permpipe.notices import Notice, note, warning
from permpipe.result import Result

_MOST_NAMED = 10


def terms_of(result: Result) -> int:
    """How many there are. The cells of one table of counts are one term, whatever their names."""
    table = result.table
    if "term" not in table or result.info.get("cells"):
        return 1
    return table["term"].nunique()


def family_note(within: str, terms: int) -> Notice:
    if within == "term":
        text = f"Each of the {terms:,} terms is adjusted on its own."
        return note("family-per-term", text, "adjust_within")
    text = (
        f"The {terms:,} terms are adjusted as one family, so a term's adjusted p depends on the "
        "others. `adjust_within: term` adjusts each on its own."
    )
    return note("terms-share-family", text, "adjust_within")


def depends_on_family(result: Result) -> list[Notice]:
    """For a result adjusted as one family: the terms that would count otherwise on their own."""
    table, column, first = result.table, result.deciding_column, result.info["adjust"][0]
    if first not in CLASSICAL:  # which would take another pass through the null
        return []
    apart = adjusted(table, [first], by="term", weights=table.get("weight"))[0]
    found = pd.DataFrame({"shared": table[column], "alone": apart[column]}) <= result.alpha
    counts = found.groupby(table["term"], sort=False).sum()
    differing = [
        f"{term!r} has {shared:,}, and {alone:,} on its own"
        for term, shared, alone in counts.itertuples()
        if shared != alone
    ]
    if not differing:
        return []
    if len(differing) > _MOST_NAMED:
        differing[_MOST_NAMED:] = [f"{len(differing) - _MOST_NAMED:,} more differ"]
    text = (
        f"The number of discoveries ({column} ≤ {result.alpha}) depends on the terms being one "
        f"family: {'; '.join(differing)}. The error rate holds for all terms together. To report "
        "each term's own list, set `adjust_within: term`."
    )
    return [warning("count-depends-on-family", text, "adjust_within")]
