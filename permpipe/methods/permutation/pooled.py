"""The usual permutation F, pooled over features (equation 4 of the null-F paper)."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.p_values import p_values
from permpipe.engine.pool_kernel import keys_for, pool_rows
from permpipe.engine.pooling import Pool, pooled_floor, pooled_null
from permpipe.engine.problem import Counts
from permpipe.engine.tally import in_pieces
from permpipe.info import Info
from permpipe.methods.permutation.named_null import NamedNull
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.multiplicity.classical import adjust_pvalues
from permpipe.multiplicity.null import Null
from permpipe.multiplicity.streaming import tally_blocks
from permpipe.multiplicity.uses.base import Output, RunningTally, Use
from permpipe.notices import Notice, warning

_FEWEST_FOUND = 10  # by theory, and null values beyond them: fewer say little of the tail
_WIDE = 1.75


def is_two_sided_f(null: NamedNull) -> bool:
    """Whether the test is F's, as a two-sided t is."""
    return null.statistic.of_f_family and (null.two_sided or not null.statistic.signed)


def why_not_pooled(null: NamedNull, options: PermutationOptions) -> str:
    """The refusal of `pooled`, if any."""
    if not is_two_sided_f(null):
        return "`pooled` needs the statistic f, or a two-sided t."
    if options.adjust_within == "all" and len({fit.term.df[0] for fit in null.fits}) > 1:
        return (
            "`pooled` needs terms with equal degrees of freedom, which share a null "
            "distribution. Set `adjust_within: term`, which gives each a pool of its own."
        )
    return ""


def too_wide(table: pd.DataFrame, smallest_p: float, alpha: float, fix: str) -> list[Notice]:
    """The pool's tail against theory's, where that matters: at the last of theory's discoveries."""
    for term, rows in table.dropna(subset=["p", "p_parametric"]).groupby("term", sort=False):
        rows = rows.sort_values("p_parametric")
        found = int((adjust_pvalues(rows["p_parametric"], "bh") <= alpha).sum())
        p, theory = rows[["p", "p_parametric"]].iloc[found - 1]
        if found >= _FEWEST_FOUND and p > max(_WIDE * theory, _FEWEST_FOUND * smallest_p):
            pooled = int((adjust_pvalues(rows["p"], "bh") <= alpha).sum())
            if pooled < found:
                text = (
                    f"The pooled null is much wider than theory: for {term}, a `p_parametric` of "
                    f"{theory:.2g} has a `p` of {p:.2g}, and BH finds {pooled:,} features where "
                    f"it would find {found:,}. Rearranging leaves true effects in the pool. {fix}"
                )
                return [warning("pooled-null-wide", text, "pooled")]
    return []


class Pooled(Use):
    """Pools the rows of `named`, which are the `rows` of `null`.

    There is one pool for each residual degree of freedom, which missing values make differ.

    A moderated test leaves the observed labelling and its mirror images out of the pool. They hold
    every true effect, and in small groups so much of the null that nothing could be found.
    """

    def __init__(self, null: Null, name: str, named: Null, rows: Integers) -> None:
        assert isinstance(named, NamedNull)
        super().__init__(null, name)
        self.named, self.rows, self._df = named, rows, named.fits[0].df
        self.without_observed = named.fits[0].prior is not None
        self._holds_observed = named.drawn.exact and not self.without_observed
        self.drawn_anew = named.drawn is not null.drawn  # the blocks are then random draws

    @cached_property
    def pools(self) -> list[tuple[Pool, Integers, float]]:
        """Each with its rows, and the ratio that `pool_rows` takes."""
        named, df = self.named, self._df
        f = named.statistics(np.arange(len(named)), named.scores) ** (1 + named.statistic.signed)
        df2 = np.maximum(named.joined(lambda x: x.fit.residual_freedom[x.rows.tested]), 1)
        tolerance = named.joined(lambda x: x.fit.tolerance[x.rows.tested])
        tail, found = special.fdtrc(df[0], df2, f), []
        for freedom in np.unique(df2):
            same = df2 == freedom
            pool = Pool(f, tail, tolerance, same, (df[0], freedom), same.sum())
            # Scores are R² at the complete data's degrees of freedom, whatever the feature's own.
            found.append((pool, self.rows[same], pool.ratio * freedom / df[1]))
        return found

    def running_tally(self) -> RunningTally:
        return _Filling(self)

    def enumerated_counts(self, threads: int) -> Counts:
        """Where shards hold random draws of a term that is enumerated, what replaces theirs."""
        named = self.named
        if not self.drawn_anew or not named.drawn.exact or not len(named):
            return {}
        alone = Pooled(named, self.name, named, np.arange(len(named)))
        return in_pieces(partial(tally_blocks, named, [alone]), 0, named.drawn.count, threads)

    def finish(self, counts: Counts, out: Output, threads: int) -> None:
        out.columns.setdefault("p_feature", out.columns["p"].copy())
        if len(self.rows):
            reached, values = counts[self.key][: len(self.rows)], counts[self.key][-1]
            out.columns["p"][self.rows] = p_values(reached, values, self._holds_observed)

    def tables(self, counts: Counts) -> dict[str, pd.DataFrame]:
        return {"pooled_null": pooled_null(counts[self.key], self._df)} if len(self.rows) else {}

    def resolution(self, own: Info, permutations: Any, counts: Counts | None) -> Info:
        """From that of each row's `own` p."""
        drawn, tests = self.named.drawn, len(self.rows)
        if not tests:
            return own
        values = int(counts[self.key][-1]) if counts else drawn.count * tests
        info = own | pooled_floor(values, drawn, permutations, tests) | {"df": list(self._df)}
        if self._holds_observed:
            # The observed labelling and its mirror images put every true effect into the pool.
            info |= {"smallest_p": own["smallest_p"] / tests, "remedy": own["remedy"]}
            info["smallest_adjusted"] = own["smallest_p"]
        return info


class _Filling(RunningTally):
    def __init__(self, use: Pooled) -> None:
        self._use, self._bins = use, [pool.empty_bins() for pool, _, _ in use.pools]

    def add(self, block: Floats, start: int) -> None:
        use, named = self._use, self._use.named
        if use.without_observed:
            block = self._without_observed(block, start)
        keys = keys_for(block.shape[1])
        for (pool, rows, ratio), bins in zip(use.pools, self._bins, strict=True):
            pool_rows(block, rows, named.statistic.signed, ratio, pool.thresholds, bins, keys)

    def _without_observed(self, block: Floats, start: int) -> Floats:
        use, named, kept = self._use, self._use.named, block
        source = named.drawn.at_random() if use.drawn_anew else named.drawn
        drawn = source.draw(start, start + block.shape[1])
        for term, rows in zip(named.terms, named.places, strict=True):
            if (repeats := term.resampling.repeats_observed(term.fit.term, drawn)).any():
                kept = block.copy() if kept is block else kept
                kept[np.ix_(use.rows[rows], repeats)] = np.nan
        return kept

    def total(self) -> Integers:
        each = zip(self._use.pools, self._bins, strict=True)
        return np.sum([pool.reached(bins) for (pool, _, _), bins in each], axis=0)
