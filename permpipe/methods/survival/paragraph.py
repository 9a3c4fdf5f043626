"""The methods paragraph of a survival analysis."""

from collections.abc import Iterator

import numpy as np

from permpipe.methods.survival.analysis import Survival
from permpipe.methods.survival.options import EACH
from permpipe.result import Result

_TESTS = {
    "log-rank": ("the log-rank test (Mantel 1966)", "groups"),
    "Gray": ("Gray's (1988) test of cumulative incidence", "groups"),
    "Cox score": ("the score test of the Cox (1972) proportional hazards model", "the rest"),
    "Fine-Gray score": ("the score test of the Fine and Gray (1999) model", "the rest"),
    "restricted mean": ("a studentised difference of restricted means (Ditzhaus et al. 2023)", ""),
}


def methods_paragraph(analysis: Survival, result: Result, level: str) -> str:
    if result.table["test"].isna().all():
        return ""
    parts = (
        _model(analysis, result),
        _p_values(analysis, result),
        _estimates(analysis, result, level),
    )
    return " ".join(sentence for part in parts for sentence in part)


def _model(analysis: Survival, result: Result) -> Iterator[str]:
    info, used = result.info, set(result.table["test"].dropna())
    tests = " or ".join(
        f"{text} for {what}" if len(used) > 1 else text
        for name, (text, what) in _TESTS.items()
        if name in used
    )
    tested = "Each feature was"
    if analysis.formula:
        terms = ", ".join(analysis.test) or "its term"
        each = f", with each {EACH} in turn" if analysis.of_each_feature() else ""
        verb = "were each" if analysis.test[1:] else "was"
        tested = f"In the model {analysis.formula}{each}, {terms} {verb}"
    units = "subjects" if analysis.subject else "samples"
    yield (
        f"{tested} tested for association with the right-censored time {analysis.time} "
        f"({info['samples_used']:,} {units}; {info['events']:,} events, where {analysis.status} "
        f"was {' or '.join(analysis.event)}) by {tests}."
    )
    if analysis.competing:
        yield f"Where it was {' or '.join(analysis.competing)}, that was a competing event."
    if analysis.entry:
        yield f"Each was at risk only after its time of entry, {analysis.entry}."
    if isinstance(analysis.contrasts, dict):
        sums = "; ".join(f"{name} = {text}" for name, text in analysis.contrasts.items())
        yield f"The contrasts were {sums}. One of two groups used their samples only."
    elif analysis.contrasts:
        yield "Each pair of groups was compared on its own samples."
    if analysis.subject:
        yield f"Measurements were averaged within {', '.join(analysis.subject)}."
    if analysis.covariates:
        yield f"The model was adjusted for {', '.join(analysis.covariates)}."
    if info["strata"] > 1:
        sizes = ", and each stratum counted by its size" if analysis.restricted_to else ""
        yield f"It was stratified by {', '.join(analysis.strata)}{sizes}."


def _p_values(analysis: Survival, result: Result) -> Iterator[str]:
    table, ratio = result.table, result.info.get("ratio")
    sides = set(table["alternative"]) if "alternative" in table else {"two_sided"}
    kind = "Two-sided" if sides == {"two_sided"} else "One-sided"
    kind = "One- and two-sided" if len(sides) > 1 and "two_sided" in sides else kind
    moved = "the feature's residuals on the covariates" if analysis.covariates else "the feature"
    moved = "the tested term's residuals on any others" if analysis.formula else moved
    within = " within strata" if result.info["strata"] > 1 else ""
    top = "difference" if analysis.restricted_to else "score"
    yield (
        f"{kind} p-values came from permuting {moved}{within}, with the {top} and its variance "
        "computed again each time."
    )
    margins = table["margin"].dropna().unique() if "margin" in table else []
    what, bound = ratio or "difference", "its margin" if len(margins) else "1" if ratio else "0"
    other = "its inverse" if ratio else "its negative"
    if len(margins) == 1 and table["margin"].notna().all():
        bound = f"the margin {np.exp(margins[0]) if ratio else margins[0]:.4g}"
    if len(sides) == 1 and (way := {"greater": "above", "less": "below"}.get(min(sides))):
        yield f"The alternative was a {what} {way} {bound}."
    if "equivalent" in sides:
        yield (
            f"Equivalence, a {what} between {bound} and {other}, was tested by two one-sided tests "
            "(Schuirmann 1987), of which the weaker is reported."
        )
    if len(margins) and ratio:
        yield "The score was that of the model with the ratio held at the margin."


def _estimates(analysis: Survival, result: Result, level: str) -> Iterator[str]:
    source = "Hazard ratios came from Cox models, with Efron's (1977) method for ties"
    curves = "Survival curves are Kaplan–Meier (1958) estimates."
    if analysis.competing:
        source = (
            "Subdistribution hazard ratios came from Fine and Gray (1999) models, with robust "
            "standard errors"
        )
        curves = "Cumulative incidence curves are Aalen–Johansen (1978) estimates."
    if analysis.restricted_to:
        source = (
            f"Restricted means are the areas under the curves up to {analysis.time} "
            f"{analysis.restricted_to:g}, with Greenwood's variances"
        )
    yield f"{source}; their {level} Wald intervals are not adjusted for selection. {curves}"
    if "median_time" in result.tables.get("groups", ()):
        yield "A median's interval is where the curve's own, on the log scale, holds a half."
    if "proportional_hazards" in result.tables:
        yield "Proportional hazards were checked as by Grambsch and Therneau (1994)."
    if "genes" in result.info:
        way = "the mean time" if analysis.restricted_to else "the risk"
        yield f"A gene's signed score was U / √V, positive where {way} rises with its value."
