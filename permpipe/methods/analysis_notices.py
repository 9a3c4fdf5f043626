"""The notes and warnings of an analysis that are known before it runs."""

import json
from itertools import product

import pandas as pd

from permpipe.data.confounding import associated, batch_warnings
from permpipe.design.diagnostics.censoring import censored_times, censoring_warning
from permpipe.design.diagnostics.depth import depth_warnings
from permpipe.design.diagnostics.suspicions import dependent_rows
from permpipe.design.samples import Samples
from permpipe.engine.problem import Problem
from permpipe.errors import counted, listing
from permpipe.formats.vocabulary import is_subject_name
from permpipe.info import Info
from permpipe.methods.analysis import Analysis
from permpipe.methods.options import Discoveries
from permpipe.methods.study import Study
from permpipe.notices import Notice, note, warning


def labels_used(analysis: Analysis, samples: Samples) -> Info:
    """For a result's `info`, from which a later analysis learns what it was made of."""
    tested = [samples.name(name, name) for name in analysis.tested_columns()]
    info = Info(tested_columns=tested, samples=samples.sheet.index.tolist() if tested else [])
    if platforms := samples.dataset.info.get("platforms"):
        info["platforms"] = platforms
    return info


def notices_on(
    analysis: Analysis, study: Study, problem: Problem, selection: Info | None = None
) -> tuple[list[Notice], list[Notice]]:
    """The notes, and the warnings.

    `selection` stands for the `labels_used` of an earlier result that does not exist yet.
    """
    samples, design = study.samples, analysis.design_notices(study)
    understood, doubts = ([x for x in design if x.level == level] for level in ("note", "warning"))
    notes = [*samples.notes, *understood, *study.notes, *problem.notes]
    tested = [samples.name(name, name) for name in analysis.tested_columns()]
    used = [samples.name(name, name) for name in analysis.design_columns()]
    confounded = batch_warnings(samples.sheet, tested, samples.dataset.batch_columns, used)
    own = [*problem.warnings, *doubts, *_censored(analysis, study, tested)]
    if analysis.tested_key:
        subject = analysis.design().get("subject")
        named = None if subject is None else list(samples.columns(subject, "subject"))
        chosen = samples.columns(analysis.where, "where")
        strata = analysis.design().get("strata", ())
        # A status makes no groups: the two eyes in a patient's stratum may well share it.
        matched = list(samples.columns(strata, "strata")) if "time" in analysis.design() else []
        own += dependent_rows(
            samples, tested, [*used, *chosen], named, matched, *_of_a_subject(analysis, study)
        )
        cuts = getattr(analysis, "strata", None)
        bands = samples.strata(cuts if isinstance(cuts, dict) else dict.fromkeys(strata, ()))
        blocks = [x for x in (samples.sheet[named] if named else None, bands) if x is not None]
        apart = samples.columns([*(subject or ()), *strata], "strata")
        own += depth_warnings(samples, tested, [x for x in used if x not in apart], blocks)
    for notice in _subjects_across_datasets(analysis, samples, tested):
        (notes if notice.level == "note" else own).append(notice)
    warnings = [*own, *confounded, *_on_same_labels(analysis, study, selection)]
    return list(dict.fromkeys(notes)), list(dict.fromkeys(warnings))


def _of_a_subject(analysis: Analysis, study: Study) -> tuple[list[str], list[str]]:
    """The columns in which a subject's rows must agree to be averaged, and those under test."""
    agreeing = getattr(analysis, "columns_of_a_subject", None)
    return agreeing(study) if agreeing else ([], [])


def _subjects_across_datasets(
    analysis: Analysis, samples: Samples, tested: list[str]
) -> list[Notice]:
    """Two studies may each have a donor D1. But one donor may also be in two batches."""
    if not samples.dataset.info.get("merged"):
        return []
    sheet, merged = samples.sheet.rename_axis(None), samples.dataset.batch_columns[0]
    key, given = "subject", getattr(analysis, "subject", None) or ()
    if not given:  # strata may stand for subjects, as in matched pairs
        key, given = "strata", analysis.design().get("strata", ())
    named = list(dict.fromkeys(samples.name(x, key) for x in given))
    if merged in named or not (named if key == "subject" else any(map(is_subject_name, named))):
        return []
    spread = sheet.groupby(named)[merged].transform("nunique") > 1
    if not spread.any():
        return []
    rows = sheet[spread]
    ids = sorted(set(map(" ".join, rows[named].to_numpy())))
    verb = "is" if len(ids) == 1 else "are"
    found = (
        f"`{key}`: {counted(len(ids), 'id')} of {' and '.join(named)} {verb} in more than one of "
        f"the merged datasets: {listing(ids, 5)}. Each counts as one subject"
    )
    spelt = (x if x.isidentifier() else json.dumps(x, ensure_ascii=False) for x in named)
    fix = f"write `{key}: [{merged}, {', '.join(spelt)}]`."
    rater = getattr(analysis, "rater", None)
    compared = [samples.name(rater, "rater")] if rater else tested
    if "time" not in analysis.design() and _compared_across(rows, named, compared, merged):
        text = f"{found}, measured again in another dataset. If they are different subjects, {fix}"
        return [note("subjects-followed", text, key)]
    text = (
        f"{found}, which is right if the same subjects were measured again. If each dataset "
        f"numbers its own subjects, the p-values are wrong: {fix}"
    )
    return [warning("subjects-in-two-datasets", text, key)]


def _compared_across(
    rows: pd.DataFrame, subject: list[str], compared: list[str], merged: str
) -> bool:
    """Whether each subject has one condition in each dataset, and another in the next."""
    conditions = rows.groupby(compared).ngroups if compared else 0
    if not 0 < conditions * 2 <= len(rows):
        return False
    visits = rows.drop_duplicates([*subject, merged, *compared])
    return not any(visits.duplicated([*subject, *x]).any() for x in ([merged], compared))


def _censored(analysis: Analysis, study: Study, tested: list[str]) -> list[Notice]:
    """Where a censored time is a feature or the predictor of a method that takes no `time`."""
    if not analysis.tested_key or "time" in analysis.design():
        return []
    dataset = study.samples.dataset
    found = censored_times(dataset.sheet)
    features = study.values(text=True).columns if found and dataset.kind == "table" else ()
    if subject := analysis.design().get("subject"):  # a time that changes is that of the visits
        rows = study.samples.sheet.rename_axis(None)
        own = rows.groupby(list(study.samples.columns(subject, "subject")))
        found = [x for x in found if own[x.time].nunique().max() <= 1]
    return [censoring_warning(x) for x in found if x.time in tested or x.time in features]


def without_void_bounds(analysis: Analysis, study: Study) -> Analysis:
    """Among features that were picked for looking real, a bound would take noise for effects."""
    if getattr(analysis, "bounds", False) and _on_same_labels(analysis, study, None):
        return analysis.model_copy(update={"bounds": False})
    return analysis


def selected_by(study: Study, selection: Info | None = None) -> dict[str, Info]:
    """The labels and samples of each analysis that chose the features, the latest first."""
    if not isinstance(study.features, Discoveries):
        return {}
    earlier = study.upstream[name := study.features.discoveries]
    if (info := earlier.info if earlier else selection) is None:
        return {}
    own = Info(tested_columns=info["tested_columns"], samples=info["samples"])
    return {name: own, **info.get("selected_by", {})}


def _on_same_labels(analysis: Analysis, study: Study, selection: Info | None) -> list[Notice]:
    sheet = study.samples.sheet
    tested = [study.samples.name(name, name) for name in analysis.tested_columns()]
    for name, used in selected_by(study, selection).items():
        shared = sheet[sheet.index.isin(used["samples"])]
        for first, second in product(used["tested_columns"] if len(shared) else (), tested):
            pair = shared[first], shared[second]
            if first == second or _nested(*pair) or associated(*pair):
                which = "the same labels" if first == second else f"labels that go with {second}"
                text = (
                    f"The features were selected by {name!r} on {first}, {which}, "
                    "in the same samples. These p-values are therefore too small: read them as a "
                    "description, not as a second test."
                )
                if getattr(analysis, "bounds", False):
                    text += (
                        " Bounds would be void, so none are given. Those of an analysis of all "
                        "features hold for this list too."
                    )
                return [warning("selected-on-same-labels", text)]
    return []


def _nested(a: pd.Series, b: pd.Series) -> bool:
    """Whether one's groups lie within the other's, which few samples cannot show by a test."""
    both = pd.concat([a, b], axis=1, ignore_index=True).dropna()
    coarse, fine = sorted(both.nunique())
    return bool(coarse > 1 and 2 * fine <= len(both) and len(both.drop_duplicates()) == fine)
