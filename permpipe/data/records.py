"""A cohort's tests, one for each person and day, and the episodes that their positives form."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from permpipe.data.sources import NEW_EPISODE, Rule
from permpipe.engine.arrays import Flags, Integers
from permpipe.engine.containers import as_pandas
from permpipe.engine.inputs import trimmed
from permpipe.errors import InputError, counted, listing, suggestion, whole_number
from permpipe.notices import Notice, note

_FURTHEST_DAY = 10**7  # beyond this a "day number" is a date such as 20210304, or a timestamp


@dataclass(frozen=True, eq=False)
class Episodes:
    """Indices, into the records, of each episode's first and last positive."""

    first: Integers
    last: Integers

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, keep: Flags) -> "Episodes":
        return Episodes(self.first[keep], self.last[keep])


@dataclass(frozen=True, eq=False)
class Records:
    """Sorted by person and day. Dates are held as days since 1970."""

    person: Integers  # from 0, without gaps
    day: Integers
    positive: Flags
    names: Any = None  # of the people
    dated: bool = False
    notes: tuple[Notice, ...] = ()

    @cached_property
    def bounds(self) -> Integers:
        """Person `i` has the tests from `bounds[i]` to `bounds[i + 1]`."""
        return np.concatenate([[0], np.cumsum(np.bincount(self.person))])

    def person_bounds(self, tests: Integers) -> tuple[Integers, Integers]:
        people = self.person[tests]
        return self.bounds[people], self.bounds[people + 1]

    def within(self, window: tuple[int, int]) -> Flags:
        return (self.day >= window[0]) & (self.day <= window[1])

    def cohort(self, window: tuple[int, int]) -> Flags:
        """The people with a test in the window."""
        return np.logical_or.reduceat(self.within(window), self.bounds[:-1])

    def label(self, day: int) -> str:
        return str(np.datetime64(int(day), "D") if self.dated else day)

    def episodes(self, rule: Rule = NEW_EPISODE) -> Episodes:
        positives = np.flatnonzero(self.positive)
        day = self.day[positives]
        starts = np.diff(self.person[positives], prepend=-1) != 0
        negatives = np.diff(positives, prepend=0) - 1
        wait = np.full(len(positives), np.inf)
        for negatives_needed, days in checked_rule(rule):
            wait[(negatives >= negatives_needed) & (days < wait)] = days
        # Each start depends on the one before, but few positives are in doubt.
        own_first = np.maximum.accumulate(np.where(starts, np.arange(len(starts)), 0))
        latest = 0
        for i in np.flatnonzero(~starts & np.isfinite(wait)).tolist():
            if day[i] - day[max(latest, own_first[i])] > wait[i]:
                starts[i], latest = True, i
        return Episodes(positives[starts], positives[np.roll(starts, -1)])

    def detected(self, episodes: Episodes, window: tuple[int, int]) -> Episodes:
        """Those whose first positive is in the window, and is not the person's first test."""
        day, low = self.day[episodes.first], self.person_bounds(episodes.first)[0]
        return episodes[(day >= window[0]) & (day <= window[1]) & (episodes.first > low)]

    def describe(self, episodes: Episodes) -> pd.DataFrame:
        """One row an episode. A bounding negative that does not exist is null."""
        first, last = episodes.first, episodes.last
        low, high = self.person_bounds(first)
        running = np.cumsum(self.positive)
        positives = running[last] - running[first] + 1

        def days(tests: Integers) -> pd.Series:
            day = self.day.take(tests, mode="clip")
            column = pd.Series(day.astype("M8[D]")) if self.dated else pd.Series(day, dtype="Int64")
            return column.where((tests >= low) & (tests < high))

        return pd.DataFrame(
            {
                "person": self.names[self.person[first]],
                "negative_before": days(first - 1),
                "first_positive": days(first),
                "last_positive": days(last),
                "negative_after": days(last + 1),
                "positives": positives,
                "negatives_between": last - first + 1 - positives,
            }
        )

    def window(self, given: Any) -> tuple[int, int]:
        """The first and last day of a window that is written as the tests' days are."""
        first, last = self.label(self.day.min()), self.label(self.day.max())
        pair = isinstance(given, list | tuple) or np.ndim(given) == 1
        days = [self._day(value) for value in given] if pair else []
        if len(days) != 2 or days[0] is None or days[1] is None or days[0] > days[1]:
            kind = "dates (year-month-day)" if self.dated else "day numbers"
            raise InputError(
                f"`window` cannot be {given!r}. Give its first and then its last day, as {kind} "
                f"like the tests', which cover [{first}, {last}].",
                "window",
            )
        return days[0], days[1]

    def _day(self, value: Any) -> int | None:
        with suppress(TypeError, ValueError, OverflowError):
            if not self.dated:
                return int(np.floor(float(value)))
            if isinstance(value, str):
                value = datetime.strptime(value.strip(), "%Y-%m-%d")
            if isinstance(value, date | np.datetime64):
                return (pd.Timestamp(value).date() - date(1970, 1, 1)).days
        return None


def checked_rule(rule: Rule) -> list[tuple[int, int]]:
    """The `negatives` and `days` of each way in which a new episode begins."""
    if not isinstance(rule, list | tuple) or not all(
        isinstance(item, Mapping) and set(item) == {"negatives", "days"} for item in rule
    ):
        raise InputError("`new_episode` must be a list of entries like {negatives: 2, days: 90}.")
    return [
        (
            whole_number("new_episode.negatives", item["negatives"], 1, _FURTHEST_DAY),
            whole_number("new_episode.days", item["days"], 0, _FURTHEST_DAY),
        )
        for item in rule
    ]


def _day_numbers(column: pd.Series) -> tuple[Integers, bool]:
    """Whole days, and whether they were dates. A time of day is dropped."""
    kind = pd.api.types.infer_dtype(column)
    if kind in ("integer", "floating", "mixed-integer-float"):
        if not (column.abs() <= _FURTHEST_DAY).all():
            raise InputError(
                f"Column 'day' holds {column.abs().max()}, too large for a day number. If these "
                "are dates, convert them with pandas.to_datetime and their format."
            )
        whole = column if kind == "integer" else np.floor(column.astype(float))
        return whole.to_numpy(np.int64), False
    if kind not in ("datetime64", "datetime", "date"):
        text = column.astype(str)
        iso = text.where(text.str.match(r"\d{4}-\d\d-\d\d")).str[:10]
        column = pd.to_datetime(iso, format="%Y-%m-%d", errors="coerce")
        if column.isna().any():
            raise InputError(
                f"Column 'day' holds {text[column.isna()].iloc[0]!r}, which is neither a number "
                "nor a date written year-month-day. Convert it with pandas.to_datetime and its "
                "format."
            )
    local = pd.to_datetime(column).dt.tz_localize(None)
    return local.to_numpy().astype("M8[D]").astype(np.int64), True


def columns_of(tests: Any, names: Sequence[str], argument: str) -> pd.DataFrame:
    frame = as_pandas(tests, argument)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"`{argument}` must be a DataFrame with the columns {listing(names)}.")
    for name in names:
        if name not in frame:
            raise InputError(
                f"`{argument}` has no column {name!r}: rename the one that holds it. "
                + suggestion(name, frame.columns.tolist())
            )
    frame = frame.assign(person=trimmed(frame["person"]))
    for name in ("person", "day"):
        if frame[name].isna().any():
            raise InputError(
                f"Column {name!r} is empty in {counted(frame[name].isna().sum(), 'row')} of "
                f"`{argument}`. Fill those in, or leave them out."
            )
    return frame[list(names)]


def as_records(people: pd.Series, days: pd.Series, positive: Flags) -> Records:
    """A person's tests on one day become one, which is positive if any of them is."""
    if not len(people):
        raise InputError("There is no test with a result. Check the results, and their coding.")
    # A person's rows mostly stand together, so only the first of each run need be looked up.
    runs = np.flatnonzero(np.append(True, people.array[1:] != people.array[:-1]))
    codes, names = pd.factorize(people.iloc[runs], sort=True)
    person = np.repeat(codes, np.diff(runs, append=len(people)))
    day, dated = _day_numbers(days)
    key = person * (np.ptp(day) + 1) + (day - day.min())
    if (key[1:] > key[:-1]).all():
        return Records(person, day.copy(), positive.copy(), names, dated)
    order = np.argsort(key, kind="stable")
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    any_positive = np.logical_or.reduceat(positive[order], starts)
    mixed = (any_positive & ~np.logical_and.reduceat(positive[order], starts)).sum()
    text = (
        f"Merged {counted(len(key) - len(starts), 'test')} into another of the same person and "
        f"day. Such a day is positive if any of its tests is; they disagreed on "
        f"{counted(mixed, 'day')}."
    )
    kept = order[starts]
    notes = (note("same-day-tests", text),) if len(starts) < len(key) else ()
    return Records(person[kept], day[kept], any_positive, names, dated, notes)
