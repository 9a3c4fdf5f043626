"""The report's section for `method: survival`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from permpipe.errors import counted
from permpipe.figures.forest import ratios_chart
from permpipe.methods.study import Study
from permpipe.methods.survival.analysis import Survival
from permpipe.methods.survival.results import SIDE_BY_SIDE, curve_charts
from permpipe.report.blocks import Block, Charts, Effect, Section, Table, Term, by_evidence
from permpipe.report.evidence import evidence
from permpipe.report.features import explorer, findings
from permpipe.report.sets import with_sets
from permpipe.result import Result

_IN_FOREST = 30  # features
_RATIO = "hazard_ratio", "lower", "upper"
_PER_UNIT = "per unit"
_SET_WAYS = "go with a higher risk (up), or a lower one (down),"


def section(analysis: Survival, study: Study, result: Result) -> Section:
    info, dataset = result.info, study.samples.dataset
    level, rows = f"{100 * info['confidence']:g}%", _with_ratios(by_evidence(result.table))
    caption = (
        f"Every feature, by p-value. A hazard ratio, with its {level} interval, is for one unit of "
        "a number, or for the groups that `term` names. Above 1, the event comes sooner."
    )
    curves = curve_charts(result)
    about = _about_curves(analysis, result) if curves else ""
    if len(curves) < rows["p"].count():
        about += f" A result keeps the curves of its top {len(curves)} features."
    tests = explorer(
        result,
        dataset,
        study.samples.sheet.index,
        [Term(name, _effect(name)) for name in rows["term"].unique()],
        rows=rows,
        caption=caption,
        details={(name, ""): [chart] for name, chart in curves.items()},
        about=about,
    )
    blocks: list[Block] = [tests]
    if len(rows) <= SIDE_BY_SIDE:
        blocks = [*([Charts([*curves.values()], about, 2)] if curves else []), Table(rows, caption)]
    ratios = rows.dropna(subset=_RATIO[0])
    if 1 < len(ratios) <= _IN_FOREST:
        labels = ratios["term"].where(ratios["term"] != _PER_UNIT, ratios["feature"] + ", per unit")
        chart = ratios_chart(labels.tolist(), ratios[list(_RATIO)], "hazard ratio")
        caption = f"Each feature's own hazard ratio, with its {level} interval."
        blocks.append(Charts([chart], caption, 2))
    if "groups" in result.tables:
        caption = (
            f"Each group's median time, where its curve falls that far, and its hazard ratio to "
            f"the first group, with a {level} interval."
        )
        blocks.append(Table(result.tables["groups"], caption))
    people = counted(info["samples_used"], "subject" if analysis.subject else "sample")
    summary = [f"{people}, with {counted(info['events'], 'event')}.", *findings(tests)]
    own = with_sets(Section(blocks, _methods(analysis, result, level), summary), result, _SET_WAYS)
    return replace(own, blocks=own.blocks + evidence(result))


def _with_ratios(table: pd.DataFrame) -> pd.DataFrame:
    names = dict(zip(("effect", "effect_lower", "effect_upper"), _RATIO, strict=True))
    with np.errstate(over="ignore"):
        table = table.assign(**{name: np.exp(table[name]) for name in names}).rename(columns=names)
    plain = np.where(table["df"] > 1, "several groups", _PER_UNIT)
    table["term"] = table["term"].where(table["term"] != table["feature"], plain)
    return table if table["df"].max() > 1 else table.drop(columns="df")


def _effect(term: str) -> Effect:
    if term == _PER_UNIT:
        ways = "with more risk if high", "with less risk if high"
        return Effect("hazard ratio per unit", *ways, _RATIO, ratio=True)
    return Effect(f"hazard ratio, {term}", columns=_RATIO, ratio=True)


def _about_curves(analysis: Survival, result: Result) -> str:
    caption = "Kaplan–Meier curves. A tick marks a censored time."
    grouped = result.tables["groups"]["feature"] if "groups" in result.tables else []
    if not result.tables["kaplan_meier"]["feature"].isin(grouped).all():
        caption += (
            " A measurement is cut at its median for the picture only: the test uses its values."
        )
    if analysis.strata or analysis.covariates:
        caption += " Strata and covariates count in the p-values, but not in the curves."
    return caption


def _methods(analysis: Survival, result: Result, level: str) -> str:
    info, used = result.info, set(result.table["test"].dropna())
    cox = "the score test of the Cox (1972) proportional hazards model"
    tests = " or ".join(
        f"{text} for {what}" if len(used) > 1 else text
        for name, text, what in (
            ("log-rank", "the log-rank test (Mantel 1966)", "groups"),
            ("Cox score", cox, "measurements"),
        )
        if name in used
    )
    if not tests:
        return ""
    units = "subjects" if analysis.subject else "samples"
    text = (
        f"Each feature was tested for association with the right-censored time {analysis.time} "
        f"({info['samples_used']:,} {units}; {info['events']:,} events, where {analysis.status} "
        f"was {' or '.join(analysis.event)}) by {tests}."
    )
    if analysis.subject:
        text += f" Measurements were averaged within {', '.join(analysis.subject)}."
    moved = "the feature"
    if analysis.covariates:
        text += f" The model was adjusted for {', '.join(analysis.covariates)}."
        moved = "the feature's residuals on the covariates"
    within = ""
    if info["strata"] > 1:
        text += f" It was stratified by {', '.join(analysis.strata)}."
        within = " within strata"
    text += (
        f" Two-sided p-values came from permuting {moved}{within}, with the score and its variance "
        "computed again each time. Hazard ratios came from Cox models, with Efron's (1977) method "
        f"for ties; their {level} Wald intervals are not adjusted for selection. Survival curves "
        "are Kaplan–Meier (1958) estimates."
    )
    if "genes" in info:
        text += " A gene's signed score was U / √V, positive where the risk rises with its value."
    return text
