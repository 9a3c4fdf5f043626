"""Statistics of a table of counts: the levels of a feature against those of the predictor."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from permpipe.design.frame import ModelFrame
from permpipe.design.groups import GroupMoments, by_group
from permpipe.design.terms import Design, Hypothesis, each_level
from permpipe.engine.arrays import Floats
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.kernels.linear import Link
from permpipe.methods.permutation.layouts import GroupSums, Layout
from permpipe.methods.permutation.response import Response, categories, indicators
from permpipe.methods.permutation.risks import Counts, Pairs, TwoArms, score_interval
from permpipe.methods.permutation.scorer import Scorer
from permpipe.methods.permutation.statistics.base import LinearStatistic, Setting
from permpipe.multiplicity.rows import Tails

MOST_LEVELS = 50
_FOR_MORE = "For measurements use t, f or ranks."


def _two_by_two(fit: Fit) -> tuple[Floats, Floats]:
    """(group, column): an indicator's ones and values, outside the term's level and in it."""
    parts = by_group(fit.response.values[0], (fit.term.columns[:, 0] == 1).astype(int))
    return np.array([np.nansum(x, axis=0) for x in parts]), GroupMoments(parts).sizes


def _in_strata(fit: Fit) -> Counts:
    events, inside, pairs = fit.response.values[0], fit.term.columns == 1, fit.design.frame.pairs
    if pairs is None:
        return TwoArms.of(events, inside[:, 0], fit.design.blocks)
    return Pairs.of(np.where(inside, events, -events)[pairs].sum(axis=0))


class OfCategories(LinearStatistic):
    of_groups = categorical = of_any_feature = tests_risks = True

    def fits(self, setting: Setting) -> bool:
        return setting.groups is not None and setting.only_shuffled

    def parametric(self, scorer: Scorer, tails: Tails) -> Floats:
        """The normal approximation; with strata, that of Cochran, Mantel and Haenszel."""
        return tails.of_z(scorer.fit.z())

    def effects(self, fit: Fit, confidence: float) -> tuple[Floats, Floats, Floats]:
        """Newcombe's (1998) interval, or in strata the score's. Both hold at a share of 0 or 1."""
        if fit.response.measured is None:
            return super().effects(fit, confidence)
        if fit.design.blocks.count > 1:
            return fit.model.coefficients, *score_interval(_in_strata(fit), confidence)
        events, sizes = _two_by_two(fit)
        z, n = special.ndtri((1 + confidence) / 2), np.where(sizes > 0, sizes, np.nan)
        share, centre = events / n, (events + z * z / 2) / (n + z * z)
        half = z * np.sqrt(events * (1 - share) + z * z / 4) / (n + z * z)
        below, above, effect = share - centre + half, centre + half - share, fit.model.coefficients
        return effect, effect - np.hypot(below[1], above[0]), effect + np.hypot(above[1], below[0])


class ChiSquared(OfCategories):
    """Pearson's statistic: the sum over the levels, each weighted by its frequency."""

    name, title, link = "chisq", "chi-squared statistic", Link.EXPLAINED
    signed = False

    def response(self, y: Any, design: Design) -> Response:
        codes, levels = categories(y, MOST_LEVELS, self.name, _FOR_MORE)
        layers = indicators(codes.values, np.arange(max(map(len, levels)))[:, None, None])
        frequencies = np.maximum(np.nansum(layers, axis=1, keepdims=True), 1)
        return replace(codes, values=layers / np.sqrt(frequencies))

    def scale(self, layout: Layout) -> Floats:
        return layout.fit.sizes * layout.fit.length**2

    def parametric(self, scorer: Scorer, tails: Tails) -> Floats:
        fit = scorer.fit
        levels = (np.nansum(fit.response.values, axis=1) > 0).sum(axis=0)
        p = special.chdtrc(fit.df[0] * np.maximum(levels - 1, 1), np.maximum(scorer.observed, 0))
        # Within strata this statistic has no textbook distribution.
        return np.asarray(p if fit.design.blocks.count == 1 else p * np.nan)


class ChiByCell(OfCategories):
    """(observed − expected) / √expected, with a row for each cell of the table."""

    name, title, link = "chisq_separated", "signed chi statistic of each cell", Link.CELL
    tests_risks = False

    def hypotheses(self, frame: ModelFrame) -> list[Hypothesis]:
        return each_level(frame)

    def response(self, y: Any, design: Design) -> Response:
        codes, levels = categories(y, MOST_LEVELS, self.name, _FOR_MORE)
        owner = np.repeat(codes.owner, [len(names) for names in levels])
        wanted = np.concatenate([np.arange(len(names)) for names in levels])
        values = indicators(codes.values[:, :, owner], wanted)
        labels = [f", {level}" for names in levels for level in names]
        size, reasons = codes.size[owner], codes.reasons[owner]
        return Response(codes.features, owner, labels, values, values[0], size, reasons)

    def scale(self, layout: Layout) -> Floats:
        fit = layout.fit
        share = np.nansum(fit.response.values[0], axis=0) / np.maximum(fit.sizes, 1)
        # Where values are missing, the kernel of group sums divides by the level's size itself.
        divided = isinstance(layout, GroupSums) and fit.present is not None
        rows = 1 if divided else fit.term.scores.sum() / fit.term.length**2
        return np.asarray(fit.length / np.sqrt(np.where(share > 0, share, 1) * rows))


class Fisher(OfCategories):
    """The count in the last cell of a 2 × 2 table, ranked by its distance from the expected."""

    name, title, link = "fisher", "cell count of the 2 × 2 table", Link.SUM

    def fits(self, setting: Setting) -> bool:
        return setting.groups == 2 and setting.only_shuffled

    def response(self, y: Any, design: Design) -> Response:
        codes = categories(y, 2, self.name, "Use chisq for more.")[0]
        values = indicators(codes.values, 1)
        return replace(codes, values=values, measured=values[0])

    def scale(self, layout: Layout) -> Floats:
        return layout.fit.length * layout.fit.term.length

    def reported(self, scorer: Scorer) -> Floats:
        return np.nansum(scorer.fit.response.values[0] * scorer.fit.term.columns, axis=0)

    def parametric(self, scorer: Scorer, tails: Tails) -> Floats:
        """Fisher's exact test. Two-sided, it adds the tables that are no likelier than this one."""
        if scorer.fit.design.blocks.count > 1:
            return super().parametric(scorer, tails)
        from scipy.stats import fisher_exact

        events, sizes = _two_by_two(scorer.fit)
        tables = np.stack([events[::-1], (sizes - events)[::-1]], axis=1).T.astype(int)
        sides = np.select([tails.up != tails.down, tails.up > 0], ["two-sided", "greater"], "less")
        exact = cache(lambda cells, side: fisher_exact(np.reshape(cells, (2, 2)), side).pvalue)
        return np.array([exact(tuple(x.flat), y) for x, y in zip(tables, sides, strict=True)])
