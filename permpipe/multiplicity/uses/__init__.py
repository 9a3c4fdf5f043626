"""The uses of the null that a config can ask for. Each is a `Use`, and a line of `USES`.

Another package adds an adjustment with an entry point, in the group `permpipe.uses`.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any

from permpipe.errors import InputError, require_choice
from permpipe.multiplicity.names import CLASSICAL, COMBINERS
from permpipe.multiplicity.uses.base import Adjustment, Use
from permpipe.multiplicity.uses.bounds import Bounds
from permpipe.multiplicity.uses.family_wise import Closed, KFwer, MaxT, MinP

USES: dict[str, type[Use]] = {
    "maxt": MaxT,
    "minp": MinP,
    "kfwer": KFwer,
    "bounds": Bounds,
    **{f"closed_{name}": Closed for name in COMBINERS},
}


@cache
def _installed() -> dict[str, Any]:
    from importlib.metadata import entry_points  # slow, and most configs never need it

    return {entry.name: entry for entry in entry_points(group="permpipe.uses")}


def use_class(name: str) -> Any:
    return USES.get(name) or _installed()[name].load()


def adjustments(names: Iterable[str], joint: bool) -> tuple[str, ...]:
    """Check `adjust`, for a method that has a `joint` null distribution or not."""
    names = tuple(dict.fromkeys(names))
    known = [*USES] if set(names) <= {*CLASSICAL, *USES} else [*USES, *_installed()]
    uses = [name for name in known if issubclass(use_class(name), Adjustment)]
    for name in names:
        if name.casefold() == "fdr":  # as R's p.adjust has it
            raise InputError(f"`adjust` cannot be {name!r}. Did you mean 'bh'?", "adjust")
        if name in uses and not joint:
            raise InputError(
                f"`adjust: {name}` needs the features' joint null distribution, which "
                f"`method: permutation` has. Here choose from {', '.join(CLASSICAL)}.",
                "adjust",
            )
        require_choice("adjust", name, [*CLASSICAL, *uses] if joint else CLASSICAL)
    return names
