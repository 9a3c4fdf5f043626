"""The report's parts for sign-flipped scores: ratios, courses, and the methods paragraph."""

from dataclasses import replace

import numpy as np
import pandas as pd

from permpipe.figures.forest import ratios_chart
from permpipe.methods.model.report import model_sentences
from permpipe.methods.permutation.analysis import Permutation
from permpipe.methods.permutation.results import course_charts
from permpipe.methods.study import Study
from permpipe.report.blocks import Block, Charts, Effect, Explorer, SheetColumn
from permpipe.result import Result

_MOST_RATIOS, _MOST_COURSES = 30, 6
_MODELS = {
    "gaussian": "a linear model",
    "binomial": "a logistic model",
    "poisson": "a Poisson log-linear model",
    "mixed": "a linear mixed model",
}


def _columns(ratio: str) -> list[str]:
    return [ratio.replace(" ", "_") + end for end in ("", "_lower", "_upper")]


def with_ratios(tests: Explorer, result: Result) -> Explorer:
    """Effects are shown as the ratios whose logarithms they are."""
    if not (ratio := result.info.get("ratio")) or result.table["effect"].isna().all():
        return tests
    ways = "above 1", "below 1"
    terms = [
        replace(x, effect=Effect(f"{ratio}, {x.name}", *ways, tuple(_columns(ratio)), ratio=True))
        for x in tests.terms
    ]
    values = tests.values and replace(tests.values, removal=None)
    return replace(tests, terms=terms, values=values)


def over_time(tests: Explorer, analysis: Permutation, study: Study) -> Explorer:
    """A difference at one visit goes with each group's values over the visits."""
    if not analysis.at:
        return tests
    columns = replace(analysis.columns_of_model(study), named={"at": [*analysis.at][:1]}).of("at")
    assert columns is not None
    time = SheetColumn.of(columns.iloc[:, 0])
    terms = [
        replace(x, x=time, colour=x.x) if x.x and x.x.levels and not x.colour else x
        for x in tests.terms
    ]
    return replace(tests, terms=terms)


def figures(result: Result) -> list[Block]:
    level, blocks = f"{100 * result.info['confidence']:g}%", list[Block]()
    if charts := course_charts(result)[:_MOST_COURSES]:
        caption = (
            f"Each group's mean at each visit, with its {level} interval, as a mixed model "
            "estimates it for all who began, at the mean of the covariates. Below are the subjects "
            "who had a value then, or at irregular times then or later."
        )
        blocks.append(Charts(charts, caption, 2))
    if ratio := result.info.get("ratio"):
        rows = result.table.dropna(subset=_columns(ratio))
        rows = rows.loc[rows["p"].nsmallest(_MOST_RATIOS).index].sort_index()
        labels, title = rows["feature"].astype(str), ratio
        labels += ": " + rows["odds_of"] if "odds_of" in rows else ""
        if rows["term"].nunique() > 1:
            labels += "\n" + rows["term"]
        elif len(rows):
            title += f", {rows['term'].iloc[0]}"
        caption = f"Each {ratio}, given all else in the model, with its {level} interval."
        if len(rows):
            blocks.append(
                Charts([ratios_chart([*labels], rows[_columns(ratio)], title)], caption, 2)
            )
    return blocks


def methods(analysis: Permutation, result: Result) -> str:
    info, table = result.info, result.table
    target = analysis.target()
    units = (
        f"{info['subjects']:,} subjects"
        if analysis.subject
        else f"{info['samples_used']:,} samples"
    )
    text = (
        f"Each feature was tested for {f'association with {target}' if target else 'a mean of 0'} "
        f"in {_MODELS[info['model']]}, by flipping the signs of the contributions to its "
        f"{info['title']} ({units}; alternative: {info['alternative'].replace('_', '-')})."
    )
    for name, (first, second) in (analysis.differences or {}).items():
        text += f" {name} is {second} minus {first}."
    text += f" {info['by_subject']}" if analysis.subject else ""
    text += model_sentences(analysis)
    if fitted := [*analysis.covariates, *analysis.strata]:
        text += f" The model was adjusted for {', '.join(fitted)}."
    if analysis.exposure:
        text += f" The logarithm of {analysis.exposure} was its offset."
    if analysis.mixed:
        text += " It assumes that values are missing at random."
        own = (x for x in result.notices if x.code in ("covariance", "course-fitted"))
        text += "".join(f" {x}" for x in own)
    if "ratio" in info:
        text += " The score's variance was not taken to be less than the model implies."
    if analysis.ordered:
        text += " The ordered levels were split into lower and higher in every way."
    if "margin" in table:
        text += " Under the null, the effect was fixed at the margin."
        if (table["alternative"] == "equivalent").any():
            text += " Equivalence took two one-sided tests (Schuirmann 1987)."
    if pd.notna(table["effect"]).any():
        kind = "are Wald's"
        if np.isfinite(table["error_df"]).any():
            kind = "take the sandwich variance and degrees of freedom of Bell and McCaffrey (2002)"
        text += (
            f" The {100 * info['confidence']:g}% intervals {kind}, and are not adjusted for "
            "selection."
        )
    return text
