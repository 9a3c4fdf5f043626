"""What a trial's table calls for beyond a plain comparison: `mixed`, and a `family`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from permpipe.design.diagnostics.bends import like_counts
from permpipe.design.diagnostics.structure import as_numbers, is_constant_within
from permpipe.errors import listing
from permpipe.formats.vocabulary import occasion_in, words_of
from permpipe.init import columns
from permpipe.init.proposal import Described, Proposal, refusal, with_keys
from permpipe.methods.advice import FEWEST_FOR_SCORES

# What is known before any treatment, so that fitting it cannot fit the effect away.
_PROGNOSTIC = re.compile(
    r"(age|sex|gender|male|female|race|ethnicity|site|cent(er|re)|country|smok(e|er|ing))"
    r"( (years?|yrs?|group|status))?"
)
_BASELINE = re.compile(r"\b(base|baseline|bl)\b")
_COUNTED = re.compile(
    r"\b(counts?|(n|no|num|number) \w+|seizures|episodes|exacerbations|relapses|falls|attacks"
    r"|admissions|infections|lesions|events)\b"
)
_MOST_LEVELS = 6  # of a covariate
_IMBALANCED = 0.05
_PER_COLUMN = 5  # events, below which a logistic model is little use


def with_every_visit(
    found: Proposal, dataset: Described, sheet: pd.DataFrame, subject: list[str], time: str
) -> Proposal:
    """With `mixed`, unless all subjects have values at the same times."""
    subjects = sheet.groupby(subject).ngroups
    values = dataset.values.loc[sheet.index, found.keys.get("features", slice(None))]
    seen = values.notna().groupby([sheet[x] for x in (*subject, time)]).any()
    complete = len(seen) == subjects * sheet[time].nunique() and seen.all(axis=None)
    if complete or subjects < FEWEST_FOR_SCORES:
        return found
    reason = (
        "Not all have values at the same times, so `mixed` uses every visit by its information, "
        "and allows for dropout that follows earlier values."
    )
    mixed = replace(found, keys=with_keys(found.keys, mixed=True), reasons=[*found.reasons, reason])
    return found if refusal(mixed, dataset) else mixed


def adjusted(base: Proposal, dataset: Described, sheet: pd.DataFrame) -> Iterator[Proposal]:
    """The odds ratios of a comparison's yes-or-no outcomes, and the rate ratios of its counts,
    given what was known before. Groups that are alike in that need no adjustment, so for them it
    is only offered."""
    keys, group = base.keys, base.keys["predictor"]
    independent = not {"subject", "strata"} & keys.keys()
    if dataset.kind != "table" or dataset.ranks or not independent:
        return
    tested = keys.get("features") or columns.measurements(dataset, [], group)[0]
    known = [*keys.get("covariates", ()), *_known_before(sheet, group)]
    outcomes = [x for x in tested if x not in known and sheet[x].count() >= FEWEST_FOR_SCORES]
    factors = [x for x in known if _is_a_factor(sheet[x]) or x in keys.get("categorical", ())]
    width = sum(sheet[x].nunique() - 1 if x in factors else 1 for x in {group, *known})
    kinds = {
        "binomial": [x for x in outcomes if _is_yes_or_no(sheet[x], _PER_COLUMN * width)],
        "poisson": [x for x in outcomes if x in dataset.values and _is_a_count(sheet[x])],
    }
    coded = [x for x in factors if as_numbers(sheet[x]) is not None and sheet[x].nunique() > 2]
    coded = list(dict.fromkeys([*keys.get("categorical", ()), *coded]))
    differing = [x for x in known if _p_of_imbalance(sheet[x], sheet[group]) <= _IMBALANCED]
    runs = bool(differing or "covariates" in keys)
    why = f"The groups differ in {listing(differing, 6)}. " if differing else ""
    for family, features in kinds.items() if known else ():
        more: dict[str, Any] = {"features": features, "covariates": list(dict.fromkeys(known))}
        more |= {"categorical": coded} if coded else {}
        more |= {"resampling": "scores", "family": family}
        ratios = "odds" if family == "binomial" else "rate"
        reason = (
            f"{why}This gives {ratios} ratios for {listing(features, 6)}, adjusted for what looks "
            "known beforehand. Keep under `covariates` those that the study planned to fit"
            f"{'.' if runs else ', and remove the marks.'}"
        )
        found = replace(
            base, name=f"{ratios}_ratios", keys=with_keys(keys, **more), reasons=[reason]
        )
        if features and not refusal(found, dataset):
            yield replace(found, runs=runs)


def _known_before(sheet: pd.DataFrame, group: str) -> Sequence[str]:
    """Those that would cost next to no rows, and that do not repeat the groups."""
    found = []
    for name, column in sheet.drop(columns=group).items():
        words, when = words_of(str(name)), occasion_in(str(name))
        named = _PROGNOSTIC.fullmatch(words) or _BASELINE.search(words) or (when and when.time <= 0)
        full = column.count() >= 0.95 * len(column) and column.nunique() > 1
        few = column.nunique() <= _MOST_LEVELS
        apart = not (few and is_constant_within(sheet[group], column))
        if named and full and apart and (few or not _is_a_factor(column)):
            found.append(str(name))
    return found


def _p_of_imbalance(column: pd.Series, groups: pd.Series) -> float:
    """The χ² test of its levels, or of a number's thirds."""
    from scipy.stats import chi2_contingency  # slow to import

    if column.nunique() > _MOST_LEVELS:
        column = pd.qcut(pd.to_numeric(column), 3, duplicates="drop")
    cells = pd.crosstab(column, groups)
    return float(chi2_contingency(cells, correction=False).pvalue) if cells.size else 1.0


def _is_a_factor(column: pd.Series) -> bool:
    """A site or a race is one even in numbers."""
    words = words_of(str(column.name))
    coded = _PROGNOSTIC.fullmatch(words) and not words.startswith("age")
    return bool(coded) or as_numbers(column) is None


def _is_yes_or_no(column: pd.Series, fewest: int) -> bool:
    sizes = column.value_counts()
    return len(sizes) == 2 and sizes.min() >= fewest and columns.may_be_outcome(column)


def _is_a_count(column: pd.Series) -> bool:
    """By its name too: a score from 0 to 10 has the same values."""
    numbers = as_numbers(column)
    if numbers is None or not _COUNTED.search(words_of(str(column.name))):
        return False
    return bool(like_counts(numbers.to_numpy(float)[:, None])[0])
