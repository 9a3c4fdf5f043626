"""How a merge's members are normalised: alone, to the merge's reference, or as joined counts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from permpipe.data import table
from permpipe.data.dataset import Dataset
from permpipe.data.normalization import across_samples, as_counts, by_tmm, only_expressed, prepared
from permpipe.data.reference import References, read_raw
from permpipe.data.sources import CelSource, MergeSource, Normalize, TableSource
from permpipe.errors import InputError, listing
from permpipe.notices import Notice, note


def read_members(
    source: MergeSource, threads: int
) -> tuple[dict[str, Dataset], dict[str, Normalize], list[Notice]]:
    """The members, the settings of those that are still raw counts, and notes."""
    references, method = References(threads), source.normalize.method
    common = references.of(source.normalize)
    settings, notes = _of_counts(source)
    parts, raw = {}, {}
    for name, member in sorted(source.members.items()):
        if isinstance(member, TableSource):
            parts[name] = table.read(member, threads).noting()
            continue
        own, reference = settings.get(name, member.normalize), references.of(member.normalize)
        try:
            part = read_raw(member, threads, reference or common)
            if name in settings and common is None:
                part, raw[name] = as_counts(part, own), own
            elif common is None:
                part = prepared(part, own, reference)
            elif reference or own.method == "tmm":
                part = prepared(part, own, reference or common)
                part = part if method == "tmm" else across_samples(part, method, reference=common)
            else:  # its own method would make each sample depend on the rest
                part = prepared(part, own.model_copy(update={"method": method}), common)
        except InputError as error:
            raise InputError(f"{name}: {error}", error.key) from None
        parts[name] = part
    return parts, raw, [*notes, *_on_references(parts)]


def _of_counts(source: MergeSource) -> tuple[dict[str, Normalize], list[Notice]]:
    """The settings of the members whose counts are treated as one, which all get one filter.

    It is the merge's own, or else the one that keeps the most.
    """
    merged = source.normalize
    members = {
        name: x.normalize
        for name, x in sorted(source.members.items())
        if not isinstance(x, TableSource)
        and (merged.takes_counts or (x.normalize.takes_counts and x.normalize.reference is None))
    }
    for name in members:
        if isinstance(source.members[name], CelSource) or members[name].reference is not None:
            raise InputError(
                f"`normalize`: the merge's `tmm` and `keep` are for raw counts, but {name} is of "
                "arrays or has a `reference` of its own. Remove them, or that `reference`."
            )
    stated = [x for x in members.values() if x.takes_counts or x.keep]
    keep = merged.keep or (
        "expressed" if merged.smallest_group or all(x.filters for x in stated) else "all"
    )
    smallest = merged.smallest_group or min(
        filter(None, (x.smallest_group for x in stated)), default=None
    )
    update: dict[str, object] = {
        "keep": keep,
        "smallest_group": smallest if keep == "expressed" else None,
    }
    update |= {"method": "tmm"} if merged.method == "tmm" else {}
    notes = []
    if len({(x.filters, x.smallest_group) for x in stated}) > 1:
        chosen = (
            f"smallest_group: {smallest}" if keep == "expressed" and smallest else f"keep: {keep}"
        )
        text = f"The datasets' filters differ. All their counts have `{chosen}` in the merge."
        notes.append(note("merged", text))
    return {name: x.model_copy(update=update) for name, x in members.items()}, notes


def _on_references(parts: Mapping[str, Dataset]) -> list[Notice]:
    """The members' own notes are not shown."""
    served: dict[str, list[str]] = {}
    for name, part in parts.items():
        for reference in part.info.get("references", ()):
            served.setdefault(reference, []).append(name)
    notes: list[Notice] = []
    for reference, names in served.items():
        notes += [x for x in parts[names[0]].notes if x.code == "kept-expressed"]
        methods = " or ".join(sorted({parts[x].info["normalization"] for x in names}))
        text = (
            f"Normalisation: {methods}, of each sample of {listing(names, 4)} to the reference "
            f"{reference!r}, before the join."
        )
        notes.append(note("normalization", text))
    return notes


def counts_together(
    parts: Mapping[str, Dataset], settings: Mapping[str, Normalize], ids: Mapping[str, np.ndarray]
) -> tuple[dict[str, Dataset], list[Notice]]:
    """Filtered and normalised as one matrix, which keeps a gene that only one run switches on.

    `ids` are those that each member's samples have in the merge.
    """
    frames = [x.values.set_axis(pd.Index(ids[name])) for name, x in parts.items()]
    values, first = pd.concat(frames, join="inner"), next(iter(settings.values()))
    joined = Dataset("matrix", "", values, values[[]], ())
    if first.filters:
        joined = only_expressed(joined, first.smallest_group)
    text = f"The counts of {listing(parts, 4)} were joined before they were filtered or normalised."
    notices, scaled = [note("merged", text), *joined.notices], joined
    if for_tmm := [y for x in parts if settings[x].method == "tmm" for y in ids[x]]:
        scaled = by_tmm(replace(joined, values=joined.values.loc[for_tmm], notices=()))
        notices += scaled.notices
    done = {}
    for name, part in parts.items():
        tmm, own = settings[name].method == "tmm", pd.Index(ids[name])
        source = scaled if tmm else joined
        part = replace(
            part.noting(**source.info),
            values=source.values.loc[own].set_axis(part.values.index),
            tables={key: x[x["sample"].isin(own)] for key, x in source.tables.items()},
        )
        unfiltered = settings[name].model_copy(update={"keep": "all", "smallest_group": None})
        done[name] = part if tmm else prepared(part, unfiltered)
    return done, notices
