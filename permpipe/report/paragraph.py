"""The paragraph that a paper's methods section can take."""

from collections.abc import Iterator, Mapping
from typing import Any

from permpipe import __version__
from permpipe.engine.rounds import ENOUGH, FEW, TAIL_DRAWS
from permpipe.multiplicity.uses import use_class
from permpipe.report.bounds import bounds_sentences
from permpipe.result import Result

_ADJUSTMENTS = {
    "bonferroni": "Bonferroni's correction",
    "holm": "Holm's (1979) step-down method",
    "hochberg": "Hochberg's (1988) step-up method",
    "hommel": "Hommel's (1988) method",
    "bh": "the false discovery rate of Benjamini and Hochberg (1995)",
    "by": "the false discovery rate of Benjamini and Yekutieli (2001)",
    "storey": "the q-value of Storey and Tibshirani (2003)",
}
_FAMILIES = {"term": " within each term", "all": " over all terms together"}
_WEIGHTED = {
    "bonferroni": "Bonferroni's correction with weights",
    "holm": "Holm's (1979) weighted step-down method",
    "bh": "the weighted false discovery rate of Genovese, Roeder and Wasserman (2006)",
    "by": "the false discovery rate of Benjamini and Yekutieli (2001), with weights as in "
    "Genovese, Roeder and Wasserman (2006)",
}


def moderation_sentence(info: Mapping[str, Any]) -> str:
    trend = ", with a trend in the mean (Law et al. 2014)" if info["trend"] else ""
    df = "infinite" if info["df_prior"] > 1e12 else f"{info['df_prior']:.3g}"
    return (
        f"Residual variances were moderated by empirical Bayes (Smyth 2004){trend}; the prior's "
        f"degrees of freedom were {df}."
    )


def intervals_sentence(info: Mapping[str, Any]) -> str:
    return (
        f"Their {100 * info['confidence']:g}% intervals are parametric, and not adjusted for "
        "selection."
    )


def _rearrangements(info: Mapping[str, Any]) -> str:
    count = f"{info['permutations']:,}"
    joint = ""
    if "joint" in info:
        joint = f" The joint null distribution had {info['joint']:,} random ones."
    if info["exact"]:
        return f"All {count} distinct rearrangements were enumerated.{joint}"
    if not info.get("rounds"):
        return f"{count} random rearrangements were drawn (seed {info['seed']})."
    return (
        f"Random rearrangements were drawn (seed {info['seed']}) in rounds, until a test's "
        f"statistic had been reached {ENOUGH} times or {count} had been drawn (Besag and Clifford "
        f"1991).{joint}"
    )


def _tail(info: Mapping[str, Any]) -> str:
    when = f" in the first {min(TAIL_DRAWS, info['permutations']):,}" if info.get("rounds") else ""
    how = (
        "estimated by a saddlepoint approximation (Skovgaard 1987) or by importance sampling "
        "(Siegmund 1976)"
    )
    how = "taken from the exact null" if info.get("resampling") == "rotation" else how
    return (
        f"Where a statistic was reached fewer than {FEW} times{when}, "
        f"its p-value was {how}; this was so for {info['estimated']:,} of the tests."
    )


def _adjustment(name: str, info: Mapping[str, Any], weighted: bool) -> str:
    if weighted and name in _WEIGHTED:
        return _WEIGHTED[name]
    text = _ADJUSTMENTS.get(name) or use_class(name).title.format(name.removeprefix("closed_"))
    if name == "storey" and "pi0" in info:
        shares = info["pi0"].values() if isinstance(info["pi0"], dict) else [info["pi0"]]
        text += f" (π0 = {', '.join(f'{share:.3f}' for share in shares)})"
    return text


def _preparation(info: Mapping[str, Any]) -> Iterator[str]:
    if info.get("expressed"):
        yield "Features with too few reads were left out (Chen, Lun and Smyth 2016)."
    if info.get("tmm"):
        yield "Counts were TMM-normalised (Robinson and Oshlack 2010) to log2 counts per million."
    steps = ["summarised by RMA (Irizarry et al. 2003)"] if info.get("rma") else []
    steps += ["log2-transformed"] if info.get("log2") and not info.get("tmm") else []
    if info.get("normalization") in ("median", "quantile"):
        steps.append(f"{info['normalization']}-normalised")
    if steps:
        yield f"Values were {' and '.join(steps)}."
    if names := info.get("references"):
        fixed = "RMA's probe effects and the target" if info.get("frozen_rma") else "The target"
        yield f"{fixed} of normalisation came from a fixed reference ({', '.join(names)})."


def methods_paragraph(own: str, result: Result, dataset_info: Mapping[str, Any]) -> str:
    info = result.info
    if not own:
        return ""
    sentences = [*_preparation(dataset_info), own]
    if "permutations" in info:
        sentences.append(_rearrangements(info))
    if info.get("estimated"):
        sentences.append(_tail(info))
    if info.get("adjust") and result.table["p"].notna().sum() > 1:
        names = [_adjustment(name, info, "weight" in result.table) for name in info["adjust"]]
        family = _FAMILIES.get(info.get("adjust_within", ""), "")
        sentences.append(f"P-values were adjusted{family} with {', and with '.join(names)}.")
    sentences += bounds_sentences(info)
    return " ".join([*sentences, f"The analysis used permpipe {__version__}."])
