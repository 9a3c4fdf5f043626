"""The two measurements of each subject, from two columns or from a row for each measurement."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from permpipe.design.samples import Samples
from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.inputs import as_levels
from permpipe.errors import InputError, Unsupported, counted, listing
from permpipe.levels import matching_levels
from permpipe.methods.concordance.differences import Replicates
from permpipe.methods.study import Study
from permpipe.notices import Notice, note


class Measurements(NamedTuple):
    """x and y are alike in shape: a row for each subject and a column for each feature."""

    x: pd.DataFrame
    y: pd.DataFrame
    notes: list[Notice]
    replicates: Replicates | None = None


def in_columns(samples: Samples, x_name: str, y_name: str) -> Measurements:
    x, y = _column(samples, x_name, "x"), _column(samples, y_name, "y")
    if x.name == y.name:
        raise InputError(f"`x` and `y` both name column {x.name!r}. Name two measurements.", "x")
    name = " vs ".join(sorted([str(x.name), str(y.name)]))
    return Measurements(x.to_frame(name), y.to_frame(name), [])


def _column(samples: Samples, name: str, key: str) -> pd.Series:
    values = samples.dataset.values
    if name not in values:
        try:
            name = samples.name(name, key)
        except InputError as error:
            holders = [column for column, cells in samples.sheet.items() if (cells == name).any()]
            if not holders:
                raise
            raise InputError(
                f"`{key}`: {name!r} is no column of {samples.dataset.source}, but a value of "
                f"column {holders[0]!r}. Add `rater: {holders[0]}`, and `subject` for the "
                "column that says who was measured.",
                key,
            ) from error
    return values.loc[samples.sheet.index, name] if name in values else samples.numbers(name, key)


def by_rater(study: Study, rater: str, subject: Sequence[str], x: str, y: str) -> Measurements:
    samples, notes = study.samples, []
    ids, raters = samples.columns(subject, "subject"), samples.column(rater, "rater")
    subjects, names = as_levels(ids, "subject")
    is_x = raters.isin(matching_levels(x, raters.unique())).to_numpy()
    paired = np.intersect1d(subjects[is_x], subjects[~is_x])
    if not len(paired):
        raise Unsupported(
            f"`subject`: no value of {listing(ids.columns)} in {samples.dataset.source} occurs "
            f"with both {x!r} and {y!r}. Name the column that is the same for both "
            "measurements of a subject.",
            "subject",
        )
    if len(paired) < len(names):
        alone = np.delete(np.array(names, object), paired)
        notes.append(
            note("measured-once", f"Measured by only one of the two: {listing(alone, 5)}.")
        )
    if len(subjects) > len(names) + len(paired):
        which = f"{counted(len(subjects), 'measurement')} of {counted(len(names), 'subject')}"
        notes.append(note("replicates-averaged", f"Replicates were averaged: {which}."))
    values = study.values()
    parts = [(values.to_numpy()[i], subjects[i]) for i in (is_x, ~is_x)]
    means = [subject_means(*part, len(names)) for part in parts]
    both = np.isfinite(means[0]) & np.isfinite(means[1])
    of_x, of_y = (
        _replicates(*part, np.where(both, own, np.nan))
        for part, own in zip(parts, means, strict=True)
    )
    replicates = Replicates(of_x.averaged | of_y.averaged, of_x.variance + of_y.variance)
    first, second = (pd.DataFrame(own, columns=values.columns) for own in means)
    return Measurements(first, second, notes, replicates)


def _replicates(values: Floats, subjects: Integers, means: Floats) -> Replicates:
    """One method's part, by Bland and Altman (1999, section 5), for any numbers of replicates."""
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.square(values - means[subjects])
    counts = np.zeros(means.shape)
    np.add.at(counts, subjects, ~np.isnan(squares))
    extra = np.maximum(counts - 1, 0)
    # Sorted, so that the order of the rows does not change a last digit.
    within = np.nansum(np.sort(squares, axis=0), axis=0) / np.maximum(extra.sum(axis=0), 1)
    lost = np.sort(extra / (extra + 1), axis=0).sum(axis=0)
    return Replicates(lost > 0, within * lost / np.maximum((counts > 0).sum(axis=0), 1))


def subject_means(values: Floats, subjects: Integers, count: int) -> Floats:
    """The mean of the values present for each of `count` subjects, and NaN where there is none."""
    means = np.full((count, values.shape[1]), np.nan)
    order = np.argsort(subjects, kind="stable")
    replicates = np.bincount(subjects, minlength=count)
    starts = np.cumsum(replicates) - replicates
    for size in np.unique(replicates[replicates > 0]):
        alike = np.flatnonzero(replicates == size)
        # Sorted, so that the order of the rows does not change a last digit.
        block = np.sort(values[order[starts[alike, None] + np.arange(size)]], axis=1)
        with np.errstate(invalid="ignore", over="ignore"):
            mean = np.nansum(block, axis=1) / (~np.isnan(block)).sum(axis=1)
        means[alike] = np.where(np.isinf(block).any(axis=1), np.inf, mean)
    return means
