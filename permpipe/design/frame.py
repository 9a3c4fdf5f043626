"""A model frame: predictors, covariates, blocks and hypotheses, checked against each other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from permpipe.design.blocks import Blocks, WholeBlockMoves
from permpipe.design.variables import Variable
from permpipe.engine.arrays import Floats, Integers
from permpipe.errors import InputError, Unsupported, counted, listing
from permpipe.formats.numbers import is_number
from permpipe.notices import Notice, warning

_FEW_LEVELS = 4


class Hypothesis(NamedTuple):
    """Columns whose effect is to be tested. Every array has a row for each sample."""

    name: str
    columns: Floats  # as the user gave them
    scores: Floats  # as the statistic uses them: the same, or their ranks
    beside: Floats  # the factor's other levels, or the other tested terms, which are fitted
    variable: Variable | None  # where the columns are the whole of one variable
    levels: tuple[int, int] | None = None  # where it is one level minus another, their codes
    labels: tuple[str, ...] = ()  # of the columns, for a statistic that takes one at a time

    def by_column(self) -> list["Hypothesis"]:
        if self.columns.shape[1] == 1:
            return [self]
        found = []
        for j, label in enumerate(self.labels):
            own, rest = self.columns[:, [j]], np.delete(self.columns, j, 1)
            found.append(Hypothesis(label, own, own, np.c_[self.beside, rest], None))
        return found


@dataclass(frozen=True, eq=False)
class ModelFrame:
    samples: int
    predictors: list[Variable]
    covariates: list[Variable]
    blocks: Blocks  # without a predictor there are none
    warnings: tuple[Notice, ...]
    hypotheses: tuple[Hypothesis, ...] = ()  # contrasts or a formula's terms, to be tested instead
    by_formula: bool = False  # whose numbers are never taken for codes of groups
    label: str | None = None  # the name of the term, if there is just one
    empty_cell: str | None = None  # levels of an interaction that no sample has together
    term_groups: tuple[Variable, ...] = ()  # of a formula's tested terms: their factors, crossed
    summarised: bool = False  # its rows are means or slopes, which rounding has touched
    of_subjects: bool = False  # each block is a subject
    whole_block_moves: WholeBlockMoves | None = None  # else samples move within their blocks

    @cached_property
    def pairs(self) -> Integers | None:
        """(2, pairs): the lower and the higher sample, if every block is a pair or a single."""
        blocks = self.blocks
        if self.hypotheses or self.whole_block_moves:
            return None
        if len(self.predictors) != 1 or blocks.count < 2 or blocks.sizes.max() != 2:
            return None
        x = self.predictors[0].values
        starts = blocks.edges[:-1][blocks.sizes == 2]
        pairs = blocks.members[np.stack([starts, starts + 1])]
        if len(np.unique(x)) != 2 or (x[pairs[0]] == x[pairs[1]]).any():
            return None
        return np.where(x[pairs[0]] < x[pairs[1]], pairs, pairs[::-1])

    def split_in_order(self, order: Any) -> "ModelFrame":
        """With the predictor's splits into lower and higher levels as the predictors."""
        if self.single is None or self.hypotheses:
            raise InputError(
                "`ordered` needs exactly one predictor, and no `contrasts`.", "ordered"
            )
        return replace(self, predictors=self.single.splits(order), label=None)

    @property
    def single(self) -> Variable | None:
        """The predictor, if there is just one."""
        return self.predictors[0] if len(self.predictors) == 1 else None


def crossed(factors: Sequence[Variable], samples: int = 0) -> Integers:
    """Numbered as they first appear, so that renaming a level changes no draw."""
    if not factors:
        return np.zeros(samples, np.int64)
    cells = np.unique([x.values for x in factors], axis=1, return_inverse=True)[1].ravel()
    return np.asarray(pd.factorize(cells)[0], np.int64)


def checked_frame(
    samples: int,
    predictors: list[Variable],
    covariates: list[Variable],
    strata: list[Variable],
    hypotheses: Sequence[Hypothesis] = (),
) -> ModelFrame:
    blocks = Blocks(crossed(strata, samples) if predictors else None)
    # A contrast or interaction that cannot be estimated gets its own message from the design.
    checked = predictors if len(predictors) == 1 or not hypotheses else []
    warnings = [text for x in checked for text in _check_variation(x, strata, blocks)]
    warnings += _idle_strata(predictors, strata, blocks) if blocks.count > 1 else []
    warnings += [text for x in (*predictors, *covariates) for text in _check_type(x)]
    return ModelFrame(samples, predictors, covariates, blocks, tuple(warnings), tuple(hypotheses))


def _idle_strata(
    predictors: list[Variable], strata: list[Variable], blocks: Blocks
) -> Iterator[Notice]:
    values = np.column_stack([x.values for x in predictors])
    idle = ~blocks.sums(values != values[blocks.first][blocks.codes]).any(axis=1)
    if not idle.any():
        return
    names = [
        " ".join((x.levels or [])[int(x.values[row])] for x in strata) for row in blocks.first[idle]
    ]
    lost, rest = blocks.sizes[idle], blocks.sizes[~idle]
    used = counted(len(rest), "pair") if (rest == 2).all() else counted(rest.sum(), "sample")
    # A stratum's own mean takes up one sample. Any more still vary about that mean.
    alone, informing = int((lost == 1).sum()), int(lost[lost > 1].sum())
    ending = f"{used} {'is' if used.startswith('1 ') else 'are'} used"
    if informing:
        ending = f"{informing:,} samples inform the variances but cannot show the effect"
        ending += f", which rests on {used}"
    if alone:
        verb = "adds" if alone == 1 else "add"
        ending = f"{counted(alone, 'sample')} {verb} nothing and {ending}"
    yield warning(
        "strata-of-one-level",
        f"{idle.sum():,} of the {blocks.count:,} strata of {' and '.join(x.name for x in strata)} "
        f"({listing(names, 8)}) {'holds' if idle.sum() == 1 else 'hold'} one level of "
        f"{' and '.join(dict.fromkeys(x.name for x in predictors))} only, so {ending}. "
        "Check how those strata are spelt, or leave them out with `where`.",
    )


def _check_type(x: Variable) -> Iterator[Notice]:
    levels = x.levels or []
    if len(levels) > _FEW_LEVELS and all(map(is_number, levels)) and not x.looks_coded:
        yield warning(
            "numbers-as-groups",
            f"{x.name} holds numbers as text or as categories, so it is taken as {len(levels):,} "
            "groups, some of a single sample. If it is a measurement, give it as numbers.",
        )


def require_two_values(x: Variable) -> None:
    if np.ptp(x.values) == 0:
        raise Unsupported(
            f"the predictor {x.name} has one value only, so there is nothing to test.", "predictor"
        )


def _check_variation(x: Variable, strata: list[Variable], blocks: Blocks) -> Iterator[Notice]:
    """An error if the predictor cannot move within the blocks, and a warning if it hardly can."""
    require_two_values(x)
    mixed = blocks.sums(np.abs(blocks.centred(x.values[:, None])))[:, 0] > 1e-9 * np.ptp(x.values)
    if not mixed.any():
        named_twice = x.levels and any(x.name == y.name for y in strata)  # numbers may have cuts
        raise (InputError if named_twice else Unsupported)(
            f"the predictor {x.name} is confounded with the strata: it is constant within every "
            "stratum, so no rearrangement is possible anywhere. Use coarser `strata`, or none.",
            "predictor",
        )
    movable, samples, columns = int(blocks.sizes[mixed].sum()), len(x.values), x.columns
    left = np.sum(blocks.centred(columns) ** 2) / np.sum((columns - columns.mean(axis=0)) ** 2)
    if blocks.count > 1 and (left < 0.5 or movable < samples / 2):
        yield warning(
            "nearly-confounded-with-strata",
            f"The predictor {x.name} is nearly confounded with the strata, and little is left to "
            f"permute: it varies within {mixed.sum():,} of {blocks.count:,} strata, which hold "
            f"{movable:,} of {counted(samples, 'sample')} and {left:.0%} of its variation. The "
            f"{'effect' if (blocks.sizes[~mixed] > 1).any() else 'test'} rests on those alone.",
        )
