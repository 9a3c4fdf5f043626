"""`combine: enrichment`: do a set's genes move in one direction more than the other genes do?

In each rearrangement of the samples, d is the set's mean score less that of all G genes, and s² is
the scores' variance across genes. A random set of m genes has a d with the variance c·s², where
c = 1/m − 1/G. Correlation among the members adds to that, by as much as the mean of d² over the
rearrangements exceeds the mean of c·s². The statistic is d over the root of both parts.

Efron and Tibshirani (2007) divide by s alone. True effects raise s, and that would scale the
correlated noise up with them, though they leave it as it is: much power goes that way.

Every rearrangement is treated like the observed one, so the test is exact where no gene has an
effect. Where effects fall on genes at random it is approximate.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from permpipe.cores import in_threads
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.errors import InputError, Unsupported, counted
from permpipe.multiplicity import joint
from permpipe.multiplicity.names import ENRICHMENT
from permpipe.multiplicity.null import GeneRows, Null
from permpipe.multiplicity.rows import Tails
from permpipe.multiplicity.sets.gene_sets import GeneSets
from permpipe.multiplicity.sets.running_sum import running_sum
from permpipe.notices import note
from permpipe.result import text_column

FEWEST_GENES, FEWEST_MEMBERS = 20, 3
_BLOCK_CELLS, _KEPT_CELLS = 2**21, 2**24
_TIE = 1e-9  # the statistic is near a normal deviate
_REPEAT = re.compile(r"#\d+$")  # marks the further rows of a matrix that has an id twice
Moments = tuple[Floats, Floats]  # d as (set, rearrangement), and s² of each rearrangement


class Genes(NamedTuple):
    """One row of the results for each gene, in order of name, and the sets as places among them."""

    rows: Integers
    features: list[str]
    names: list[str]
    sets: dict[str, Integers]


def _genes(null: Null, term: GeneRows, sets: GeneSets) -> Genes:
    """A gene goes by its own probe before a shared one, then by the fullest, then the brightest.

    None of that depends on the groups.
    """
    rows, labels = term.rows, null.rows.labels
    features = labels["feature"][null.rows.tested].take(rows).tolist()
    # Tuples and plain numbers: tens of thousands of lists would keep the garbage collector busy.
    symbols = [sets.symbols.get(x) or sets.entrez.get(x) or (_REPEAT.sub("", x),) for x in features]
    means = np.zeros(len(rows), np.float32)  # so coarse that the order of a sum decides nothing
    if term.means is not None:
        means = (term.means / np.abs(term.means).max(initial=1)).astype(np.float32)
    keys: Any = (features, -means, -term.sizes, [len(x) > 1 for x in symbols])
    order = np.lexsort(keys).tolist()
    best = {symbol: j for j in reversed(order) for symbol in symbols[j]}
    rank = {features[j]: i for i, j in reversed([*enumerate(order)])}
    chosen = sorted(set(best.values()), key=features.__getitem__)
    number, of_member = {j: i for i, j in enumerate(chosen)}, {}
    for member, own in sets.features.items():
        if found := [rank[x] for x in own if x in rank]:
            j = order[min(found)]
            of_member[member] = number[j if j in number else best[symbols[j][0]]]
    members = {
        name: np.unique([of_member[x] for x in own if x in of_member]).astype(np.int64)
        for name, own in sets.members.items()
    }
    names = ["///".join(symbols[j]) for j in chosen]
    return Genes(rows[chosen], [features[j] for j in chosen], names, members)


def _leading(ranks: Integers, scores: Floats, genes: int, up: bool) -> Flags:
    """The leading edge: the members up to the walk's peak, or from its trough on."""
    (before, after), places = running_sum(ranks, scores, genes), np.arange(len(ranks))
    return np.asarray(places <= after.argmax() if up else places >= before.argmin())


class _Term:
    """The sets of one term. Arrays cover those that can be tested."""

    def __init__(self, null: Null, term: GeneRows, sets: GeneSets) -> None:
        self.name, self.genes = term.term, _genes(null, term, sets)
        self.total = len(self.genes.rows)
        self.notes = {name: self._note(len(own)) for name, own in self.genes.sets.items()}
        self.sets = {name: own for name, own in self.genes.sets.items() if not self.notes[name]}

    def _note(self, size: int) -> str | None:
        if size < FEWEST_MEMBERS:
            return f"fewer than {FEWEST_MEMBERS} genes" if size else "no tested feature"
        return "too few other genes" if self.total - size < FEWEST_MEMBERS else None

    @cached_property
    def _averaging(self) -> Any:
        from scipy.sparse import csr_array

        sizes = np.array([len(x) for x in self.sets.values()])
        parts = np.repeat(1 / sizes, sizes), np.concatenate([*self.sets.values()])
        return csr_array((*parts, np.r_[0, np.cumsum(sizes)]), (len(sizes), self.total))

    def _moments(self, scores: Floats) -> Moments:
        """Overwrites `scores`. One that a rearrangement leaves undefined counts as no effect."""
        scores[np.isnan(scores)] = 0
        scores -= scores.mean(axis=0)
        return self._averaging @ scores, np.einsum("gb,gb->b", scores, scores) / self.total

    def statistics(self, null: Null, threads: int) -> tuple[Floats, Iterator[Floats]]:
        """Each set's as observed, and then under the rearrangements, a block at a time."""
        drawn, scores_of = null.rearrangements, null.block_of(self.genes.rows, signed=True)
        step = 32 * min(128, max(1, _BLOCK_CELLS // 32 // max(self.total, len(self.sets))))

        def block(start: int) -> Moments:
            return self._moments(scores_of(start, min(start + step, drawn.count)))

        def blocks() -> Iterator[Moments]:
            return in_threads(block, range(0, drawn.count, step), threads)

        observed = self._moments(null.observed[self.genes.rows][:, None])
        kept = list(blocks()) if len(self.sets) * drawn.count <= _KEPT_CELLS else []
        c = 1 / np.array([[len(x)] for x in self.sets.values()]) - 1 / self.total

        def excess(d: Floats, spread: Floats) -> Floats:
            return np.asarray((d * d).sum(axis=1, keepdims=True) - c * spread.sum())

        total = sum(excess(*x) for x in kept or blocks()) + excess(*observed) * (not drawn.exact)
        correlated = np.maximum(total / drawn.with_observed, 0)

        def studentised(d: Floats, spread: Floats) -> Floats:
            return np.asarray(d / np.sqrt(np.maximum(correlated + c * spread, 1e-20)))

        return studentised(*observed)[:, 0], (studentised(*x) for x in kept or blocks())

    def members(self, null: Null, statistics: Floats) -> pd.DataFrame:
        """Each set's genes, from the highest score to the lowest."""
        scores = null.observed[self.genes.rows]
        ranks = np.argsort(np.argsort(-scores.round(12), kind="stable")) + 1
        ordered = [own[np.argsort(ranks[own])] for own in self.sets.values()]
        leading = [
            _leading(ranks[own], scores[own], self.total, statistic > 0)
            for own, statistic in zip(ordered, statistics, strict=True)
        ]
        genes = np.concatenate([np.empty(0, int), *ordered])
        columns = {
            "set": text_column(np.repeat(np.array([*self.sets], object), [*map(len, ordered)])),
            "term": text_column([self.name] * len(genes)),
            "gene": text_column(self.genes.names).take(genes),
            "feature": text_column(self.genes.features).take(genes),
            "rank": ranks[genes],
            "score": scores[genes],
            "leading": np.concatenate([np.empty(0, bool), *leading]),
        }
        return pd.DataFrame(columns)


class Enrichment:
    def __init__(self, null: Null, sets: GeneSets) -> None:
        terms = null.gene_rows()
        if len(set(zip(*null.tails, strict=True))) > 1:
            raise InputError(f"`combine: {ENRICHMENT}` needs one `alternative` for all features.")
        self._terms = [_Term(null, term, sets) for term in terms]
        self.tests = sum(len(x.sets) for x in self._terms)
        self.most_in_a_term = max(len(x.sets) for x in self._terms)
        self.genes = {x.name: x.total for x in self._terms}
        total = max(self.genes.values())
        # In few samples many genes are constant, and so are not tested.
        enough_named = len(null.rows.tested) >= FEWEST_GENES * len(terms)
        refusal = Unsupported if enough_named and not null.rows.tested.all() else InputError
        if 0 < total < FEWEST_GENES:
            raise refusal(
                f"`combine: {ENRICHMENT}` compares a set with the other genes, so it needs at "
                f"least {FEWEST_GENES}, not {total}. Test all `features`, or use `combine: fisher`."
            )
        if total and not self.tests:
            raise refusal(
                f"`combine: {ENRICHMENT}` needs a set with at least {FEWEST_MEMBERS} of the "
                f"{total:,} tested genes, and as many outside it, but there is none. Test all "
                "`features`, or use `combine: fisher`."
            )
        probes = max(len(term.rows) for term in terms)
        text = f"Enrichment compares each set with all {counted(total, 'tested gene')}."
        self.notes = [note("enrichment-background", text)]
        if probes > total:
            text = (
                f"A gene with several probes counts once, which leaves out {probes - total:,} of "
                f"{probes:,}. They were chosen without regard to their tests."
            )
            self.notes.append(note("one-probe-per-gene", text))

    def rows(self) -> list[Integers]:
        """For each term and set, the null's row of each of its genes."""
        return [x.genes.rows[own] for x in self._terms for own in x.genes.sets.values()]

    def tables(
        self, null: Null, across: Sequence[str], within_terms: bool, threads: int
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """A row for each term and set; and one for each member of a tested set."""
        tables, members, nulls = [], [], {}
        for term in self._terms:
            observed, p = np.empty(0), np.empty(0)
            if term.sets:
                observed, p, whole = _tested(term, null, bool(across), threads)
                nulls[term.name] = whole
            members.append(term.members(null, observed))
            tables.append(_table(term, observed, p, members[-1]))
        table = pd.concat(tables, ignore_index=True)
        families = [[x] for x in nulls] if within_terms else [[*nulls]]
        for name, family in product(across if nulls else (), families):
            tested = table["p"].notna() & table["term"].isin(family)
            scores, p = np.vstack([nulls[x] for x in family]), table["p"][tested].to_numpy()
            found = joint.across_rows(name, scores, p, null.rearrangements.reference)
            table.loc[tested, f"p_{name}"] = found
        return table, pd.concat(members, ignore_index=True)


def _tested(term: _Term, null: Null, keep: bool, threads: int) -> tuple[Floats, Floats, Floats]:
    """The statistics, their p-values, and if asked for the scores as `joint` takes them."""
    tails = Tails(*(np.full(len(term.sets), x[0]) for x in null.tails))
    observed, blocks = term.statistics(null, threads)
    kept, reached = [tails.scores(observed)[:, None]], 0
    for scores in map(tails.scores, blocks):
        reached += (scores >= kept[0] - _TIE).sum(axis=1)
        if keep:
            kept.append(scores)
    return observed, null.rearrangements.p_values(reached), np.hstack(kept)


def _table(term: _Term, observed: Floats, p: Floats, members: pd.DataFrame) -> pd.DataFrame:
    edges = members[members["leading"]].groupby("set", sort=False)["gene"].agg(list)
    steps = np.where(observed > 0, 1, -1)  # so that the most extreme gene comes first
    leading = [", ".join(edges[x][::step]) for x, step in zip(term.sets, steps, strict=True)]
    columns = {
        "direction": text_column(np.where(observed > 0, "up", "down")),
        "statistic": observed,
        "p": p,
        "leading": text_column(leading),
    }
    table = pd.DataFrame(columns, pd.Index([*term.sets], dtype=str)).reindex([*term.notes])
    table.insert(0, "method", ENRICHMENT)
    table.insert(1, "term", term.name)
    table.insert(2, "size", [len(x) for x in term.genes.sets.values()])
    table["note"] = text_column([*term.notes.values()])
    return table.rename_axis("set").reset_index()
