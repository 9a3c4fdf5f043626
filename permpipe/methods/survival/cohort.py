"""Who was followed for how long, with what outcome and which features: one row for each subject."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.blocks import Blocks, block_codes
from permpipe.design.diagnostics.censoring import counts_the_censored
from permpipe.design.variables import Variable, variables
from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.engine.inputs import aligned_with, as_frame, as_levels, as_matrix
from permpipe.engine.precision import snap_to_decimals
from permpipe.errors import InputError, Unsupported, counted, listing
from permpipe.methods.survival.features import Features, features_of

_SAME_TIME = float(np.finfo(float).eps) ** 0.5  # relative to the mean time


@dataclass(frozen=True, eq=False)
class Cohort:
    features: Features
    time: Floats
    event: Flags
    strata: Integers
    covariates: list[Variable]
    time_name: str
    rows: int  # as given, which are more than the subjects where some have several

    def only(self, kept: Flags | Integers) -> "Cohort":
        return replace(
            self,
            features=replace(self.features, values=self.features.values[kept]),
            time=self.time[kept],
            event=self.event[kept],
            strata=pd.factorize(self.strata[kept])[0],
            covariates=[replace(x, values=x.values[kept]) for x in self.covariates],
        )


def cohort_of(
    y: Any, time: Any, event: Any, strata: Any, covariates: Any, subject: Any, reference: Any
) -> Cohort:
    features, times = features_of(y), _column(y, time, "time")
    codes = np.zeros(len(times), np.int64)
    cohort = Cohort(
        features,
        _times(times),
        _events(_column(y, event, "event")),
        codes if strata is None else block_codes(aligned_with(y, strata, "strata")),
        variables(y, covariates, "covariates"),
        times.name if isinstance(times.name, str) else "time",
        len(times),
    )
    if subject is not None:
        cohort = _by_subject(cohort, *as_levels(aligned_with(y, subject, "subject"), "subject"))
    return replace(cohort, features=cohort.features.with_reference(reference))


def _column(y: Any, given: Any, argument: str) -> pd.Series:
    frame = as_frame(aligned_with(y, given, argument), argument)
    if frame.shape[1] != 1:
        raise InputError(f"`{argument}` must be one column, but has {frame.shape[1]}.")
    column = frame.iloc[:, 0]
    if missing := int(column.isna().sum()):
        raise InputError(
            f"`{argument}` is missing for {missing:,} of the samples. Leave those samples out."
        )
    return (column.astype(object) if column.dtype == "category" else column).infer_objects()


def _times(column: pd.Series) -> Floats:
    if column.dtype.kind not in "fiu":
        raise InputError(
            f"`time` must hold each sample's length of follow-up as a number, not "
            f"{listing(column.iloc[:1])}. Subtract dates from the date of entry.",
            "time",
        )
    times = as_matrix(column, "time")[0][:, 0]
    if (bad := (times < 0) | np.isinf(times)).any():
        raise InputError(
            f"`time` must be finite and not negative, but has {listing(times[bad], 3)}. Correct "
            "it, or leave those samples out.",
            "time",
        )
    # Times that were got by subtraction tie but for rounding.
    distinct, places = np.unique(times, return_inverse=True)
    new = np.r_[True, np.diff(distinct) > _SAME_TIME * distinct.mean()]
    return np.asarray(distinct[new][np.cumsum(new) - 1][places])


def _events(column: pd.Series) -> Flags:
    kind, name = column.dtype.kind, column.name
    if kind not in "bfiu" or not column.astype(float).isin([0, 1]).all():
        raise InputError(
            "`event` must be true or 1 where the event happened, and false or 0 where the time is "
            f"censored, but has {listing(sorted(map(str, column.unique())), 5)}. Say which value "
            "is the event, as in `status == 2` or `status == 'dead'`.",
            "event",
        )
    if kind != "b" and isinstance(name, str) and counts_the_censored(name):
        raise InputError(
            f"`event` is a column named {name!r}, in which 1 may mean that there was no event. "
            f"Say which value is the event, as in `data[{name!r}] == 0`.",
            "event",
        )
    events = column.to_numpy(dtype=bool)
    if not events.any():
        raise Unsupported("every time is censored: with no `event` there is nothing to test.")
    return events


def _by_subject(cohort: Cohort, codes: Integers, ids: list[str]) -> Cohort:
    """A subject's measurements are averaged. All else must be the same in each of its rows."""
    codes, seen = pd.factorize(codes)
    subjects, features = Blocks(codes), cohort.features
    alike = {
        f"times ({cohort.time_name})": cohort.time,
        "statuses": cohort.event,
        "strata": cohort.strata,
        **{f"groups of {x.name}": x.values for x in cohort.covariates if x.levels},
        **{f"groups of {features.names[j]}": features.values[:, j] for j in features.levels},
    }
    for what, values in alike.items():
        differs = pd.Series(values).groupby(codes).nunique().to_numpy() > 1
        if differs.any():
            raise InputError(
                f"`subject`: the rows of {counted(differs.sum(), 'subject')} "
                f"({listing(np.array(ids)[seen][differs], 3)}) have different {what}, which have "
                "no average. The test takes one time and one status for each subject, and neither "
                "repeated events nor values that change during follow-up. Correct the rows, or "
                "keep one for each subject with `where`. If merged datasets number their subjects "
                "alike, write `subject: [dataset, …]`.",
                "subject",
            )
    first = cohort.only(subjects.members[subjects.edges[:-1]])
    covariates = [
        replace(x, values=_means(x.values[:, None], subjects)[:, 0]) for x in cohort.covariates
    ]
    averaged = replace(features, values=_means(features.values, subjects))
    return replace(first, features=averaged, covariates=covariates)


def _means(values: Floats, subjects: Blocks) -> Floats:
    """Of the values present. Equal values keep their very value, so that ties stay ties."""
    ordered, starts = values[subjects.members], subjects.edges[:-1]
    low, high = np.fmin.reduceat(ordered, starts), np.fmax.reduceat(ordered, starts)
    present = ~np.isnan(values)
    with np.errstate(invalid="ignore", over="ignore"):
        means = subjects.sums(np.where(present, values, 0)) / subjects.sums(present * 1.0)
    return snap_to_decimals(np.where(low == high, low, means))
