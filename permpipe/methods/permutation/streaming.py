"""What needs each row's whole null distribution, taken a few rows at a time."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from permpipe.errors import InputError
from permpipe.methods.inputs import Floats, text_column
from permpipe.methods.permutation.null import Null, Rows
from permpipe.methods.spine import in_threads
from permpipe.multiplicity import joint
from permpipe.multiplicity.combiners import COMBINERS

MOST_CELLS = 2**28  # of a matrix that must be held whole: 2 GB
_PIECE_CELLS = 2**19
_BINS = 40


def reference_of(null: Null) -> slice:
    """An enumeration holds the observed data already."""
    return slice(int(null.rearrangements.exact), None)


def _pieces(null: Null, rows: Rows) -> Iterator[Rows]:
    count = null.rearrangements.count + 1
    # Whole tiles while they are small; for very many rearrangements, less than one.
    step = 32 * max(1, _PIECE_CELLS // 32 // count) if count <= 2**19 else max(1, 2**24 // count)
    return (rows[first : first + step] for first in range(0, len(rows), step))


def min_p(null: Null, p: Floats, threads: int) -> Floats:
    def prepared(rows: Rows) -> tuple[Rows, tuple[Floats, Floats]]:
        return rows, joint.sorted_null(null.whole(rows), reference_of(null))

    pieces = _pieces(null, np.argsort(-p, kind="stable"))
    return joint.min_p(p, null.tolerance, in_threads(prepared, pieces, threads))


def _parts(null: Null, rows: Rows, names: Sequence[str], weights: Floats | None) -> list[Floats]:
    """What each combiner makes of some rows."""
    reference, wanted = reference_of(null), {COMBINERS[name].takes for name in names}
    forms = {}
    if "signed" in wanted:
        forms["signed"] = np.nan_to_num(null.statistics(rows, null.whole(rows, signed=True), 1e-10))
    if wanted - {"signed"}:
        scores = null.whole(rows)
        if "statistics" in wanted:
            forms["statistics"] = np.nan_to_num(null.statistics(rows, scores, 1e-10))
        if "p" in wanted:
            forms["p"] = joint.as_p_values(scores, reference, null.tolerance[rows])
    share = None if weights is None else weights[rows]
    return [COMBINERS[x].parts(forms[COMBINERS[x].takes], reference, share) for x in names]


def closed(null: Null, name: str, p: Floats, weights: Floats | None) -> Floats:
    (parts,) = _parts(null, np.arange(len(p)), [name], weights)
    return joint.closed(COMBINERS[name], parts, reference_of(null), p)


def check_sets(null: Null, sets: Mapping[str, Rows], names: Sequence[str]) -> None:
    largest, count = max(map(len, sets.values())), null.rearrangements.count
    for name in names:
        if name.startswith("mahalanobis") and largest > min(count / 2, 2000):
            raise InputError(
                f"`combine: {name}` estimates a covariance, so it takes sets of at most 2,000 "
                f"features and half the {count:,} rearrangements, not {largest:,}. Use smaller "
                "`sets`, or sum_t2."
            )
        if COMBINERS[name].together and largest * count > MOST_CELLS:
            raise InputError(
                f"`combine: {name}` holds a set's whole null, and {largest:,} features × {count:,} "
                f"permutations is past the limit of {MOST_CELLS:,}. Use smaller `sets`, or fisher."
            )


def _combine(
    null: Null, rows: Rows, names: Sequence[str], weights: Floats | None, threads: int
) -> list[Floats]:
    reference, width = reference_of(null), null.rearrangements.count + 1
    combiners = [COMBINERS[name] for name in names]
    totals = [np.empty((len(rows) if x.together else 0, width)) for x in combiners]
    first = 0
    for parts in in_threads(
        lambda x: _parts(null, x, names, weights), _pieces(null, rows), threads
    ):
        for i, (combiner, part) in enumerate(zip(combiners, parts, strict=True)):
            if combiner.together:
                totals[i][first : first + len(part)] = part
            else:
                merged = np.vstack([totals[i], combiner.combined(part, reference)])
                totals[i] = combiner.combined(merged, reference)[None]
        first += len(parts[0])
    return [x.combined(total, reference) for x, total in zip(combiners, totals, strict=True)]


def combined(
    null: Null,
    sets: Mapping[str, Rows],
    names: Sequence[str],
    weights: Floats | None,
    adjust: Sequence[str],
    threads: int,
) -> pd.DataFrame:
    """A row for each combiner and set. `maxt` and `minp` in `adjust` also run across the sets."""
    reference = reference_of(null)
    filled = [key for key, rows in sets.items() if len(rows)]
    across = [name for name in ("maxt", "minp") if name in adjust]
    inner = threads if len(filled) == 1 else 1
    rows: list[list[tuple[float, float]]] = [[] for _ in names]
    kept: list[list[Floats]] = [[] for _ in names]
    for values in in_threads(
        lambda key: _combine(null, sets[key], names, weights, inner), filled, threads
    ):
        for i, value in enumerate(values):
            rows[i].append((value[0], joint.ranked(value, reference)))
            kept[i] += [value] * bool(across)
    tables = []
    for name, found, nulls in zip(names, rows, kept, strict=True):
        table = pd.DataFrame(found, pd.Index(filled, dtype=str), ["statistic", "p"], dtype=float)
        for method in across:
            table[f"p_{method}"] = _across_sets(
                method, np.array(nulls), table["p"].to_numpy(), reference
            )
        table = table.reindex(list(sets)).rename_axis("set").reset_index()
        table.insert(1, "method", name)
        table.insert(2, "size", [len(members) for members in sets.values()])
        table["note"] = text_column(np.where(table["size"] > 0, None, "no tested feature"))  # type: ignore[call-overload]
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _across_sets(method: str, nulls: Floats, p: Floats, reference: slice) -> Floats:
    if method == "minp":
        order = np.argsort(-p, kind="stable")
        return joint.min_p(
            p, joint.slack(nulls), [(order, joint.sorted_null(nulls[order], reference))]
        )
    scores = COMBINERS["max_t_std"].each(nulls, reference)  # sets differ in size, and so in scale
    return np.maximum(joint.max_t(scores, reference, joint.slack(scores)), p)


def histograms(null: Null, rows: Rows) -> pd.DataFrame:
    """The null distribution of some rows, in bins, with the observed value."""
    counts, edges, observed = [], [], []
    for piece in _pieces(null, rows):
        for values in null.statistics(piece, null.whole(piece, signed=True)):
            finite = values[1:][np.isfinite(values[1:])]
            low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
            margin = 0 if high - low > 1e-9 * max(abs(low), abs(high), 1e-290) else 1 + abs(low)
            heights, bounds = np.histogram(finite, _BINS, (low - margin, high + margin))
            counts.append(heights)
            edges.append(bounds)
            observed.append(values[0])
    names = null.labels[["feature", "term"]].iloc[np.flatnonzero(null.tested)[rows].repeat(_BINS)]
    return names.reset_index(drop=True).assign(
        left=np.array(edges)[:, :-1].ravel(),
        right=np.array(edges)[:, 1:].ravel(),
        count=np.ravel(counts),
        observed=np.repeat(observed, _BINS),
    )
