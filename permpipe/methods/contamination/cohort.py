"""Traits, test results and strata, checked and put in the order that the kernel deals from."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.blocks import block_codes
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.containers import as_pandas
from permpipe.engine.inputs import aligned_with, as_frame, as_matrix
from permpipe.engine.screening import Reasons, add_reason, untestable_reasons
from permpipe.errors import InputError, Unsupported, counted, listing
from permpipe.levels import meaning
from permpipe.notices import Notice, warning

FEWEST_NEGATIVES = 2


@dataclass(frozen=True, eq=False)
class StatusCohort:
    """Samples go stratum by stratum, negatives first. `reasons` says why a trait has no test."""

    features: list[str]
    raw: Floats  # traits in rows, so that each is summed alike whatever the others are
    values: Floats  # `raw`, with every stratum shifted to the trait's overall mean
    positive: Flags
    stratum: Integers
    sizes: Integers  # for each trait, the negatives and the positives that have a value
    reasons: Reasons
    left_out: int  # samples with no test result
    warnings: tuple[Notice, ...]

    @property
    def stratified(self) -> bool:
        return bool(self.stratum[-1])


def as_cohort(y: Any, positive: Any, strata: Any = None) -> StatusCohort:
    matrix, features = as_matrix(y := as_pandas(y, "y"))
    status = _as_status(aligned_with(y, positive, "positive"))
    known = np.flatnonzero(~np.isnan(status))
    stratum = np.zeros(len(known), np.int64)
    if strata is not None and len(known):
        stratum = block_codes(as_frame(aligned_with(y, strata, "strata"), "strata").iloc[known])
    seated = np.lexsort((status[known], stratum))
    stratum, is_positive = stratum[seated], status[known[seated]] == 1
    warnings = _check_groups(is_positive, stratum)
    left_out = len(status) - len(known)
    if left_out:
        text = f"Left out {counted(left_out, 'sample')} for which `positive` is missing."
        warnings.append(warning("positive-missing", text))

    raw = np.ascontiguousarray(matrix[known[seated]].T)
    reasons = untestable_reasons(raw.T)
    by_stratum = group_sizes(~np.isnan(raw), is_positive, stratum)
    sizes = by_stratum.sum(axis=1)
    add_reason(reasons, sizes[:, 1] == 0, "no test-positive has a value")
    add_reason(
        reasons, sizes[:, 0] < FEWEST_NEGATIVES, "fewer than two test-negatives have a value"
    )
    mixed = np.count_nonzero(by_stratum.min(axis=2), axis=1)
    add_reason(reasons, mixed == 0, "no stratum has values of both groups")
    values = raw
    if stratum[-1]:
        values, rows = raw.copy(), np.flatnonzero(pd.isna(reasons))
        values[rows] = _level_strata(raw[rows], stratum)
        reasons[rows[pd.notna(untestable_reasons(values[rows].T))]] = "constant within strata"
    return StatusCohort(
        features, raw, values, is_positive, stratum, sizes, reasons, left_out, tuple(warnings)
    )


def _as_status(positive: Any) -> Floats:
    """1, 0, or NaN where the result is missing."""
    frame = as_frame(positive, "positive")
    if frame.shape[1] > 1:
        raise InputError(
            "`positive` must be one column, with one boolean for each sample.", "positive"
        )
    codes, levels = pd.factorize(frame.iloc[:, 0])
    meanings = [meaning(level) if str(level).strip() else np.nan for level in levels]
    if any(value not in (0, 1, np.nan) for value in meanings):
        raise InputError(
            f"`positive` must be True or False for each sample, but holds {listing(levels)}. "
            "Leave out the samples with any third value, then pass `status == 'positive'`.",
            "positive",
        )
    return np.array([*meanings, np.nan])[codes]


def _check_groups(positive: Flags, stratum: Integers) -> list[Notice]:
    if not positive.any() or (~positive).sum() < FEWEST_NEGATIVES:
        raise Unsupported(
            "the test needs at least two test-negatives and one test-positive, but has "
            f"{(~positive).sum():,} and {positive.sum():,}. Check `positive`."
        )
    sizes = group_sizes(np.ones((1, len(positive)), bool), positive, stratum)[0]
    idle = sizes[~sizes.all(axis=1)].sum()
    if idle == len(positive):
        raise Unsupported(
            "`strata` is confounded with the test result: no stratum holds both negatives and "
            "positives, so there is nothing to shuffle. Use wider strata.",
            "strata",
        )
    if 2 * idle > len(positive):
        text = (
            f"{idle:,} of {len(positive):,} samples are in strata with only negatives or only "
            "positives, where no label can be shuffled. Wider strata would give more power."
        )
        return [warning("idle-strata", text)]
    return []


def _starts(stratum: Integers) -> Integers:
    return np.flatnonzero(np.diff(stratum, prepend=-1))


def group_sizes(present: Flags, positive: Flags, stratum: Integers) -> Integers:
    """(trait, stratum, group): how many negatives and positives have a value."""
    groups = np.stack([present & ~positive, present & positive], axis=2)
    return np.add.reduceat(groups, _starts(stratum), axis=1, dtype=np.int64)


def _level_strata(raw: Floats, stratum: Integers) -> Floats:
    """No shuffle within strata changes their means, so taking them out costs no validity."""
    starts = _starts(stratum)
    sizes = np.add.reduceat(~np.isnan(raw), starts, axis=1, dtype=np.int64)
    # Counted from the stratum's least value, a constant stratum sums to exactly 0.
    above = raw - np.fmin.reduceat(raw, starts, axis=1)[:, stratum]
    means = np.add.reduceat(np.nan_to_num(above), starts, axis=1) / np.maximum(sizes, 1)
    return above - means[:, stratum] + np.nanmean(raw, axis=1, keepdims=True)


def as_percentages(percentages: Sequence[float], negatives: int) -> Floats:
    """Ascending, without repeats."""
    unique = np.unique(np.array(percentages, dtype=np.float64)) + 0.0
    left = negatives - relocated(np.array([negatives]), unique)[0]
    if left[-1] < FEWEST_NEGATIVES:
        raise Unsupported(
            f"`percentages`: relocating {unique[-1]:g}% of {counted(negatives, 'test-negative')} "
            f"leaves {left[-1]}, and the test needs two. Use "
            f"{100 * (negatives - FEWEST_NEGATIVES) // negatives} or less.",
            "percentages",
        )
    return unique


def relocated(negatives: Integers, percentages: Floats) -> Integers:
    """(trait, percentage): how many negatives move. A half goes to the even number.

    In fractions, since floating point puts 64.6% of 250 just under 161.5.
    """
    shares = [Fraction(str(value)) / 100 for value in percentages.tolist()]
    distinct, rows = np.unique(negatives, return_inverse=True)
    moved = [[round(size * share) for share in shares] for size in distinct.tolist()]
    return np.array(moved, dtype=np.int64).reshape(-1, len(shares))[rows]


def subjects(cohort: StatusCohort, trait: int, moved: int, higher: bool) -> pd.DataFrame:
    """Those with a value of one trait: `value`, `positive` and `relocated`."""
    frame = pd.DataFrame({"value": cohort.values[trait], "positive": cohort.positive}).dropna()
    leaving = frame.loc[~frame["positive"], "value"].sort_values(ascending=higher).index[:moved]
    return frame.assign(relocated=frame.index.isin(leaving))
