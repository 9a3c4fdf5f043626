"""The report's section for `method: permutation`."""

from dataclasses import replace

from permpipe.methods.model.report import (
    model_sentences,
    samples_compared,
    terms_explorer,
    tested_variables,
)
from permpipe.methods.permutation import risk_null
from permpipe.methods.permutation.analysis import Permutation
from permpipe.methods.permutation.report import outcomes, scores
from permpipe.methods.study import Study
from permpipe.report.blocks import Block, Section
from permpipe.report.evidence import evidence
from permpipe.report.features import findings
from permpipe.report.heat_map import heat_map
from permpipe.report.paragraph import intervals_sentence, moderation_sentence
from permpipe.report.sets import with_sets
from permpipe.result import Result


def section(analysis: Permutation, study: Study, result: Result) -> Section:
    dataset, tested = study.samples.dataset, tested_variables(analysis, study, result)
    y = analysis.outcomes(study) if dataset.kind == "table" else None
    tests = terms_explorer(analysis, study, result, tested, y)
    columns = list(tested.values())
    if by_scores := "model" in result.info:
        tests = scores.with_ratios(scores.over_time(tests, analysis, study), result)
    blocks: list[Block] = [tests, *outcomes.forest(result)]
    if by_scores:
        blocks = [tests, *scores.figures(result)] if y is None else [*scores.figures(result), tests]
    if y is not None and "titles" in result.info and len(analysis.predictor) == 1:
        groups = study.samples.column(analysis.predictor[0], "predictor")
        blocks = outcomes.by_group(y, groups, result) + blocks
    blocks += heat_map(tests, dataset.values, columns)
    summary = samples_compared(study, result, columns)
    methods = (scores.methods if by_scores else _methods)(analysis, result)
    own = Section(blocks, methods, summary + findings(tests))
    own = with_sets(own, result, ordered=bool(analysis.ordered))
    return replace(own, blocks=own.blocks + evidence(result))


def _methods(analysis: Permutation, result: Result) -> str:
    info = result.info
    target = (
        f"association with {analysis.target()}" if analysis.target() else "a centre other than 0"
    )
    sides = analysis.alternative if isinstance(analysis.alternative, str) else "by feature"
    how = {
        "pairs": "flipping the signs of the differences within pairs",
        "one sample": "flipping signs",
    }
    moved = (
        "random rotation (Langsrud 2005)"
        if analysis.resampling == "rotation"
        else how.get(info["design"], "permutation")
    )
    projected = analysis.resampling == "rotation" or (
        analysis.nuisance == "huh_jhun" and (analysis.covariates or analysis.formula)
    )
    if info["statistic"] == risk_null.NAME:
        moved = "a parametric bootstrap"
    if info["design"] == "pairs":
        moved += " of the differences within pairs" if analysis.resampling == "rotation" else ""
    elif info["strata"] > 1 and analysis.strata and not (projected or analysis.subject):
        moved += f" within the strata of {', '.join(analysis.strata)}"
    # Where the residuals are projected, no sample keeps to its stratum: strata are fitted.
    fitted = [*analysis.covariates, *(analysis.strata if projected and info["strata"] > 1 else ())]
    units = "subjects" if analysis.subject else "pairs" if info["design"] == "pairs" else "samples"
    text = (
        f"Each feature was tested for {target} by {moved}, with the "
        f"{outcomes.statistics_used(result)} "
        f"({info.get('subjects', info['samples_used']):,} {units}; alternative: "
        f"{sides.replace('_', '-')})."
    )
    for name, (first, second) in (analysis.differences or {}).items():
        text += f" {name} is {second} minus {first}."
    if analysis.subject:
        strata = f" The strata were {', '.join(analysis.strata)}." if analysis.strata else ""
        text += f" {info['by_subject']}{strata}"
    text += model_sentences(analysis)
    if len(analysis.design()["formula"]) > 1:
        fitted.append("its other terms")
    if fitted:
        authors = (
            "Freedman and Lane (1983)"
            if analysis.nuisance == "freedman_lane"
            else "Huh and Jhun (2001)"
        )
        by = "" if analysis.resampling == "rotation" else f" by the method of {authors}"
        text += f" The model was adjusted for {', '.join(fitted)}{by}."
    if info.get("pairwise"):
        text += " Two levels were compared on their own samples alone."
    if analysis.ordered:
        text += " The ordered levels were split into lower and higher in every way."
    if info["ranked_by_t"]:
        text += " Because other terms were fitted, it was ranked by its t statistic."
    if "df_prior" in info:
        text += f" {moderation_sentence(info)}"
    if analysis.pooled:
        left_out = ", without the observed labelling and its mirror images"
        text += " The null statistics were pooled over all features"
        text += " within each term" if info.get("adjust_within") == "term" else ""
        text += f"{left_out}." if "df_prior" in info else "."
    if result.table["effect"].notna().any():
        text += f" Effects are on the scale of the data. {intervals_sentence(info)}"
    return text + outcomes.sentences(result)
