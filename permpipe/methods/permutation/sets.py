"""The tests of several rows at once that `combine`, `sets` and `ordered` ask for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.problem import Counts
from permpipe.engine.sweeps import Sweep
from permpipe.errors import InputError, counted
from permpipe.methods.permutation.combination import Combinations
from permpipe.methods.permutation.enrichment import Enrichment
from permpipe.methods.permutation.gene_sets import GeneSets
from permpipe.methods.permutation.named_null import NamedNull
from permpipe.methods.permutation.null import Null
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.multiplicity.names import ENRICHMENT
from permpipe.multiplicity.rows import Rows

_FIRST, _LAST = ["set", "method", "term", "size", "direction"], ["leading", "note"]


def _places(rows: Rows, genes: GeneSets | None, by_feature: bool) -> dict[str, Integers]:
    """Each set's places among the tested rows.

    Members go in order of name, so that sums do not depend on the order of the features.
    """
    features = rows.labels["feature"][rows.tested].to_numpy(dtype=str)
    if genes is None and not by_feature:
        return {"all": np.argsort(features, kind="stable")}
    places: Any = pd.Series(features).groupby(features).indices
    none = np.empty(0, np.int64)
    if genes is None:
        return {x: places.get(x, none) for x in rows.labels["feature"].unique()}
    found = {
        name: sorted({x for member in own for x in genes.features[member]})
        for name, own in genes.members.items()
    }
    return {name: np.concatenate([none, *(places[x] for x in own)]) for name, own in found.items()}


def _enrichment(null: Null, genes: GeneSets | None, options: PermutationOptions) -> Enrichment:
    key = f"`combine: {ENRICHMENT}`"
    if genes is None:
        raise InputError(f"{key} compares sets with the other features. Name them under `sets`.")
    if not isinstance(null, NamedNull):
        raise InputError(f"{key} needs one named statistic for all features, such as t.")
    if unable := [x for x in options.adjust if x == "kfwer" or x.startswith("closed_")]:
        raise InputError(
            f"`adjust: {unable[0]}` does not run across sets, and would leave those of {key} "
            "unadjusted. Use maxt, minp or a classical adjustment."
        )
    return Enrichment(null, genes)


class SetTests:
    """`null` is the joint one. `annotation` is the dataset's, with `symbol` and `entrez`."""

    def __init__(
        self, null: Null, options: PermutationOptions, annotation: Any, weights: Floats | None
    ) -> None:
        self._null, self._alpha, self._adjust = null, options.alpha, options.adjust
        grouped = options.sets is not None or bool(options.ordered)
        self._names = options.combine or ("fisher",) * grouped
        self._combiners = [x for x in self._names if x != ENRICHMENT]
        self._genes, self._enrichment, self._places = None, None, {}
        if options.sets is not None:
            features = null.rows.labels["feature"]
            known, tested = features.tolist(), features[null.rows.tested].tolist()
            self._genes = GeneSets(options.sets, known, tested, annotation)
        if self._combiners:
            combined = null.to_combine()
            self._places = _places(combined.rows, self._genes, bool(options.ordered))
            weights = None if weights is None else weights[combined.rows.tested]
            self._combinations = Combinations(
                combined, self._places, self._combiners, weights, options.adjust
            )
        if ENRICHMENT in self._names:
            self._enrichment = _enrichment(null, self._genes, options)

    @property
    def tests(self) -> int:
        enriched = self._enrichment.tests if self._enrichment else 0
        return len(self._places) * len(self._combiners) + enriched

    @property
    def members(self) -> int:
        return sum(map(len, self._places.values()))

    @property
    def notes(self) -> list[str]:
        return [text for x in (self._genes, self._enrichment) if x for text in x.notes]

    @property
    def warnings(self) -> list[str]:
        return [*(self._genes.warnings if self._genes else ()), *self._too_coarse()]

    def _too_coarse(self) -> list[str]:
        """Sets are few, so a floor that a thousand genes can share is out of their reach."""
        drawn = self._null.rearrangements
        if self._enrichment is None or not self._enrichment.tests:
            return []
        floor, tests = drawn.smallest_p(1 + self._null.two_sided), self._enrichment.tests
        alone = self._adjust[:1] in ((), ("maxt",))
        if floor * (1 if alone else tests) <= self._alpha:
            return []
        fix = "Raise `permutations`."
        if drawn.exact:
            fix = "Set `resampling: rotation`, which assumes normal errors, with the statistic t."
        return [
            f"With {drawn.count:,} rearrangements no set's p-value can be below {floor:.2g}: too "
            f"few for a lone one of {counted(tests, 'set')} to reach {self._alpha}. {fix}"
        ]

    def describe(self) -> dict[str, Any]:
        return {"genes": self._enrichment.genes} if self._enrichment else {}

    def sweeps(self) -> list[Sweep]:
        return [self._combinations.sweep] if self._combiners else []

    def tables(
        self, counts: Counts, adjust: Sequence[str], threads: int
    ) -> dict[str, pd.DataFrame]:
        parts, tables = [], {}
        if self._combiners:
            parts.append(self._combinations.table(counts, threads))
        if self._enrichment:
            assert isinstance(self._null, NamedNull)
            enriched, tables["set_members"] = self._enrichment.tables(self._null, adjust, threads)
            parts.append(enriched)
        if not parts:
            return {}
        table = pd.concat(parts, ignore_index=True)
        table = table.iloc[np.argsort(table["method"].map(self._names.index), kind="stable")]
        if (genes := self._genes) is not None:
            table["listed"] = [len(genes.members[x]) for x in table["set"]]
            table["not_found"] = table["set"].map(genes.not_found)
        middle = [x for x in table if x not in _FIRST + _LAST]
        table = table[[x for x in (*_FIRST, *middle, *_LAST) if x in table]]
        return {"combined": table.reset_index(drop=True), **tables}
