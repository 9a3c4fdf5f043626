"""A design: the terms that are tested, the nuisance that is fitted, and the blocks."""

from dataclasses import dataclass

import numpy as np

from permpipe.design.blocks import Blocks
from permpipe.design.frame import Hypothesis, ModelFrame
from permpipe.design.linear import orthonormal
from permpipe.design.variables import Variable, require_few_terms, stacked
from permpipe.engine.arrays import Floats, Integers
from permpipe.errors import InputError, Unsupported, counted
from permpipe.notices import warning


def each_contrast(frame: ModelFrame) -> list[Hypothesis]:
    """One for each numeric predictor, and one for each level against its factor's reference."""
    if frame.hypotheses:
        return [part for x in frame.hypotheses for part in x.by_column()]
    found = []
    for x in frame.predictors:
        require_few_terms(x, len(x.levels or ()))
        columns = x.columns
        for j in range(columns.shape[1]):
            own, whole = columns[:, [j]], x if columns.shape[1] == 1 else None
            beside = np.delete(columns, j, 1)
            found.append(Hypothesis(x.contrast(j + 1), own, own, beside, whole, (0, j + 1)))
    return found


def all_together(frame: ModelFrame) -> list[Hypothesis]:
    if frame.hypotheses:
        return list(frame.hypotheses)
    name = " + ".join(x.name for x in frame.predictors)
    columns = stacked(frame.predictors, frame.samples)
    factor = frame.single if frame.single and frame.single.levels else None
    return [Hypothesis(name, columns, columns, columns[:, :0], factor)]


def each_level(frame: ModelFrame) -> list[Hypothesis]:
    """One for each level of a factor, against all its other levels."""
    levels = [
        Variable(f"{x.name}: {level}", (x.values == code).astype(float))
        for x in frame.predictors
        for code, level in enumerate(x.levels or ())
    ]
    return [Hypothesis(x.name, x.columns, x.columns, x.columns[:, :0], x) for x in levels]


@dataclass(frozen=True, eq=False)
class DesignTerm:
    """A hypothesis within its design. It gives each feature one row of the results."""

    name: str
    columns: Floats
    scores: Floats
    others: Floats  # orthonormal: the factor's other levels, fitted beside the covariates
    tested: Floats  # orthonormal: what the term adds to all that is fitted
    groups: Integers | None  # where the term is one variable, the codes of its values
    df: tuple[int, int]  # of the term and of the residuals, with no value missing

    @property
    def length(self) -> float:
        """The length of the term's column, once all else is fitted."""
        return float(self.tested[:, 0] @ self.scores[:, 0])


class Design:
    """With `paired`, the units are the differences within the frame's pairs.

    Those, like samples without a predictor, are tested for a mean of 0 by flipping their signs,
    and `hypotheses` has no part in it.
    """

    def __init__(self, frame: ModelFrame, hypotheses: list[Hypothesis], paired: bool) -> None:
        self.frame, self.warnings = frame, list(frame.warnings)
        self.pairs = frame.pairs if paired else None
        self.blocks, nuisance = frame.blocks, stacked(frame.covariates, frame.samples)
        # Samples of one cell are alike to every term, so swapping them is no new rearrangement.
        rows = np.c_[stacked(frame.predictors, frame.samples), nuisance]
        self.cells = np.unique(rows, axis=0, return_inverse=True)[1].ravel() if rows.size else None
        if self.pairs is not None:
            self.blocks, nuisance = Blocks(None), nuisance[self.pairs[1]] - nuisance[self.pairs[0]]
        self.flips = self.blocks.codes is None
        self.size = len(nuisance)  # samples, or pairs
        self.nuisance = orthonormal(nuisance, self.blocks)
        if self.flips:
            name = frame.single.contrast(1) if frame.single else "mean"
            ones = np.ones((self.size, 1))
            hypotheses = [Hypothesis(name, ones, ones, ones[:, :0], None)]
        if frame.label and len(hypotheses) == 1:
            hypotheses = [hypotheses[0]._replace(name=frame.label)]
        self.terms = [self._term(hypothesis) for hypothesis in hypotheses]

    @property
    def kind(self) -> str:
        return "pairs" if self.pairs is not None else "one sample" if self.flips else "predictor"

    def _term(self, hypothesis: Hypothesis) -> DesignTerm:
        name, columns, scores, beside, variable = hypothesis[:5]
        frame, covariates = self.frame, self.frame.covariates
        others = orthonormal(beside, self.blocks, self.nuisance)
        tested = orthonormal(scores, self.blocks, np.c_[self.nuisance, others])
        alone = orthonormal(scores, self.blocks.as_one(self.size))
        lost = alone.shape[1] - tested.shape[1]
        fitted = []
        if self.blocks.count > 1:
            fitted.append("the subjects" if frame.of_subjects else "the strata")
        if covariates or (frame.by_formula and beside.size):
            fitted.append("the other terms" if frame.by_formula else "the covariates")
        culprits = " and ".join(fitted)
        if frame.empty_cell and (lost or not tested.shape[1]):
            raise Unsupported(
                f"{name} cannot be estimated: no sample has {frame.empty_cell}. Leave one of those "
                "levels out with `where`, or take the interaction out of `formula`."
            )
        if not tested.shape[1] and frame.hypotheses:
            raise Unsupported(
                f"{name} cannot be estimated: {culprits} explain it wholly, so its effect cannot "
                "be told from theirs. Remove what repeats it, or compare other levels."
            )
        if not tested.shape[1]:
            named_twice = {x.name for x in frame.predictors} & {x.name for x in covariates}
            raise (InputError if named_twice else Unsupported)(
                f"the predictor {name} is confounded with {culprits}: they explain it wholly, so "
                "its effect cannot be told from theirs. Remove the one that repeats it.",
                "predictor",
            )
        left = float(np.sum((tested.T @ alone) ** 2)) / alone.shape[1]
        if lost:
            text = (
                f"{name} is partly confounded with {culprits}: {lost} of its {alone.shape[1]} "
                "contrasts cannot be tested. The test covers the rest."
            )
            self.warnings.append(warning("partly-confounded", text))
        elif covariates and left < 0.1 and not (frame.hypotheses or frame.of_subjects):
            text = f"{name} is nearly confounded with {culprits}: only {left:.0%} of its variation"
            self.warnings.append(warning("nearly-confounded", f"{text} is left."))
        used = self.blocks.count + self.nuisance.shape[1] + others.shape[1] + tested.shape[1]
        if self.size <= used:
            fix = f", or fewer of {culprits}" if culprits else ""
            if tested.shape[1] > 5:
                fix += ". If it is a measurement, it must hold numbers only"
            units = counted(self.size, "sample" if self.pairs is None else "pair")
            raise Unsupported(
                f"with {units}, no degree of freedom is left to test {name}. It needs more of "
                f"them{fix}."
            )
        groups = None if variable is None else np.unique(variable.values, return_inverse=True)[1]
        df = tested.shape[1], self.size - used
        return DesignTerm(name, columns, scores, others, tested, groups, df)
