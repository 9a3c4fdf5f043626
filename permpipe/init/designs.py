"""A first analysis, chosen by the design of the study and never by what it would find."""

import re
from dataclasses import replace
from typing import Any

import pandas as pd

from permpipe.data.assembly import describe_groups
from permpipe.data.dataset import Dataset
from permpipe.design.diagnostics.suspicions import paired_columns
from permpipe.errors import InputError, listing, suggestion
from permpipe.formats.names import is_like, plain_name
from permpipe.formats.vocabulary import words_of
from permpipe.init import columns, expression
from permpipe.init.follow_up import survival
from permpipe.init.proposal import Proposal, disable_if_refused
from permpipe.init.subjects import add_subject_key, keep_together, subject_columns
from permpipe.levels import meaning

_NO_SAMPLE = r"(pooled |t|b)?qc|blank|buffer|calibrator|ntc"  # wells and injections
_SEROLOGY = re.compile(r"\big[gma]\b|sero|antibod")


def proposals(dataset: Dataset, group: str | None, *, ranks: bool) -> list[Proposal]:
    """`group` is the user's own choice. With `ranks`, only the order of the values is known."""
    if dataset.kind == "tests":
        return [_duration(dataset)]
    found = _by_design(dataset, ranks) if group is None else _by_chosen_group(dataset, group, ranks)
    return sorted(found, key=lambda x: not x.runs)


def _by_design(dataset: Dataset, ranks: bool) -> list[Proposal]:
    if agreement := _concordance(dataset):
        return [agreement]
    groups = columns.group_columns(dataset)
    for best in groups:
        if found := _for_groups(dataset, best.name, ranks, likely=not best.is_nuisance):
            found[0].reasons.insert(0, _reason_for_group(best, groups, dataset.sheet))
            return found
    alone = [survival(dataset, None), None if ranks else _change(dataset, None)]
    amounts = [str(name) for name, x in dataset.sheet.items() if expression.is_amount(x)]
    if amounts and not any(alone):
        alone += _number(dataset, amounts[0], ranks)
    return [x for x in alone if x] or _two_columns(dataset)


def _for_groups(dataset: Dataset, name: str, ranks: bool, *, likely: bool) -> list[Proposal]:
    """What can be asked of these groups. If they are not `likely` the study's, not only of them."""
    comparisons = _comparisons(dataset, name, ranks)
    comparison = comparisons[0] if comparisons else None
    follow_up = survival(dataset, name if likely else None) or survival(dataset, name)
    if follow_up and name in (follow_up.keys["time"], follow_up.keys["status"]):
        follow_up = None
    others = [follow_up, None if ranks else _change(dataset, comparison if likely else None)]
    if dataset.kind == "table" and follow_up and likely and (follow_up.runs or not comparison):
        # Beside a time of survival, the other columns are mostly the baseline.
        reason = "To compare the other measurements too, remove the marks."
        others.append(comparison and replace(comparison, runs=False, reasons=[reason]))
        return [x for x in others if x]
    if comparison is None:
        return []
    return [*comparisons, *_contamination(dataset, name, comparison), *filter(None, others)]


def _change(dataset: Dataset, comparison: Proposal | None) -> Proposal | None:
    """Of columns measured before and after: between the compared groups, or else from 0."""
    pairs = paired_columns(columns.measurements(dataset, [])[0]) if dataset.kind == "table" else {}
    if not pairs:
        return None
    keys = {key: x for key, x in comparison.keys.items() if key != "features"} if comparison else {}
    reason = (
        f"{listing(next(iter(pairs.values())))} look like before and after. This tests the change."
    )
    found = Proposal("change", {"method": "permutation", "differences": pairs, **keys}, [reason])
    if not comparison and (subject := subject_columns(dataset, [])):
        add_subject_key(found, dataset.sheet, subject)
    return disable_if_refused(found, dataset)


def _by_chosen_group(dataset: Dataset, group: str, ranks: bool) -> list[Proposal]:
    names = dataset.sheet.columns.tolist()
    alike = (x for x in names if plain_name(x) == plain_name(group))
    name = group if group in names else next(alike, None)
    if name is None:
        fix = suggestion(group, names) if names else "Name a sample sheet with `--samples`."
        raise InputError(f"`--group`: {dataset.source} has no column {group!r}. {fix}")
    in_groups = name in describe_groups(dataset.sheet)
    found = [] if in_groups else _number(dataset, name, ranks)
    found = found or _for_groups(dataset, name, ranks, likely=True)
    if not found:
        raise InputError(
            f"`--group`: column {name!r} of {dataset.source} has no two groups of two or more "
            "samples, or nothing is left to test. Choose another column."
        )
    return found


def _reason_for_group(best: columns.Group, groups: list[columns.Group], sheet: pd.DataFrame) -> str:
    others = [x for x in groups if not columns.same_split(sheet[x.name], sheet[best.name])]
    rivals = [x.name for x in others if x.rank == best.rank]
    if rivals:
        return (
            f"permpipe cannot tell whether to compare {best.name!r} or {listing(rivals, 5)}, and "
            "took the first. Change it here, or choose with `--group`."
        )
    if best.is_nuisance or (others and best.name_rank):
        return (
            f"No column is named like a treatment or a disease, so {best.name!r} is only a guess. "
            "Change it here, or choose with `--group`."
        )
    compared = f"{best.name!r} is compared, because"
    if others:
        return f"{compared} of these columns its name is most like a condition's."
    return f"{compared} no other column gives other groups."


def _number(dataset: Dataset, name: str, ranks: bool) -> list[Proposal]:
    if (
        ranks
        or not expression.holds_numbers(dataset.sheet[name])
        or not expression.can_pool(dataset, None)
    ):
        return []
    base = Proposal("trend", {})
    if subject := subject_columns(dataset, [name]):
        add_subject_key(base, dataset.sheet, subject)
    return expression.of_number(base, dataset, name)


def _comparisons(dataset: Dataset, name: str, ranks: bool) -> list[Proposal]:
    """Of all the groups at once, and then any further ones."""
    column, subject = dataset.sheet[name], subject_columns(dataset, [name])
    sizes = column.value_counts()
    real = sizes[[not is_like(x, _NO_SAMPLE) for x in sizes.index]]
    kept = sorted(real.index[real >= (3 if (real >= 3).sum() > 1 else 2)])
    features, listed = columns.measurements(dataset, [name])
    if len(kept) < 2 or not features:
        return []
    smallest, sheet = int(sizes[kept].min()), dataset.sheet[column.isin(kept)]
    found = Proposal("groups", {"method": "permutation", "predictor": name})
    if subject:
        keep_together(found, sheet, subject)
    keys, found.smallest_group = found.keys, smallest
    control = columns.control_among(kept)
    if len(kept) == 2 and control:
        keys["reference"] = control
        found.reasons.append(f"Effects are measured from {control!r}, named like a control.")
    if len(kept) < len(sizes):
        keys["where"] = {name: kept}
        causes = ["blanks and quality controls"] if len(real) < len(sizes) else []
        if len(kept) < len(real):
            causes.append("the groups that are too small")
        found.reasons.append(f"`where` leaves out {', and '.join(causes)}.")
    many = not ranks and expression.can_pool(dataset, smallest)
    if many and (by_null_f := expression.by_null_f(found, dataset, sheet, control)):
        return by_null_f
    if expression.holds_numbers(sheet[name]):
        keys["categorical"] = [name]
        found.reasons.append(
            "Its numbers are taken for codes. Remove `categorical` if they are a dose."
        )
    if listed:
        keys["features"] = features
    if ranks:
        keys["statistic"] = "wilcoxon" if len(kept) == 2 else "kruskal"
    keys |= {"moderate": True, "permutations": "auto"} if many else {"permutations": 10_000}
    keys["adjust"] = ["bh"]
    return [disable_if_refused(found, dataset)]


def _concordance(dataset: Dataset) -> Proposal | None:
    sheet = dataset.sheet
    rater, subject = columns.rater_column(sheet), columns.subject_column(sheet)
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


def _two_columns(dataset: Dataset) -> list[Proposal]:
    """A table of a few measurements and no groups may be of one thing measured twice."""
    features = columns.measurements(dataset, [])[0]
    if dataset.kind != "table" or not 2 <= len(features) <= 6:
        return []
    keys = {"method": "concordance", "x": features[0], "y": features[1]}
    reason = (
        "No column has groups. If two columns measure one thing, this asks how well they agree."
    )
    return [Proposal("agreement", keys, [reason], runs=False)]


def _contamination(dataset: Dataset, name: str, comparison: Proposal) -> list[Proposal]:
    levels = sorted(dataset.sheet[name].dropna().unique())
    positive = [x for x in levels if meaning(x) in (1, "positive", "pos", "seropositive")]
    negative = [x for x in levels if meaning(x) in (0, "negative", "neg", "seronegative")]
    if dataset.kind != "table" or not (_SEROLOGY.search(words_of(name)) and positive and negative):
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
