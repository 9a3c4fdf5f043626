"""Statistics of ranks and of signs."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from permpipe.design.frame import ModelFrame
from permpipe.design.terms import Design, Hypothesis, each_contrast
from permpipe.engine.arrays import Flags, Floats
from permpipe.engine.ranks import mid_ranks
from permpipe.errors import InputError
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.kernels.linear import Link
from permpipe.methods.permutation.layouts import Layout
from permpipe.methods.permutation.response import Response, numbers, ranks, shifted, signs
from permpipe.methods.permutation.risks import Pairs, score_interval
from permpipe.methods.permutation.scorer import Scorer
from permpipe.methods.permutation.shifts import higher_group, hodges_lehmann, median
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
        # Differences that all have one sign are strong evidence to a test of signs or ranks.
        return ranks(numbers(y, design, may_be_constant=design.flips), design)

    def response_at(self, fit: Fit, offset: Floats) -> Response:
        group = higher_group(fit.term)
        column = fit.term.columns if group is None else group[:, None].astype(float)
        return ranks(shifted(fit.response, column, offset), fit.design)

    def distance(self, fit: Fit) -> Floats:
        return fit.z()

    def shifts(self, fit: Fit, tested: Flags, confidence: float) -> Floats | None:
        return hodges_lehmann(fit, tested, confidence)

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
    in_enrichment = takes_margin = True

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
        return signs(numbers(y, design, may_be_constant=True))

    def response_at(self, fit: Fit, offset: Floats) -> Response:
        return signs(super().response_at(fit, offset))

    def distance(self, fit: Fit) -> Floats:
        return fit.z()

    def shifts(self, fit: Fit, tested: Flags, confidence: float) -> Floats | None:
        return median(fit, tested, confidence)

    def parametric(self, scorer: Scorer, tails: Tails) -> Floats:
        """The binomial test."""
        up, down = ((scorer.fit.response.values[0] == sign).sum(axis=0) for sign in (1, -1))
        return tails.p(special.bdtr(down, up + down, 0.5), special.bdtr(up, up + down, 0.5))


class McNemar(Sign):
    name, title = "mcnemar", "signed root of McNemar's statistic"
    of_any_feature = tests_risks = True
    takes_margin = False

    def shifts(self, fit: Fit, tested: Flags, confidence: float) -> None:
        return None

    def effects(self, fit: Fit, confidence: float) -> tuple[Floats, Floats, Floats]:
        effect, *limits = super().effects(fit, confidence)
        changes = fit.response.measured
        assert changes is not None
        of_risks = np.isin(np.nan_to_num(changes), (-1, 0, 1)).all(axis=0)
        lower, upper = np.where(of_risks, score_interval(Pairs.of(changes), confidence), limits)
        return effect, lower, upper

    def scale(self, layout: Layout) -> Floats:
        return np.full(len(layout.fit.sizes), layout.fit.term.length)

    def parametric(self, scorer: Scorer, tails: Tails) -> Floats:
        return tails.of_z(scorer.fit.z())
