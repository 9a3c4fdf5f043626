"""Null-F for a matrix of many features, with what else the sheet shows of the design."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from permpipe.data.counts import are_counts, expressed
from permpipe.data.dataset import Dataset
from permpipe.design.expressions import quoted
from permpipe.formats.numbers import is_number
from permpipe.formats.vocabulary import AMOUNT, is_named
from permpipe.init.columns import control_among, crossed_with
from permpipe.init.proposal import Proposal, refusal, settings
from permpipe.methods.advice import MANY_FEATURES

TREND = "{!r} holds numbers, so this tests for a straight trend along them."
MOST_PAIRWISE = 5  # groups, which give ten lists


def can_pool(dataset: Dataset, smallest_group: int | None) -> bool:
    """Whether many features will be tested on one scale. A table's columns each have their own."""
    values = dataset.values.to_numpy()
    if dataset.kind != "matrix":
        return False
    if are_counts(values, dataset.info.get("quantity")) and values.any(1).all():
        return bool(expressed(values, smallest_group).sum() >= MANY_FEATURES)
    return bool(values.shape[1] >= MANY_FEATURES)


def is_amount(column: pd.Series) -> bool:
    """Whether it is a dose or a time, and has enough values to show a trend."""
    return is_named(str(column.name), AMOUNT) and holds_numbers(column)


def holds_numbers(column: pd.Series) -> bool:
    return column.nunique() > 2 and all(map(is_number, column.dropna().unique()))


def by_null_f(
    found: Proposal, dataset: Dataset, sheet: pd.DataFrame, control: str | None
) -> list[Proposal]:
    """In place of the permutation test `found`, whose samples `sheet` has, and then the questions
    that follow from it. None of them if null-F refuses the design."""
    name = found.keys["predictor"]
    design = {key: x for key, x in found.keys.items() if key != "predictor"}
    plain = replace(found, keys={**design, "method": "null_f"})
    kept = [design.get("strata", ""), design.get("subject", "")]
    other = next(crossed_with(name, dataset, sheet, kept), None)
    for base, second in ((_in_batches(plain, dataset, sheet, name), other), (plain, None)):
        groups = _groups(base, sheet, name, second)
        if not refusal(groups, dataset):
            further = [_contrasts(groups, sheet[name], control)]
            if "strata" in design:  # of subjects, which the other factor may not vary within
                keys = {"subject" if key == "strata" else key: x for key, x in base.keys.items()}
                base = replace(base, keys=keys)
            further.append(_trend(base, sheet, name, second) if is_amount(sheet[name]) else None)
            if second and sheet.groupby([name, second]).size().min() > 1:
                further.append(_interaction(base, dataset, sheet, name, second))
            return [groups, *(x for x in further if x and not refusal(x, dataset))]
    return []


def of_number(base: Proposal, dataset: Dataset, name: str) -> list[Proposal]:
    """For a column that makes no groups. `base` has what keeps subjects together."""
    sheet = dataset.sheet[dataset.sheet[name].notna()]
    for design in (_in_batches(base, dataset, sheet, name, number=True), base):
        found = _trend(design, sheet, name, None)
        if not refusal(found, dataset):
            return [replace(found, reasons=[*design.reasons, *found.reasons])]
    return []


def null_f_keys(design: dict[str, Any], tested: dict[str, Any]) -> dict[str, Any]:
    """What is tested comes first, and the settings last."""
    kept = {key: x for key, x in design.items() if key not in {*settings(many=True), "scheme"}}
    keys = {"method": "null_f", **tested} | kept
    if not {"strata", "covariates", "formula", "contrasts"} & set(keys):  # which imply it
        keys["scheme"] = "signs"
    return keys | settings(many=True)


def _codes(sheet: pd.DataFrame, *names: str | None) -> dict[str, list[str]]:
    coded = [x for x in names if x and holds_numbers(sheet[x])]
    return {"categorical": coded} if coded else {}


def _courses(base: Proposal, sheet: pd.DataFrame) -> dict[str, bool]:
    """Over three visits or more, subjects may each take their own course."""
    subject = base.keys.get("subject")
    return {"per_subject": True} if subject and sheet.groupby(subject).size().max() > 2 else {}


def _in_batches(
    base: Proposal, dataset: Dataset, sheet: pd.DataFrame, name: str, *, number: bool = False
) -> Proposal:
    """With the first column of batches within which all of the effect of `name` can be seen."""
    for batch in () if "strata" in base.keys else dataset.batch_columns:
        count = sheet[batch].nunique()
        if batch == name or sheet[batch].isna().any() or not 2 <= count <= len(sheet) / 2:
            continue
        tested = pd.get_dummies(sheet[name], dtype=float)
        rank = np.linalg.matrix_rank(tested - tested.groupby(sheet[batch]).transform("mean"))
        if rank >= (1 if number else tested.shape[1] - 1):
            reason = f"{batch!r} is named like a batch, so samples are compared within each."
            keys = base.keys | {"strata": batch}
            return replace(base, keys=keys, reasons=[*base.reasons, reason])
    return base


def _groups(base: Proposal, sheet: pd.DataFrame, name: str, other: str | None) -> Proposal:
    if other is None:
        return replace(base, keys=null_f_keys(base.keys, {"group": name}))
    reason = f"{other!r} is crossed with {name!r}, so it is fitted too."
    keys = null_f_keys(base.keys, {"group": name, "covariates": [other], **_codes(sheet, other)})
    return replace(base, keys=keys, reasons=[*base.reasons, reason])


def _contrasts(groups: Proposal, column: pd.Series, control: str | None) -> Proposal | None:
    levels = sorted(column.unique())
    if len(levels) == 2 or (control is None and len(levels) > MOST_PAIRWISE):
        return None
    contrasts: str | dict[str, str] = "pairwise"
    reason = "Which of the groups differ? This compares every two"
    if control is not None:
        others = (x for x in levels if x != control)
        contrasts = {f"{x} vs {control}": f"{quoted(x)} - {quoted(control)}" for x in others}
        reason = f"This compares each group with {control!r}"
    tested = {"group": column.name, "contrasts": contrasts, "adjust_within": "term"}
    keys = null_f_keys(groups.keys, tested)
    return Proposal("contrasts", keys, [f"{reason}, and adjusts each list on its own."])


def _trend(base: Proposal, sheet: pd.DataFrame, name: str, other: str | None) -> Proposal:
    formula = "~ " + " + ".join(quoted(x) for x in (name, other) if x)
    tested = {"formula": formula, "test": quoted(name), "continuous": [name]}
    tested |= _codes(sheet, other)
    reason = TREND.format(name)
    return Proposal("trend", null_f_keys(base.keys | _courses(base, sheet), tested), [reason])


def _interaction(
    base: Proposal, dataset: Dataset, sheet: pd.DataFrame, name: str, other: str
) -> Proposal:
    a, b = quoted(name), quoted(other)
    tested = {"formula": f"~ {a} * {b}", "test": [b, f"{a}:{b}"], "adjust_within": "term"}
    keys = null_f_keys(base.keys | _courses(base, sheet), tested | _codes(sheet, name, other))
    controls = {
        x: found for x in (name, other) if (found := control_among(dataset, x, sheet[x].unique()))
    }
    reason = f"This tests {other!r}, and whether the effect of {name!r} depends on it."
    keys |= {"reference": controls} if controls else {}
    return Proposal("interaction", keys, [reason], int(sheet.groupby([name, other]).size().min()))
