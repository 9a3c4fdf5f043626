"""The adjustments and combiners by name, for code that must not import the statistics."""

from collections.abc import Iterable

from permpipe.errors import InputError, require_choice

CLASSICAL = ("bonferroni", "holm", "hochberg", "hommel", "bh", "by", "storey")
WEIGHTED = ("bonferroni", "holm", "bh", "by")
COMBINERS = (
    "fisher",
    "liptak",
    "tippett",
    "simes",
    "sum_t",
    "sum_t_std",
    "sum_t2",
    "max_t",
    "max_t_std",
    "mahalanobis_t",
    "mahalanobis_p",
)
ENRICHMENT = "enrichment"  # under `combine` too, but it compares a set with the other features
JOINT = ("maxt", "minp", "kfwer", *(f"closed_{name}" for name in COMBINERS))


def adjustments(names: Iterable[str], joint: Iterable[str] = ()) -> tuple[str, ...]:
    """Check `adjust`. `joint` lists the resampling adjustments that the method offers."""
    names = tuple(dict.fromkeys(names))
    offered = (*CLASSICAL, *joint)
    for name in names:
        if name.casefold() == "fdr":  # as R's p.adjust has it
            raise InputError(f"`adjust` cannot be {name!r}. Did you mean 'bh'?")
        if name in JOINT and name not in offered:
            raise InputError(
                f"`adjust: {name}` needs the features' joint null distribution, which "
                f"`method: permutation` has. Here choose from {', '.join(offered)}."
            )
        require_choice("adjust", name, offered)
    return names
