"""Statistics of ranks and of signs."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from permpipe.design.frame import ModelFrame
from permpipe.design.terms import Design, Hypothesis, each_contrast
from permpipe.engine.arrays import Floats
from permpipe.engine.ranks import mid_ranks
from permpipe.errors import InputError
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.kernels.linear import Link
from permpipe.methods.permutation.layouts import Layout
from permpipe.methods.permutation.response import Response, ranks, signs
from permpipe.methods.permutation.scorer import Scorer
from permpipe.methods.permutation.statistics.base import LinearStatistic, Setting
from permpipe.methods.permutation.statistics.of_values import Sum
from permpipe.multiplicity.rows import Tails


class OfRanks(LinearStatistic):
    of_ranks = pairwise = pools_variances = True
    of_any_term = False

    def fits(self, setting: Setting) -> bool:
        # Ranks bend a covariate's effect, and the bend would be credited to the predictor.
        return setting.only_shuffled and not setting.text

    def response(self, y: Any, design: Design) -> Response:
        return ranks(y, design)

    def needs_sizes(self, fit: Fit) -> bool:
        return True

    def parametric(self, scorer: Scorer, tails: Tails) -> Floats:
        """The normal approximation, with ties allowed for and no continuity correction."""
        return tails.of_z(scorer.fit.z())


class Spearman(OfRanks):
    name, title, link = "spearman", "Spearman correlation", Link.RANK_CORRELATION
    in_enrichment = of_slopes = True

    def hypotheses(self, frame: ModelFrame) -> list[Hypothesis]:
        return [x._replace(scores=mid_ranks(x.columns)) for x in each_contrast(frame)]

    def parametric(self, scorer: Scorer, tails: Tails) -> Floats:
        r, df = scorer.observed, scorer.fit.residual_freedom
        with np.errstate(divide="ignore", invalid="ignore"):
            return tails.of_t(r * np.sqrt(df / np.maximum(1 - r * r, 0)), df)


class Wilcoxon(OfRanks, Sum):
    """The rank sum, or for differences the signed-rank sum, centred on its null mean."""

    name, title = "wilcoxon", "Wilcoxon statistic"
    in_enrichment = True

    def fits(self, setting: Setting) -> bool:
        # Rotation would fit strata and further levels, as it does covariates.
        plain = (setting.paired or not setting.strata) and (setting.groups or 2) == 2
        return super().fits(replace(setting, rotation=setting.rotation and not plain))


class Kruskal(OfRanks):
    name, title, link = "kruskal", "Kruskal–Wallis statistic", Link.EXPLAINED
    signed = False
    of_groups = True

    def scale(self, layout: Layout) -> Floats:
        return np.maximum(layout.fit.freedom, 1.0)

    def parametric(self, scorer: Scorer, tails: Tails) -> Floats:
        return np.asarray(special.chdtrc(scorer.fit.df[0], np.maximum(scorer.observed, 0)))


class Sign(Sum):
    """The positive differences less the negative ones."""

    name, title = "sign", "sign statistic"
    pools_variances = of_any_term = False

    def fits(self, setting: Setting) -> bool:
        differences = setting.paired or not (setting.predictors or setting.text)
        return differences and setting.only_shuffled

    def response(self, y: Any, design: Design) -> Response:
        if not design.flips:
            raise InputError(f"{self.name} takes no `permutations` matrix. Pass the differences.")
        return signs(y, design)

    def parametric(self, scorer: Scorer, tails: Tails) -> Floats:
        """The binomial test."""
        up, down = ((scorer.fit.response.values[0] == sign).sum(axis=0) for sign in (1, -1))
        return tails.p(special.bdtr(down, up + down, 0.5), special.bdtr(up, up + down, 0.5))


class McNemar(Sign):
    name, title = "mcnemar", "signed root of McNemar's statistic"
    of_any_feature = True

    def scale(self, layout: Layout) -> Floats:
        return np.full(len(layout.fit.sizes), layout.fit.term.length)

    def parametric(self, scorer: Scorer, tails: Tails) -> Floats:
        return tails.of_z(scorer.fit.z())
