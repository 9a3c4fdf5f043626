"""Who was followed for how long, with what outcome and which features: one row for each subject."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.blocks import Blocks, block_codes
from permpipe.design.diagnostics.censoring import counts_the_censored
from permpipe.design.expressions import formula_names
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
    entry: Floats | None = None  # at risk from just after this time
    competing: Flags | None = None  # whose time is that of another event, which rules this one out

    def only(self, kept: Flags | Integers) -> "Cohort":
        return replace(
            self,
            features=replace(self.features, values=self.features.values[kept]),
            time=self.time[kept],
            event=self.event[kept],
            strata=pd.factorize(self.strata[kept])[0],
            covariates=[replace(x, values=x.values[kept]) for x in self.covariates],
            entry=None if self.entry is None else self.entry[kept],
            competing=None if self.competing is None else self.competing[kept],
        )


def cohort_of(
    y: Any,
    time: Any,
    event: Any,
    strata: Any,
    covariates: Any,
    subject: Any,
    reference: Any,
    entry: Any = None,
    competing: Any = None,
) -> Cohort:
    features, times = features_of(y), _column(y, time, "time")
    codes = np.zeros(len(times), np.int64)
    ends, starts = _follow_up(times, None if entry is None else _column(y, entry, "entry"))
    events = _events(_column(y, event, "event"))
    cohort = Cohort(
        features,
        ends,
        events,
        codes if strata is None else block_codes(aligned_with(y, strata, "strata")),
        variables(y, covariates, "covariates"),
        times.name if isinstance(times.name, str) else "time",
        len(times),
        starts,
        None if competing is None else _competing(y, competing, events),
    )
    if subject is not None:
        cohort = _by_subject(cohort, *as_levels(aligned_with(y, subject, "subject"), "subject"))
    return replace(cohort, features=cohort.features.with_reference(reference))


def with_columns(y: Any, covariates: Any, formula: str) -> pd.DataFrame:
    """`y`, and beside it the columns that a formula names."""
    table, names = as_frame(y), formula_names(formula)
    sheet = as_frame(aligned_with(y, covariates, "covariates"), "covariates").rename(columns=str)
    if unused := [x for x in sheet.columns if x not in names]:
        raise InputError(
            f"`covariates` has {listing(unused)}, which `formula` does not name. Write all that is "
            "to be fitted in `formula`, and leave the rest out of `covariates`.",
            "covariates",
        )
    return pd.concat([table, sheet.set_axis(table.index)], axis=1)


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


def _times(column: pd.Series, key: str) -> Floats:
    if column.dtype.kind not in "fiu":
        what = "length of follow-up" if key == "time" else "time of entry"
        raise InputError(
            f"`{key}` must hold each sample's {what} as a number, not "
            f"{listing(column.iloc[:1])}. Subtract dates from the date of "
            f"{'entry' if key == 'time' else 'time 0'}.",
            key,
        )
    times = as_matrix(column, key)[0][:, 0]
    if (bad := (times < 0) | np.isinf(times)).any():
        raise InputError(
            f"`{key}` must be finite and not negative, but has {listing(times[bad], 3)}. Correct "
            "it, or leave those samples out.",
            key,
        )
    return times


def _tied(times: Floats) -> Floats:
    """Times that were got by subtraction tie but for rounding."""
    distinct, places = np.unique(times, return_inverse=True)
    new = np.r_[True, np.diff(distinct) > _SAME_TIME * distinct.mean()]
    return np.asarray(distinct[new][np.cumsum(new) - 1][places])


def _follow_up(time: pd.Series, entry: pd.Series | None) -> tuple[Floats, Floats | None]:
    if entry is None:
        return _tied(_times(time, "time")), None
    ends, starts = np.split(_tied(np.r_[_times(time, "time"), _times(entry, "entry")]), 2)
    if (late := starts > ends).any():
        raise InputError(
            f"`entry` is after `time` in {counted(late.sum(), 'sample')}, as {starts[late][0]:g} "
            f"is after {ends[late][0]:g}. Both count from the same origin, such as birth or "
            "diagnosis: if `time` counts from entry, add `entry` to it.",
            "entry",
        )
    return ends, starts


def _competing(y: Any, given: Any, events: Flags) -> Flags:
    column = _column(y, given, "competing") if np.size(given) == len(events) else None
    if column is None or column.dtype.kind not in "bfiu" or not column.isin([0, 1]).all():
        raise InputError(
            "`competing` must say for each sample, by true or false, whether its time is that of "
            "a competing event, as in `event=status == 1, competing=status == 2`.",
            "competing",
        )
    competing = column.to_numpy(dtype=bool)
    if both := int((competing & events).sum()):
        raise InputError(
            f"`event` and `competing` are both true in {counted(both, 'sample')}. Keep the one "
            "that came first, with its time.",
            "competing",
        )
    return competing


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
        **({} if cohort.entry is None else {"times of entry": cohort.entry}),
        **({} if cohort.competing is None else {"competing events": cohort.competing}),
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
