"""Welch's t and F, for groups whose variances differ (Welch 1947, 1951; Janssen 1997)."""

import numpy as np
from scipy import special

from permpipe.design.groups import GroupMoments, by_group
from permpipe.design.resampling import Resampling
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.moderation import t_quantile
from permpipe.errors import Unsupported
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.kernels import welch
from permpipe.methods.permutation.kernels.counting import Model
from permpipe.methods.permutation.kernels.linear import Link
from permpipe.methods.permutation.layouts import GroupSums
from permpipe.methods.permutation.scorer import KernelScorer, Scorer
from permpipe.methods.permutation.statistics.base import Setting, Statistic
from permpipe.multiplicity.rows import Tails


def _moments(fit: Fit) -> GroupMoments:
    assert fit.term.groups is not None
    return GroupMoments(by_group(fit.with_gaps(), fit.term.groups))


def _test(groups: GroupMoments) -> tuple[Floats, Floats]:
    """Welch's F, and the degrees of freedom of its denominator."""
    k, weights = len(groups.df), groups.sizes * groups.df / np.maximum(groups.squares, 1e-26)
    shares = weights / weights.sum(axis=0)
    between = (weights * (groups.means - (shares * groups.means).sum(axis=0)) ** 2).sum(axis=0)
    unevenness = ((1 - shares) ** 2 / groups.df).sum(axis=0) / (k * k - 1)
    f = between / (k - 1) / (1 + 2 * (k - 2) * unevenness)
    return np.where(f > 1e22, np.inf, f), 1 / (3 * unevenness)


class _Layout(GroupSums):
    def model(self, columns: Integers) -> Model:
        fit, tiles = self.fit, self.tiles(self.fit.values, columns)
        present = None if fit.present is None else self.in_every_layer(fit.present, columns)
        sizes = self.in_every_layer(fit.sizes, columns)
        data = welch.Moments(tiles**2, present, sizes, self.edges)
        if self.signed:
            return welch.WelchT(tiles, data, float(np.sign(fit.term.tested[self.places[0], 0])))
        return welch.WelchF(tiles, data)


class Welch(Statistic):
    """For two groups. It is ranked by its tail probability on its own degrees of freedom."""

    name, title = "welch", "Welch t statistic, ranked by its tail probability (Janssen 1997)"
    of_groups = in_enrichment = pairwise = takes_margin = True
    null_scale = "the normal deviate with the tail probability of Welch's t"

    def fits(self, setting: Setting) -> bool:
        plain = setting.only_shuffled and not (setting.strata or setting.text)
        return plain and setting.groups is not None

    def variant(self, setting: Setting) -> Statistic:
        return self if setting.groups == 2 or setting.hypotheses else WelchF()

    def scorer(self, fit: Fit, resampling: Resampling) -> Scorer:
        assert fit.term.groups is not None
        if np.bincount(fit.term.groups).min() < 2:
            raise Unsupported(
                "welch estimates a variance in each group, but one has only 1 sample. Leave it "
                "out with `where`, or merge it."
            )
        layout = _Layout(fit, resampling, Link.T, self.signed)
        layout.scratch_rows = 3 * len(layout.edges)
        scorer = KernelScorer(layout, np.ones(len(fit.sizes)))
        # A group's variance is a difference of two sums, and loses digits where it is small.
        squares = _moments(fit).squares
        least = np.where(squares > welch.LEAST_SQUARES, squares, 1).min(axis=0)
        scorer.tolerance = fit.design.size * (fit.tolerance + 1e-15 / least)
        return scorer

    def reported(self, scorer: Scorer) -> Floats:
        groups = _moments(scorer.fit)
        return np.asarray(np.sign(groups.means[1] - groups.means[0]) * np.sqrt(_test(groups)[0]))

    def parametric(self, scorer: Scorer, tails: Tails) -> Floats:
        return tails.of_t(self.reported(scorer), _test(_moments(scorer.fit))[1])

    def effects(self, fit: Fit, confidence: float) -> tuple[Floats, Floats, Floats]:
        groups, effect = _moments(fit), fit.model.coefficients
        se = np.sqrt((groups.squares / (groups.sizes * groups.df)).sum(axis=0)) * fit.length
        margin = t_quantile(confidence, _test(groups)[1]) * se
        return effect, effect - margin, effect + margin


class WelchF(Welch):
    """For three or more groups."""

    title = "Welch F statistic, ranked by its tail probability (Janssen 1997)"
    signed = in_enrichment = takes_margin = False
    null_scale = "the χ² with the tail probability of Welch's F"

    def reported(self, scorer: Scorer) -> Floats:
        return _test(_moments(scorer.fit))[0]

    def parametric(self, scorer: Scorer, tails: Tails) -> Floats:
        f, df = _test(groups := _moments(scorer.fit))
        return np.asarray(special.fdtrc(len(groups.df) - 1, df, f))

    def effects(self, fit: Fit, confidence: float) -> tuple[Floats, Floats, Floats]:
        return Statistic.effects(self, fit, confidence)
