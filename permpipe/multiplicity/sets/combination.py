"""One p-value for a set of rows, by a combining function."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from permpipe.cores import in_threads
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.problem import Counts
from permpipe.engine.sweeps import Sweep
from permpipe.errors import InputError, Unsupported
from permpipe.multiplicity import joint
from permpipe.multiplicity.combiners import COMBINERS
from permpipe.multiplicity.null import Null
from permpipe.multiplicity.streaming import MOST_CELLS, parts_of, pieces
from permpipe.result import text_column

_PARTS_CELLS = 2**25


def _check_sets(null: Null, sets: Mapping[str, Integers], names: Sequence[str]) -> None:
    largest, count = max(map(len, sets.values())), null.rearrangements.count
    for name in names:
        if name.startswith("mahalanobis") and largest > min(count / 2, 2000):
            few_samples = null.rearrangements.exact and largest <= 2000
            raise (Unsupported if few_samples else InputError)(
                f"`combine: {name}` estimates a covariance, so it takes sets of at most 2,000 "
                f"features and half the {count:,} rearrangements, not {largest:,}. Use smaller "
                "`sets`, or sum_t2.",
                "combine",
            )
        if COMBINERS[name].together and largest * count > MOST_CELLS:
            raise InputError(
                f"`combine: {name}` holds a set's whole null, and {largest:,} features × {count:,} "
                f"permutations is past the limit of {MOST_CELLS:,}. Use smaller `sets`, or fisher.",
                "combine",
            )


def _combine(
    null: Null, rows: Integers, names: Sequence[str], weights: Floats | None, threads: int
) -> list[Floats]:
    reference, width = null.rearrangements.reference, null.rearrangements.count + 1
    combiners = [COMBINERS[name] for name in names]
    totals = [np.empty((len(rows) if x.together else 0, width)) for x in combiners]
    first = 0
    for parts in in_threads(
        lambda x: parts_of(null, x, names, weights), pieces(null, rows), threads
    ):
        for i, (combiner, part) in enumerate(zip(combiners, parts, strict=True)):
            if combiner.together:
                totals[i][first : first + len(part)] = part
            else:
                merged = np.vstack([totals[i], combiner.combined(part, reference)])
                totals[i] = combiner.combined(merged, reference)[None]
        first += len(parts[0])
    return [x.combined(total, reference) for x, total in zip(combiners, totals, strict=True)]


class Combinations:
    """`across` names the adjustments, `maxt` and `minp`, that also run across the sets."""

    def __init__(
        self,
        null: Null,
        sets: Mapping[str, Integers],
        names: Sequence[str],
        weights: Floats | None,
        across: Sequence[str],
    ) -> None:
        _check_sets(null, sets, names)
        self._null, self._sets, self._names, self._weights = null, sets, names, weights
        self._across = across
        self._filled = [key for key, rows in sets.items() if len(rows)]
        self._items = [sets[key] for key in self._filled]
        if len(self._items) == 1:
            # A lone set is cut up, as far as the parts' nulls fit in memory. `_check_sets` has
            # refused one this large to the combiners that need it whole.
            (rows,), count = self._items, null.rearrangements.count
            parts = min(-(-len(rows) * count // MOST_CELLS), _PARTS_CELLS // count, len(rows))
            self._items = np.array_split(rows, max(parts, 1))
        self._cut = len(self._items) > len(self._filled)
        self.sweep = Sweep("combinations", len(self._items), self._work)

    def _summary(self, values: Sequence[Floats]) -> Floats:
        """For each combiner its statistic and p, and then its null if that is needed again."""
        reference, kept = self._null.rearrangements.reference, None if self._across else 0
        return np.array([np.r_[x[0], joint.ranked(x, reference), x[:kept]] for x in values])

    def _work(self, start: int, stop: int, threads: int) -> Floats:
        inner = threads if len(self._filled) == 1 else 1

        def one(rows: Integers) -> Floats:
            values = _combine(self._null, rows, self._names, self._weights, inner)
            return np.array(values) if self._cut else self._summary(values)

        out = np.empty((0, len(self._names), 2))
        for i, found in enumerate(in_threads(one, self._items[start:stop], threads // inner)):
            out = out if i else np.empty((stop - start, *found.shape))
            out[i] = found
        return out

    def table(self, counts: Counts, threads: int) -> pd.DataFrame:
        """A row for each combiner and set."""
        found, reference = self.sweep.result(counts, threads), self._null.rearrangements.reference
        if self._cut:
            each = enumerate(COMBINERS[name] for name in self._names)
            found = self._summary([x.combined(found[:, i], reference) for i, x in each])[None]
        tables, index = [], pd.Index(self._filled, dtype=str)
        for name, own in zip(self._names, found.swapaxes(0, 1), strict=True):
            table = pd.DataFrame(own[:, :2], index, ["statistic", "p"])
            for method in self._across:
                nulls, p = own[:, 2:].copy(), own[:, 1].copy()
                if len(p) and method == "maxt":  # sets differ in size, and so in scale
                    nulls = COMBINERS["max_t_std"].each(nulls, reference)
                adjusted = joint.across_rows(method, nulls, p, reference) if len(p) else p
                table[f"p_{method}"] = adjusted
            table = table.reindex(list(self._sets)).rename_axis("set").reset_index()
            table.insert(1, "method", name)
            table.insert(2, "size", [len(members) for members in self._sets.values()])
            table["note"] = text_column(np.where(table["size"] > 0, None, "no tested feature"))  # type: ignore[call-overload]
            tables.append(table)
        return pd.concat(tables, ignore_index=True)
