"""The lines that a warning advises, with all that must go for them to be accepted."""

from typing import Any

from permpipe.design.blocks import Blocks
from permpipe.design.resampling import is_matrix
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.statistics import STATISTICS


def like_pairs(strata: Blocks) -> bool:
    """Whether they are too small for a logistic model to fit each its own mean."""
    return strata.count > 1 and strata.sizes.mean() < 3


def _in_the_way(options: PermutationOptions, keys: dict[str, Any]) -> list[str]:
    named, by_scores = STATISTICS.get(str(options.statistic)), keys.keys() & {"mixed", "resampling"}
    barred = {"resampling": options.resampling == "rotation"}
    if by_scores or "per_subject" in keys:  # signs are then flipped
        barred["nuisance"] = options.nuisance == "huh_jhun"
        barred["permutations"] = is_matrix(options.permutations)
    if "per_subject" in keys:
        barred["statistic"] = named is not None and not named.of_differences
    else:
        barred |= {"moderate": bool(options.moderate), "pooled": options.pooled}
    if by_scores:
        barred["statistic"] = options.statistic is not None and not (named and named.of_f_family)
        barred["family"] = options.family != "gaussian"
        barred["margin_ratio"] = barred["family"] and options.margin_ratio is not None
    return [key for key, used in barred.items() if used and key not in keys]


def lines(options: PermutationOptions, exposure: Any = None, **keys: Any) -> str:
    """As in "`mixed: true` without `moderate`"."""
    named = STATISTICS.get(str(options.statistic))
    if named and named.signed and "statistic" in _in_the_way(options, keys):
        keys["statistic"] = "t"  # the default for several groups has no direction
    wanted = " and ".join(f"`{key}: {str(x).lower()}`" for key, x in keys.items())
    gone = [*_in_the_way(options, keys), *(["exposure"] if exposure is not None else [])]
    wanted += f" without {' and '.join(f'`{key}`' for key in gone)}" if gone else ""
    if "family" in gone:
        return f"{wanted}, for a difference in place of a ratio"
    ratio = "family" in keys and options.margin is not None
    return wanted + (", with `margin_ratio` in place of `margin`" if ratio else "")
