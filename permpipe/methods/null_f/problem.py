"""Null-F in the three steps: prepare, tally, finish."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from permpipe.errors import InputError, counted, listing, require_choice
from permpipe.methods import inputs
from permpipe.methods.inputs import Floats
from permpipe.methods.null_f.block import Block, half_shuffles
from permpipe.methods.null_f.observed import anova, f_plus
from permpipe.methods.pooling import TAILS, Pool, pooled_null
from permpipe.methods.result import Result
from permpipe.methods.spine import Counts
from permpipe.resampling.rearrangements import Shuffles

_FEW_FEATURES = 20


class NullFProblem:
    """See `null_f_test`. `order` ranks the samples for `split="ordered"`; by default their rows."""

    def __init__(
        self,
        y: Any,
        groups: Any,
        *,
        permutations: int = 10_000,
        scheme: str = "within",
        split: str = "seeded",
        homogeneity_alpha: float | None = None,
        seed: int = 0,
        order: NDArray | None = None,
    ) -> None:
        require_choice("scheme", scheme, ("within", "across"))
        require_choice("split", split, ("seeded", "ordered"))
        _check_homogeneity(homogeneity_alpha, scheme)
        self._scheme, self._split, self._alpha = scheme, split, homogeneity_alpha
        self._permutations, self._order = permutations, order
        self._values, self._features = inputs.as_matrix(y)
        codes, self._levels = inputs.as_levels(inputs.aligned_with(y, groups, "groups"), "groups")
        _check_groups(np.bincount(codes), self._levels)
        # Groups go by their first sample, so that renaming one changes no result.
        self._codes, self._level_codes = pd.factorize(codes)
        self.rearrangements = half_shuffles(self._codes, scheme, permutations, seed)
        self._groups = len(self._levels)
        present = ~np.isnan(self._values)
        self._sizes = np.array([present[self._codes == i].sum(0) for i in range(self._groups)])
        self._notes = self._screen()
        self._tested = pd.isna(self._notes)
        self._df2 = self._sizes.sum(axis=0)[self._tested] - 2 * self._groups

    def _by_group(self, values: Floats, order: NDArray | None = None) -> list[Floats]:
        order = np.arange(len(values)) if order is None else order
        return [values[order[self._codes[order] == code]] for code in range(self._groups)]

    def _screen(self) -> inputs.Notes:
        notes = inputs.screen(self._values)
        inputs.add_note(notes, (self._sizes < 2).any(axis=0), "fewer than 2 values in a group")
        inputs.add_note(notes, (self._sizes < 3).all(axis=0), "no group has 3 values")
        flat = [pd.notna(inputs.screen(values)) for values in self._by_group(self._values)]
        inputs.add_note(notes, np.all(flat, axis=0), "constant within every group")
        return notes

    @cached_property
    def _standard(self) -> tuple[Floats, Floats]:
        """Tested features about their mean with a sum of squares of 1, and their tolerance."""
        values = self._values[:, self._tested]
        values /= np.exp2(np.ceil(np.log2(inputs.magnitude(values))))  # exact, and cannot overflow
        values -= np.nanmean(values, axis=0)
        spread = np.sqrt(np.nansum(values**2, axis=0))
        values /= spread
        within = anova(self._by_group(values))[1] if self._scheme == "within" else 1.0
        return values, inputs.tie_tolerance(
            np.ones(len(spread)), spread * np.sqrt(within / len(values))
        )

    @cached_property
    def _observed(self) -> tuple[Floats, Floats]:
        """F+ and its tail probability."""
        if self._split == "ordered":
            order = None if self._order is None else np.argsort(self._order, kind="stable")
        else:
            seed, places = self.rearrangements.seed, np.arange(len(self._codes))
            order = Shuffles(places, self._codes, permutations=1, seed=seed, stream="split").draw(
                0, 1
            )[0]
        statistic = f_plus(self._by_group(self._standard[0], order))
        return statistic, special.fdtrc(self._groups - 1, self._df2, statistic)

    @cached_property
    def _blocks(self) -> list[Block]:
        values, tolerance = self._standard
        if self._scheme == "within":
            values = values.copy()
            for code in range(self._groups):
                values[self._codes == code] -= np.nanmean(values[self._codes == code], axis=0)
            values /= np.sqrt(np.nansum(values**2, axis=0))
        blocks = []
        for df2 in np.unique(self._df2):
            same = self._df2 == df2
            pool = Pool(*self._observed, tolerance, same, (self._groups - 1, df2), same.sum())
            for part in self._parts(values[:, same], self._sizes[:, self._tested][:, same]):
                blocks.append(Block(*part, pool, self._scheme, self._alpha))
        return blocks

    def _parts(self, values: Floats, sizes: NDArray) -> list[tuple[Floats, NDArray, Shuffles]]:
        """Drawn rearrangements serve all features. In an enumeration each has its own."""
        if not self.rearrangements.exact:
            return [(values, self._codes, self.rearrangements)]
        parts = []
        for pattern in np.unique(sizes, axis=1).T:
            alike = np.vstack(self._by_group(values[:, (pattern == sizes.T).all(axis=1)])).T
            packed = alike[~np.isnan(alike)].reshape(len(alike), -1).T
            codes = np.repeat(np.arange(self._groups), pattern)
            parts.append((packed, codes, half_shuffles(codes, self._scheme, self._permutations, 0)))
        return parts

    def tally(self, start: int, stop: int) -> Counts:
        reached = np.zeros(len(self._df2) + len(TAILS), np.int64)
        totals = np.zeros(2, np.int64)
        for block in self._blocks if self._tested.any() else []:
            counts, *kept_and_removed = block.tally(start, stop)
            reached += counts
            totals += kept_and_removed
        return {"reached": reached, "totals": totals}

    def finish(self, counts: Counts, threads: int) -> Result:
        tested, groups, testable = self._tested, self._groups, len(self._df2)
        kept, removed = counts["totals"].tolist()
        if removed and not kept:
            raise InputError("`homogeneity_alpha` removed every null value. Lower it.")
        statistic, tail = self._observed
        f_anova = anova(self._by_group(self._standard[0]))[0]
        columns = {
            "statistic": statistic,
            "p": (1 + counts["reached"][:testable]) / (1 + kept),
            "p_parametric": tail,
            "f_anova": f_anova,
            "p_anova": special.fdtrc(groups - 1, self._df2 + groups, f_anova),
        }
        table = {"feature": self._features, "n": self._sizes.sum(axis=0)}
        table |= {name: inputs.scatter(values, tested) for name, values in columns.items()}
        by_group = self._by_group(self._values)
        for code in np.argsort(self._level_codes):
            with np.errstate(invalid="ignore", over="ignore"):
                mean = np.nansum(by_group[code], axis=0) / self._sizes[code]
            table[f"mean_{self._levels[self._level_codes[code]]}"] = mean
        table["note"] = inputs.text_column(self._notes)
        df = (groups - 1, len(self._codes) - 2 * groups)
        sizes = np.bincount(self._level_codes[self._codes]).tolist()
        info = {
            **self.rearrangements.describe(),
            "scheme": self._scheme,
            "split": self._split,
            "groups": dict(zip(self._levels, sizes, strict=True)),
            "df": list(df),
            "null_values": kept,
            "share_removed": removed / max(kept + removed, 1),
        }
        null = pooled_null(counts["reached"][testable:], kept, df)
        return Result("null_f", pd.DataFrame(table), info, {"pooled_null": null}, self._warnings())

    def _warnings(self) -> tuple[str, ...]:
        testable = len(self._df2)
        if 0 < testable < _FEW_FEATURES and self._scheme == "within":
            splits = half_shuffles(self._codes, "within", 1, 0).distinct
            if splits * testable < 10_000:
                return (
                    f"The null is pooled from only {counted(testable, 'feature')} and "
                    f"{splits:,} splits, so its p-values are rough and can be too small. "
                    "Use `method: permutation` for a few features.",
                )
        return ()


def _check_homogeneity(alpha: float | None, scheme: str) -> None:
    if alpha is not None and not 0 < alpha < 1:
        raise InputError(f"`homogeneity_alpha` must lie between 0 and 1, not {alpha!r}.")
    if alpha is not None and scheme != "across":
        raise InputError(
            "`homogeneity_alpha` applies only to `scheme: across`, since `within` never changes "
            "a group's variance. Remove it, or change the scheme."
        )


def _check_groups(sizes: NDArray[np.int64], levels: list[str]) -> None:
    if len(levels) < 2:
        raise InputError(
            f"null-F needs at least two groups, but all samples are {listing(levels)}."
        )
    if (sizes < 2).any():
        raise InputError(
            f"group {listing(np.array(levels)[sizes < 2])} has only 1 sample, too few to split "
            "in halves. Each group needs at least 2: leave it out with `where`, or merge it."
        )
    if (sizes < 3).all():
        raise InputError(
            "every group has only 2 samples, too few to split in halves and still estimate a "
            "variance. One group needs at least 3; or use `method: permutation`."
        )
