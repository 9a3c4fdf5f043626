"""A first analysis, chosen by the design of the study and never by what it would find."""

from dataclasses import replace
from typing import Any

import pandas as pd

from permpipe.data.dataset import Dataset
from permpipe.design.diagnostics import structure
from permpipe.design.diagnostics.courses import courses_in
from permpipe.errors import InputError, listing, suggestion
from permpipe.formats.names import plain_name
from permpipe.formats.vocabulary import condition_score, is_serology_name
from permpipe.init import columns, expression
from permpipe.init.blanks import without_blanks
from permpipe.init.comparison import comparisons
from permpipe.init.crossover import crossover
from permpipe.init.follow_up import survival
from permpipe.init.proposal import Described, Proposal, settings
from permpipe.init.question import Answer, Choices, Question
from permpipe.init.subjects import NO_SUBJECT, add_subject_key, subject_columns
from permpipe.methods import analysis_class

_MOST_OFFERED = 8


def proposals(read: Dataset, choices: Choices, *, ranks: bool) -> list[Proposal]:
    """The first is the main one. With `ranks`, only the order of the values is known."""
    if read.kind == "tests":
        return [_duration(read)]
    subject: tuple[str, ...] = ()
    if choices.subject and choices.subject != NO_SUBJECT:
        typed = [choices.subject] if choices.subject in read.sheet else choices.subject.split(",")
        subject = tuple(_column(read, x.strip(), "--subject") for x in typed)
    real_samples, real = without_blanks(read)
    sheet = real_samples.sheet.rename_axis(None)  # a column may be called `sample` too
    dataset = Described(
        **vars(real_samples) | {"sheet": sheet}, choices=choices, subject=subject, ranks=ranks
    )
    if choices.group is None:
        found = _by_design(dataset)
    else:
        found = _by_chosen_group(dataset, _column(read, choices.group, "--group"))
    for proposal in found if real else ():
        proposal.keys["where"] = real | proposal.keys.get("where", {})
    for proposal in found if read.kind == "matrix" else ():
        if "bounds" in analysis_class(proposal.keys["method"]).model_fields:
            proposal.keys["bounds"] = True
    if found and real:
        left_out = (x for name in real for x in {*read.sheet[name].dropna()} - {*sheet[name]})
        text = listing(sorted(left_out), 6)
        found[0].reasons.append(f"`where` leaves out blanks and quality controls: {text}.")
    return found


def which_group(dataset: Dataset) -> Question:
    groups = columns.group_columns(without_blanks(dataset)[0])
    answers = (Answer(f"{x.name}: {x.levels}", {"group": x.name}) for x in groups[:_MOST_OFFERED])
    more = " `--group` takes any other too." if len(groups) > _MOST_OFFERED else ""
    return Question(f"Which column holds the groups to compare?{more}", tuple(answers))


def _column(dataset: Dataset, typed: str, option: str) -> str:
    names = dataset.sheet.columns.tolist()
    alike = (x for x in names if plain_name(x) == plain_name(typed))
    if (name := typed if typed in names else next(alike, None)) is None:
        fix = suggestion(typed, names) if names else "Name a sample sheet with `--samples`."
        raise InputError(f"`{option}`: {dataset.source} has no column {typed!r}. {fix}")
    return str(name)


def _by_design(dataset: Described) -> list[Proposal]:
    groups = columns.group_columns(dataset)
    if agreement := _concordance(dataset):
        return [agreement]
    if dataset.kind == "table" and all(x.evidence < 2 for x in groups):
        follow_up = survival(dataset, None)  # which tests every column, so none is chosen
        if follow_up and (follow_up.runs or follow_up.question):
            return [follow_up]
    if dataset.kind == "matrix":  # too many combinations for contrasts give way to their factors
        many = (x for x in groups if len(x.sizes) > expression.MOST_PAIRWISE)
        crossings = [x for x in many if structure.is_a_crossing(dataset.sheet, x.name)]
        groups = [x for x in groups if x not in crossings] or groups
    for best in groups:
        if found := _for_groups(dataset, best.name):
            if reason := _why(best, groups, dataset, found):
                found[0].reasons.insert(0, f"{best.name!r} is compared, because {reason}.")
            else:
                found[0].question = which_group(dataset)
            return found
    alone = [survival(dataset, None), None if dataset.ranks else _change(dataset, None)]
    amounts = [str(name) for name, x in dataset.sheet.items() if expression.is_amount(x)]
    if amounts and not any(alone) and (dataset.kind == "matrix" or subject_columns(dataset, [])):
        alone += _number(dataset, amounts[0])
    return sorted(filter(None, alone), key=lambda x: not x.runs) or _two_columns(dataset)


def _why(
    best: columns.Group, groups: list[columns.Group], dataset: Described, found: list[Proposal]
) -> str | None:
    """The evidence that the study was made to compare these groups. None if it is a guess."""
    sheet, name = dataset.sheet, best.name
    if found[0].name == "crossover":
        return "it gives the order of the treatments"
    subject = subject_columns(dataset, [name])
    time = structure.time_of(sheet, subject, [name]) if subject else None
    time = time if time and structure.may_be_time(sheet[time]) else None
    covered = (*subject, time, *_also_tested(dataset, name, found))
    rivals = [x for x in groups if x is not best and x.name not in covered]
    unfitted = [x for x in rivals if x.name not in found[0].keys.get("covariates", ())]
    if dataset.kind == "table":
        # A few numbers are as often a score. And beside arms of one size, a column of other sizes
        # may be the outcome, whatever its name.
        rivals = [x for x in rivals if x.evidence or not _is_a_score(dataset, x)]
        arms = not subject and any(x.is_even and not x.is_background for x in unfitted)
        doubted = arms and best.evidence == 2 and not best.is_even
        doubted |= condition_score(name) < 2 and any(x.evidence >= 2 for x in unfitted)
    else:  # of two factors of an experiment, one that is left out may be the point of it
        doubted = any(x.evidence >= 2 for x in unfitted)
    if best.evidence >= 2 and not doubted and all(x.evidence < best.evidence for x in rivals):
        return "it is named like a condition, or has a control"
    followed = subject and structure.is_time(sheet[name])
    is_described = dataset.kind == "matrix" or followed or name not in dataset.values
    if dataset.kind == "matrix" and best.evidence:
        rivals = [x for x in rivals if not x.is_background]
    if not rivals and not best.is_background and is_described:
        return "no other column has groups of the study"
    return None


def _also_tested(dataset: Described, name: str, found: list[Proposal]) -> list[str]:
    """The factors that these analyses test too, so that none need be chosen."""
    sheet, kinds = dataset.sheet, {x.name for x in found}
    if "interaction" in kinds:
        return list(found[0].keys["covariates"])
    if "contrasts" in kinds and structure.is_a_crossing(sheet, name):
        return [x for x in sheet.columns if structure.is_constant_within(sheet[x], sheet[name])]
    return []


def _is_a_score(dataset: Dataset, group: columns.Group) -> bool:
    planned = structure.is_regular(pd.Series(group.sizes))
    return group.name in dataset.values and len(group.sizes) > 2 and not planned


def _for_groups(dataset: Described, name: str) -> list[Proposal]:
    """What can be asked of these groups."""
    if both_treatments := crossover(dataset, name):
        return [both_treatments]
    compared = comparisons(dataset, name)
    comparison = compared[0] if compared else None
    follow_up = survival(dataset, name)
    if follow_up and name in (follow_up.keys["time"], follow_up.keys["status"]):
        follow_up = None
    plain = comparison if comparison and "formula" not in comparison.keys else None
    change = _change(dataset, plain) if plain and not dataset.ranks else None
    if dataset.kind == "table" and (follow_up or change):
        # Beside a time of survival or a change, the other columns are mostly the baseline.
        reason = "To compare the other measurements too, remove the marks."
        rest = [replace(x, runs=False, reasons=[reason]) for x in compared[:1]]
        return [*filter(None, (follow_up, change)), *rest]
    if comparison is None:
        return [follow_up] if follow_up else []
    return [*compared, *_contamination(dataset, name, comparison), *filter(None, [follow_up])]


def _change(dataset: Described, comparison: Proposal | None) -> Proposal | None:
    """Of columns measured before and after: between the compared groups, or else from 0."""
    measured = columns.measurements(dataset, [])[0] if dataset.kind == "table" else []
    courses, doubted = courses_in(measured), courses_in(measured, sure=False)
    unsure = bool(doubted) and not (courses or dataset.choices.repeats)
    if unsure or dataset.choices.repeats == "visits":
        courses |= doubted
    if not courses:
        return None
    pairs = {
        f"{stem}_change" if stem in dataset.sheet else stem: [names[0], names[-1]]
        for stem, names in courses.items()
    }
    found = replace(comparison) if comparison else Proposal("", {})
    keys = {key: x for key, x in found.keys.items() if key != "features"}
    first = listing(next(iter(pairs.values())))
    found.reasons = [*found.reasons, f"{first} look like before and after. This tests the change."]
    found.name, found.keys = "change", {"method": "permutation", "differences": pairs, **keys}
    if unsure and not found.question:
        answers = (
            Answer("Visits: test the last minus the first", {"repeats": "visits"}),
            Answer("Separate measurements: test each as it is", {"repeats": "separate"}),
        )
        found.question = Question(f"What do the numbers in {first} count?", answers)
    paired = {x for names in courses.values() for x in names}
    if between := [x for names in courses.values() for x in names[1:-1]]:
        found.reasons.append(f"The visits between are not tested: {listing(between, 6)}.")
    if comparison:
        tested = comparison.keys.get("features") or measured
        fitted = {keys["predictor"], keys.get("strata"), *keys.get("covariates", ())}
        if rest := [x for x in tested if x not in {*paired, *fitted}]:
            found.keys["features"] = rest
    elif subject := subject_columns(dataset, []):
        add_subject_key(found, dataset.sheet, subject)
    return found


def _by_chosen_group(dataset: Described, name: str) -> list[Proposal]:
    sizes = dataset.sheet[name].value_counts()
    in_groups = len(sizes) <= min(12, sizes.sum() / 2) or name in dataset.info.get("factors", ())
    found = [] if in_groups else _number(dataset, name)
    found = found or _for_groups(dataset, name)
    if not found:
        raise InputError(
            f"`--group`: column {name!r} of {dataset.source} has no two groups of two or more "
            "samples, or nothing is left to test. Choose another column."
        )
    return found


def _number(dataset: Described, name: str) -> list[Proposal]:
    if dataset.ranks or not expression.holds_numbers(dataset.sheet[name]):
        return []
    base = Proposal("trend", {})
    if subject := subject_columns(dataset, [name]):
        add_subject_key(base, dataset.sheet, subject)
    if expression.can_pool(dataset, None):
        return expression.of_number(base, dataset, name)
    features, _ = columns.measurements(dataset, [name, *subject])
    keys = {"method": "permutation", "predictor": name, "continuous": [name], **base.keys}
    keys |= {"features": features} if dataset.kind == "table" else {}
    keys |= settings(many=False)
    reason = expression.TREND.format(name)
    return [replace(base, keys=keys, reasons=[*base.reasons, reason])] if features else []


def _concordance(dataset: Described) -> Proposal | None:
    sheet = dataset.sheet
    rater = columns.rater_column(sheet)
    subject = next(iter(subject_columns(dataset, [rater])), None) if rater else None
    if not rater or not subject or (sheet.groupby(subject)[rater].nunique() > 1).mean() <= 0.5:
        return None
    x, y, *rest = sorted(sheet[rater].dropna().unique())
    keys = {"method": "concordance", "rater": rater, "subject": subject, "x": x, "y": y}
    features, _ = columns.measurements(dataset, [rater, subject])
    if not features:
        return None
    if dataset.kind == "table":
        keys["features"] = features
    reasons = [
        f"Each {subject!r} was measured by more than one {rater!r}, so this asks how well they "
        "agree. To test for a difference between them instead, use `--group`."
    ]
    if rest:
        reasons.append(f"`x` or `y` could also be {listing(rest)}.")
    return Proposal("agreement", keys, reasons)


def _two_columns(dataset: Described) -> list[Proposal]:
    """A table of a few measurements and no groups may be of one thing measured twice."""
    features = columns.measurements(dataset, [])[0]
    if dataset.kind != "table" or not 2 <= len(features) <= 6:
        return []
    keys = {"method": "concordance", "x": features[0], "y": features[1]}
    reason = (
        "No column has groups. If two columns measure one thing, this asks how well they agree."
    )
    return [Proposal("agreement", keys, [reason], runs=False)]


def _contamination(dataset: Described, name: str, comparison: Proposal) -> list[Proposal]:
    levels = sorted(dataset.sheet[name].dropna().unique())
    positive, negative = columns.serostatus(levels)
    if dataset.kind != "table" or not (is_serology_name(name) and positive and negative):
        return []
    keys: dict[str, Any] = {"method": "contamination", "status": name, "positive": positive[0]}
    if len(levels) > 2:
        keys["where"] = {name: [positive[0], negative[0]]}
    if "features" in comparison.keys:
        keys["features"] = comparison.keys["features"]
    reason = f"{name!r} looks like a test for antibodies. This allows for false negatives in it."
    independent = not {"subject", "strata"} & set(comparison.keys)
    return [Proposal("false_negatives", keys, [reason], runs=independent)]


def _duration(dataset: Dataset) -> Proposal:
    days = dataset.tables["tests"]["day"]
    ends = [f"{x:%Y-%m-%d}" if days.dtype.kind == "M" else int(x) for x in (days.min(), days.max())]
    keys = {"method": "duration", "window": ends, "sensitivity": 0.8}
    reason = (
        "The data cannot tell the test's `sensitivity`. Set it, narrow `window` to the days in "
        "which episodes should begin, check what counts as positive above, and remove the marks."
    )
    return Proposal("duration", keys, [reason], runs=False)
