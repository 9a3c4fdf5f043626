"""Null-F beside limma-trend on public studies, and why the two differ where they do."""

import warnings

import numpy as np
import pandas as pd
import patsy
from scipy import stats

from permpipe import null_f_test
from permpipe.result import Result
from validation.any_design import RECOMMENDED
from validation.limma import discovered, limma, version
from validation.pages import Table
from validation.studies import CREDITS, Study, studies

_CONTROLS = 5
_READINGS = {
    "Fission yeast, `strain`": (
        "Mostly outliers, which raise a gene's variance with its effect and shorten the tail of t"
    ),
    "Fission yeast, `strain:time`": (
        "The samples differ much in noise, which lengthens the tail of an F of 5 columns"
    ),
    "Leukaemia, `subtype`": (
        "The patients who carry the term are a little noisier, and another seed can close the gap"
    ),
    "GSE55942, `rescue:kras`": "Residuals not normal, in any order. A poor prior lowers *tail*",
    "GSE100924, `genotype:cold`": "Two of the cold knockouts are noisy. Shuffling closes the gap",
    "GDS100, `uv`": "The smaller group is the quieter, which makes theory cautious",
}


def _null_f(study: Study, test: str, y: np.ndarray) -> Result:
    return null_f_test(y, study.sheet, formula=study.formula, test=test, **RECOMMENDED)


def _ratio(table: pd.DataFrame) -> float:
    return float(discovered(table["p"]).sum() / discovered(table["p_parametric"]).sum())


def _evidence(study: Study, test: str) -> list[str]:
    """See the table's text. Only genes without gaps take part."""
    rng, y = np.random.default_rng(0), study.y[:, ~np.isnan(study.y).any(axis=0)]
    model = patsy.dmatrix(study.formula, study.sheet)
    others = np.delete(model, model.design_info.term_name_slices[test], axis=1)
    hat, hat_of_others = (np.asarray(x @ np.linalg.pinv(x)) for x in (model, others))
    errors, weights = y - hat @ y, np.diag(hat - hat_of_others)
    lengths, df = np.linalg.norm(errors, axis=0), round(len(y) - np.trace(hat))

    def with_errors(new: np.ndarray) -> float:
        new = new - hat @ new
        new *= lengths / np.linalg.norm(new, axis=0)
        return _ratio(_null_f(study, test, y - errors + new).table)

    normal = np.mean([with_errors(rng.normal(size=y.shape)) for _ in range(_CONTROLS)])
    shuffled = np.mean([with_errors(rng.permuted(errors, axis=0)) for _ in range(_CONTROLS)])
    by_sample = np.mean(errors**2, axis=1) / (1 - np.diag(hat)) / np.mean(lengths**2 / df)
    result = _null_f(study, test, y)
    null, variances = result.tables["pooled_null"].iloc[::-1], result.tables["variances"]
    tail = np.interp(0.001, null["tail_f"], null["tail_pooled"]) / 0.001
    excess = (variances["sd"] / variances["sd_prior"]) ** 2
    beyond = np.mean(stats.f.sf(excess, df, result.info["df_prior"]) < 0.01)
    figures = tail, normal, shuffled, np.average(by_sample, weights=weights)
    spreads = f"{by_sample.min():.1f} to {by_sample.max():.1f}"
    return [*(f"{x:.2f}" for x in figures), spreads, f"{beyond:.1%}"]


def run() -> list[Table]:
    rows, unlike, differences = [], [], []
    with warnings.catch_warnings(action="ignore"):
        for study in studies():
            for test in study.tests:
                table = _null_f(study, test, study.y).table
                p = limma(study.y[None], study.sheet, study.formula, test)[0]
                differences.append(np.nanmax(np.abs(table["p_parametric"] / p - 1)))
                ours, theirs = discovered(table["p"]), discovered(p)
                counts = [f"{x.sum():,}" for x in (ours, theirs, ours & theirs)]
                ratio = f"{ours.sum() / theirs.sum():.2f}" if theirs.any() else ""
                rows.append([study.name, f"`{study.formula}`", f"`{test}`", *counts, ratio])
                if ratio and not 0.9 <= float(ratio) <= 1.1:
                    name = f"{study.name.partition(':')[0]}, `{test}`"
                    reading = _READINGS.get(name, "**not explained**")
                    unlike.append([name, ratio, *_evidence(study, test), reading])
    method = (
        "Discoveries at BH 5% by moderated null-F, with `permutations: auto`, and by limma-trend "
        f"{version()}, on the same values. Nobody knows which are true. The two rank genes alike, "
        "so the shorter list is part of the longer. Counts are filtered and "
        "made log-CPM by TMM. Raw intensities are floored at 1, logged and quantile-normalised. A "
        "study with gaps keeps the genes that have at most one. `p_parametric` differs from "
        f"limma's p by a relative {max(differences):.0e} at most. {CREDITS}"
    )
    explanation = (
        "Each ratio above that is outside 0.9 to 1.1. The two methods have the same statistic, so "
        "they differ only in its null.\n\n"
        "- *Tail* is the share of the pooled null beyond theory's 0.001 point, divided by 0.001.\n"
        "- *Normal* and *shuffled* are the ratio with other residuals of the same length, so that "
        "limma's result stays: simulated normal ones, or each gene's own in a random order. "
        "Shuffling keeps outliers, but not what belongs to a sample. Each is a mean of "
        f"{_CONTROLS}.\n"
        "- *Sandwich* is the term's HC2 variance over the model's, both summed over genes. It is 1 "
        "in any balanced design. *Samples* is the range of the samples' variances, over the "
        "model's.\n"
        "- *Prior* is the share of genes whose variance is beyond the 99th percentile that the "
        "fitted prior predicts. Below 1%, theory expects more noisy genes than there are."
    )
    header = ["Study", "Model", "Term", "Null-F", "limma-trend", "Shared", "Ratio"]
    evidence = ["Tail", "Normal", "Shuffled", "Sandwich", "Samples", "Prior", "Reading"]
    return [
        Table("Real studies beside limma", method, header, rows),
        Table("Where null-F and limma differ", explanation, ["Term", "Ratio", *evidence], unlike),
    ]
