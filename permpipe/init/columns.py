"""The part that each column of a sheet plays, told from names and counts and never from values."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from permpipe.data.assembly import describe_groups
from permpipe.data.dataset import Dataset
from permpipe.design.diagnostics.censoring import censored_times
from permpipe.design.diagnostics.suspicions import repeated_id
from permpipe.formats.names import plain_name
from permpipe.formats.vocabulary import words_of

_CONTROL = re.compile(
    r"\b(control|ctrl|normal|healthy|placebo|untreated|vehicle|dmso|mock|sham|wt|wild ?type)\b"
)
# Columns that are recorded in most studies, and tested in few.
_NUISANCE = re.compile(
    r"\b(age|agegr\d?|sex|gender|race|ethnic\w*|description|repl\w*|individual|item|qc|quality|site"
    r"|cent(er|re)|country|strand|lib(rary)?|layout|platform|molecule|organism|label ch\d|marital"
    r"|smok\w*|vital|complete|flag|index|version|panel|unit|warning|month|year"
    r"|subarray|box|instance)\b|^(donor|patient|subject)( id)?$"
)
# The first that fits gives a column its rank.
_RANKS = (
    re.compile(
        r"^factor ?value|disease|diagnos|treat|agent|genotype|condition|compound|infect|phenotype"
        r"|serolog|\b(arm|group|class|label|drug|rx|trt(\d*[pa]n?)?|diet|dx|case|status|protocol)\b"
    ),
    re.compile(r"type|tissue|respon|outcome|stage|dose|time|strain|title|source name|subtype"),
)
_SUBJECT = re.compile(
    r"(characteristics ?)?\[?(patient|u?subj(ect)?|donor|individual|participant|person|pair|item"
    r"|mouse|animal|record|study(?= ?id))s? ?(id|no|nr|number|code|identifier)?\]?|id"
)
_RATER = re.compile(r"meth(od)?|rater|judge|observer|device|instrument|reader|meter|assay")
_COUNTER = re.compile(
    r"rep(l|licate|eat)?( ?(no|number))?|index|idx|qc|row|a?visit ?(num|n|dy)?|.*seq"
    r"|redcap repeat instance|.* complete|(run|injection) order|order"
)


@dataclass(frozen=True)
class Group:
    name: str
    levels: str  # in words, with their sizes
    is_nuisance: bool
    is_sparse: bool  # it has no two levels of a useful size
    name_rank: int  # 0 for a name like a condition's

    @property
    def rank(self) -> tuple[bool, bool, int]:
        """Lower is likelier."""
        return self.is_nuisance, self.is_sparse, self.name_rank


def _follow_up(dataset: Dataset) -> list[str]:
    return [name for x in censored_times(dataset.sheet) for name in (x.time, x.status)]


def group_columns(dataset: Dataset) -> list[Group]:
    """The likeliest first."""
    groups, outcomes = [], _follow_up(dataset)
    for name, levels in describe_groups(dataset.sheet).items():
        words, sizes = words_of(name), dataset.sheet[name].value_counts()
        others = (*dataset.info.get("id_columns", ()), *dataset.info.get("long_features", ()))
        if name in (*dataset.batch_columns, *others, *outcomes) or re.search(r"\bdate\b", words):
            continue
        rank = next((at for at, x in enumerate(_RANKS) if x.search(words)), len(_RANKS))
        rank += words.startswith("title")  # a column of the submitter's own says it better
        nuisance = bool(_NUISANCE.search(words) or _SUBJECT.fullmatch(words))
        nuisance &= not words.startswith("factor")
        few = (sizes >= min(3, len(dataset.sheet) // 2)).sum() < 2
        groups.append(Group(name, levels, nuisance, few, rank))
    coded = dataset.values.columns if dataset.kind == "table" else ()  # words come before numbers
    return sorted(groups, key=lambda group: (group.rank, group.name in coded))


def same_split(a: pd.Series, b: pd.Series) -> bool:
    return bool((pd.factorize(a)[0] == pd.factorize(b)[0]).all())


def _columns_like(sheet: pd.DataFrame, pattern: re.Pattern[str]) -> list[str]:
    return [str(x) for x in sheet.columns if pattern.fullmatch(words_of(str(x)))]


def subject_column(sheet: pd.DataFrame) -> str | None:
    """One that says whose a sample is, if some subjects have several."""
    columns = ((x, sheet[x].dropna()) for x in _columns_like(sheet, _SUBJECT))
    named = (x for x, ids in columns if 1 < ids.nunique() < len(ids) > len(sheet) / 2)
    return next(named, None) or repeated_id(sheet, ())


def rater_column(sheet: pd.DataFrame) -> str | None:
    return next((x for x in _columns_like(sheet, _RATER) if 2 <= sheet[x].nunique() <= 6), None)


def recodings(dataset: Dataset) -> list[str]:
    """Numbers that only stand for the levels of another column, as CDISC's TRTPN does for TRTP."""
    sheet, few = dataset.sheet, list(describe_groups(dataset.sheet))
    return [
        x
        for x in few
        if x in dataset.values
        # Sharing the split is not enough: an outcome may go fully with the group.
        if any(
            y != x and plain_name(x).startswith(plain_name(y)) and same_split(sheet[x], sheet[y])
            for y in few
        )
    ]


def is_overall_survival(name: str) -> bool:
    return bool(re.search(r"\b(os|overall)\b", words_of(name)))


def measurements(dataset: Dataset, used: list[str]) -> tuple[list[str], bool]:
    """The features, and whether a config must list them to leave others out."""
    if dataset.kind == "matrix":
        return dataset.values.columns.tolist(), False
    spare = [x for x in dataset.values.columns if x not in {*used, *dataset.info["id_columns"]}]
    others = {*dataset.batch_columns, *recodings(dataset), *_follow_up(dataset)}
    # Numbers that count rows or name subjects measure nothing.
    others.update(_columns_like(dataset.values, _COUNTER), _columns_like(dataset.values, _SUBJECT))
    measured = [x for x in spare if x not in others]
    if turned := set(dataset.info["long_features"]):
        measured = [x for x in measured if x in turned]
    return [x for x in measured if dataset.values[x].notna().any()], len(measured) < len(spare)


def control_among(levels: Iterable[str]) -> str | None:
    """The level that is named like a control, if there is just one."""
    controls = [x for x in levels if _CONTROL.search(plain_name(x))]
    return controls[0] if len(controls) == 1 else None
