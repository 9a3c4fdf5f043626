"""The keys that keep one subject's samples together."""

import math
from collections.abc import Sequence

import pandas as pd

from permpipe.design.diagnostics.structure import (
    as_numbers,
    carries,
    cluster_in,
    counts_replicates,
    in_time_order,
    is_regular,
    is_time,
    subjects_in,
)
from permpipe.design.diagnostics.suspicions import repeated_id
from permpipe.errors import counted, listing
from permpipe.formats.vocabulary import (
    PLACE,
    is_named,
    is_numbered_once,
    is_technical_replicate,
    words_of,
)
from permpipe.init.proposal import Described, Proposal
from permpipe.init.question import Answer, Question

NO_SUBJECT = "none"


def subject_columns(dataset: Described, groups: Sequence[str]) -> list[str]:
    """Those that together say whose a sample is, if some subjects have several."""
    sheet, batches = dataset.sheet, dataset.batch_columns
    if dataset.choices.subject:
        return list(dataset.subject)
    name = next(subjects_in(sheet, groups, batches), None)
    # Of a pair and its two members, each seen several times, the members must be kept together.
    name = name and (repeated_id(sheet, groups, batches) or name)
    if name is None:
        return _replicated_twice(sheet, groups)
    # An id that has two sexes is two subjects, who were numbered within their site or group.
    for sex in _sexes(sheet, groups):
        if (sheet.groupby(name)[sex].nunique() > 1).mean() > 0.25:
            for outer in [*(x for x in sheet.columns if is_named(x, PLACE)), *groups]:
                if outer != name and sheet.groupby([outer, name])[sex].nunique().max() == 1:
                    return [outer, name] if sheet.duplicated([outer, name]).any() else []
    return [name]


def _replicated_twice(sheet: pd.DataFrame, groups: Sequence[str]) -> list[str]:
    """Beside technical replicates, the others are subjects, which are counted in each group."""
    counters = [x for x in sheet.columns if "rep" in x.lower() and counts_replicates(sheet[x])]
    biological = [x for x in counters if not is_technical_replicate(x)]
    subject = [*groups, *biological[:1]]
    both = 0 < len(biological) < len(counters)
    return subject if both and sheet.duplicated(subject).any() else []


def _sexes(sheet: pd.DataFrame, groups: Sequence[str]) -> list[str]:
    return [x for x in sheet.columns if words_of(x) in {"sex", "gender"} and x not in groups]


def add_subject_key(found: Proposal, sheet: pd.DataFrame, subject: list[str]) -> None:
    found.keys["subject"] = subject if len(subject) > 1 else subject[0]
    found.reasons.append(
        f"The {len(sheet):,} samples are from {counted(sheet.groupby(subject).ngroups, 'subject')} "
        f"in {listing(subject)}. Those of one subject are not independent, so `subject` keeps them "
        "together."
    )


def keep_together(found: Proposal, dataset: Described, sheet: pd.DataFrame, group: str) -> None:
    """For a comparison of the groups of the samples in `sheet`."""
    subject = subject_columns(dataset, [group])
    found.question = about_subjects(dataset, sheet, subject, group)
    if not subject:
        return
    levels = sheet.groupby(subject)[group].nunique()
    pairs, alone = levels.index[levels > 1], levels.index[levels == 1]
    if len(pairs) == 1 or 0 < len(pairs) * 3 < len(levels):  # pairs would drop most subjects
        found.reasons.append(
            f"Only {len(pairs):,} of the {len(levels):,} subjects in {listing(subject)} are in "
            "more than one group, so the groups are compared as wholes. "
            f"Check {listing(pairs, 10)}."
        )
        pairs, subject = pairs[:0], list(dict.fromkeys([group, *subject]))
    if not len(pairs) or len(subject) > 1 or sheet.duplicated([*subject, group]).any():
        if sheet.duplicated(subject).any():
            add_subject_key(found, sheet, subject)
        return
    found.keys["strata"] = subject[0]
    two = sheet[group].nunique() == 2
    lacking = f" Without a partner, and so of no weight: {listing(alone, 10)}."
    found.reasons.append(
        f"{subject[0]!r} shows {counted(len(pairs), 'pair' if two else 'matched set')}, so samples "
        f"are compared within each.{lacking if len(alone) else ''}"
    )


def about_subjects(
    dataset: Described, sheet: pd.DataFrame, subject: list[str], group: str
) -> Question | None:
    """If the sheet leaves open which rows belong together."""
    if dataset.choices.subject or len(subject) > 1:
        return None
    if not subject:
        return _in_clusters(dataset, sheet, group) or _unpaired(sheet, group)
    places = (x for x in sheet.columns if is_named(x, PLACE))
    outer = next((x for x in (*places, group) if _counted_in_each(sheet, subject[0], x)), None)
    return _same_subjects(sheet, subject[0], outer) if outer else None


def _counted_in_each(sheet: pd.DataFrame, name: str, outer: str) -> bool:
    """Numbers that begin again in each group may be pairs, or may only count the animals."""
    numbers = as_numbers(sheet[name])
    if numbers is None or sheet[outer].nunique() < 2 or name == outer:
        return False
    if not (numbers.groupby(sheet[outer]).rank(method="dense") == numbers).all():
        return False
    times = (
        str(x)
        for x, column in sheet.items()
        if is_time(column) and is_regular(column.value_counts())
    )
    in_periods = is_time(sheet[outer]) or any(not sheet.duplicated([name, x]).any() for x in times)
    once = is_numbered_once(name) and not is_named(outer, PLACE)
    return not (once or in_periods or carries(sheet.drop(columns=outer), name))


def _same_subjects(sheet: pd.DataFrame, name: str, outer: str) -> Question:
    same, apart = (counted(sheet.groupby(x).ngroups, "subject") for x in (name, [outer, name]))
    columns = f"{outer},{name}" if sheet.duplicated([outer, name]).any() else NO_SUBJECT
    return Question(
        f"{name!r} counts from 1 in each {outer!r}. Is number 1 the same subject in each?",
        (
            Answer(f"Yes: there are {same}", {"subject": name}),
            Answer(f"No: there are {apart}", {"subject": columns}),
        ),
    )


def _unpaired(sheet: pd.DataFrame, group: str) -> Question | None:
    """As many before as after are mostly the same subjects, which other columns may hint at."""
    groups = sheet[group]
    times, sizes = in_time_order(groups) or {}, groups.value_counts()
    if [*times.values()] != [-math.inf, math.inf] or sizes.nunique() > 1 or sheet.shape[1] < 3:
        return None
    return Question(
        f"{group!r} is before and after, but no column says whose each sample is. Are they "
        "of different subjects? If not, add such a column to the sheet, and start again.",
        (Answer(f"Yes: all {len(groups):,} samples are independent", {"subject": NO_SUBJECT}),),
    )


def _in_clusters(dataset: Described, sheet: pd.DataFrame, group: str) -> Question | None:
    if not (name := cluster_in(sheet, group, dataset.batch_columns)):
        return None
    return Question(
        f"Each {name!r} lies within one {group!r}. Do its rows belong together, as those of one "
        "animal, cage or village do?",
        (
            Answer(f"Yes: compare the {sheet[name].nunique():,} as wholes", {"subject": name}),
            Answer(f"No: all {len(sheet):,} samples are independent", {"subject": NO_SUBJECT}),
        ),
    )
