"""The lines that a warning advises, with all that must go for them to be accepted."""

from typing import Any

from permpipe.design.resampling import is_matrix
from permpipe.methods.permutation.options import PermutationOptions


def _in_the_way(options: PermutationOptions, keys: dict[str, Any]) -> list[str]:
    statistic = options.statistic
    used = {
        "moderate": bool(options.moderate),
        "pooled": options.pooled,
        "nuisance": options.nuisance == "huh_jhun",
        "resampling": options.resampling == "rotation",
        "statistic": statistic is not None and str(statistic) not in ("t", "f"),
        "per_subject": options.per_subject,
        "permutations": is_matrix(options.permutations),
    }
    if "mixed" in keys:
        barred = used.keys() - {"per_subject"}
    elif keys.get("resampling") == "scores":
        barred = set(used)
    elif "per_subject" in keys:
        barred = {"nuisance", "resampling", "permutations"}
    else:  # another statistic, which is no t or F
        barred = {"moderate", "pooled", "resampling"}
    return [key for key, x in used.items() if x and key in barred and key not in keys]


def lines(options: PermutationOptions, **keys: Any) -> str:
    """As in "`mixed: true` without `moderate`"."""
    wanted = " and ".join(f"`{key}: {str(x).lower()}`" for key, x in keys.items())
    gone = [f"`{key}`" for key in _in_the_way(options, keys)]
    return wanted + (f" without {' and '.join(gone)}" if gone else "")
