"""What is tested, what is fitted, and within what the samples are exchangeable."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from permpipe.errors import InputError, counted, listing, require_choice
from permpipe.methods.inputs import Floats, aligned_with, as_frame, as_levels
from permpipe.methods.permutation.linear import Strata, orthonormal
from permpipe.methods.permutation.statistics import OF_DIFFERENCES, OF_GROUPS, STATISTICS, fitting
from permpipe.methods.permutation.variables import Variable, stacked, variables, with_reference
from permpipe.methods.ranks import mid_ranks


@dataclass(frozen=True, eq=False)
class Term:
    """One row of the results for each feature."""

    name: str
    columns: Floats  # as the user gave them
    others: Floats  # orthonormal: the factor's other levels, fitted beside the covariates
    tested: Floats  # orthonormal: what the term adds to all that is fitted
    scores: Floats  # the column that a signed statistic uses: as given, or its ranks
    groups: NDArray[np.int64] | None  # where the term is one variable, the codes of its values


def _text_columns(y: Any) -> tuple[list[str], bool]:
    """The features that are not numbers, and whether any other is."""
    frame = as_frame(y)
    kinds = frame.dtypes.to_numpy()
    text = {kind for kind in set(kinds) if not pd.api.types.is_numeric_dtype(kind)}
    names = [str(x) for x, kind in zip(frame, kinds, strict=True) if kind in text] if text else []
    return names, len(names) < len(kinds)


class Design:
    def __init__(
        self,
        y: Any,
        predictor: Any,
        *,
        reference: Any,
        covariates: Any,
        strata: Any,
        statistic: str | None,
        rotation: bool,
        may_pair: bool,
    ) -> None:
        self.samples = len(as_frame(y))
        self.warnings: list[str] = []
        self.predictors = with_reference(variables(y, predictor, "predictor"), reference)
        self.covariates = variables(y, covariates, "covariates")
        codes = np.zeros(self.samples, np.int64)
        if strata is not None:
            if predictor is None:
                raise InputError(
                    "`strata` restrict how a predictor is shuffled, but there is no `predictor`. "
                    "Name one, or remove `strata` for a one-sample test."
                )
            codes = pd.factorize(as_levels(aligned_with(y, strata, "strata"), "strata")[0])[0]
        self.strata = Strata(None if predictor is None else codes)
        self._check_variation()
        pairs = self._pairs()
        text, numbers = _text_columns(y)
        if text and numbers and statistic not in ("chisq", "chisq_separated", "fisher", "mcnemar"):
            raise InputError(
                f"{listing(text)} holds text, and the other features numbers. Test them apart, or "
                "ask for `statistic: chisq` to take all as categories."
            )
        self.text = bool(text)
        self.name = self._choose(statistic, self.text, pairs is not None, rotation)
        self.statistic = STATISTICS[self.name]
        fitted = stacked(self.covariates, self.samples)
        self.pairs = pairs if self.name in OF_DIFFERENCES and may_pair else None
        if self.statistic.response == "signs" and self.predictors and self.pairs is None:
            raise InputError(f"{self.name} takes no `permutations` matrix. Pass the differences.")
        if self.pairs is not None:
            fitted = fitted[self.pairs[1]] - fitted[self.pairs[0]]
            self.strata = Strata(None)
        self.flips = self.strata.codes is None
        self.size = len(fitted)  # samples, or pairs
        self.fitted = orthonormal(fitted, self.strata)
        self.terms = [self._term(*parts) for parts in self._term_parts()]
        if len({self.freedom(term) for term in self.terms}) > 1:  # their scores would not compare
            raise InputError(
                f"with {self.name}, a predictor of three or more levels needs an analysis of its "
                "own. List the others under `covariates` there, or use the statistic f."
            )
        rows = np.c_[stacked(self.predictors, self.samples), stacked(self.covariates, self.samples)]
        self.cells = np.unique(rows, axis=0, return_inverse=True)[1].ravel() if rows.size else codes

    def _check_variation(self) -> None:
        for x in self.predictors:
            if np.ptp(x.values) == 0:
                raise InputError(
                    f"the predictor {x.name} has one value only, so there is nothing to test."
                )
            mixed = self.strata.sums(np.abs(self.strata.centred(x.values[:, None])))[
                :, 0
            ] > 1e-9 * np.ptp(x.values)
            if not mixed.any():
                raise InputError(
                    f"the predictor {x.name} is confounded with the strata: it is constant within "
                    "every stratum, so no rearrangement is possible anywhere. Use coarser "
                    "`strata`, or none."
                )
            movable = int(np.diff(self.strata.edges)[mixed].sum())
            left = _share_left(x.columns, self.strata.centred(x.columns))
            if self.strata.count > 1 and (left < 0.5 or movable < self.samples / 2):
                self.warnings.append(
                    f"The predictor {x.name} is nearly confounded with the strata, and little is "
                    f"left to permute: it varies within {mixed.sum():,} of {self.strata.count:,} "
                    f"strata, which hold {movable:,} of {counted(self.samples, 'sample')} and "
                    f"{left:.0%} of its variation. The test rests on those alone."
                )

    def _pairs(self) -> NDArray[np.int64] | None:
        """The lower and the higher sample of each pair, if every stratum is one or a single."""
        sizes = np.diff(self.strata.edges)
        if len(self.predictors) != 1 or self.strata.count < 2 or sizes.max() != 2:
            return None
        x = self.predictors[0].values
        starts = self.strata.edges[:-1][sizes == 2]
        pairs = self.strata.members[np.stack([starts, starts + 1])]
        if len(np.unique(x)) != 2 or (x[pairs[0]] == x[pairs[1]]).any():
            return None
        return np.where(x[pairs[0]] < x[pairs[1]], pairs, pairs[::-1])

    def _choose(self, name: str | None, text: bool, paired: bool, rotation: bool) -> str:
        if name is None:
            several = any(len(x.levels or ()) > 2 for x in self.predictors)
            name = "chisq" if text else "f" if several else "t"
        require_choice("statistic", name, STATISTICS)
        single = self.predictors[0] if len(self.predictors) == 1 else None
        if single and single.levels is None and name in OF_GROUPS and single.looks_coded:
            self.predictors = [single := single.as_factor()]
        groups = len(single.levels) if single and single.levels else None
        allowed = fitting(
            groups=groups,
            one_sample=not self.predictors,
            paired=paired,
            text=text,
            covariates=bool(self.covariates),
            rotation=rotation,
        )
        if name not in allowed:
            kind = "pairs" if paired else f"{groups} groups" if groups else "a numeric predictor"
            kind = {0: "one sample", 1: kind}.get(len(self.predictors), "several predictors")
            extras = {
                "a categorical response": text,
                "covariates": self.covariates,
                "rotation": rotation,
            }
            design = ", ".join([kind, *(label for label, has in extras.items() if has)])
            fix = f"These do: {', '.join(allowed)}." if allowed else "None does: simplify it."
            if self.covariates and self.predictors and STATISTICS[name].response != "values":
                fix += " Or move the covariates to `strata`."
            raise InputError(f"the statistic {name!r} does not fit this design ({design}). {fix}")
        return name

    def _term_parts(self) -> list[tuple[str, Floats, Floats, Variable | None]]:
        """Each term's name, its columns, the columns fitted beside it, and its variable."""
        none = np.empty((self.size, 0))
        if self.flips:
            x = self.predictors[0] if self.predictors else None
            name = "mean" if x is None else _contrast(x, 1)
            return [(name, np.ones((self.size, 1)), none, None)]
        if not self.statistic.signed:
            name = " + ".join(x.name for x in self.predictors)
            single = self.predictors[0] if len(self.predictors) == 1 else None
            factor = single if single and single.levels else None
            return [(name, stacked(self.predictors, self.size), none, factor)]
        parts: list[tuple[str, Floats, Floats, Variable | None]] = []
        for x in self.predictors:
            if self.name == "chisq_separated":
                for code, level in enumerate(x.levels or ()):
                    cell = Variable(f"{x.name}: {level}", (x.values == code).astype(float))
                    parts.append((cell.name, cell.columns, none, cell))
                continue
            columns = x.columns
            for j in range(columns.shape[1]):
                alone = x if columns.shape[1] == 1 else None
                parts.append(
                    (_contrast(x, j + 1), columns[:, [j]], np.delete(columns, j, 1), alone)
                )
        return parts

    def _term(self, name: str, columns: Floats, beside: Floats, variable: Variable | None) -> Term:
        scores = mid_ranks(columns) if self.name == "spearman" else columns
        others = orthonormal(beside, self.strata, self.fitted)
        tested = orthonormal(scores, self.strata, np.c_[self.fitted, others])
        alone = orthonormal(scores, Strata(None if self.flips else np.zeros(self.size, int)))
        lost = alone.shape[1] - tested.shape[1]
        culprits = " and ".join(
            ["the strata"] * (self.strata.count > 1) + ["the covariates"] * bool(self.covariates)
        )
        if not tested.shape[1]:
            raise InputError(
                f"the predictor {name} is confounded with {culprits}: they explain it wholly, so "
                "its effect cannot be told from theirs. Remove the one that repeats it."
            )
        left = float(np.sum((tested.T @ alone) ** 2)) / alone.shape[1]
        if lost:
            self.warnings.append(
                f"{name} is partly confounded with {culprits}: {lost} of its {alone.shape[1]} "
                "contrasts cannot be tested. The test covers the rest."
            )
        elif self.covariates and left < 0.1:
            self.warnings.append(
                f"{name} is nearly confounded with {culprits}: only {left:.0%} of its variation "
                "is left."
            )
        groups = None if variable is None else np.unique(variable.values, return_inverse=True)[1]
        term = Term(name, columns, others, tested, scores, groups)
        if self.freedom(term) < 1:
            fix = "It needs more of them" + f", or fewer of {culprits}" * bool(culprits)
            fix += ". If it is a measurement, it must hold numbers only" * (tested.shape[1] > 5)
            units = counted(self.size, "sample" if self.pairs is None else "pair")
            raise InputError(f"with {units}, no degree of freedom is left to test {name}. {fix}.")
        return term

    def freedom(self, term: Term) -> int:
        used = self.fitted.shape[1] + term.others.shape[1] + term.tested.shape[1]
        return self.size - self.strata.count - used


def _share_left(columns: Floats, left: Floats) -> float:
    return float(np.sum(left**2) / np.sum((columns - columns.mean(axis=0)) ** 2))


def _contrast(x: Variable, code: int) -> str:
    return x.name if x.levels is None else f"{x.name}: {x.levels[code]} vs {x.levels[0]}"
