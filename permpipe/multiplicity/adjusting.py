"""Adding adjusted p-values to a result, and saying where the rearrangements limit them.

For that a result's `info` has `smallest_p`, and `remedy`: what would give smaller p-values for its
statistic and design, or nothing if none are needed.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from permpipe.errors import counted, listing
from permpipe.info import Info
from permpipe.multiplicity.classical import FILTERED, adjusted
from permpipe.multiplicity.families import depends_on_family, family_note, terms_of
from permpipe.multiplicity.names import CLASSICAL, WEIGHTED
from permpipe.notices import Notice, warning
from permpipe.result import Result


def adjust(
    result: Result, methods: Iterable[str], alpha: float, within: str | None = None
) -> Result:
    """Add `p_<method>` to a result, within each of its families, and to its combined sets.

    `within` is `adjust_within`, for a method that has it.
    """
    methods, weights = list(methods), result.table.get("weight")
    if within and methods and (terms := terms_of(result)) > 1:
        notes = [*result.info.get("notes", ()), family_note(within, terms)]
        decided = Info(adjust_within=within, notes=notes)
        if within == "term":
            decided["family"] = "term"
        result = replace(result, info=result.info | decided)
    table, info = adjusted(result.table, methods, by=result.info.get("family"), weights=weights)
    tables = dict(result.tables)
    if "combined" in tables:
        by = ["method", "term"] if within == "term" and "term" in tables["combined"] else "method"
        tables["combined"] = adjusted(tables["combined"], methods, by=by)[0]
    info = {**result.info, **info, "adjust": methods, "alpha": alpha}
    result = replace(result, table=table, tables=tables, info=info)
    warnings = list(result.warnings)
    if info.get("filtered"):
        warnings.append(FILTERED)
    if "smallest_p" in info and table["p"].notna().any():
        warnings += _limited(result)
    if info.get("adjust_within") == "all":
        warnings += depends_on_family(result)
    warnings += _uncalibrated(info)
    warnings += unused_weights(methods) if weights is not None else []
    return replace(result, warnings=tuple(warnings))


def unused_weights(methods: Iterable[str]) -> list[Notice]:
    plain = [x for x in methods if x not in WEIGHTED and not x.startswith("closed_")]
    text = f"`weights` were not used by {', '.join(plain)}, which has no weighted form."
    return [warning("weights-unused", text, "weights")] if plain else []


def _uncalibrated(info: Info) -> list[Notice]:
    families = [x for x in info.get("bounds", ()) if not x["calibrated"]]
    if not families:
        return []
    terms = f" of {listing([x['term'] for x in families])}" if families[0]["term"] else ""
    draws = counted(min(x["draws"] for x in families), "rearrangement")
    text = (
        f"The bounds{terms} are not calibrated: {draws} are too few for a confidence of "
        f"{100 * info['confidence']:g}%. They rest on Simes' inequality, which can fail more often "
        "than that in small studies. A lower `confidence` needs fewer."
    )
    return [warning("bounds-not-calibrated", text, "bounds")]


def _limited(result: Result) -> list[Notice]:
    """A term that is adjusted on its own is warned of as it would be alone."""
    info = result.info
    if info.get("adjust_within") != "term":
        return _found_nothing(result) or _on_the_floor(result)
    found = {}
    for term, rows in result.table.dropna(subset="p").groupby("term", sort=False):
        own: Any = info.get("terms", {}).get(str(term), {})
        alone = replace(result, table=rows, info=info | own)
        found[str(term)] = _found_nothing(alone) or _on_the_floor(alone)
    return for_terms(found)


def for_terms(found: Mapping[str, list[Notice]]) -> list[Notice]:
    """Each notice once, with the terms that have it."""
    terms: dict[Notice, list[str]] = {}
    for term, notices in found.items():
        for notice in notices:
            terms.setdefault(notice, []).append(term)
    return [x.reworded(f"For {listing(names)}: {x}") for x, names in terms.items()]


def _found_nothing(result: Result) -> list[Notice]:
    table, info = result.table, result.info
    if (table[result.deciding_column] <= result.alpha).any():  # as the headline counts
        return []
    families = table.get(info.get("family"), np.zeros(len(table)))
    tests = table["p"].groupby(families).count().max()
    return too_coarse(info, tests, reached=_at_the_floor(table, info).any())


def too_coarse(info: Info, tests: int, reached: bool = False) -> list[Notice]:
    """Finding nothing says little if no p-value could be small enough, among so many `tests`.

    `reached` says that some p-value is as small as it can be. `permpipe check` cannot know.
    """
    floor, methods, alpha = info["smallest_p"], info["adjust"], info["alpha"]
    if info.get("smallest_adjusted", 0) > alpha and methods:
        text = (
            f"With {info['permutations']:,} rearrangements the pool holds the observed effects "
            f"themselves, so no adjusted p can be below {info['smallest_adjusted']:.2g}. "
            f"{info['remedy']}"
        )
        return [warning("pool-holds-effects", text)]
    # Discoveries go by the first adjustment, whatever the others find.
    first = methods[0] if methods else None
    tests = tests if first in CLASSICAL else 1
    if info.get("tail") and _tail_serves(info) and not reached:
        floor = info["smallest_estimate"]
        if floor * (1 if first in ("bh", "storey") else tests) <= alpha:
            return []
        text = (
            f"Even with `tail` no p-value can be below {floor:.2g}: the design has too few "
            f"rearrangements for any adjusted p to reach {alpha}. Only more samples can help."
        )
        return [warning("too-few-rearrangements", text)]
    # A false discovery rate can still be reached where many features share the smallest p.
    shared = first in ("bh", "storey") and floor <= alpha
    pooled_or_drawn = info.get("pool", False) or not info["exact"]
    if floor * tests <= alpha or (shared and pooled_or_drawn and not reached):
        return []
    what = f"any p_{first}" if len(methods) > 1 else "any adjusted p"
    text = (
        f"With {info['permutations']:,} rearrangements no p-value can be below {floor:.2g}: too "
        f"few rearrangements for {'a lone feature' if shared else what} to reach {alpha}. "
        f"{info.get('remedy', '')}{_tail_remedy(info, alpha / tests)}"
    )
    return [warning("too-few-rearrangements", text.strip())]


def _tail_serves(info: Info) -> bool:
    """Whether estimated p-values would decide the discoveries."""
    return "smallest_estimate" in info and all(x in CLASSICAL for x in info["adjust"][:1])


def _tail_remedy(info: Info, needed: float) -> str:
    helps = not info.get("tail") and _tail_serves(info) and info["smallest_estimate"] < needed
    return " Or set `tail: true`, which estimates p-values below the floor." if helps else ""


def _at_the_floor(table: Any, info: Info) -> Any:
    """Which rows have a p that is as small as counting can make it."""
    if "p_method" in table and not info["exact"]:
        return table["p_method"].isin(["floor"])
    return table["p"] <= info["smallest_p"] * (1 + 1e-9)


def _on_the_floor(result: Result) -> list[Notice]:
    table, info = result.table, result.info
    if info["exact"] or info.get("auto") or not info.get("remedy"):
        return []
    found = table[table[result.deciding_column] <= result.alpha]
    lowest = found[_at_the_floor(found, info)]
    if lowest.empty:
        return []
    discoveries = counted(found["feature"].nunique(), "discovery", "discoveries")
    text = (
        f"The floor of p = {info['smallest_p']:.2g}, the smallest that "
        f"{info['permutations']:,} rearrangements allow, holds {lowest['feature'].nunique():,} of "
        f"{discoveries}. A true p-value there may be far smaller, and other features may have "
        f"been missed. {info['remedy']}{_tail_remedy(info, info['smallest_p'])}"
    )
    return [warning("discoveries-on-floor", text)]
