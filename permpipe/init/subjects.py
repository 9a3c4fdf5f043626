"""The keys that keep one subject's samples together."""

import re
from collections.abc import Sequence

import pandas as pd

from permpipe.data.dataset import Dataset
from permpipe.design.diagnostics.suspicions import repeated_id
from permpipe.errors import counted, listing
from permpipe.formats.vocabulary import words_of
from permpipe.init.columns import subject_column
from permpipe.init.proposal import Proposal

_PLACE = re.compile(r"(site|cent(er|re)|hospital|clinic|cohort|study)( ?(id|no|code))?")


def subject_columns(dataset: Dataset, groups: Sequence[str]) -> list[str]:
    """Those that together say whose a sample is, if some subjects have several."""
    sheet, batches = dataset.sheet, dataset.batch_columns
    name = subject_column(sheet.drop(columns=groups)) or repeated_id(sheet, groups, batches)
    if name is None:
        return []
    # An id that has two sexes is two subjects, who were numbered within their site or group.
    for sex in (x for x in sheet.columns if words_of(x) in {"sex", "gender"} and x not in groups):
        if (sheet.groupby(name)[sex].nunique() > 1).mean() > 0.25:
            for outer in [*(x for x in sheet.columns if _PLACE.fullmatch(words_of(x))), *groups]:
                if outer != name and sheet.groupby([outer, name])[sex].nunique().max() == 1:
                    return [outer, name] if sheet.duplicated([outer, name]).any() else []
    return [name]


def add_subject_key(found: Proposal, sheet: pd.DataFrame, subject: list[str]) -> None:
    found.keys["subject"] = subject if len(subject) > 1 else subject[0]
    found.reasons.append(
        f"The {len(sheet):,} samples are from {counted(sheet.groupby(subject).ngroups, 'subject')} "
        f"in {listing(subject)}. Those of one subject are not independent, so `subject` keeps them "
        "together."
    )


def keep_together(found: Proposal, sheet: pd.DataFrame, subject: list[str]) -> None:
    """For a comparison of groups."""
    name = found.keys["predictor"]
    levels = sheet.groupby(subject)[name].nunique()
    pairs, alone = int((levels > 1).sum()), levels.index[levels == 1]
    smallest = sheet.drop_duplicates([*subject, name])[name].value_counts().min()
    if pairs == 1 or 0 < pairs * 2 < smallest:  # comparing within them would drop most subjects
        found.reasons.append(
            f"Only {counted(pairs, 'subject')} of {listing(subject)} had samples in more than one "
            "group, so the groups are compared as wholes. Check those ids."
        )
        pairs, subject = 0, list(dict.fromkeys([name, *subject]))
    if not pairs or len(subject) > 1 or sheet.duplicated([*subject, name]).any():
        if sheet.duplicated(subject).any():
            add_subject_key(found, sheet, subject)
        return
    found.keys["strata"] = subject[0]
    two = sheet[name].nunique() == 2
    lacking = f" Without a partner, and so of no weight: {listing(alone, 10)}."
    found.reasons.append(
        f"{subject[0]!r} shows {counted(pairs, 'pair' if two else 'matched set')}, so samples are "
        f"compared within each.{lacking if len(alone) else ''}"
    )
