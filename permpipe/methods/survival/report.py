"""The report's section for `method: survival`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from permpipe.errors import counted
from permpipe.figures.charts import Axis, upright
from permpipe.figures.forest import forest_chart, ratios_chart
from permpipe.figures.style import RED
from permpipe.methods.study import Study
from permpipe.methods.survival.analysis import Survival
from permpipe.methods.survival.paragraph import methods_paragraph
from permpipe.methods.survival.results import SIDE_BY_SIDE, curve_charts
from permpipe.methods.survival.tables import ENDS
from permpipe.report.blocks import Block, Charts, Effect, Section, Table, Term, by_evidence
from permpipe.report.evidence import evidence
from permpipe.report.features import explorer, findings
from permpipe.report.sets import with_sets
from permpipe.result import Result

_IN_FOREST = 30  # rows
_EFFECT = "effect", "effect_lower", "effect_upper"
_RATIO, _DIFFERENCE = ("hazard_ratio", "lower", "upper"), ("difference", "lower", "upper")
_PER_UNIT = "per unit"
_SET_WAYS = "go with a higher risk (up), or a lower one (down),"


def section(analysis: Survival, study: Study, result: Result) -> Section:
    info, dataset = result.info, study.samples.dataset
    ratio = None if analysis.restricted_to else info.get("ratio", "hazard ratio")
    level, rows = f"{100 * info['confidence']:g}%", _as_shown(by_evidence(result.table), ratio)
    caption = _about_rows(analysis, rows, ratio, level)
    curves = curve_charts(result)
    about = _about_curves(analysis, result) if curves else ""
    if len(curves) < rows.dropna(subset="p")["feature"].nunique():
        about += f" A result keeps the curves of its top {len(curves)} features."
    tests = explorer(
        result,
        dataset,
        study.samples.sheet.index,
        [Term(name, _effect(name, ratio)) for name in rows["term"].unique()],
        rows=rows,
        caption=caption,
        details={(name, ""): [chart] for name, chart in curves.items()},
        about=about,
    )
    blocks: list[Block] = [tests]
    if len(rows) <= SIDE_BY_SIDE:
        blocks = [*([Charts([*curves.values()], about, 2)] if curves else []), Table(rows, caption)]
    blocks += [*_forest(rows, ratio, level), *_tables(analysis, result, ratio, level)]
    people = counted(info["samples_used"], "subject" if analysis.subject else "sample")
    summary = [f"{people}, with {counted(info['events'], 'event')}.", *findings(tests)]
    paragraph = methods_paragraph(analysis, result, level)
    own = with_sets(Section(blocks, paragraph, summary), result, _SET_WAYS)
    return replace(own, blocks=own.blocks + evidence(result))


def _on_own_scale(table: pd.DataFrame, ratio: str | None) -> pd.DataFrame:
    if ratio:
        with np.errstate(over="ignore"):
            table = table.assign(
                **{x: np.exp(table[x]) for x in (*_EFFECT, "margin") if x in table}
            )
    return table.rename(columns=dict(zip(_EFFECT, _RATIO if ratio else _DIFFERENCE, strict=True)))


def _as_shown(table: pd.DataFrame, ratio: str | None) -> pd.DataFrame:
    table = _on_own_scale(table, ratio)
    plain = np.where(table["df"] > 1, "several groups", _PER_UNIT)
    named = (table["term"] != table["feature"]) | table["term"].str.contains(":")
    table["term"] = table["term"].where(named, plain)
    return table if table["df"].max() > 1 else table.drop(columns="df")


def _effect(term: str, ratio: str | None) -> Effect:
    if ratio is None:
        return Effect(f"difference of restricted means, {term}", columns=_DIFFERENCE)
    if term == _PER_UNIT:
        ways = "with more risk if high", "with less risk if high"
        return Effect(f"{ratio} per unit", *ways, _RATIO, ratio=True)
    return Effect(f"{ratio}, {term}", columns=_RATIO, ratio=True)


def _about_rows(analysis: Survival, rows: pd.DataFrame, ratio: str | None, level: str) -> str:
    text = f"Every {'test' if analysis.formula or analysis.contrasts else 'feature'}, by p-value. "
    if ratio is None:
        return text + (
            f"A difference, with its {level} interval, is in the mean time free of the event up to "
            f"{analysis.time} {analysis.restricted_to:g}, between the groups that `term` names. "
            "Above 0, the event comes later."
        )
    above = "is more common" if analysis.competing else "comes sooner"
    text += (
        f"A {ratio}, with its {level} interval, is for one unit of a number, or for the groups "
        f"that `term` names. Above 1, the event {above}."
    )
    if any(":" in x for x in analysis.test):
        text += " For an interaction it is the ratio of two such ratios."
    return text + (" The margin is shown as a ratio too." if "margin" in rows else "")


def _forest(rows: pd.DataFrame, ratio: str | None, level: str) -> list[Block]:
    columns = list(_RATIO if ratio else _DIFFERENCE)
    rows = rows.dropna(subset=columns[0])
    margins = rows["margin"].dropna().unique() if "margin" in rows else []
    if not (1 if len(margins) else 2) <= len(rows) <= _IN_FOREST:
        return []
    labels = [
        term if term.startswith(feature) else f"{feature}, {term}"
        for feature, term in rows[["feature", "term"]].to_numpy()
    ]
    what, values = ratio or "difference of restricted means", rows[columns].to_numpy()
    caption, lines = f"Each row's own {what}, with its {level} interval.", []
    if len(margins) == 1 and rows["margin"].notna().all():
        both = (rows["alternative"] == "equivalent").all()
        lines = [margins[0], 1 / margins[0] if ratio else -margins[0]][: 1 + both]
        caption += " Red marks the margin."
    chart = (
        ratios_chart(labels, values, what)
        if ratio
        else forest_chart(labels, values, Axis(what), upright(0))
    )
    if lines:
        ends = np.r_[chart.x.domain or (), np.divide(lines, 1.2), np.multiply(lines, 1.2)]
        x = replace(chart.x, domain=(ends.min(), ends.max())) if ratio else chart.x
        chart = replace(chart, x=x, layers=[*(upright(y, RED) for y in lines), *chart.layers])
    return [Charts([chart], caption, 2)]


def _tables(analysis: Survival, result: Result, ratio: str | None, level: str) -> Iterator[Block]:
    tables = result.tables
    if "coefficients" in tables:
        caption = (
            f"The parts of each interaction, as ratios of two {ratio}s, with {level} intervals."
        )
        yield Table(_on_own_scale(tables["coefficients"], ratio), caption)
    if (groups := tables.get("groups")) is not None:
        parts = {
            "median_time": "its median time, where its curve falls that far",
            "restricted_mean": "its restricted mean time",
            "hazard_ratio": f"its {ratio} to the first group",
        }
        shown = ", and ".join(text for name, text in parts.items() if name in groups)
        caption = (
            f"Each group's events; {shown}, with {level} intervals."
            if shown
            else "Each group's events."
        )
        groups = groups.drop(columns="restricted_to", errors="ignore")
        short = {"median_time": "median", "restricted_mean": "mean"}
        names = {name + end: x + end for name, x in short.items() for end in ENDS}
        yield Table(groups.rename(columns=names), caption)
    if "proportional_hazards" in tables:
        checks = tables["proportional_hazards"].sort_values("p", kind="stable")
        caption = (
            "The check of proportional hazards. A small p says that the ratio changes with time."
        )
        if len(checks) > _IN_FOREST:
            caption += (
                f" These are the least {_IN_FOREST} of {len(checks):,}, and are not adjusted."
            )
        yield Table(checks[:_IN_FOREST], caption)


def _about_curves(analysis: Survival, result: Result) -> str:
    name, caption = "kaplan_meier", "Kaplan–Meier curves."
    if analysis.competing:
        name = "cumulative_incidence"
        caption = (
            f"Cumulative incidence, with {' or '.join(analysis.competing)} as the competing event."
        )
    caption += " A tick marks a censored time."
    if analysis.entry:
        caption += (
            f" Each sample is at risk from its {analysis.entry}: a curve is rough where few are."
        )
    if analysis.restricted_to:
        caption += " A restricted mean is the area under a curve, up to the dashed line."
    grouped = result.tables["groups"]["feature"] if "groups" in result.tables else []
    if not result.tables[name]["feature"].isin(grouped).all():
        caption += (
            " A measurement is cut at its median for the picture only: the test uses its values."
        )
    if analysis.strata or analysis.covariates or analysis.formula:
        fitted = "other terms" if analysis.formula else "covariates"
        caption += f" Strata and {fitted} count in the p-values, but not in the curves."
    return caption
