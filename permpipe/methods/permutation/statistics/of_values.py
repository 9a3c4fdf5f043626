"""Statistics of the measured values."""

import numpy as np

from permpipe.engine.arrays import Floats
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.kernels.linear import Link
from permpipe.methods.permutation.layouts import Layout
from permpipe.methods.permutation.scorer import Scorer
from permpipe.methods.permutation.statistics.base import LinearStatistic, Setting, Statistic
from permpipe.multiplicity.rows import Tails


def _unexplained(explained: Floats, floor: float) -> Floats:
    """`floor` keeps the t or F of a perfect fit finite."""
    return np.maximum(np.where(1 - explained < 1e-14, 0.0, 1 - explained), floor)


class OfValues(LinearStatistic):
    pools_variances = of_any_term = True

    def fits(self, setting: Setting) -> bool:
        return not setting.text

    def parametric(self, scorer: Scorer, tails: Tails) -> Floats:
        model = scorer.fit.model
        return (
            tails.of_t(model.t(), model.residuals.total_df()) if self.signed else model.f_test()[1]
        )


class T(OfValues):
    """Student's t with a pooled variance, scored as the correlation that it rises with."""

    name, title, link = "t", "t statistic", Link.T
    of_differences = of_f_family = in_enrichment = takes_margin = True

    def from_scores(self, fit: Fit, scores: Floats, floor: float = 0.0) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(scores * np.sqrt(fit.df[1] / _unexplained(scores**2, floor)))

    def reported(self, scorer: Scorer) -> Floats:
        return scorer.fit.model.t() if scorer.fit.prior else super().reported(scorer)


class F(OfValues):
    """Fisher's F, scored as the share of variance explained."""

    name, title, link = "f", "F statistic", Link.F
    signed = False
    of_groups = of_f_family = True

    def variant(self, setting: Setting) -> Statistic:
        return UnequalF() if setting.unequal_terms else self

    def from_scores(self, fit: Fit, scores: Floats, floor: float = 0.0) -> Floats:
        df1, df2 = fit.df
        with np.errstate(divide="ignore"):
            return np.asarray(scores / _unexplained(scores, floor) * (df2 / df1))

    def reported(self, scorer: Scorer) -> Floats:
        return scorer.fit.model.f_test()[0] if scorer.fit.prior else super().reported(scorer)


class UnequalF(F):
    """For terms whose degrees of freedom differ, and whose F therefore share no scale."""

    null_scale = "the share of variance explained"

    def variant(self, setting: Setting) -> Statistic:
        return self

    def from_scores(self, fit: Fit, scores: Floats, floor: float = 0.0) -> Floats:
        return scores

    def reported(self, scorer: Scorer) -> Floats:
        return scorer.fit.model.f_test()[0]


class TOrF(UnequalF):
    title = "t statistic, or F for a term of several columns"

    def reported(self, scorer: Scorer) -> Floats:
        return scorer.fit.model.t() if scorer.fit.term.df[0] == 1 else super().reported(scorer)


class Pearson(OfValues):
    name, title, link = "pearson", "Pearson correlation", Link.CORRELATION
    in_enrichment = of_slopes = True


class Sum(OfValues):
    """The cross-product of feature and predictor, centred on its null mean."""

    name, title, link = "sum", "centred sum", Link.SUM
    of_differences = takes_margin = True

    def scale(self, layout: Layout) -> Floats:
        return layout.fit.length * layout.fit.term.length

    def ranked_by_t(self, fit: Fit) -> bool:
        # Where other columns are fitted, ranking the bare statistic would reject too often.
        return bool(fit.nuisance.shape[1])

    def needs_sizes(self, fit: Fit) -> bool:
        return not self.ranked_by_t(fit)

    def from_scores(self, fit: Fit, scores: Floats, floor: float = 0.0) -> Floats:
        return T().from_scores(fit, scores, floor) if self.ranked_by_t(fit) else scores

    def reported(self, scorer: Scorer) -> Floats:
        return scorer.fit.cross_product() if self.ranked_by_t(scorer.fit) else scorer.observed


class Coefficient(Sum):
    name, title, link = "coefficient", "regression coefficient", Link.SLOPE
    of_slopes = True
    of_differences = False

    def scale(self, layout: Layout) -> Floats:
        return layout.fit.length / layout.fit.term.length

    def reported(self, scorer: Scorer) -> Floats:
        model = scorer.fit.model
        return (
            model.coefficients - model.offset if self.ranked_by_t(scorer.fit) else scorer.observed
        )
