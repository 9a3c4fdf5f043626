"""What a statistic must say about itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from permpipe.design.frame import ModelFrame
from permpipe.design.resampling import Resampling
from permpipe.design.terms import Design, Hypothesis, all_together, each_contrast
from permpipe.engine.arrays import Flags, Floats
from permpipe.methods.permutation.fit import Fit
from permpipe.methods.permutation.kernels.linear import Link
from permpipe.methods.permutation.layouts import Layout, layout_for
from permpipe.methods.permutation.response import Response, numbers, shifted
from permpipe.methods.permutation.scorer import KernelScorer, Scorer
from permpipe.multiplicity.rows import Tails


@dataclass(frozen=True)
class Setting:
    """What decides whether a statistic can be used."""

    predictors: int  # 0 for a test of one sample
    groups: int | None  # None unless the predictor is one factor
    paired: bool
    strata: bool
    covariates: bool
    rotation: bool
    text: bool  # the features are categories
    hypotheses: bool = False  # the terms are contrasts, an interaction, or several of a formula
    two_levels: bool = False  # each of them is one level minus another
    unequal_terms: bool = False  # they differ in their degrees of freedom

    @property
    def only_shuffled(self) -> bool:
        """Whether the values are just moved. Covariates and rotation also mix them."""
        return not (self.covariates or self.rotation)

    def __str__(self) -> str:
        kind = f"{self.groups} groups" if self.groups else "a numeric predictor"
        kinds = {0: "one sample", 1: "pairs" if self.paired else kind}
        extras = {"a categorical response": self.text, "covariates": self.covariates}
        extras["contrasts or a formula's terms"] = self.hypotheses
        extras["strata"] = self.strata and not self.paired
        labels = [label for label, has in (extras | {"rotation": self.rotation}).items() if has]
        return ", ".join([kinds.get(self.predictors, "several predictors"), *labels])


class Statistic:
    """A subclass has `name`, `title` and `fits`, and either `compute` or a `scorer` of its own."""

    name: str  # in the config
    title: str  # in the report's methods paragraph
    signed = True  # it has a direction, and a row for each contrast; else one for the predictor
    of_differences = False  # it also tests one sample, and takes pairs as their differences
    of_groups = False  # it takes a predictor of repeated whole numbers as groups
    of_slopes = False  # asking for it says that a predictor's numbers are measurements
    categorical = False  # it takes every feature as categories
    of_any_feature = False  # it takes features of numbers and features of text side by side
    of_ranks = False  # it sees only the order of the values
    of_f_family = False  # it is t or F, and so can be pooled and moderated
    pairwise = False  # it tests one level against another on their own samples alone
    of_any_term = False  # it tests any term of a linear model, such as an interaction
    in_enrichment = False  # its scores have a sign, and compare between features
    pools_variances = False  # it is misled by groups that differ in both size and spread
    takes_margin = False  # its effect has the feature's units, and can be tested against any value
    null_scale = ""  # in words, if the null distribution is not that of the reported statistic

    def fits(self, setting: Setting) -> bool:
        """Whether it is valid. A statistic is asked about one sample only if `of_differences`."""
        raise NotImplementedError

    def compute(self, y: Floats, x: Floats) -> Floats:
        """Each feature's statistic, centred on 0 if signed, and free of the features' units.

        `y` is (samples, features) with NaN for missing. Each feature has been centred within its
        strata, unless signs are flipped, and scaled to a sum of squares of 1. `x` is the rearranged
        term, (samples, columns): 1 for the tested level and 0 otherwise, or the numbers, or the
        signs.
        """
        raise NotImplementedError

    def variant(self, setting: Setting) -> "Statistic":
        """Itself, unless it takes another form in some designs."""
        return self

    def hypotheses(self, frame: ModelFrame) -> list[Hypothesis]:
        return each_contrast(frame) if self.signed else all_together(frame)

    def response(self, y: Any, design: Design) -> Response:
        return numbers(y, design)

    @property
    def tests_risks(self) -> bool:
        """Whether a margin for a feature of two values is, with it, a difference of risks."""
        return self.takes_margin

    def response_at(self, fit: Fit, offset: Floats) -> Response:
        """The fit's response, where the effect under the null is `offset`."""
        return shifted(fit.response, fit.term.columns, offset)

    def distance(self, fit: Fit) -> Floats:
        """From the null, with a sign. It tells which of two margins is the harder to reject."""
        return fit.model.t()

    def shifts(self, fit: Fit, tested: Flags, confidence: float) -> Floats | None:
        """The column `shift` and its interval, where `effect` is not what the test is about."""
        return None

    def scorer(self, fit: Fit, resampling: Resampling) -> Scorer:
        return Scorer(fit, resampling, self.compute)

    def ranked_by_t(self, fit: Fit) -> bool:
        """Whether the test ranks t in place of the statistic that it reports."""
        return False

    def needs_sizes(self, fit: Fit) -> bool:
        """Whether its null depends much on how many values each group has."""
        return self.categorical

    def from_scores(self, fit: Fit, scores: Floats, floor: float = 0.0) -> Floats:
        """The statistic that was ranked, where the scores only rise and fall with it."""
        return scores

    def reported(self, scorer: Scorer) -> Floats:
        """The column `statistic`."""
        return self.from_scores(scorer.fit, scorer.observed)

    def parametric(self, scorer: Scorer, tails: Tails) -> Floats:
        """The column `p_parametric`: the textbook test's p-value."""
        return np.full(len(scorer.observed), np.nan)

    def effects(self, fit: Fit, confidence: float) -> tuple[Floats, Floats, Floats]:
        """The column `effect` and its interval, from the values in `fit.response.measured`."""
        return (np.full(len(fit.sizes), np.nan),) * 3


class LinearStatistic(Statistic):
    """One that the kernels of the linear model compute."""

    link: Link

    def scale(self, layout: Layout) -> Floats | float:
        """The factor from the kernel's correlation, or share explained, to the statistic."""
        return 1.0

    def scorer(self, fit: Fit, resampling: Resampling) -> Scorer:
        by_t = self.ranked_by_t(fit)
        layout = layout_for(fit, resampling, Link.T if by_t else self.link, self.signed)
        return KernelScorer(layout, np.ones(len(fit.sizes)) * (1.0 if by_t else self.scale(layout)))

    def effects(self, fit: Fit, confidence: float) -> tuple[Floats, Floats, Floats]:
        if fit.response.measured is None or fit.term.columns.shape[1] > 1:
            return super().effects(fit, confidence)
        effect, margin = fit.model.coefficients, fit.model.margin(confidence)
        return effect, effect - margin, effect + margin
