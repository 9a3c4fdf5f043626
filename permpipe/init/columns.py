"""The part that each column of a sheet plays. No value that would be tested has a say in it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from permpipe.data.dataset import Dataset
from permpipe.design.diagnostics.censoring import censored_times
from permpipe.design.diagnostics.structure import (
    as_numbers,
    counts_replicates,
    is_constant_within,
    is_time,
    same_split,
)
from permpipe.formats import vocabulary as words
from permpipe.formats.name_parts import typing_errors
from permpipe.levels import meaning

_MOST_LEVELS = 12  # unless the column is named like a condition
_MOST_CATEGORIES = 6  # of an outcome


@dataclass(frozen=True)
class Group:
    """A column that the study may have been made to compare."""

    name: str
    sizes: dict[str, int]  # the largest first
    is_background: bool
    evidence: int  # 2 for the name of a condition, and 2 for a level named like a control

    @property
    def is_even(self) -> bool:
        return len(set(self.sizes.values())) == 1

    @property
    def levels(self) -> str:
        shown = [f"{level[:60]} ({n:,})" for level, n in self.sizes.items()][:_MOST_LEVELS]
        more = len(self.sizes) - len(shown)
        return ", ".join(shown) + (f" and {more:,} more" if more else "")


def _technical(dataset: Dataset) -> set[str]:
    """Columns that name, count or date the rows, or say where they were processed."""
    sheet = dataset.sheet
    times = (name for x in censored_times(sheet) for name in (x.time, x.status))
    found = {*dataset.batch_columns, *dataset.info.get("id_columns", ()), *times}
    for name in sheet.columns:
        whose = words.is_subject_name(name) and not words.may_be_measured(name)
        if whose or counts_replicates(sheet[name]) or re.search(r"\bdate\b", words.words_of(name)):
            found.add(name)
        elif not words.condition_score(name) and sheet[name].nunique() * 2 <= len(sheet):
            found.update(name for x in dataset.batch_columns if same_split(sheet[name], sheet[x]))
    return found


def _evidence(dataset: Dataset, column: pd.Series, sizes: pd.Series) -> int:
    name, levels = str(column.name), sizes.index
    score = words.condition_score(name)
    # A name is not enough for `pre` and `post`, for titres, or for a label of each subject.
    titres = words.is_serology_name(name) and not all(serostatus(levels))
    if titres or len(levels) > _MOST_LEVELS or is_time(column):
        score = min(score, 1)
    # In a patient's record many a finding is normal, and among subtypes one is called so.
    plainly = dataset.kind == "matrix" and (len(levels) == 2 or score)
    controls = [x for x in levels if plainly or not x.lower().startswith("normal")]
    evidence = score + 2 * any(map(words.is_control, controls))
    sparse = (sizes >= min(3, len(column) // 2)).sum() < 2 and (sizes >= 2).mean() < 1
    return min(evidence, 1) if sparse or sizes.sum() * 2 < len(column) else evidence


def serostatus(levels: Iterable[str]) -> tuple[list[str], list[str]]:
    """Those that read as positive, and those that read as negative."""
    said = {x: meaning(x) for x in sorted(levels)}
    return (
        [x for x in said if said[x] in (1, "positive", "pos", "seropositive", "+")],
        [x for x in said if said[x] in (0, "negative", "neg", "seronegative", "-")],
    )


def group_columns(dataset: Dataset) -> list[Group]:
    """The likeliest first. Of columns that split the samples alike, only the plainest."""
    sheet, groups = dataset.sheet, list[Group]()
    others = {*_technical(dataset), *dataset.info.get("long_features", ())}
    for name in (x for x in sheet.columns if x not in others):
        sizes, score = sheet[name].value_counts(), words.condition_score(name)
        most = _MOST_LEVELS if score < 2 or as_numbers(sheet[name]) is not None else len(sheet)
        if not 2 <= len(sizes) <= min(most, sizes.sum() / (1.5 if score else 2)):
            continue
        text = words.words_of(name)
        background = bool(words.BACKGROUND.search(text)) and not text.startswith("factor")
        evidence = 0 if background else _evidence(dataset, sheet[name], sizes)
        ordered = dict(sorted(sizes.items(), key=lambda x: (-x[1], x[0])))
        groups.append(Group(name, {str(x): n for x, n in ordered.items()}, background, evidence))

    def order(group: Group) -> tuple[int, bool, bool, bool]:
        # Words come before codes, and a column of the submitter's own before one cut from titles.
        coded = as_numbers(sheet[group.name]) is not None
        return -group.evidence, group.is_background, coded, group.name.startswith("title")

    # A column with a typing error gives way to one that has the same groups without it.
    meant = {x.name: sheet[x.name].replace(typing_errors(sheet[x.name].dropna())) for x in groups}
    counts = {name: column.nunique() for name, column in meant.items()}
    distinct: list[Group] = []
    for group in sorted(groups, key=lambda x: (counts[x.name] < len(x.sizes), order(x))):
        alike = (x for x in distinct if counts[x.name] == counts[group.name])
        if not any(same_split(meant[x.name], meant[group.name]) for x in alike):
            distinct.append(group)
    return sorted(distinct, key=order)


def crossed_with(
    name: str, dataset: Dataset, sheet: pd.DataFrame, kept: Sequence[str]
) -> Iterator[str]:
    """Further factors of an experiment: in each group, and balanced but for a sample.
    A column that is not balanced may be an outcome, which must not be fitted."""
    for other in group_columns(dataset):
        if other.is_background or other.name in (name, *kept) or sheet[other.name].isna().any():
            continue
        cells = pd.crosstab(sheet[name], sheet[other.name]).to_numpy()
        balanced = np.outer(cells.sum(1), cells.sum(0)) / cells.sum()
        if cells.shape[1] < 2 or cells.min() < 1 or np.abs(cells - balanced).max() >= 1:
            continue
        # A table's columns are mostly outcomes, and one of those may be balanced by chance.
        planned = cells.min() == cells.max() and not may_be_outcome(sheet[other.name])
        if planned or dataset.kind == "matrix":
            yield other.name


def may_be_outcome(column: pd.Series) -> bool:
    answers = set(map(meaning, column.dropna().unique())) == {0, 1}
    return answers or words.is_outcome_name(str(column.name))


def rater_column(sheet: pd.DataFrame) -> str | None:
    named = (x for x in sheet.columns if words.is_named(x, words.RATER))
    few = (x for x in named if 2 <= sheet[x].nunique() <= 6)
    # A sham device is a treatment.
    return next(
        (x for x in few if not any(map(words.is_control, sheet[x].dropna().unique()))), None
    )


def is_overall_survival(name: str) -> bool:
    return bool(re.search(r"\b(os|overall)\b", words.words_of(name)))


def recodings(sheet: pd.DataFrame, group: str) -> list[str]:
    """Columns that follow from the group, as CDISC's TRTPN does from TRTP, or only divide it."""
    count, groups = sheet[group].nunique(), sheet[group]

    def recodes(column: pd.Series) -> bool:
        if 1 < column.nunique() <= count:
            return count * 1.5 <= len(sheet) and is_constant_within(column, groups)
        subgroups = count < column.nunique() <= min(_MOST_CATEGORIES, column.count() / 3)
        return subgroups and as_numbers(column) is None and is_constant_within(groups, column)

    return [x for x in sheet.columns if x != group and recodes(sheet[x])]


def _counts_rows(column: pd.Series) -> bool:
    return bool(len(column) >= 10 and (column.sort_values().diff().iloc[1:] == 1).all())


def measurements(
    dataset: Dataset, used: Sequence[str], group: str | None = None
) -> tuple[list[str], bool]:
    """The numbers to test, and whether a config must list them to leave others out."""
    values = dataset.values
    if dataset.kind == "matrix":
        return values.columns.tolist(), False
    spare = [x for x in values.columns if x not in {*used, group, *dataset.info["id_columns"]}]
    others = {*_technical(dataset), *(recodings(dataset.sheet, group) if group else ())}
    measured = [x for x in spare if x not in others and not _counts_rows(values[x])]
    if turned := set(dataset.info["long_features"]):
        measured = [x for x in measured if x in turned]
    return [x for x in measured if values[x].notna().any()], len(measured) < len(spare)


def categories(dataset: Dataset, used: Sequence[str], group: str | None) -> list[str]:
    """A table's columns of a few words, which may be outcomes."""
    if dataset.kind != "table" or dataset.info["long_features"]:
        return []
    sheet = dataset.sheet
    others = {*used, group, *dataset.values, *dataset.info["unread_numbers"], *_technical(dataset)}
    others.update(recodings(sheet, group) if group else ())
    return [
        name
        for name in sheet.columns
        if name not in others
        and 2 <= sheet[name].nunique() <= min(_MOST_CATEGORIES, sheet[name].count() / 3)
        and not (words.is_named(name, words.BACKGROUND) or _is_visit(sheet[name]))
    ]


def _is_visit(column: pd.Series) -> bool:
    """`response_week4` is an outcome."""
    return is_time(column) and words.occasion_in(str(column.name)) is None


def control_among(dataset: Dataset, name: str, levels: Iterable[str]) -> str | None:
    """The one level that is named like a control, or else the first that a factor declares."""
    levels = list(levels)
    controls = [x for x in levels if words.is_control(x)]
    declared = [x for x in dataset.info.get("factors", {}).get(name, ()) if x in levels]
    if len(controls) == 1:
        return controls[0]
    # R sorts the levels unless it is told otherwise, and then the first means nothing.
    return declared[0] if declared != sorted(declared, key=str.casefold) else None
