"""A comparison of groups, with the subjects and the times that the sheet shows."""

from dataclasses import replace
from typing import Any

import pandas as pd

from permpipe.design.diagnostics import structure
from permpipe.design.expressions import quoted
from permpipe.errors import listing
from permpipe.formats.vocabulary import condition_score, is_control, words_of
from permpipe.init import columns, expression, trials
from permpipe.init.long_tables import pooled_parameters
from permpipe.init.proposal import Described, Proposal, refusal, settings
from permpipe.init.question import Answer, Choices, Question
from permpipe.init.subjects import keep_together, subject_columns

_MOST_PROFILED = 12  # visits that have no numbers


def comparisons(dataset: Described, name: str) -> list[Proposal]:
    """Of all the groups at once, and then any further ones."""
    column = dataset.sheet[name]
    sizes = column.value_counts()
    # Two in each is a design, and two beside many are too few.
    least = 3 if (sizes >= 3).sum() > 1 and sizes.median() > 4 else 2
    kept = sorted(sizes.index[sizes >= least])
    if len(kept) < 2:
        return []
    sheet = dataset.sheet[column.isin(kept)]
    found = Proposal("groups", {"method": "permutation", "predictor": name})
    if _is_given_once(dataset, name):
        why = f"{name!r} is filled in one row of each subject. Fill it in all, and start again."
        return [found.held(why)]
    keep_together(found, dataset, sheet, name)
    keys, found.smallest_group = found.keys, int(sizes[kept].min())
    control = columns.control_among(dataset, name, kept)
    control = control or (structure.baseline_of(sheet[name]) if structure.is_time(column) else None)
    if len(kept) == 2 and control:
        keys["reference"] = control
        found.reasons.append(
            f"Effects are measured from {control!r}, which comes first or is named so."
        )
    if len(kept) < len(sizes):
        keys["where"] = {name: kept}
        small = listing(sizes.index[sizes < least], 6)
        found.reasons.append(f"`where` leaves out the groups that are too small: {small}.")
    subject = _listed(keys.get("subject"))
    batches = dataset.batch_columns if dataset.kind == "matrix" else ()
    time = structure.time_of(sheet, subject, [name], batches) if subject else None
    many = not dataset.ranks and expression.can_pool(dataset, found.smallest_group)
    if time and not structure.is_time(column) and _are_visits(found, dataset, sheet[time]):
        return _over_time(found, dataset, sheet, time, control, pooled=many)
    if many and (by_null_f := expression.by_null_f(found, dataset, sheet, control)):
        return by_null_f
    plain = _by_permutation(found, dataset, sheet, many=many)
    return [*plain, *(x for first in plain for x in trials.adjusted(first, dataset, sheet))]


def _is_given_once(dataset: Described, name: str) -> bool:
    """As REDCap gives an arm only at the baseline. The other visits would be left out."""
    column = dataset.sheet[name]
    if column.count() > 0.6 * len(column) or not (subject := subject_columns(dataset, [])):
        return False
    rows = dataset.sheet.groupby(subject)[name]
    return bool(((rows.count() == 1) & (rows.size() > 1)).mean() > 0.5)


def _are_visits(found: Proposal, dataset: Described, column: pd.Series) -> bool:
    """Of what tells a subject's rows apart. Words that read like no time get a question."""
    name, chosen = str(column.name), dataset.choices.repeats
    if chosen:
        return chosen == "visits"
    # A trial may be a task. And a few who came twice make no study of change.
    rows = dataset.sheet.groupby(_listed(found.keys["subject"])).size()
    tasks = words_of(name) == "trial" and structure.as_numbers(column) is not None
    if structure.may_be_time(column) and (rows > 1).mean() >= 0.5 and not tasks:
        return True
    if dataset.kind == "matrix" and (
        condition_score(name) or any(map(is_control, column.dropna()))
    ):
        return False  # a tissue or a treatment, which is fitted
    answers = [
        Answer("Visits: compare the groups' changes", {"repeats": "visits"}),
        Answer("Replicates: compare each subject's mean", {"repeats": "replicates"}),
    ]
    if dataset.kind == "table" and pooled_parameters(dataset, Choices(repeats="separate")):
        answers.append(Answer("Separate measurements: test each", {"repeats": "separate"}))
    text = f"A subject's rows differ in {name!r}: {listing(column.unique(), 4)}. What are they?"
    found.question = found.question or Question(text, tuple(answers))
    return True


def _listed(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


def _by_permutation(
    found: Proposal, dataset: Described, sheet: pd.DataFrame, *, many: bool
) -> list[Proposal]:
    keys, name = found.keys, found.keys["predictor"]
    subject = _listed(keys.get("subject") or keys.get("strata"))
    within = subject and structure.varies_within(sheet, name, subject)
    period = _period(sheet, subject, name) if within else None
    factors = _listed(period) if subject else list(columns.crossed_with(name, dataset, sheet, []))
    used = [*subject, *factors]
    numbers, listed = columns.measurements(dataset, used, name)
    features = [*columns.categories(dataset, used, name), *numbers]
    if dataset.kind == "table" and within:  # what a subject keeps cannot differ within it
        features = _changing(sheet, features, subject)
    elif dataset.kind == "table" and subject:  # a category has no average
        changing = _changing(sheet, features, subject)
        features = [x for x in features if x in numbers or x not in changing]
    if not features:
        return []
    if expression.holds_numbers(sheet[name]):
        keys["categorical"] = [name]
        found.reasons.append(
            "Its numbers are taken for codes. Remove `categorical` if they are a dose."
        )
    if listed or features != numbers:
        keys["features"] = features
    if dataset.kind == "table" and (recoded := columns.recodings(sheet, name)):
        found.reasons.append(
            f"Not tested, since they recode or divide {name!r}: {listing(recoded, 8)}."
        )
    if dataset.ranks:
        keys["statistic"] = "wilcoxon" if sheet[name].nunique() == 2 else "kruskal"
    keys |= settings(many=many)
    if not factors or dataset.ranks:
        return [found]
    coded = [x for x in (name, *factors) if expression.holds_numbers(sheet[x])]
    more = {"covariates": factors} | ({"categorical": coded} if coded else {})
    why = "Subjects had the groups in different orders" if period else "The design is crossed"
    reason = f"{why}, so `covariates` fits {listing(factors)}."
    fitted = replace(found, keys=keys | more, reasons=[*found.reasons, reason])
    return [found if refusal(fitted, dataset) else fitted]


def _period(sheet: pd.DataFrame, subject: list[str], name: str) -> str | None:
    """Of a crossover: a time that says when each subject had each group."""
    time = structure.time_of(sheet.drop(columns=name), subject, [])
    planned = time and structure.is_time(sheet[time]) and sheet[time].nunique() <= _MOST_PROFILED
    return time if time and planned and not structure.same_split(sheet[time], sheet[name]) else None


def _changing(sheet: pd.DataFrame, names: list[str], subject: list[str]) -> list[str]:
    changes = sheet.groupby(subject)[names].nunique().max() > 1 if names else {}
    return [x for x in names if changes[x]]


def _over_time(
    base: Proposal,
    dataset: Described,
    sheet: pd.DataFrame,
    time: str,
    control: str | None,
    *,
    pooled: bool,
) -> list[Proposal]:
    """The groups are compared on how their subjects change, and never on a mean over the visits."""
    name, subject = base.keys["predictor"], _listed(base.keys["subject"])
    visits, order = sheet[time].nunique(), structure.in_time_order(sheet[time])
    slope = visits > 2 and structure.as_numbers(sheet[time]) is not None
    a, b = quoted(name), quoted(time)
    keys: dict[str, Any] = {"formula": f"~ {a} * {b}", "test": f"{a}:{b}"}
    first = structure.baseline_of(sheet[time]) or next(iter(order or ()), None)
    references = {name: control, time: None if slope else first}
    if references := {x: level for x, level in references.items() if level}:
        keys["reference"] = references
    keys |= {key: x for key, x in base.keys.items() if key in {"subject", "where"}}
    keys |= {"categorical": [name]} if expression.holds_numbers(sheet[name]) else {}
    keys |= {"continuous": [time]} if slope else {}
    if dataset.kind == "table":
        clocks = [x for x in dataset.values if _keeps_time(sheet, x, time, subject)]
        numbers = columns.measurements(dataset, [*subject, time, *clocks], name)[0]
        keys["features"] = _changing(sheet, numbers, subject)
    keys = {"method": "null_f" if pooled else "permutation", **keys, **settings(many=pooled)}
    how = "slopes along it" if slope else "change" if visits == 2 else "courses"
    reason = (
        f"Subjects were seen at {visits:,} values of {time!r}. This compares the groups' {how}."
    )
    found = replace(base, name="change", keys=keys, reasons=[*base.reasons, reason])
    if visits > _MOST_PROFILED and not slope:
        return [found.held("Add a column that gives the time as a number, and name it instead.")]
    changes = keys.get("features", True)
    last = _at_last_visit(base, dataset, sheet, time, pooled=pooled) if order else []
    if not changes:  # a category has no slope
        at_last = sheet[time].isin(list(order or ())[-1:])
        return [*last, *(x for y in last for x in trials.adjusted(y, dataset, sheet[at_last]))]
    if not (pooled or dataset.ranks):
        found = trials.with_every_visit(found, dataset, sheet, subject, time)
    reason = "To compare the groups at the last visit alone, remove the marks."
    return [found, *(replace(x, runs=False, reasons=[reason]) for x in last[:1])]


def _keeps_time(sheet: pd.DataFrame, name: str, time: str, subject: list[str]) -> bool:
    """Whether it is the time again, as a day is beside a visit's number."""
    if structure.is_constant_within(sheet[name], sheet[time]):
        return True
    clocks = sheet[[name, time]].apply(pd.to_numeric, errors="coerce")
    ranks = clocks.groupby([sheet[x] for x in subject]).rank().dropna()
    return structure.is_time(sheet[name]) and bool((ranks[name] == ranks[time]).mean() > 0.95)


def _at_last_visit(
    base: Proposal, dataset: Described, sheet: pd.DataFrame, time: str, *, pooled: bool
) -> list[Proposal]:
    name, subject = base.keys["predictor"], _listed(base.keys["subject"])
    last = list(structure.in_time_order(sheet[time]) or ())[-1]
    rows = sheet[sheet[time] == last]
    if pooled or len(rows) * 2 < sheet.groupby([*subject, name]).ngroups:
        return []
    keys = base.keys | {"where": base.keys.get("where", {}) | {time: [last]}}
    if not rows.duplicated(subject).any():
        del keys["subject"]
    reason = f"This compares the groups at the last {time!r}, {last}."
    found = replace(base, name="last_visit", keys=keys, reasons=[*base.reasons, reason])
    varying = [x for x in rows.columns if rows[x].nunique() > 1 and x not in subject]
    if dataset.kind == "table":
        values = dataset.values[[x for x in dataset.values if x in varying]]
        dataset = replace(dataset, sheet=dataset.sheet[varying + subject], values=values)
    proposed = _by_permutation(found, dataset, rows, many=False)
    if proposed and dataset.kind == "table":
        tested = proposed[0].keys.get("features") or columns.measurements(dataset, [], name)[0]
        tested = [x for x in tested if not _keeps_time(sheet, x, time, subject)]
        proposed[0].keys["features"] = _changing(sheet, tested, subject)
    return proposed
