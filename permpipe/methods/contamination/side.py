"""The test under one rule for the direction. `direction: both` takes two of them."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.problem import RoundCounts
from permpipe.engine.rearrangements import Shuffles
from permpipe.methods.contamination.cohort import group_sizes
from permpipe.methods.contamination.columns import TraitGrid
from permpipe.methods.contamination.relocation import Relocation
from permpipe.result import ALPHA

Columns = dict[str, NDArray]  # each is (trait, percentage), or has one value for each trait
_SAME_GAP = 1e-7  # relative; `expected_difference` is summed in fixed point


class Side:
    """Of the traits of a grid that can be tested."""

    def __init__(self, grid: TraitGrid, direction: str, two_sided: bool) -> None:
        self.cohort, self.rows, self.direction = grid.cohort, grid.rows, direction
        self._relocation_of = partial(
            Relocation, grid.cohort, moved=grid.moved, direction=direction, two_sided=two_sided
        )
        self.relocation = self._relocation_of(self.rows)

    def counter(self, shuffles: Shuffles, tests: Integers) -> Callable[[int, int], Integers]:
        """How often a range reaches some tests, which are numbered by trait and percentage."""
        trait, column = np.divmod(tests, self.relocation.columns)
        traits, place = np.unique(trait, return_inverse=True)
        part = self._relocation_of(self.rows[traits])
        return lambda start, stop: part.tally(shuffles, start, stop)[place, column]

    def columns(
        self,
        shuffles: Shuffles,
        permutations: int,
        counts: Integers | None,
        threads: int,
        rounds: Integers | None,
        p_any: Floats | None,
    ) -> Columns:
        """Those of the table, and `higher` for the direction taken. `rounds` give `p` alone."""
        null = self.relocation.inference(shuffles.joint(), counts, threads, p_any)
        if rounds is not None:
            own = RoundCounts(*rounds.reshape(3, *null["p"].shape))
            null["p"] = shuffles.p_values(own.reached, own.drawn)
            null["permutations"] = np.asarray(own.drawn, float)
            if self.relocation.columns == 1:
                null["p_any_percentage"] = null["p"][:, 0].copy()
        for members, apart in self._enumerated_apart(permutations, shuffles.seed):
            for name, values in apart.items():
                null[name][members] = values

        observed = self.relocation.observed
        groups, cohens_d, constant = self._groups()
        skewness = np.where(constant, np.nan, observed.skewness)
        skewness_p = np.where(constant.any(axis=1), np.nan, null.pop("skewness_p"))
        columns: Columns = {
            "higher": observed.higher,
            **groups,
            "expected_difference": null.pop("expected_difference"),
            "cohens_d": cohens_d,
            **null,
            "skewness_negative": skewness[:, 0],
            "skewness_positive": skewness[:, 1],
            "skewness_p": skewness_p,
            "paradox": observed.opposed & (skewness_p <= ALPHA),
        }
        if self.direction not in ("auto", "skewness"):
            del columns["p_doubled"]
        if self.cohort.stratified:
            raw, positive = self.cohort.raw[self.rows], self.cohort.positive
            present = self.relocation.traits.present
            means = [_mean(np.nan_to_num(raw), group & present) for group in (~positive, positive)]
            columns["crude_difference"] = means[0] - means[1]
        return columns

    def _enumerated_apart(
        self, permutations: int, seed: int
    ) -> Iterator[tuple[Integers, dict[str, Floats]]]:
        """Traits with missing values whose own labellings are few enough to go through."""
        present = self.relocation.traits.present
        gapped = np.flatnonzero(~present.all(axis=1))
        sizes = group_sizes(present[gapped], self.cohort.positive, self.cohort.stratum)
        log_ways = (gammaln(sizes.sum(axis=2) + 1) - gammaln(sizes + 1).sum(axis=2)).sum(axis=1)
        few = gapped[log_ways < np.log(permutations) + 1e-6]
        patterns, pattern_of = np.unique(present[few], axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            members = few[pattern_of.ravel() == number]
            part = self._relocation_of(self.rows[members], kept=pattern)
            shuffles = part.shuffles(permutations, seed)
            if shuffles.exact:
                yield members, part.inference(shuffles, None, 1)

    def _groups(self) -> tuple[dict[str, Floats], Floats, Flags]:
        """The relocated groups, Cohen's d, and (trait, group) which were constant as labelled."""
        traits, scale = self.relocation.traits, self.relocation.range[:, None]
        scaled = np.take_along_axis(traits.values, traits.order, axis=1)
        values = np.take_along_axis(self.cohort.values[self.rows], traits.order, axis=1)
        present = ~np.isnan(values)
        values[~present] = 0
        negative = ~self.cohort.positive[traits.order] & present
        from_below = np.cumsum(negative, axis=1)
        from_above = traits.sizes[:, :1] + 1 - from_below
        rank = np.where(self.relocation.observed.higher[:, None], from_below, from_above)

        # (trait, group, column); column 0 is the groups as labelled.
        moved = np.c_[np.zeros(len(rank), np.int64), traits.moved]
        sizes = traits.sizes[:, :, None] + np.stack([-moved, moved], axis=1)
        means, squares = np.empty((2, *sizes.shape))
        for column in range(moved.shape[1]):
            stays = negative & (rank > moved[:, [column]])
            for group, members in enumerate([stays, present & ~stays]):
                means[:, group, column] = _mean(values, members)
                deviations = (scaled - _mean(scaled, members)[:, None]) * members
                squares[:, group, column] = (deviations * deviations).sum(axis=1)
        flat = squares <= sizes * traits.tolerances[:, :1, None] ** 2
        squares[flat] = 0
        sizes, means, squares = sizes[:, :, 1:], means[:, :, 1:], squares[:, :, 1:]
        sd = np.sqrt(squares / np.where(sizes > 1, sizes - 1, np.nan))
        pooled = np.sqrt(squares.sum(axis=1) / (sizes.sum(axis=1) - 2)) * scale
        difference = means[:, 0] - means[:, 1]
        columns = {
            "mean_negative": means[:, 0],
            "mean_positive": means[:, 1],
            "sd_negative": sd[:, 0] * scale,
            "sd_positive": sd[:, 1] * scale,
            "difference": difference,
        }
        return columns, difference / np.where(pooled > 0, pooled, np.nan), flat[:, :, 0]


def better_of(higher: Columns, lower: Columns) -> Columns:
    """For each row the direction with the smaller p, doubled for having tried both.

    The two tests seldom reject together by chance, so doubling wastes next to nothing.
    """
    # Between equal p-values, as on the floor, take the larger gap beyond what relocation makes.
    gaps = [side["difference"] - side["expected_difference"] for side in (higher, lower)]
    wider = gaps[0] + gaps[1] >= -_SAME_GAP * (abs(gaps[0]) + abs(gaps[1]))
    first = np.where(higher["p"] == lower["p"], wider, higher["p"] < lower["p"])
    columns = {}
    for name, values in higher.items():
        if name == "p_any_percentage":
            columns[name] = np.minimum(2 * np.minimum(values, lower[name]), 1)
            columns |= {"p_negatives_higher": higher["p"], "p_negatives_lower": lower["p"]}
        else:  # a column with one value for each trait does not depend on the direction
            columns[name] = np.where(first, values, lower[name]) if values.ndim == 2 else values
    return columns | {"higher": first, "p": np.minimum(2 * columns["p"], 1)}


def _mean(values: Floats, members: Flags) -> Floats:
    return np.asarray((values * members).sum(axis=1) / members.sum(axis=1))
