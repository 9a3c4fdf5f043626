"""How the report shows each term: against which columns, and its effect's direction in words."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from permpipe.data.dataset import Dataset
from permpipe.data.quality import feature_means
from permpipe.design.crossing import crossed_factor
from permpipe.design.model import ModelSpec
from permpipe.design.variables import variables
from permpipe.errors import counted
from permpipe.figures.results import SHIFT
from permpipe.figures.style import short
from permpipe.methods.model.analysis import ModelAnalysis
from permpipe.methods.study import Study
from permpipe.report.blocks import Effect, Explorer, SheetColumn, Term, by_evidence
from permpipe.report.display import Removal
from permpipe.report.factors import used_factors
from permpipe.report.features import (
    compared,
    difference,
    explorer,
    joined_labels,
    largest_gap,
    logarithm,
    values_of,
)
from permpipe.result import Result

_FEW_NUMBERS = 8  # a predictor with no more values is drawn as groups


def tested_variables(
    analysis: ModelAnalysis, study: Study, result: Result
) -> dict[str, SheetColumn]:
    """The sheet's columns that the table `terms` names, each with its reference first."""
    columns, found = analysis.columns_of_model(study), {}
    sheet = analysis.tested_sheet(columns)
    if analysis.contrasts and sheet is not None and analysis.formula is None and sheet.shape[1] > 1:
        crossed = crossed_factor(variables(sheet, sheet, "predictor"))
        sheet[crossed.name] = np.take(crossed.levels or [], crossed.values.astype(int))
    elif analysis.formula is None and sheet is not None and sheet.shape[1] > 1:
        sheet[" and ".join(sheet.columns)] = joined_labels(sheet.astype(str))  # crossed groups
    rows = result.tables["terms"].drop_duplicates("variable")
    for name, reference in zip(rows["variable"], rows["reference"], strict=True):
        assert sheet is not None
        column = sheet[name]
        if pd.api.types.is_numeric_dtype(column) and (pd.notna(reference) or _like_codes(column)):
            column = column.map("{:.15g}".format)
        found[name] = SheetColumn.of(column, reference)
    return found


def _like_codes(numbers: pd.Series) -> bool:
    """A few values, unless their spacing is uneven."""
    distinct = np.unique(numbers)
    return len(distinct) <= _FEW_NUMBERS and np.allclose(np.diff(distinct, 2), 0)


def terms_explorer(
    analysis: ModelAnalysis,
    study: Study,
    result: Result,
    tested: Mapping[str, SheetColumn],
    y: pd.DataFrame | None,
) -> Explorer:
    """`y` has the features' values, if they are the columns of a table."""
    dataset, ids = study.samples.dataset, study.samples.sheet.index
    terms = _terms_of(analysis, dataset, result, tested)
    rows, x = by_evidence(result.table), terms[0].x
    of_groups = len(terms) == 1 and x is not None and x.levels and not terms[0].colour
    if x and of_groups and y is None and rows["effect"].isna().all():
        groups = [ids[x.values == code] for code in np.unique(x.values)]
        means = pd.concat([feature_means(dataset.values, own) for own in groups], axis=1)
        effect = largest_gap(dataset, rows, means.loc[rows["feature"]].set_axis(rows.index))
        terms = [replace(terms[0], effect=effect)]
    if SHIFT[0] in rows:
        terms = [_with_shift(x, rows, result) for x in terms]
        others = [x for x in rows if x not in SHIFT]
        at = others.index("effect")
        rows = rows[[*others[:at], *SHIFT, *others[at:]]]
    joined = _joined_by(analysis, study, result)
    about = "A bar marks each group's mean." if any(not x.x or x.x.levels for x in terms) else ""
    if joined is not None:
        about += f" Lines join the values of one {'subject' if analysis.subject else 'pair'}."
    if analysis.covariates or analysis.formula or (analysis.strata and joined is None):
        about += " The effect allows for all else in the model."
    factors = used_factors(result, ids)
    if factors and analysis.subject and joined is not None:
        factors = {k: x for k, x in factors.items() if not _of_changes(x[0], joined, tested)}
    terms = [replace(x, factors=factors.get(x.name, ())) for x in terms]
    removal = Removal.of(_model(analysis, study), [len(x.factors) for x in terms])
    if removal:
        about += " The values are as measured, unless the figure says what was removed."
    values = replace(values_of(dataset, ids, y, joined), removal=removal)
    return explorer(result, dataset, ids, terms, rows=rows, values=values, about=about)


def _with_shift(term: Term, rows: pd.DataFrame, result: Result) -> Term:
    """Where all its tests are of ranks, the shift is shown in place of the effect on the mean."""
    own = rows.loc[(rows["term"] == term.name) & rows["p"].notna(), SHIFT[0]]
    if term.effect is None or own.isna().any():
        return term
    middle = "median" if result.info["statistic"] == "sign" else "pseudomedian"
    title = term.effect.title
    title = f"{title} (shift)" if term.x else title.replace("mean", middle)
    return replace(term, effect=replace(term.effect, title=title, columns=SHIFT))


def _of_changes(scores: np.ndarray, subjects: pd.Series, tested: Mapping[str, SheetColumn]) -> bool:
    """Whether a hidden factor may be one of the subjects' changes, which no one sample has."""
    columns = pd.DataFrame([scores, *(x.values for x in tested.values())]).T
    factor, *others = columns.groupby(subjects.to_numpy()).nunique().max() > 1
    return not factor and any(others)


def _model(analysis: ModelAnalysis, study: Study) -> ModelSpec:
    columns, samples = analysis.columns_of_model(study), study.samples
    stated = analysis.model_copy(update={"reference": columns.reference(analysis.reference)})
    nuisance = columns.of("covariates"), samples.strata(analysis.strata)
    return stated.stated_model(samples.sheet, analysis.tested_sheet(columns), *nuisance)


def samples_compared(study: Study, result: Result, columns: list[SheetColumn]) -> list[str]:
    """The first sentences of the summary."""
    info = result.info
    summary = [compared(x, study.samples.dataset) for x in columns[:3]]
    summary = summary or [f"{counted(len(study.samples.sheet), 'sample')}."]
    if "subjects" in info:
        summary.append(f"They are of {counted(info['subjects'], 'subject')}.")
    elif info["design"] == "pairs":
        summary.append(f"They form {counted(info['samples_used'], 'pair')}.")
    return summary


def model_sentences(analysis: ModelAnalysis) -> str:
    """On contrasts and the formula, for the methods paragraph."""
    text = ""
    if isinstance(analysis.contrasts, dict):
        sums = "; ".join(f"{name} = {x}" for name, x in analysis.contrasts.items())
        text += f" Contrasts ({sums}) were split off from the model as by Winkler et al. (2014)."
    elif analysis.contrasts:
        text += " Every two levels were compared."
    if analysis.formula:
        text += f" The model was {analysis.formula.strip()}, with sum coding."
    return text


def _joined_by(analysis: ModelAnalysis, study: Study, result: Result) -> pd.Series | None:
    """Each sample's subject, or its pair."""
    samples = study.samples
    if analysis.subject:
        return joined_labels(samples.columns(analysis.subject, "subject"))
    strata = samples.strata(analysis.strata)
    if strata is None:
        return None
    labels = joined_labels(strata.astype(str))
    return labels if result.info["design"] == "pairs" or labels.value_counts().max() <= 2 else None


def _terms_of(
    analysis: ModelAnalysis, dataset: Dataset, result: Result, tested: Mapping[str, SheetColumn]
) -> list[Term]:
    """One for each of the result's terms."""
    if not tested:
        what = f"mean {log} ratio" if (log := logarithm(dataset)) else "mean"
        return [Term(x, Effect(what, "above 0", "below 0")) for x in result.table["term"].unique()]
    terms = []
    for _, rows in result.tables["terms"].groupby("name", sort=False):
        name, variable, level, reference = rows.iloc[0]
        # Without a formula, several variables are tested together, and do not interact.
        own = [tested[x] for x in (rows["variable"] if analysis.formula else [variable])]
        if isinstance(analysis.contrasts, dict):
            effect = _signed(dataset, f"contrast {short(name)}")
        elif pd.notna(level):
            effect = difference(dataset, level, reference)
        elif len(own) > 1:
            effect = _signed(dataset, f"interaction {short(name, 44)}")
        elif pd.isna(reference) and name == variable:
            effect = _slope(dataset, own[0])
        else:
            effect = Effect(f"effect, {short(name, 44)}")
        terms.append(Term(name, effect, *_layout(own)))
    return terms


def _signed(dataset: Dataset, what: str) -> Effect:
    return Effect(f"{what}, {log}" if (log := logarithm(dataset)) else what, "positive", "negative")


def _slope(dataset: Dataset, x: SheetColumn) -> Effect:
    name, log = short(x.name), logarithm(dataset)
    what = f"{log} fold change per unit of {name}" if log else f"slope on {name}"
    if x.levels and len(x.levels) == 2:
        low, high = x.levels
        if float(high) - float(low) == 1:
            return difference(dataset, f"{x.name} = {high}", f"{x.name} = {low}")
        # Pairs and subjects may be tested on the difference of two values, and not on its slope.
        what = f"effect of {name}, {log}" if log else f"effect of {name}"
    return Effect(what, f"rising with {name}", f"falling with {name}")


def _layout(variables: list[SheetColumn]) -> tuple[SheetColumn, SheetColumn | None]:
    """An interaction goes along a number or else its last factor, and is coloured by the others."""
    *others, x = sorted(variables, key=lambda x: x.levels is None)
    factors = {x.name: np.take(x.levels, x.values.astype(int)) for x in others if x.levels}
    if len(others) == 1 and factors:
        return x, others[0]
    return x, SheetColumn.of(joined_labels(pd.DataFrame(factors))) if factors else None
