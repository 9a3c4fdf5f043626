"""The keys that keep one subject's samples together."""

from collections.abc import Sequence

import pandas as pd

from permpipe.design.diagnostics.structure import (
    as_numbers,
    carries,
    cluster_in,
    is_time,
    subjects_in,
)
from permpipe.design.diagnostics.suspicions import repeated_id
from permpipe.errors import counted, listing
from permpipe.formats.vocabulary import PLACE, is_named, is_numbered_once, words_of
from permpipe.init.proposal import Described, Proposal
from permpipe.init.question import Answer, Question

NO_SUBJECT = "none"


def subject_columns(dataset: Described, groups: Sequence[str]) -> list[str]:
    """Those that together say whose a sample is, if some subjects have several."""
    sheet, batches, chosen = dataset.sheet, dataset.batch_columns, dataset.choices.subject
    if chosen:
        return [] if chosen == NO_SUBJECT else [chosen]
    name = next(subjects_in(sheet, groups, batches), None)
    # Of a pair and its two members, each seen several times, the members must be kept together.
    name = name and (repeated_id(sheet, groups, batches) or name)
    if name is None:
        return []
    # An id that has two sexes is two subjects, who were numbered within their site or group.
    for sex in _sexes(sheet, groups):
        if (sheet.groupby(name)[sex].nunique() > 1).mean() > 0.25:
            for outer in [*(x for x in sheet.columns if is_named(x, PLACE)), *groups]:
                if outer != name and sheet.groupby([outer, name])[sex].nunique().max() == 1:
                    return [outer, name] if sheet.duplicated([outer, name]).any() else []
    return [name]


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
    if not subject:
        found.question = _in_clusters(dataset, sheet, group)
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
    if len(pairs) and len(subject) == 1:
        found.question = _same_subjects(dataset, sheet, subject[0], group)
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


def _same_subjects(
    dataset: Described, sheet: pd.DataFrame, name: str, group: str
) -> Question | None:
    """Numbers that begin again in each group may be pairs, or may only count the animals."""
    numbers = as_numbers(sheet[name])
    if dataset.choices.subject or numbers is None or sheet.duplicated([name, group]).any():
        return None
    counting = (numbers.groupby(sheet[group]).rank() == numbers).all()
    others = sheet.drop(columns=group)
    in_periods = any(
        is_time(x) and not sheet.duplicated([name, x.name]).any() for _, x in sheet.items()
    )
    if not counting or is_numbered_once(name) or in_periods or carries(others, name):
        return None
    count = counted(sheet[name].nunique(), "subject")
    return Question(
        f"{name!r} counts from 1 in each {group!r}. Is number 1 the same subject in each?",
        (
            Answer(f"Yes: compare within each of {count}", {"subject": name}),
            Answer(f"No: all {len(sheet):,} samples are independent", {"subject": NO_SUBJECT}),
        ),
    )


def _in_clusters(dataset: Described, sheet: pd.DataFrame, group: str) -> Question | None:
    others = [*dataset.batch_columns, *dataset.info.get("id_columns", ())]
    if dataset.choices.subject or not (name := cluster_in(sheet, group, others)):
        return None
    return Question(
        f"Each {name!r} lies within one {group!r}. Do its rows belong together, as those of one "
        "animal, cage or village do?",
        (
            Answer(f"Yes: compare the {sheet[name].nunique():,} as wholes", {"subject": name}),
            Answer(f"No: all {len(sheet):,} samples are independent", {"subject": NO_SUBJECT}),
        ),
    )
