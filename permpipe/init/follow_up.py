"""A first analysis of a censored time."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from permpipe.design.diagnostics.censoring import (
    CensoredTime,
    censored_times,
    counts_the_censored,
    means_censored,
)
from permpipe.design.diagnostics.structure import varies_within
from permpipe.design.diagnostics.suspicions import parameter_column
from permpipe.errors import InputError, listing
from permpipe.formats.numbers import is_number
from permpipe.formats.vocabulary import is_named, words_of
from permpipe.init import columns
from permpipe.init.proposal import Described, Proposal, refusal, settings, with_keys
from permpipe.init.question import Answer, Question
from permpipe.init.subjects import about_subjects, add_subject_key, subject_columns
from permpipe.levels import matching_levels, meaning
from permpipe.methods.advice import MANY_FEATURES

_STARTS = {"stop": "start", "end": "start", "exit": "entry"}
_ENTRY = re.compile(r"((time|age|days?|months?|years?) (at |of |to )?)?entry( (time|age))?")
_NO_EVENT = re.compile(r"withdr|drop|follow|\bend|unknown|missing|moved|emigr|ongoing|none")
_UNEVEN = 0.25  # between the shares with a time, of those with and without the event


def _are_years(column: pd.Series) -> bool:
    """Of the calendar."""
    return bool(pd.to_numeric(column, errors="coerce").dropna().between(1900, 2100).all())


def _rank(endpoint: CensoredTime) -> tuple[bool, bool, bool]:
    """Overall survival first. Of the times that fit one status, that which names it."""
    time, status = (set(words_of(x).split()) for x in (endpoint.time, endpoint.status))
    deaths = columns.is_overall_survival(endpoint.time) or "death" in time & status
    return not deaths, not time & status, "time" not in endpoint.time.lower()


def _delayed_entry(sheet: pd.DataFrame, time: str) -> str | None:
    """The start of each interval, as in the columns of a counting process."""
    paired = re.sub("(?i)stop|end|exit", lambda x: _STARTS[x[0].lower()], time).lower()
    ends = pd.to_numeric(sheet[time], "coerce")
    for name in (x for x in sheet.columns if x != time):
        starts = pd.to_numeric(sheet[name], "coerce")
        # An entry on another clock, such as a day of enrolment, would often come after the end.
        fits = is_named(name, _ENTRY) and not (starts > ends).any()
        if (name.lower() == paired or fits) and (starts > 0).any():
            return str(name)
    return None


def _competing(endpoint: CensoredTime, events: list[str]) -> list[str]:
    """The status's other events, if it is clear which level means none."""
    rest = [x for x in endpoint.levels if x not in events]
    none = [x for x in rest if means_censored(endpoint.status, x) or meaning(x) == 0]
    if not none or counts_the_censored(endpoint.status):
        return []
    return [x for x in rest if x not in none and not _NO_EVENT.search(words_of(x))]


def survival(dataset: Described, group: str | None) -> Proposal | None:
    """Of a table's `group`, or else of each measurement."""
    sheet = dataset.sheet
    endpoints = [x for x in censored_times(sheet) if not _are_years(sheet[x.time])]
    if not endpoints:
        return None
    first = min(endpoints, key=_rank)
    # Only CDISC says what 1 means. In many a `cens` or `relapse_free` it is the event.
    coded = all(map(is_number, first.levels)) and "cnsr" not in first.status.lower()
    known = bool(first.events) and not (coded and re.search("(?i)cens|free$", first.status))
    events = list(first.events if known else first.levels)
    if chosen := dataset.choices.event:
        if not (events := matching_levels(chosen, first.levels)):
            known_as = listing(first.levels)
            raise InputError(f"`--event`: {first.status!r} has {known_as}, and no {chosen!r}.")
        known = True
    keys: dict[str, Any] = {"method": "survival", "time": first.time, "status": first.status}
    keys["event"] = events if len(events) > 1 else events[0]
    found = Proposal("survival", keys, runs=known)
    if not known:
        sizes = sheet[first.status].value_counts()
        answers = (Answer(f"{x} ({sizes[x]:,})", {"event": x}) for x in first.levels)
        text = f"Which value of {first.status!r} means that the event happened?"
        found.question = Question(text, tuple(answers))
    found.reasons.append(
        f"{first.time!r} and {first.status!r} look like a censored time and its status. "
        + (
            f"Check that `event` is the one of {listing(first.levels)} that means it happened."
            if known
            else "Keep under `event` only what means that it happened, and remove the marks."
        )
    )
    if further := [x.time for x in endpoints if x != first]:
        found.reasons.append(f"`time` could also be {listing(further, 6)}, with its own status.")
    # TCGA has the days to death in one column, and those to the last contact in another.
    happened = sheet[first.status].dropna().isin(first.events or events[:1])
    timed = sheet[first.time].notna().groupby(happened).mean()
    if timed.max() - timed.min() > _UNEVEN:
        found.runs, found.question = False, None
        found.reasons.append(
            f"Whether {first.time!r} is filled goes with the status, which would bias the test. "
            "Put each subject's time to the event, or else to the last contact, in one column."
        )
    if entry := _delayed_entry(sheet, first.time):
        keys["entry"] = entry
        found.reasons.append(
            f"Rows are at risk only from {entry!r}. Check that it is on the same clock as `time`."
        )
    subject = subject_columns(dataset, [group] if group else [])
    if dataset.kind == "table":
        others = [
            *columns.categories(dataset, subject, None),
            *columns.measurements(dataset, subject)[0],
        ]
        keys["features"] = [group] if group else [x for x in others if x != entry]
        if not keys["features"]:
            return None
        levels = sheet[group].dropna().unique() if group else ()
        if len(levels) > 2 and all(map(is_number, levels)):
            keys["categorical"] = [group]
    if subject and (endpoint := parameter_column(sheet, subject[-1])):
        names = sorted(sheet[endpoint].dropna().unique())
        main = next(filter(columns.is_overall_survival, names), names[0])
        keys["where"], sheet = {endpoint: main}, sheet[sheet[endpoint] == main]
        found.reasons.append(f"`where` chooses one endpoint among {listing(names, 8)}.")
    if group and found.runs:
        found.question = about_subjects(dataset, sheet, subject, group)
    if subject and sheet.duplicated(subject).any():
        if entry and (sheet.groupby(subject)[first.time].nunique() > 1).any():
            found.runs, found.question = False, None
            found.reasons.append(
                "A subject has several intervals, but these tests allow for no value that changes "
                "during follow-up. Give each subject one row."
            )
        elif group and len(subject) == 1 and varies_within(sheet, group, subject):
            keys["strata"] = subject[0]
            found.reasons.append(f"Each {subject[0]!r} is in several groups, compared within it.")
        else:
            add_subject_key(found, sheet, subject)
    many = dataset.kind == "matrix" and dataset.values.shape[1] >= MANY_FEATURES
    keys |= {key: x for key, x in settings(many=many).items() if key != "moderate"}
    if known and (competing := _competing(first, events)):
        reason = (
            f"{listing(competing)} may rule the event out, so `competing` compares its cumulative "
            "incidence. Remove from there what only ends the follow-up."
        )
        both = replace(found, keys=with_keys(keys, competing=competing))
        return found if refusal(both, dataset) else replace(both, reasons=[*found.reasons, reason])
    return found
