"""The tests of several rows at once that `combine`, `sets` and `ordered` ask for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.problem import Counts
from permpipe.engine.sweeps import Sweep
from permpipe.errors import InputError, concerning, counted
from permpipe.lists import least_true
from permpipe.multiplicity.names import CLASSICAL, ENRICHMENT
from permpipe.multiplicity.null import Null
from permpipe.multiplicity.rows import Rows
from permpipe.multiplicity.sets.combination import Combinations
from permpipe.multiplicity.sets.enrichment import Enrichment
from permpipe.multiplicity.sets.gene_sets import GeneSets
from permpipe.multiplicity.streaming import require_room
from permpipe.multiplicity.uses.base import Output, Use
from permpipe.notices import Notice, warning

_ACROSS_SETS = (*CLASSICAL, "maxt", "minp")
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


def _enrichment(null: Null, genes: GeneSets | None, adjust: Sequence[str]) -> Enrichment:
    key = f"`combine: {ENRICHMENT}`"
    if genes is None:
        raise InputError(
            f"{key} compares sets with the other features. Name them under `sets`.", "combine"
        )
    if unable := [x for x in adjust if x not in _ACROSS_SETS]:
        raise InputError(
            f"`adjust: {unable[0]}` does not run across sets, and would leave those of {key} "
            "unadjusted. Use maxt, minp or a classical adjustment.",
            "adjust",
        )
    with concerning("combine"):
        return Enrichment(null, genes)


class SetTests(Use):
    """`options` are a method's `JointOptions`. `annotation` is the dataset's."""

    def __init__(self, null: Null, options: Any, annotation: Any) -> None:
        super().__init__(null, "sets")
        self._alpha, self._adjust, self._names = options.alpha, options.adjust, options.combiners()
        self._combiners = [x for x in self._names if x != ENRICHMENT]
        self._across = [x for x in ("maxt", "minp") if x in options.adjust]  # run across sets too
        self._within_terms = options.family_of_terms() == "term"
        self._by_feature = options.combines_by_feature()
        self._genes, self._enrichment, self._places = None, None, {}
        if options.sets is not None:
            features = null.rows.labels["feature"]
            known, tested = features.tolist(), features[null.rows.tested].tolist()
            self._genes = GeneSets(options.sets, known, tested, annotation)
        if self._combiners:
            combined = null.to_combine()
            self._places = _places(combined.rows, self._genes, self._by_feature)
            weights = combined.rows.tested_weights(options.weights)
            self._combinations = Combinations(
                combined, self._places, self._combiners, weights, self._across
            )
        tests = len(self._places) * len(self._combiners)
        if ENRICHMENT in self._names:
            self._enrichment = _enrichment(null, self._genes, options.adjust)
            tests += self._enrichment.tests
        if self._across:
            require_room(null, tests)
        self.members = sum(map(len, self._places.values()))
        self.notes = [text for x in (self._genes, self._enrichment) if x for text in x.notes]
        self.warnings = [*(self._genes.warnings if self._genes else ()), *self._too_coarse()]
        if len(self._places) > 1 and (first := (*self._adjust, "bh")[0]) not in _ACROSS_SETS:
            text = f"`adjust: {first}` does not run across sets, so theirs are counted by raw p."
            self.warnings.append(warning("sets-not-adjusted", f"{text} Put maxt or holm first."))

    def _too_coarse(self) -> list[Notice]:
        """Sets are few, so a floor that a thousand genes can share is out of their reach."""
        drawn = self.null.rearrangements
        if self._enrichment is None or not self._enrichment.tests:
            return []
        floor, tests = drawn.smallest_p(1 + self.null.two_sided), self._enrichment.tests
        tests = self._enrichment.most_in_a_term if self._within_terms else tests
        alone = self._adjust[:1] in ((), ("maxt",))
        if floor * (1 if alone else tests) <= self._alpha:
            return []
        fix = self.null.past_enumeration if drawn.exact else "Give `permutations` a larger number."
        text = (
            f"With {drawn.count:,} rearrangements no set's p-value can be below {floor:.2g}: too "
            f"few for a lone one of {counted(tests, 'set')} to reach {self._alpha}. {fix}"
        )
        return [warning("too-few-rearrangements-for-sets", text)]

    def sweeps(self, counts: Counts) -> list[Sweep]:
        return [self._combinations.sweep] if self._combiners else []

    def _least_true(self, ranks: Floats) -> dict[str, int]:
        """A feature with several rows counts once, by its strongest."""
        rows = self.null.rows
        owners = np.unique(rows.owner[rows.tested], return_inverse=True)[1]
        strongest = pd.Series(ranks).groupby(owners).min().to_numpy()
        places = _places(rows, self._genes, self._by_feature)
        return {name: least_true(strongest[np.unique(owners[x])]) for name, x in places.items()}

    def finish(self, counts: Counts, out: Output, threads: int) -> None:
        parts, tables, ranks = [], {}, out.columns.get("bound_rank")
        if self._combiners:
            parts.append(self._combinations.table(counts, threads))
            if ranks is not None and len(out.info["bounds"]) < 2:  # these sets span the terms
                parts[-1]["true_discoveries"] = parts[-1]["set"].map(self._least_true(ranks))
        if self._enrichment:
            found, tables["set_members"] = self._enrichment.tables(
                self.null, self._across, self._within_terms, threads
            )
            if ranks is not None:
                found["true_discoveries"] = [least_true(ranks[x]) for x in self._enrichment.rows()]
            parts.append(found)
            out.info["genes"] = self._enrichment.genes
        if not parts:
            return
        table = pd.concat(parts, ignore_index=True)
        table = table.iloc[np.argsort(table["method"].map(self._names.index), kind="stable")]
        if (genes := self._genes) is not None:
            table["listed"] = [len(genes.members[x]) for x in table["set"]]
            table["not_found"] = table["set"].map(genes.not_found)
        middle = [x for x in table if x not in _FIRST + _LAST]
        table = table[[x for x in (*_FIRST, *middle, *_LAST) if x in table]]
        out.tables |= {"combined": table.reset_index(drop=True), **tables}
