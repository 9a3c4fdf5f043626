"""The report's section for `method: null_f`."""

from permpipe.methods.model.report import (
    model_sentences,
    samples_compared,
    terms_explorer,
    tested_variables,
)
from permpipe.methods.null_f.analysis import NullF
from permpipe.methods.study import Study
from permpipe.report.blocks import Block, Paragraph, Section, SheetColumn, Term, by_evidence
from permpipe.report.dataset import sheet_columns
from permpipe.report.evidence import evidence
from permpipe.report.factors import factor_blocks, factor_findings, factors_sentence
from permpipe.report.features import (
    compared,
    difference,
    explorer,
    findings,
    joined_labels,
    largest_gap,
    values_of,
)
from permpipe.report.heat_map import heat_map
from permpipe.report.paragraph import intervals_sentence, moderation_sentence
from permpipe.result import Result


def section(analysis: NullF, study: Study, result: Result) -> Section:
    if result.info["scheme"] != "signs":
        return _of_halves(analysis, study, result)
    dataset, tested = study.samples.dataset, tested_variables(analysis, study, result)
    y, columns = study.values() if dataset.kind == "table" else None, list(tested.values())
    tests = terms_explorer(analysis, study, result, tested, y)
    blocks = [tests, *heat_map(tests, dataset.values, columns)]
    blocks += _factors(analysis, study, result) + evidence(result)
    summary = samples_compared(study, result, columns) + findings(tests) + factor_findings(result)
    return Section(blocks, _methods_of_signs(analysis, result), summary)


def _factors(analysis: NullF, study: Study, result: Result) -> list[Block]:
    if "hidden_factors" not in result.info:
        return []
    samples = study.samples
    tested = {samples.name(x, "group"): analysis.reference_of(x) for x in analysis.tested_columns()}
    coded = [*analysis.group, *analysis.categorical]
    coded += [name for name, cuts in analysis.strata.items() if not cuts]
    groups = [*samples.dataset.batch_columns, *(samples.name(x, "group") for x in coded)]
    ids = samples.sheet.index
    named = [name for name, x in samples.sheet.items() if (x == ids).all()]  # even if numbers
    named += [samples.name(x, "subject") for x in analysis.subject]
    columns = sheet_columns(samples.sheet.drop(columns=named), tested, groups)
    return factor_blocks(result, ids, columns, list(tested))


def _methods_of_signs(analysis: NullF, result: Result) -> str:
    info = result.info
    text = (
        f"Each feature was tested for association with {analysis.target()} in a linear model "
        f"of {info.get('subjects', info['samples_used']):,} "
        f"{'subjects' if analysis.subject else 'samples'}."
    )
    text += f" {info['by_subject']}" if analysis.subject else ""
    text += model_sentences(analysis)
    if fitted := [*analysis.strata, *analysis.covariates]:
        text += f" The model was adjusted for {', '.join(fitted)}."
    text += f" {moderation_sentence(info)}" if "df_prior" in info else ""
    text += (
        " Its t or F was compared with the null statistic F− (Salehi, Mohammadpour and Mengersen "
        "2019), extended to a linear model by giving the tested columns signs and projecting them "
        "on the residuals. F− was pooled over all testable features"
    )
    if len(terms := info.get("terms", {})):
        sizes = sorted({x["null_values"] for x in terms.values()})
        text += f", for each term apart (at least {sizes[0]:,} null values)."
    else:
        text += f" ({info['null_values']:,} null values)."
    text += factors_sentence(result)
    if analysis.least_effect:
        text += (
            " The null hypothesis was that the effect's size is at most "
            f"{analysis.least_effect:g} (McCarthy and Smyth 2009)."
        )
    if result.table["effect"].notna().any():
        text += f" Effects are on the scale of the data. {intervals_sentence(info)}"
    return text


def _of_halves(analysis: NullF, study: Study, result: Result) -> Section:
    info, samples, rows = result.info, study.samples, by_evidence(result.table)
    dataset, ids = samples.dataset, samples.sheet.index
    labels = joined_labels(samples.columns(analysis.group, "group"))
    groups = SheetColumn.of(labels, info.get("reference"))
    if "reference" in info:
        (other,) = set(info["groups"]) - {info["reference"]}
        effect = difference(dataset, other, info["reference"])
    else:
        effect = largest_gap(dataset, rows, rows[[f"mean_{x}" for x in info["groups"]]])
    subjects, about = None, "A bar marks each group's mean."
    if analysis.subject:
        subjects = joined_labels(samples.columns(analysis.subject, "subject"))
        about += " Lines join a subject's values."
    values = values_of(dataset, ids, study.values() if dataset.kind == "table" else None, subjects)
    terms = [Term(effect=effect, x=groups)]
    tests = explorer(result, dataset, ids, terms, rows=rows, values=values, about=about)
    blocks: list[Block] = [tests, *heat_map(tests, dataset.values, [groups])]
    blocks += evidence(result)
    if analysis.homogeneity_alpha:
        blocks.append(
            Paragraph(f"Bartlett's test removed {info['share_removed']:.1%} of the null values.")
        )
    return Section(
        blocks, _methods(analysis, result), [compared(groups, dataset), *findings(tests)]
    )


def _methods(analysis: NullF, result: Result) -> str:
    info = result.info
    groups = ", ".join(f"{name} (n = {size})" for name, size in info["groups"].items())
    methods = (
        f"Each feature was tested for a difference between the groups {groups} with the null-F "
        "permutation test (Salehi, Mohammadpour and Mengersen 2019). "
    )
    methods += f"{info['by_subject']} " if analysis.subject else ""
    if "df_prior" in info:
        methods += f"{moderation_sentence(info)} The moderated F"
    else:
        split = "at random" if analysis.split == "seeded" else "in sample-sheet order"
        methods += f"Each group was split into halves {split}. The statistic F+"
    methods += (
        " was compared with the null statistic F−, pooled over all testable features and over "
        f"rearrangements {analysis.scheme} groups ({info['null_values']:,} null values)."
    )
    if "reference" in info:
        (other,) = set(info["groups"]) - {info["reference"]}
        methods += f" Effects are {other} minus {info['reference']}. {intervals_sentence(info)}"
    if analysis.homogeneity_alpha:
        methods += (
            " Null values whose groups failed Bartlett's test of equal variances at "
            f"{analysis.homogeneity_alpha} were removed ({info['share_removed']:.1%})."
        )
    return methods
