"""The paragraph that a paper's methods section can take."""

from collections.abc import Mapping
from typing import Any

from permpipe import __version__
from permpipe.methods.result import Result

_ADJUSTMENTS = {
    "bonferroni": "Bonferroni's correction",
    "holm": "Holm's (1979) step-down method",
    "hochberg": "Hochberg's (1988) step-up method",
    "hommel": "Hommel's (1988) method",
    "bh": "the false discovery rate of Benjamini and Hochberg (1995)",
    "by": "the false discovery rate of Benjamini and Yekutieli (2001)",
    "storey": "the q-value of Storey and Tibshirani (2003)",
    "maxt": "the step-down maxT method of Westfall and Young (1993)",
    "minp": "the step-down minP method of Westfall and Young (1993)",
    "kfwer": "the k-th largest statistic, which controls the k-family-wise error rate",
}


def _adjustment(name: str, info: Mapping[str, Any]) -> str:
    text = _ADJUSTMENTS.get(name) or f"closed testing with the {name[7:]} combination"
    if name == "storey" and "pi0" in info:
        shares = info["pi0"].values() if isinstance(info["pi0"], dict) else [info["pi0"]]
        text += f" (π0 = {', '.join(f'{share:.3f}' for share in shares)})"
    return text


def _preparation(info: Mapping[str, Any]) -> str:
    steps = ["summarised by RMA (Irizarry et al. 2003)"] if info.get("rma") else []
    steps += ["log2-transformed"] if info.get("log2") else []
    steps += {"median": ["median-normalised"], "quantile": ["quantile-normalised"]}.get(
        info.get("normalization", ""), []
    )
    return f"Values were {' and '.join(steps)}." if steps else ""


def methods_paragraph(own: str, result: Result, dataset_info: Mapping[str, Any]) -> str:
    info = result.info
    if not own:
        return ""
    sentences = [_preparation(dataset_info), own]
    if "permutations" in info:
        count = f"{info['permutations']:,}"
        sentences.append(
            f"All {count} distinct rearrangements were enumerated."
            if info["exact"]
            else f"{count} random rearrangements were drawn (seed {info['seed']})."
        )
    if info.get("adjust") and result.table["p"].notna().sum() > 1:
        names = [_adjustment(name, info) for name in info["adjust"]]
        sentences.append(f"P-values were adjusted with {', and with '.join(names)}.")
    return " ".join(filter(None, [*sentences, f"The analysis used permpipe {__version__}."]))
